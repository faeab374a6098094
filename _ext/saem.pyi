import numpy as np

from shrinkage._typing import Floats, Ints

def saem(
    a: Floats,
    w: Floats,
    poisson: bool,
    start: Floats,
    iterations: int,
    rng: np.random.Generator | None = None,
    pairs: Ints | None = None,
    uniforms: Floats | None = None,
) -> tuple[Floats, Floats]: ...
