from shrinkage._typing import Floats, Ints

def integrals(
    family: int,
    y: Floats,
    se: Floats,
    columns: Floats,
    shape: int,
    centre: Floats,
    scale: Floats,
    n_terms: int,
) -> Floats: ...
def heights(
    family: int, y: Floats, se: Floats, columns: Floats, places: Floats, with_slopes: bool
) -> tuple[Ints, Ints, Floats]: ...
