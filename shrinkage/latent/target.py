"""What a model shrinks towards: fixed values, the mean, or a regression."""

from dataclasses import dataclass

import numpy as np

from shrinkage._typing import Bools, Floats, Ints, Values
from shrinkage.errors import InputError, name_rows
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.options import is_number
from shrinkage.priors.averaged import AveragedPrior, FeatureMap, Features


@dataclass(frozen=True)
class Target:
    """The prior mean ``fixed + X @ beta``, on the working scale. One of its two terms is absent.

    Attributes
    ----------
    fixed : float or ndarray
        One number, or one per unit.
    names : tuple of str
        The names of the columns of X; none if the target is fixed.
    """

    fixed: float | Floats
    names: tuple[str, ...]

    @classmethod
    def checked(cls, target: Values, data: Observations) -> "Target":
        """Check a model's `target` option."""
        if isinstance(target, str):
            if target != "estimate":
                raise InputError(f"target must be 'estimate' or a number; got {target!r}.")
            names = ("mean",) if data.covariates is None else data.covariates.names
            if len({*names, "tau2", "shrinkage"}) < len(names) + 2:
                raise InputError(
                    f"exog needs distinct column names, and not tau2 or shrinkage: {names}."
                )
            return cls(0.0, names)
        if data.covariates is not None:
            raise InputError("A fixed target leaves no use for covariates. Drop one of the two.")
        values = data.to_working_scale(data.per_unit(target, "target"), "target")
        return cls(float(values[0]) if is_number(target) else values, ())

    @classmethod
    def with_intercept(cls, data: Observations) -> tuple[Observations, "Target"]:
        """Return the data with an intercept among any covariates, and the regression on those."""
        data = data.with_intercept()
        return data, cls(0.0, ("mean",) if data.covariates is None else data.covariates.names)

    @property
    def applies_to_new_units(self) -> bool:
        """Whether the target is defined beyond the fitted units."""
        return np.ndim(self.fixed) == 0

    def design(self, data: Observations) -> Floats:
        """Return X."""
        if data.covariates is None:
            return np.ones((len(data), len(self.names)))
        return data.covariates.matrix

    def features(self, data: Observations, units: Ints) -> Features:
        """Return what a normal prior about the target depends on, for some units."""
        ones = np.ones(len(units))
        design = data.exog[units] if data.covariates else np.ones((len(units), len(self.names)))
        return Features(self.of(units).fixed * ones, design, 0 * ones, ones)

    def robust_residuals(self, data: Observations) -> Floats:
        """Return the estimates less a fixed target, or else less their median."""
        return data.y - (np.median(data.y[data.informative]) if self.names else self.fixed)

    def hyperparams(self, coef: Floats, root: Floats) -> tuple[dict[str, float], dict[str, float]]:
        """Return the target's entries in `hyperparams` and in `hyper_bse`."""
        if not self.names:
            return ({"mean": float(self.fixed)} if self.applies_to_new_units else {}), {}
        errors = np.linalg.norm(root, axis=1)
        return dict(zip(self.names, coef, strict=True)), dict(zip(self.names, errors, strict=True))

    def of(self, units: Ints) -> "Target":
        """Return the target of some of the units."""
        return Target(self.fixed[units], ()) if isinstance(self.fixed, np.ndarray) else self

    def check_rows(
        self, data: Observations, used: Bools, spare: int, method: str, units: Ints | None = None
    ) -> None:
        """Refuse collinear covariates, or fewer `used` units than coefficients plus `spare`."""
        data.require(used, len(self.names) + spare, method, units)
        if data.covariates is None:
            return
        root = np.linalg.qr(data.covariates.matrix[used if units is None else units[used]], "r")
        # A column's diagonal entry is the part of it that earlier columns do not explain.
        lost = np.abs(np.diag(root)) <= 1e-11 * np.linalg.norm(root, axis=0)
        if lost.any():
            names = name_rows(
                [x for x, gone in zip(self.names, lost, strict=True) if gone], "column"
            )
            raise InputError(
                f"{method} cannot fit exog, which is collinear in {names}: zero, or a combination "
                "of earlier columns. Remove what is redundant."
            )


def normal_priors(
    target: FeatureMap, share: Floats, coef: Floats, tau: Floats, root: Floats
) -> AveragedPrior:
    """Return the average of N(target + X coef, tau^2), with the shared errors `root` in `coef`."""
    none, count = np.zeros(len(share)), len(share)
    return AveragedPrior(
        target,
        np.nan,
        share,
        np.ones(count, dtype=np.intp),
        none,
        coef,
        root,
        none,
        tau,
        none,
        none,
        np.ones(count, dtype=bool),
        np.zeros((count, root.shape[2])),
    )
