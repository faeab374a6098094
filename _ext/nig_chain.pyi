import numpy as np

from shrinkage._typing import Floats, Ints

class NIGChain:
    n_occupied: int
    def __init__(
        self,
        x: Floats,
        half_squares: Floats,
        precision: Floats,
        group: Ints,
        size: Floats,
        known: bool,
        telling: bool,
        prior: dict[str, float],
        labels: Ints,
        parameters: Floats | None,
        generator: np.random.Generator,
    ) -> None: ...
    def advance(self, sweeps: int, split_every: int, tilt: float = ...) -> None: ...
    def record(self, split_every: int, keep: Ints, sums: Floats) -> tuple[Ints, Floats]: ...
    def jump(self, splits: int, steps: int, tilt: float = ...) -> tuple[int, int]: ...
