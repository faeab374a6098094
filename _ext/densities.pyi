from shrinkage._typing import Floats, Ints

class Tabulator:
    def __init__(self, shape: int, bounds: Ints, share: Floats, separately: bool) -> None: ...
    def tabulate(
        self,
        family: int,
        y: Floats,
        se: Floats,
        columns: Floats,
        weight: Floats,
        centre: Floats,
        scale: Floats,
    ) -> tuple[Floats, Ints, Floats, Floats, Floats]: ...

def invert(
    start: Ints, edges: Floats, series: Floats, rows: Ints, levels: Floats, tolerance: float
) -> Floats: ...
