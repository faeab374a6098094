from shrinkage._typing import Floats, Ints

def update(
    y: Floats,
    se: Floats,
    prior: Floats,
    centre: Floats,
    scale: Floats,
    bounds: Ints,
    share: Floats,
    centre_variance: Floats,
) -> Floats: ...
def moments(weight: Floats, mean: Floats, sd: Floats) -> Floats: ...
def quantiles(
    weight: Floats,
    mean: Floats,
    sd: Floats,
    centre: Floats,
    spread: Floats,
    levels: Floats,
    starts: Floats,
) -> Floats: ...
def rough_quantiles(weight: Floats, mean: Floats, sd: Floats, levels: Floats) -> Floats: ...
def tails(weight: Floats, mean: Floats, sd: Floats, threshold: Floats) -> Floats: ...
