"""An exchangeable effect for each label."""

from shrinkage._typing import Labels, Table
from shrinkage.terms.base import Term


class Factor(Term):
    r"""An exchangeable effect for each label, which may be crossed with other terms.

    .. math:: \theta_i = x_i'\beta + u_{\text{label}(i)} + \dots + e_i, \qquad u \sim N(0, \tau^2)

    The effects help to predict the true values, and stay in them. To take an effect out, as that of
    a rater is, write ``(1 | rater)`` in `Model.from_rows`.

    Parameters
    ----------
    labels : array_like
        One for each unit. A Series is matched to the data by index. In a table, each combination of
        the columns has an effect.
    name : str, optional
        By default that of the Series, or else ``"factor"``. `Results.hyperparams` calls the
        variance ``tau2_`` and this name, and `Results.effects` takes it.
    variance : float, optional
        Holds the variance at this value, on the scale of the prior. By default it is estimated.

    References
    ----------
    Henderson, C. R. (1975). Best linear unbiased estimation and prediction under a selection model.
    Biometrics 31, 423-447.

    Examples
    --------
    >>> variety, site = np.divmod(np.arange(30), 5)
    >>> y = np.random.default_rng(0).normal(variety + 3.0 * (site == 2))
    >>> terms = [sh.terms.Factor(variety, name="variety"), sh.terms.Factor(site, name="site")]
    >>> res = sh.NormalNormal(y, 1, structure=terms).fit()
    >>> int(res.effects("site").prob_best().idxmax())
    2
    """

    def __init__(
        self, labels: Labels | Table, *, name: str | None = None, variance: float | None = None
    ) -> None:
        super().__init__(labels, name=name, variance=variance)
