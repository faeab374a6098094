"""The James-Stein rule and its variants in Efron and Morris (1975)."""

from dataclasses import dataclass, field, replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from shrinkage._typing import Labels, Numbers
from shrinkage._typing import LikelihoodChoice as LikelihoodChoice
from shrinkage._typing import Missing as Missing
from shrinkage._typing import Values as Values
from shrinkage.base.model import Model
from shrinkage.base.options import Endog, WithCovariates
from shrinkage.errors import InputError
from shrinkage.inputs.options import as_flag, as_number
from shrinkage.latent.target import Target
from shrinkage.models.james_stein.block import SteinBlock
from shrinkage.models.james_stein.risk import SteinForm
from shrinkage.results.core import Results
from shrinkage.results.fit import Fit
from shrinkage.rules.reporting import coefficient_table, rule_fit, shrunk_fit
from shrinkage.rules.rule import join_blocks

#: Stein's rule gains only with this many units beyond the fitted coefficients.
FEWEST_FREE = 3
RISK_NOTE = (
    "A risk is an expected squared error, in squared standard errors. The unshrunk data have a "
    "risk of 1 per unit, so a total below the number of units is a gain."
)


@dataclass(frozen=True)
class SteinFit(Fit):
    """A fit, with the rule of each block by name."""

    blocks: dict[object, SteinBlock] = field(default_factory=dict)


class JamesSteinResults(Results):
    """`Results`, with the risks of Stein's rule."""

    _fit: SteinFit

    @property
    def risk(self) -> pd.DataFrame:
        r"""The rule's risks, in one row per block.

        The loss is the sum of squared errors, each in its own standard errors, so the raw data
        have a risk of 1 per unit.

        - ``units``, ``shrinkage``: the block's size k, and its factor B.
        - ``risk_estimate``: Stein's unbiased estimate of the total risk. It can be negative.
        - ``risk_bound``: the paper's :math:`k - c\,(2k' - 4 - c) / (k' - 2 + \lambda)`, at the
          estimate :math:`\max(S - k', 0)` of the true values' squared distance :math:`\lambda`
          from the target. With a limit, the saving is s times as large, on average over the
          directions in which they may lie. NaN if the constant is too large for a bound.
        - ``max_unit_risk``: the largest risk that one unit can have, whatever the true values.
        - ``D``: with a limit, its constant.

        Examples
        --------
        >>> d = sh.datasets.load("batting_1970")
        >>> model = sh.JamesStein.from_binomial(d["hits"], d["at_bats"], offset=0)
        >>> [round(model.fit(limit=s).risk["max_unit_risk"].item(), 1) for s in (1, 0.8)]
        [4.4, 1.5]
        """
        names = pd.Index(list(self._fit.blocks), name="block", tupleize_cols=False)
        return pd.DataFrame([block.risks() for block in self._fit.blocks.values()], names)

    def _prior_tables(self) -> list[pd.DataFrame]:
        return [*super()._prior_tables(), self.risk]

    def _notes(self) -> list[str]:
        return [*super()._notes(), RISK_NOTE]


class JamesStein(Model):
    r"""Shrink all units by one factor, towards a point, the mean or a regression.

    .. math::

        \hat\theta_i = y_i - B (y_i - m_i), \qquad B = c / S, \qquad
        S = \sum_i (y_i - m_i)^2 / se_i^2, \qquad c = k' - 2

    An estimated target :math:`m_i` is the precision-weighted fit, and k' is the number of units
    less the number of its coefficients. It must be at least 3. Whatever the true values, the
    rule has less total risk than the data, with errors measured in standard errors.

    Parameters
    ----------
    endog, se, labels, missing, exog, likelihood
        See `Model`.
    target : "estimate", float or array_like
        The mean (the regression, if there are covariates), or fixed values.
    blocks : array_like, optional
        Each unit's block. Each block gets its own rule, with its own estimated target.

    Notes
    -----
    The rule has no posterior of its own. `bse`, intervals and ranks come from a normal one that
    is centred on the estimates, with the rule's error under a normal prior about the target. It
    keeps a width when B is 1. See ``docs/uncertainty.md``.

    With very unequal standard errors, the most precise units dominate S and little is shrunk:
    prefer `NormalNormal` or `EfronMorris`. `predict` needs one rule and one target.

    References
    ----------
    Efron, B. and Morris, C. (1975). Data analysis using Stein's estimator and its
    generalizations. Journal of the American Statistical Association 70, 311-319.

    Examples
    --------
    >>> d = sh.datasets.load("batting_1970")
    >>> model = sh.JamesStein.from_binomial(d["hits"], d["at_bats"], 0, labels=d["player"])
    >>> print(f"{model.fit().hyperparams['shrinkage']:.3f}")
    0.791
    >>> print(f"{model.fit().params['Clemente']:.3f} {model.fit(limit=0.8).params['Clemente']:.3f}")
    0.290 0.351
    """

    features = frozenset({"covariates", "prior", "linear"})

    def __init__(
        self,
        endog: Endog,
        se: Numbers | None = None,
        *,
        target: Numbers | Literal["estimate"] = "estimate",
        blocks: Labels | None = None,
        **common: Unpack[WithCovariates],
    ) -> None:
        super().__init__(endog, se, **common)
        data, informative = self.data, self.data.informative
        self._target, self._blocked = Target.checked(target, data), blocks is not None
        self._members = data.blocks(blocks)
        for name, units in self._members.items():
            where = f"JamesStein, in block {name!r}," if self._blocked else "JamesStein"
            self._target.check_rows(data, informative[units], FEWEST_FREE, where, units)

    def fit(
        self, positive_part: bool = True, constant_offset: float = 2, limit: float | None = None
    ) -> JamesSteinResults:
        r"""Apply the rule.

        Parameters
        ----------
        positive_part : bool
            Whether to cut B at 1, so that no unit moves past the target. That lowers the risk.
        constant_offset : float
            The constant c is k' less this. The paper suggests 0.66 with the positive part.
        limit : float, optional
            s, from 0 (no shrinkage) to 1 (no limit). Limited translation keeps the share s of
            Stein's savings, and moves no unit more than :math:`D \sqrt{B (1 - h_i)}` standard
            errors, where :math:`h_i` is its leverage. D is computed for any s and k'.
        """
        positive_part = as_flag(positive_part, "positive_part")
        offset = as_number(constant_offset, "constant_offset")
        limit = 1.0 if limit is None else as_number(limit, "limit", low=0, high=1)
        data, target, informative = self.data, self._target, self.data.informative
        design, variance, y = target.design(data), data.variance, data.y - target.fixed

        blocks = {}
        for name, units in self._members.items():
            used = units[informative[units]]
            free = len(used) - len(target.names)
            if offset >= free:
                raise InputError(
                    f"constant_offset must be below {free}, the number of units less the number "
                    "of fitted coefficients."
                )
            form = SteinForm(free, free - offset, positive_part, limit)
            own = target.of(units)
            blocks[name] = SteinBlock.fitted(own, y[used], variance[used], design[used], form)

        method = "Positive part" if positive_part else "Plain"
        method += "" if limit == 1 else f", limit {limit:g}"
        fit = self._by_block(blocks, method) if self._blocked else self._as_one(blocks, method)
        return JamesSteinResults(self, SteinFit(**vars(fit), blocks=blocks))

    def _as_one(self, blocks: dict[object, SteinBlock], method: str) -> Fit:
        (block,) = blocks.values()
        hyper, variance = {"shrinkage": block.shrinkage}, self.data.variance[self.data.informative]
        if np.ptp(variance) <= 1e-9 * variance.max():
            hyper["tau2"] = variance[0] * max(1 / block.shrinkage - 1, 0)
        return rule_fit(self.data, block.rule, method, hyper)

    def _by_block(self, blocks: dict[object, SteinBlock], method: str) -> Fit:
        data, members = self.data, list(self._members.values())
        design, variance = self._target.design(data), data.variance
        hyper: dict[str, float] = {}
        errors: dict[str, float] = {}
        parts, tables = [], []
        for (name, block), units in zip(blocks.items(), members, strict=True):
            rule = block.rule
            parts.append(rule.shrink(data.y[units], variance[units], design[units]))
            names = tuple(f"{term}[{name}]" for term in rule.target.names)
            coef, coef_errors = replace(rule.target, names=names).hyperparams(rule.coef, rule.root)
            hyper |= coef | {f"shrinkage[{name}]": block.shrinkage}
            errors |= coef_errors
            tables.append(coefficient_table(names, rule.coef, rule.root))
        fit = shrunk_fit(data, join_blocks(parts, members), f"{method}, by block", hyper)
        coefficients = pd.concat(tables) if self._target.names else None
        return replace(fit, hyper_bse=errors, coefficients=coefficients)
