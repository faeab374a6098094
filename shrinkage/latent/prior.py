"""The prior that a fit with terms leaves for new units, and the posterior of each term."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints
from shrinkage.errors import InputError, name_rows
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.groups import group_index
from shrinkage.inputs.observations import Observations
from shrinkage.latent.target import Target
from shrinkage.latent.tau_prior import LEVELS
from shrinkage.likelihoods.linked import LinkedNormal
from shrinkage.likelihoods.links import Link
from shrinkage.likelihoods.normal import Normal
from shrinkage.numerics.design import Design
from shrinkage.posterior.base import Posterior
from shrinkage.posterior.copula import UnderShared
from shrinkage.posterior.effects import Effects, Linear
from shrinkage.posterior.tied import TiedNormals
from shrinkage.posterior.widened import WidenedPosterior
from shrinkage.priors.averaged import AveragedPrior
from shrinkage.results.fit import Fit
from shrinkage.terms import Term

OF_A_TERM = (
    "The standard errors (bse), the intervals and all probabilities allow for the error in the "
    "variances. observed is what an effect's own data say, at the estimates of all other effects."
)


@dataclass(frozen=True)
class SharedPrior:
    """A true value is its target, plus the effects of its terms, plus an effect of its `own`.

    A point mass at the null is not moved.

    Attributes
    ----------
    target : Target
    intercept : bool
        Whether a column of ones comes before the target's.
    terms : tuple of Term
        Those of the fitted units, whose effects come first in `effects`.
    effects : Effects
    own : AveragedPrior
    node : ndarray of int
        The node of `effects` that goes with each mixture of `own`.
    """

    target: Target
    intercept: bool
    terms: tuple[Term, ...]
    effects: Effects
    own: AveragedPrior
    node: Ints

    @property
    def share(self) -> Floats:
        """The probabilities of the nodes of `effects`."""
        return np.bincount(self.node, self.own.share, len(self.effects)).astype(float)

    def means(self, data: Observations) -> TiedNormals:
        """Return the posterior of the prior means of some units, fitted or new."""
        terms, sizes = data.terms or [x.unknown(len(data)) for x in self.terms], self.effects.sizes
        designs, added = [], np.zeros(len(terms), np.intp)
        for k, own in enumerate(x.design() for x in terms):
            starts = sizes[:k].sum(), sizes.sum() + added.sum() - sizes[k]
            added[k] = max(own.index.max() + 1 - sizes[k], 0)
            designs.append(own.moved(np.where(own.index < sizes[k], *starts)))
        design = Design.joined(designs, len(data))
        columns = np.hstack([np.ones((len(data), int(self.intercept))), self.target.design(data)])
        linear = Linear.of(design, columns, self.target.fixed)
        return TiedNormals(self.share, self.effects.with_new(added, design), linear)

    @property
    def has_raters(self) -> bool:
        """Whether the effects include some that are taken out of the rows."""
        return len(self.effects.sizes) > len(self.terms) + 1

    def posterior(self, data: Observations) -> Posterior:
        """Return the posterior of new units. A label that is unknown has an effect of its own."""
        means = self.means(data)
        if self.has_raters and self.effects.root.shape[2]:
            # The raters' effects err opposite to the mean, so a unit's rows cannot correct that.
            loadings = self.effects.means(means.linear)[1]
            sd = np.sqrt(self.share @ np.sum(loadings**2, axis=2))
            shared = np.tensordot(self.share, loadings, 1)
            shared *= (sd / np.maximum(np.linalg.norm(shared, axis=1), 1e-300))[:, None]
            known = replace(self, effects=self.effects.known())
            return WidenedPosterior(known.posterior(data), shared)
        mean, sd = means.marginals[:, self.node]
        found = UnderShared(self, data, mean, sd**2)
        vars(found)["normals"] = means
        return found


@dataclass(frozen=True)
class TermEffects:
    """The posterior of all terms' effects, from which `Results.effects` takes those of one.

    Attributes
    ----------
    terms : list
        Each term in the order of `effects`; None for the units' own.
    share : ndarray
    effects : Effects
    estimated : Effects, optional
        Those at the estimated variances, if the estimates are theirs.
    centre : float
        With the coefficients times `average`, the mean of the true values.
    average : ndarray
    link : Link
    """

    terms: list[Term | None]
    share: Floats
    effects: Effects
    estimated: Effects | None
    centre: float
    average: Floats
    link: Link

    @property
    def names(self) -> list[str]:
        """The names of the terms."""
        return [x.name for x in self.terms if x is not None]

    def of(self, name: str, *, total: bool) -> tuple[Observations, Fit]:
        """Return one term's effects as units, with the fit that their results need."""
        if name not in self.names:
            raise InputError(
                f"The fit has no term {name!r}. It has {name_rows(self.names, 'term')}."
            )
        ((place, term),) = ((k, x) for k, x in enumerate(self.terms) if x and x.name == name)
        starts, count = np.cumsum(self.effects.sizes) - self.effects.sizes, len(term.labels)
        linear = own = Linear.of(Design(starts[place] + np.arange(count)))
        if total:
            labels = [term.labels.get_level_values(k) for k in range(place * term.nested)]
            outer = (
                x.of_units(labels[: k + 1]) for k, x in enumerate(self.terms[: len(labels)]) if x
            )
            designs = [own.design, *(x.design().moved(starts[k]) for k, x in enumerate(outer))]
            columns = np.broadcast_to(self.average, (count, len(self.average)))
            linear = Linear.of(Design.joined(designs, count), columns, self.centre)
        node = int(self.share.argmax())
        y, se = (x[own.design.index[:, 0]] for x in self.effects.observed(node))
        whole, part = (self.effects.means(x, slice(node, node + 1))[0][0] for x in (linear, own))
        likelihood = LinkedNormal(y + whole - part, se, link=self.link) if total else Normal(y, se)
        quantity = f"value by {name}" if total else f"effect of {name}"
        rows = Rows(term.shown, None, np.ones(count, bool), name, {"endog": quantity})
        known = self.estimated
        plug_in = None if known is None else TiedNormals(np.ones(1), known, linear)
        fit = Fit(
            TiedNormals(self.share, self.effects, linear),
            f"Effects of {name}",
            OF_A_TERM,
            {},
            plug_in=plug_in,
            estimates_plug_in=plug_in is not None,
            null=np.nan if total else 0.0,
        )
        return Observations(rows, likelihood), fit

    def table(self, name: str) -> pd.DataFrame:
        """Return the estimate, the standard error and the 95% limits of each effect of a term."""
        data, fit = self.of(name, total=False)
        lower, upper = fit.posterior.quantiles(LEVELS[1:])
        columns = {"estimate": fit.estimated.mean, "bse": fit.posterior.sd}
        return pd.DataFrame(columns | {"lower": lower, "upper": upper}, data.labels)

    def of_groups(self) -> pd.DataFrame | None:
        """Return the tables of all levels of groups as one; None if there are none."""
        if not (levels := [x for x in self.terms if x is not None and x.nested]):
            return None
        return pd.concat([self.table(x.name) for x in levels]).set_axis(group_index(levels))
