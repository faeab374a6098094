"""Chains for the mixture: their starts, what they record, and the posterior that results."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shrinkage._ext.nig_chain import NIGChain
from shrinkage._typing import Floats, Ints
from shrinkage.base.sampling import Runner, Schedule, random_runs
from shrinkage.inference.diagnostics import Diagnostics, diagnose
from shrinkage.models.nig_mixture.hyper import Hyperparameters
from shrinkage.posterior.normal_gamma import MixtureDraws, NormalGammaPosterior, Samples

#: Sweeps per split-merge proposal on all units, which costs about as much as ten sweeps.
BURN_SPLIT_EVERY, SPLIT_EVERY = 3, 12

#: A needed split often pays only once the neighbouring components have adjusted. So the stages of
#: burn-in first favour splits, by these log odds, and then prune.
BURN_TILTS = (15.0, 6.0, 0.0, -1.0, 0.0)

#: Components at the start of successive chains.
STARTS = (1, 8, 2, 4)


class Sampled(NamedTuple):
    """What the chains found. `variances` are posterior means."""

    posterior: NormalGammaPosterior
    variances: Floats
    diagnostics: Diagnostics


@dataclass
class _Record:
    """One chain's output. The kernel describes `sums` and `components`."""

    sums: Floats
    batch_means: Floats
    labels: Ints
    components: Floats


def new_chain(
    samples: Samples,
    hyper: Hyperparameters,
    labels: Ints,
    rng: np.random.Generator,
    parameters: Floats | None = None,
) -> NIGChain:
    """Start a chain on the standardised data."""
    n, spread = samples.n, samples.spread / hyper.scale**2
    size, group = np.unique(n, return_inverse=True)
    if samples.known:
        precision = 1 / spread
    else:
        typical = np.median(spread[n > 1] / (n[n > 1] - 1))
        precision = (n - 0.5) / (spread + typical / 2)
    x, prior = (samples.y - hyper.centre) / hyper.scale, hyper.standardised()
    data = x, spread / 2, precision, group.astype(np.intc), size
    return NIGChain(*data, samples.known, hyper.telling, prior, labels, parameters, rng)


def sample(samples: Samples, hyper: Hyperparameters, schedule: Schedule, position: Ints) -> Sampled:
    """Run the chains on units in rising order; `position` is each row's place among them."""
    n_units, most = len(samples.y), int(hyper.values["n_components"])
    every = schedule.storage_interval(n_units + 40 * (most + 1))
    stored = schedule.sweeps // every
    bounds = schedule.batch_bounds(n_units)
    labels = np.empty((schedule.chains, stored, n_units), dtype=np.uint8)
    components = np.empty((schedule.chains, stored, most + 1, 5))
    batch_means = np.empty((schedule.chains, len(bounds) - 1, n_units))
    sums = np.zeros((schedule.chains, n_units, 4))
    records = map(_Record, sums, batch_means, labels, components)
    chains = [
        new_chain(samples, hyper, random_runs(n_units, min(STARTS[number % 4], most), rng), rng)
        for number, rng in enumerate(schedule.generators)
    ]
    with Runner(schedule, 8 * n_units) as runner:
        work = partial(_run, runner, schedule.burn, bounds, every)
        runner.map(work, list(zip(chains, records, strict=True)))

    shift, squares, within, variances = sums.sum(axis=0).T / (schedule.chains * schedule.sweeps)
    between, scale = np.maximum(squares - shift**2, 0), hyper.scale
    r_hat, ess, mcse = diagnose(batch_means, between, within, schedule.sweeps)[:, position]
    occupied = np.count_nonzero(components[..., 4], axis=2)
    tables = components[:, :, : occupied.max() + 1].reshape(occupied.size, -1, 5)
    m, lam, alpha, beta, count = np.moveaxis(tables, 2, 0).copy()
    draws = MixtureDraws(
        labels.reshape(-1, n_units), hyper.centre + scale * m, lam, alpha, scale**2 * beta, count
    )
    mean, sd = samples.y + scale * shift, scale * np.sqrt(between + within)
    return Sampled(
        NormalGammaPosterior(mean[position], sd[position], samples, draws, position),
        scale**2 * variances[position],
        Diagnostics(r_hat, ess, scale * mcse, {"n_clusters": occupied}),
    )


def _run(
    runner: Runner, burn: int, bounds: Ints, every: int, job: tuple[NIGChain, _Record]
) -> None:
    chain, record = job
    stages = pairwise(np.linspace(0, burn, len(BURN_TILTS) + 1).astype(int))
    for (start, stop), tilt in zip(stages, BURN_TILTS, strict=True):
        for sweeps in runner.steps(start, stop):
            chain.advance(len(sweeps), BURN_SPLIT_EVERY, tilt)
    for batch, (start, stop) in enumerate(pairwise(bounds)):
        before = record.sums[:, 0].copy()
        for sweeps in runner.steps(start, stop):
            keep = (np.arange(sweeps.start, sweeps.stop) + 1) % every == 0
            rows = slice(sweeps.start // every, sweeps.stop // every)
            kept = chain.record(SPLIT_EVERY, keep.view(np.uint8), record.sums)
            record.labels[rows], record.components[rows] = kept
        record.batch_means[batch] = (record.sums[:, 0] - before) / (stop - start)
