from shrinkage._typing import Floats

def mixture_terms(
    y: Floats,
    v: Floats,
    count: Floats,
    design: Floats,
    gate: Floats,
    stretch: Floats,
    log_escape: Floats,
    at: Floats,
) -> tuple[float, Floats, Floats]: ...
