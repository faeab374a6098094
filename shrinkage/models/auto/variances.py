"""Sample variances, shrunk under an inverse-gamma prior of greatest likelihood."""

import numpy as np
from scipy.special import betaln

from shrinkage._typing import Floats
from shrinkage.base.observations import Replicates

#: The prior's degrees of freedom stay within these. Above 2, every posterior mean is finite.
FEWEST, MOST = 2.5, 500.0

#: In the prior's fit, sample variances are raised to this share of their median.
FLOOR = 1e-3


def shrunk_variances(replicates: Replicates) -> tuple[Floats, float]:
    """Return each unit's posterior mean variance, and the prior's degrees of freedom."""
    from scipy.optimize import minimize

    freedom, sample = replicates.n - 1, np.nan_to_num(replicates.sd**2)
    unit = np.median(sample[sample > 0])
    order = np.lexsort((freedom, sample))
    order = order[freedom[order] > 0]
    d, s = freedom[order], np.clip(sample[order] / unit, FLOOR, 1 / FLOOR**2)

    def objective(at: Floats) -> float:
        """Each sample variance, over the prior's scale, has an F distribution."""
        d0, s0 = np.exp(at)
        ratio = d * s / (d0 * s0)
        return float(
            np.mean((d + d0) / 2 * np.log1p(ratio) - d / 2 * np.log(ratio) + betaln(d / 2, d0 / 2))
        )

    bounds = [(np.log(FEWEST), np.log(MOST)), (-10, 10)]
    d0, s0 = np.exp(minimize(objective, [2.0, 0.0], jac="3-point", bounds=bounds, tol=1e-13).x)
    return (d0 * s0 * unit + freedom * sample) / (d0 + freedom - 2), float(d0)
