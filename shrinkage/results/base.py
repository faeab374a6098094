"""What every group of members of `Results` starts from."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.linked import LinkedPosterior
from shrinkage.results.fit import Fit
from shrinkage.results.limits import NEEDS, refusal

Part = TypeVar("Part")


class Parts(NamedTuple):
    """The checked data and the fit that make up `Results`. Both are frozen."""

    data: Observations
    fit: Fit


class ResultsBase:
    """A model, its data and its fit, with the means to label an answer."""

    def __init__(self, model: Any, fit: Fit, data: Observations | None = None) -> None:
        self._model, self._fit = model, fit
        self._data = model.data if data is None else data

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def parts(self) -> Parts:
        """The checked ``data`` and the ``fit``, for code that extends the package."""
        return Parts(self._data, self._fit)

    @property
    def nobs(self) -> int:
        """The number of units."""
        return len(self._data)

    def supports(self, member: str) -> bool:
        """Say whether a member applies to these results.

        Examples
        --------
        >>> res = sh.NormalNormal([-2.0, 0.0, 2.0], 1.0).fit()
        >>> res.supports("prob_best"), res.supports("comembership")
        (True, False)
        """
        lacking = member in NEEDS and getattr(self._fit, NEEDS[member][0]) is None
        lacking |= member == "group_effects" and not self.model.data.groups
        return hasattr(type(self), member) and not lacking

    @cached_property
    def _posterior(self) -> Posterior:
        return self._on_user_scale(self._fit.posterior)

    @cached_property
    def _estimates(self) -> Floats:
        fit = self._fit
        return (
            self._on_user_scale(fit.estimated) if fit.estimates_plug_in else self._posterior
        ).mean

    def _on_user_scale(self, posterior: Posterior) -> Posterior:
        link, likelihood = self._data.link, self._data.likelihood
        exact = likelihood is likelihood.source
        return posterior if link.linear else LinkedPosterior(posterior, link, exact)

    def _needed(self, part: Part | None, member: str) -> Part:
        """Return a part of the fit that `member` needs, or refuse if this model lacks it."""
        if part is None:
            raise refusal(self.model, self._fit, member)
        return part

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._data.labels, name=name, copy=True)

    def _frame(self, columns: dict[str, Floats]) -> pd.DataFrame:
        return pd.DataFrame(columns, self._data.labels, copy=True)
