import numpy as np
from numpy.typing import NDArray

from shrinkage._typing import Floats, Ints

class PartitionChain:
    n_clusters: int
    def __init__(
        self,
        x: Floats,
        v: Floats,
        log_new: float,
        kappa: float,
        start: Ints,
        most_scanned: int,
        rng: np.random.Generator,
    ) -> None: ...
    def advance(self, sweeps: int, split_merges: int) -> None: ...
    def record(
        self, split_merges: int, keep: NDArray[np.uint8], sums: Floats, cluster_counts: Ints
    ) -> Ints: ...
