import numpy as np

from shrinkage._typing import Floats, Ints

class SwapChain:
    def __init__(
        self,
        a: Floats,
        w: Floats,
        poisson: bool,
        label: Ints,
        values: Floats,
        rng: np.random.Generator,
    ) -> None: ...
    def climb(self, sweeps: int, step: float, running: Floats) -> Floats: ...
    def draw(self, count: int, thin: int) -> Ints: ...
