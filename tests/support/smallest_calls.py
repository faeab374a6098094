"""A call of each constructor of each model, with no more arguments than it needs."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from battery import COUNTS, PRIORS_OF_RATES, ROWS, SE, Y
from kinds import ARMS, EVENTS, SIZES, WAITS
from own_likelihood import Gamma
from scipy import stats

import shrinkage as sh

REPLICATES = Y[:, None] + np.outer(SE, [-1, 0, 1])
REGRESSION = SimpleNamespace(
    params=pd.Series(Y, list("abcdef")),
    cov_params=lambda: pd.DataFrame(np.diag(SE**2), list("abcdef"), list("abcdef")),
)
ARGUMENTS = {
    "": (Y, SE),
    "from_formula": ("y ~ 1", {"y": Y}, SE),
    "from_rows": ("y ~ x", ROWS, "unit"),
    "from_results": (REGRESSION,),
    "from_intervals": (Y, Y - SE, Y + SE),
    "from_summary": (Y, SE, 4),
    "from_replicates": (REPLICATES,),
    "from_two_samples": (REPLICATES, REPLICATES / 2),
    "from_long": (REPLICATES.ravel(), np.repeat(range(6), 3)),
    "from_binomial": (EVENTS, SIZES),
    "from_two_proportions": ARMS,
    "from_poisson": (EVENTS, SIZES),
    "from_likelihood": (Gamma(*WAITS),),
}


def call(name, *positional, **keywords):
    """Build a model by a name such as ``"SURE"`` or ``"SURE.from_long"``, with more arguments."""
    model, _, method = name.partition(".")
    model = getattr(sh, model)
    if "given prior" in model.features:
        keywords["prior"] = PRIORS_OF_RATES.get(method, stats.norm())
    if not method:
        given = (COUNTS,) if issubclass(model, sh.CountModel) else ARGUMENTS[""]
        return model(*given, *positional, **keywords)
    return getattr(model, method)(*ARGUMENTS[method], *positional, **keywords)
