from shrinkage._typing import Floats

def mixture_terms(
    family: int,
    y: Floats,
    se: Floats,
    columns: Floats,
    blur: Floats,
    count: Floats,
    design: Floats,
    weight_covariate: Floats,
    multiplier: Floats,
    fixed: Floats,
    at: Floats,
) -> tuple[float, Floats, Floats]: ...
def mixture_log_likelihoods(
    family: int,
    y: Floats,
    se: Floats,
    columns: Floats,
    blur: Floats,
    count: Floats,
    design: Floats,
    weight_covariate: Floats,
    multiplier: Floats,
    fixed: Floats,
    rows: Floats,
) -> Floats: ...
