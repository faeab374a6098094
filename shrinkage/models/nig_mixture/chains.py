"""Chains for the mixture: their starts, what they record, and the posterior that results."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from shrinkage._ext.nig_chain import NIGChain
from shrinkage._typing import Floats, Ints
from shrinkage.inference.diagnostics import Diagnostics, diagnose
from shrinkage.models.nig_mixture.hyper import MixtureHyperprior, StandardSamples
from shrinkage.models.nig_mixture.independence import ComponentDensity, IndependenceMove
from shrinkage.posterior.normal_gamma import MixtureDraws, NormalGammaPosterior, Samples
from shrinkage.sampling import Runner, Schedule, random_runs

#: Sweeps per split-merge proposal on all units, which costs about as much as ten sweeps.
BURN_SPLIT_EVERY, SPLIT_EVERY = 3, 12

#: A needed split often pays only once the neighbouring components have adjusted. So the stages of
#: burn-in first favour splits, by these log odds, and then prune.
BURN_TILTS = (15.0, 6.0, 0.0, -1.0, 0.0)

#: The numbers of components from which successive chains start, so that R-hat can show poor mixing.
STARTS = (1, 8, 2, 4)

#: With more units than the first, the other moves mix slowly. The independence move is then
#: proposed once in as many sweeps as the second.
MOST_WITHOUT_INDEPENDENCE, INDEPENDENCE_EVERY = 1_000, 4


class MixtureChains(NamedTuple):
    """What the chains found. `variances` are posterior means."""

    posterior: NormalGammaPosterior
    variances: Floats
    diagnostics: Diagnostics


@dataclass
class _MixtureRecord:
    """One chain's output. The kernel describes `sums` and `components`."""

    sums: Floats
    batch_means: Floats
    labels: Ints
    components: Floats


def sample(
    samples: Samples, hyper: MixtureHyperprior, schedule: Schedule, position: Ints
) -> MixtureChains:
    """Run the chains on units in rising order; `position` is each row's place among them."""
    n_units, most = len(samples.y), int(hyper.values["n_components"])
    every = schedule.storage_interval(n_units + 40 * (most + 1))
    stored = schedule.sweeps // every
    bounds = schedule.batch_bounds(n_units)
    labels = np.empty((schedule.chains, stored, n_units), dtype=np.uint8)
    components = np.empty((schedule.chains, stored, most + 1, 5))
    batch_means = np.empty((schedule.chains, len(bounds) - 1, n_units))
    sums = np.zeros((schedule.chains, n_units, 4))
    records = map(_MixtureRecord, sums, batch_means, labels, components)
    units, prior, generators = (
        StandardSamples.of(samples, hyper),
        hyper.standardised(),
        schedule.generators,
    )
    chains = [
        NIGChain(units, prior, random_runs(n_units, min(STARTS[k % 4], most), rng), None, rng)
        for k, rng in enumerate(generators)
    ]
    with_move = n_units > MOST_WITHOUT_INDEPENDENCE
    with Runner(schedule, 8 * n_units, INDEPENDENCE_EVERY if with_move else None) as runner:
        found = runner.map(partial(_burn_in, runner, schedule.burn), chains)
        states = (state for stage in zip(*found, strict=True) for state in stage)
        move = (
            IndependenceMove.from_states(states, ComponentDensity(units, prior), generators[0])
            if with_move
            else None
        )
        jobs = list(zip(chains, generators, records, strict=True))
        runner.map(partial(_record, runner, move, bounds, every), jobs)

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
    return MixtureChains(
        NormalGammaPosterior(mean[position], sd[position], samples, draws, position),
        scale**2 * variances[position],
        Diagnostics(r_hat, ess, scale * mcse, {"n_clusters": occupied}),
    )


def _burn_in(runner: Runner, burn: int, chain: NIGChain) -> list[Floats]:
    """Return the components after each stage that does not favour splits, latest first."""
    stages, states = pairwise(np.linspace(0, burn, len(BURN_TILTS) + 1).astype(int)), []
    for (start, stop), tilt in zip(stages, BURN_TILTS, strict=True):
        for sweeps in runner.steps(start, stop):
            chain.advance(len(sweeps), BURN_SPLIT_EVERY, tilt)
        if tilt <= 0:
            states.append(chain.table)
    return states[::-1]


def _record(
    runner: Runner,
    move: IndependenceMove | None,
    bounds: Ints,
    every: int,
    job: tuple[NIGChain, np.random.Generator, _MixtureRecord],
) -> None:
    """Run one chain after burn-in, and fill in its record."""
    chain, rng, record = job
    for batch, (start, stop) in enumerate(pairwise(bounds)):
        before = record.sums[:, 0].copy()
        for sweeps in runner.steps(start, stop):
            numbers = np.arange(sweeps.start, sweeps.stop)
            if move is not None and np.any(numbers % INDEPENDENCE_EVERY == 0):
                move.attempt(chain, rng)
            keep = (numbers + 1) % every == 0
            rows = slice(sweeps.start // every, sweeps.stop // every)
            kept = chain.record(SPLIT_EVERY, keep.view(np.uint8), record.sums)
            record.labels[rows], record.components[rows] = kept
        record.batch_means[batch] = (record.sums[:, 0] - before) / (stop - start)
