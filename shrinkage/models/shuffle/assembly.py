"""The fits of all blocks, joined into one posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from shrinkage._typing import Ints
from shrinkage.errors import ConvergenceWarning, warn
from shrinkage.inference.clusters import Clustering
from shrinkage.inference.intervals import NormalInterval
from shrinkage.inputs.observations import Observations
from shrinkage.likelihoods.poisson import Multinomial, Poisson
from shrinkage.models.shuffle.units import BlockFit, BlockUnits
from shrinkage.posterior.atoms import AtomPosterior
from shrinkage.priors.smooth import Smoother
from shrinkage.results.fit import Calibration, Fit

#: The exact co-membership is a table of units by units. Past this many units it comes from draws,
#: even if the fit is exact.
MOST_EXACT_PAIRS = 2_000

UNCERTAINTY = (
    "Shuffle estimates the set of true values (psi), and then which unit has which. The standard "
    "errors (bse) ignore the error in that set, so they may be too small. The intervals allow for "
    "it."
)
NO_SPREAD = (
    "tau2 is estimated at 0: all units seem to have the same true value, so the data do not rank "
    "them."
)


class ShuffleBlock(NamedTuple):
    """A block's name, the positions of its fitted units and of those with no data, and its fit."""

    name: object
    fitted: Ints
    unseen: Ints
    units: BlockUnits
    fit: BlockFit


@dataclass(frozen=True, kw_only=True)
class ShuffleFit(Fit):
    """A fit, with the block and the number of units of each of the posterior's first values.

    The values after those belong to units whose `se` is 0.
    """

    value_block: pd.Index
    value_count: Ints


def assemble(
    data: Observations, blocks: Sequence[ShuffleBlock], method: str, rng: np.random.Generator
) -> ShuffleFit:
    """Join the blocks, and warn if any has not converged."""
    posterior, counts, group = _joint_posterior(data, blocks, rng)
    sizes = [len(block.fit.values) for block in blocks]
    in_psi = slice(sum(sizes))
    mean = np.average(posterior.values[in_psi], weights=counts[in_psi])
    flat = len(np.unique(group[in_psi])) == 1
    tau2 = np.average((posterior.values[in_psi] - mean) ** 2, weights=counts[in_psi]) * (not flat)
    shortfalls = [block.fit.shortfall for block in blocks if block.fit.shortfall]
    if shortfalls:
        where = f" in {len(shortfalls)} of {len(blocks)} blocks" * (len(blocks) > 1)
        warn(f"psi has not converged{where}. {shortfalls[0]}", ConvergenceWarning)
    # Under one normal block, the prior is the NPMLE's but for its equal weights.
    calibration: Calibration = Smoother(data.y[data.informative], data.se[data.informative])
    if len(blocks) > 1 or blocks[0].units.poisson:
        calibration = _interval(data, posterior, np.bincount(group, counts)[group])
    names = pd.Index([block.name for block in blocks], name="block", tupleize_cols=False)
    return ShuffleFit(
        posterior,
        method,
        UNCERTAINTY,
        {"mean": mean, "tau2": tau2},
        llf=sum(block.fit.llf for block in blocks),
        clustering=_clustering(posterior, blocks, group),
        calibration=calibration,
        converged=not shortfalls,
        notes=(NO_SPREAD,) * flat,
        value_block=names.repeat(sizes),
        value_count=counts[in_psi],
    )


def _joint_posterior(
    data: Observations, blocks: Sequence[ShuffleBlock], rng: np.random.Generator
) -> tuple[AtomPosterior, Ints, Ints]:
    """Return the posterior, and each value's number of units and its group."""
    from scipy import sparse

    known = np.flatnonzero(data.se == 0)
    n_values = sum(len(block.fit.values) for block in blocks) + len(known)
    labels = np.empty((len(blocks[0].fit.labels), len(data)), np.min_scalar_type(n_values - 1))
    values, counts, groups, tables, rows = [], [], [], [], []
    theta, first, first_group = data.y.copy(), 0, 0
    for _, fitted, unseen, units, fit in blocks:
        # A unit with no data gets a value of its block at random.
        prior = fit.counts / fit.counts.sum()
        labels[:, fitted] = fit.labels.astype(labels.dtype, copy=False) + first
        labels[:, unseen] = first + rng.choice(len(prior), (len(labels), len(unseen)), p=prior)
        tables.append(
            sparse.vstack([fit.probability, sparse.csr_array(np.tile(prior, (len(unseen), 1)))])
        )
        theta[fitted] = units.restored(
            fit.probability @ fit.values if fit.theta is None else fit.theta
        )
        theta[unseen] = units.restored(prior @ fit.values)
        rows += [fitted, unseen]
        values.append(units.restored(fit.values))
        counts.append(fit.counts)
        groups.append(first_group + fit.group)
        first, first_group = first + len(prior), groups[-1][-1] + 1

    own = np.arange(len(known))
    labels[:, known] = first + own
    table = sparse.block_diag([*tables, sparse.eye_array(len(known))], format="csr")
    probability = sparse.csr_array(table)[np.argsort(np.concatenate([*rows, known]))]
    probability.sort_indices()
    posterior = AtomPosterior(np.concatenate([*values, data.y[known]]), probability, labels, theta)
    all_counts = np.concatenate([*counts, np.ones(len(known), dtype=int)])
    return posterior, all_counts, np.concatenate([*groups, first_group + own])


def _clustering(
    posterior: AtomPosterior, blocks: Sequence[ShuffleBlock], group: Ints
) -> Clustering:
    from scipy import sparse

    labels, n_groups, exact = posterior.labels, group[-1] + 1, None
    if n_groups < len(group):
        labels = group.astype(labels.dtype)[labels]
    if len(posterior) <= MOST_EXACT_PAIRS and all(x.fit.together is not None for x in blocks):
        member = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
        chance = posterior.probability @ member
        exact = np.minimum((chance @ chance.T).toarray(), 1.0)
        for block in blocks:
            exact[np.ix_(block.fitted, block.fitted)] = block.fit.together
        np.fill_diagonal(exact, 1.0)
    certain = 1.0 * (np.arange(n_groups + 1) == n_groups)
    return Clustering(labels, certain, np.ones(len(posterior), dtype=bool), exact)


def _interval(
    data: Observations, posterior: AtomPosterior, group_size: np.ndarray
) -> NormalInterval:
    """Return intervals that add the error in psi to the plug-in posterior.

    Among n units with one value, the data cannot rule out a variance of about v sqrt(2 / n), and
    the value itself has an error of variance v / n.
    """
    inverse_size = posterior.probability @ (1 / group_size)
    hidden = np.sqrt(2 * inverse_size)
    share = np.minimum(hidden / (1 + hidden) + inverse_size, 1)
    if isinstance(counts := data.likelihood, Poisson):
        exposure = np.where(
            data.informative, counts.exposure, np.median(counts.exposure[data.informative])
        )
        spread = posterior.sd_of(np.sqrt) ** 2 + share / (4 * exposure)
        ceiling = 1.0 if isinstance(counts, Multinomial) else np.inf
        return NormalInterval(
            np.sqrt(posterior.mean), np.sqrt(spread), squared=True, ceiling=ceiling
        )
    typical = np.median(data.variance[data.informative])
    variance = np.where(data.informative, data.variance, typical)
    return NormalInterval(posterior.mean, np.sqrt(posterior.sd**2 + share * variance))
