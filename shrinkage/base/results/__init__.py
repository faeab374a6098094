"""The results of every model: one class, with one module for each question that it answers."""

from dataclasses import replace
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd

from shrinkage import storage
from shrinkage._typing import Missing, Values
from shrinkage.base.fit import Fit
from shrinkage.base.formula import match_covariates
from shrinkage.base.observations import observe
from shrinkage.base.results.display import Display
from shrinkage.base.sources import observe_binomial
from shrinkage.errors import DataWarning, InputError, name_rows, warn

#: A new unit that moves by more standard errors than this is unlike any that were fitted.
FURTHEST_MOVE = 6


class Results(Display):
    """The posterior of the true values, from `Model.fit`.

    Per-unit output is indexed by label, in input order. Results never change, and they pickle.

    ================= ============================================================================
    True values       `params`, `bse`, `hyperparams`, `hyper_bse`, `coefficients`, `llf`, `predict`
    How sure          `conf_int`, `prob_exceeds`, `lfsr`, `svalues`, `sample`
    Which is best     `prob_best`, `prob_best_next`, `oc_curve`, `prob_pairwise`, `select`
    In what order     `rank_summary`, `rank_probabilities`, `prob_top`
    Which are alike   `comembership`, `partition`, `n_clusters`
    Is the fit sound  `converged`, `diagnostics`, `to_arviz`
    Show and keep     `summary`, `summary_frame`, `to_dict`, `save`, and the ``plot_`` methods
    ================= ============================================================================

    `supports` says which of these apply to the model.

    Examples
    --------
    >>> d = sh.datasets.load("toxoplasmosis")
    >>> res = sh.NormalNormal(d["rate"], d["se"], labels=d["city"]).fit()
    >>> int(res.prob_best().idxmax())
    2
    """

    @property
    def working(self) -> Self:
        """For binomial data, the same results on the arcsine scale; otherwise these results."""
        if self._data.binomial is None:
            return self
        return type(self)(self.model, self._fit, self._data.on_working_scale())

    def save(self, path: str | PathLike[str]) -> None:
        """Write the results to a file, whole or not at all, for `load` to read.

        The file holds the data too. It has no pickle, and later versions will read it: see
        ``docs/format.md``.
        """
        storage.write(self, path)

    def predict(
        self, endog: Values, se: Values = None, exog: Values = None, *, trials: Values = None
    ) -> pd.Series:
        """Estimate new units under the fitted prior, which they do not change.

        One that is far from all that the prior allows gets a `DataWarning`.

        Parameters
        ----------
        endog, se : array_like
            The new estimates and standard errors. ``se=np.inf`` gives the prior mean.
        exog : array_like, optional
            Their covariates; after `from_formula`, a table of the formula's variables.
        trials : array_like, optional
            After `from_binomial`, give this in place of `se`, with the successes as `endog`.

        See Also
        --------
        get_prediction : The same with intervals and ranks.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> res.predict([4.0], [1.0]).round(6).tolist()
        [3.0]
        """
        self._needed(self._fit.prior, "predict")
        return self.get_prediction(endog, se, exog, trials=trials).params

    def get_prediction(
        self,
        endog: Values,
        se: Values = None,
        exog: Values = None,
        *,
        trials: Values = None,
        labels: Values = None,
        missing: Missing = "raise",
    ) -> "Results":
        """Return full results for new units under the fitted prior.

        The arguments are those of `predict`, and `labels` and `missing` as for a model.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> res.get_prediction([4.0, 1.0], 1.0, labels=["a", "b"]).prob_best().idxmax()
        'a'
        """
        fit, counts = self._fit, self._data.binomial
        prior = self._needed(fit.prior, "get_prediction")
        exog = match_covariates(self._data.covariates, exog)
        if counts is None:
            if trials is not None:
                raise InputError("trials is for a model built by from_binomial. Give se.")
            new = observe(endog, se, labels=labels, missing=missing, exog=exog)
        elif se is not None or trials is None:
            raise InputError(
                "This fit is to binomial data: call predict(successes, trials=...), or "
                "res.working.predict(endog, se) on the arcsine scale."
            )
        else:
            new = observe_binomial(
                endog, trials, counts.offset, labels=labels, missing=missing, exog=exog
            )
        if new.covariates is not None and self._data.covariates is not None:
            covariates = replace(self._data.covariates, matrix=new.covariates.matrix)
            new = replace(new, covariates=covariates)
        posterior = prior.posterior(new)
        if (far := new.noisy & (np.abs(posterior.mean - new.y) > FURTHEST_MOVE * new.se)).any():
            warn(
                f"The fitted prior does not reach {name_rows(new.labels[far])}: the estimate is "
                f"over {FURTHEST_MOVE} standard errors from the data. Refit with the new units.",
                DataWarning,
            )
        carried = Fit(
            posterior,
            fit.method,
            fit.uncertainty,
            fit.hyperparams,
            fit.hyper_bse,
            coefficients=fit.coefficients,
            prior=prior,
            calibration=fit.calibration,
            notes=("These are new units, under a prior fitted to others.",),
        )
        return Results(self.model, carried, new)
