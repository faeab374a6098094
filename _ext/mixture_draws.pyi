from shrinkage._typing import Floats, Ints

def choose(ladder: Floats, uniforms: Floats) -> Ints: ...
def place(scores: Floats, chosen: Ints, mean: Floats, sd: Floats) -> None: ...
def add_shared(
    values: Floats,
    chosen: Ints,
    mixture: Ints,
    pull: Floats,
    z: Floats,
    location_error: Floats,
    slope_error: Floats,
    design: Floats,
) -> None: ...
