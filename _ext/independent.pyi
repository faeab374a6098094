from collections.abc import Callable

from shrinkage._typing import Floats, Ints

class Marginals:
    n: int
    def of(self, units: Ints) -> Marginals: ...
    def given(self, z: Floats | None, sign: float, noise: Floats | None) -> Marginals: ...
    def above(self, t: float) -> Floats: ...
    def reach(self) -> Floats: ...

class NormalMarginals(Marginals):
    def __init__(
        self,
        weight: Floats,
        mean: Floats,
        sd: Floats,
        pull: Floats,
        part: Ints,
        design: Floats,
        location_error: Floats,
        slope_error: Floats,
    ) -> None: ...

class PanelMarginals(Marginals):
    def __init__(
        self, rows: Ints, start: Ints, edges: Floats, series: Floats, ends: Floats, atoms: Floats
    ) -> None: ...

class Grid:
    def __init__(
        self,
        marginals: Marginals,
        fewest: int,
        most: int,
        interpolated: bool,
        lowered: Callable[[float], float] | None,
    ) -> None: ...
    def between(
        self, high: float, low: float, most_rows: int
    ) -> tuple[Floats, Ints, Floats] | None: ...

def draw(
    marginals: list[Marginals],
    counts: Ints,
    z: Floats,
    stride: Floats,
    offset: Floats,
    numbers: Ints,
) -> Floats: ...
