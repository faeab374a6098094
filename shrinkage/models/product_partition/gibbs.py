"""Chains for Crowley's model: their starts, what they record, and the posterior that results."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shrinkage._ext.partition_chain import PartitionChain
from shrinkage._typing import Floats, Ints
from shrinkage.inference.diagnostics import Diagnostics, diagnose
from shrinkage.models.product_partition.prior import ClusterPrior
from shrinkage.posterior.partitions import ChainPosterior, ClusterMeans, CrowleyParameters
from shrinkage.sampling import Runner, Schedule, random_runs

#: Past this many clusters, a unit takes an O(1) Metropolis step in place of a Gibbs step.
MOST_SCANNED = 48

#: Split-merge proposals per sweep. Burn-in has more, since the starts are meant to be far off.
BURN_PROPOSALS, PROPOSALS = 4, 1

#: The draws are thinned to about this many clusters in all, which make up the prior for new units.
PRIOR_CLUSTERS = 4_000


class PartitionChains(NamedTuple):
    """What the chains found. `n_clusters` is the probability of 0, 1, 2, ... clusters."""

    posterior: ChainPosterior
    n_clusters: Floats
    diagnostics: Diagnostics
    prior: ClusterPrior


@dataclass
class _PartitionRecord:
    """One chain's output. The kernel describes `sums`, whose units are in rising order."""

    sums: Floats
    batch_means: Floats
    cluster_counts: Ints
    labels: list[Ints]


def sample(
    y: Floats, v: Floats, hyper: CrowleyParameters, schedule: Schedule, split_merge: bool
) -> PartitionChains:
    """Run the chains."""
    # The kernel needs neighbours to be near, and sorting makes the row order irrelevant.
    order = np.lexsort((v, y))
    back, x = np.argsort(order), y[order] - y[v.argmin()]
    chains = [
        PartitionChain(x, v[order], hyper.log_new, hyper.kappa, start, MOST_SCANNED, rng)
        for start, rng in zip(_starts(len(y), schedule), schedule.generators, strict=True)
    ]
    with Runner(schedule, len(y)) as runner:

        def burn(chain: PartitionChain) -> None:
            for sweeps in runner.steps(0, schedule.burn):
                chain.advance(len(sweeps), BURN_PROPOSALS * split_merge)

        runner.map(burn, chains)
        every = _storage_interval(len(y), max(chain.n_clusters for chain in chains), schedule)
        work = partial(_record, runner, schedule, back, every, PROPOSALS * split_merge)
        records = runner.map(work, chains)

    total = schedule.chains * schedule.sweeps
    shift, squares, variance = np.sum([x.sums for x in records], axis=0)[:, back] / total
    mean, within = hyper.posterior_of(y + shift, variance)
    between = hyper.kappa**2 * np.maximum(squares - shift**2, 0)
    batch_means = np.stack([record.batch_means for record in records])
    batch_means *= hyper.kappa
    r_hat, ess, mcse = diagnose(batch_means, between, within**2, schedule.sweeps)

    labels = np.vstack([part for record in records for part in record.labels])
    clusters = ClusterMeans.drawn(labels, y, v)
    trace = labels.max(axis=1).astype(int).reshape(schedule.chains, -1) + 1
    step = max(1, int(trace.sum()) // PRIOR_CLUSTERS)
    some = ClusterMeans(clusters.size[::step], clusters.centre[::step], clusters.variance[::step])
    return PartitionChains(
        ChainPosterior(mean, np.sqrt(between + within**2), clusters.draws(labels, hyper)),
        np.sum([record.cluster_counts for record in records], axis=0) / total,
        Diagnostics(r_hat, ess, mcse, {"n_clusters": trace}),
        ClusterPrior.of(hyper, some, np.full(some.size.shape, 1 / len(some.size)), v),
    )


def _starts(n: int, schedule: Schedule) -> list[Ints]:
    """Start from one cluster (as Crowley does), from many, and from a few with random cuts."""
    return [random_runs(n, (1, 24, 3, 8)[k % 4], rng) for k, rng in enumerate(schedule.generators)]


def _storage_interval(n: int, n_clusters: int, schedule: Schedule) -> int:
    """Return the sweeps between stored draws that keep them within the budget."""
    room = min(2 * n_clusters, n)
    return schedule.storage_interval(n * np.min_scalar_type(room).itemsize + 6 * 8 * room)


def _record(
    runner: Runner,
    schedule: Schedule,
    back: Ints,
    every: int,
    proposals: int,
    chain: PartitionChain,
) -> _PartitionRecord:
    n = len(back)
    bounds = schedule.batch_bounds(n)
    counts = np.zeros(n + 1, dtype=np.longlong)
    record = _PartitionRecord(np.zeros((3, n)), np.empty((len(bounds) - 1, n)), counts, [])
    for batch, (start, stop) in enumerate(pairwise(bounds)):
        sums = np.zeros((3, n))
        for sweeps in runner.steps(start, stop):
            keep = ((np.arange(sweeps.start, sweeps.stop) + 1) % every == 0).view(np.uint8)
            labels = chain.record(proposals, keep, sums, counts)
            record.labels.append(labels.astype(np.min_scalar_type(labels.max(initial=0)))[:, back])
        record.sums += sums
        record.batch_means[batch] = sums[0, back] / (stop - start)
    return record
