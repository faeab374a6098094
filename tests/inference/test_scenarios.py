"""Comparisons under mixture posteriors: against quadrature of normals, and against plain draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from shapes import shape

import shrinkage as sh
from shrinkage._ext.drawn_ranks import place
from shrinkage.inference import best, leaders, ranks, selection
from shrinkage.inference.contest import Contest
from shrinkage.likelihoods.links import Link
from shrinkage.likelihoods.normal import Normal
from shrinkage.posterior.components import Components
from shrinkage.posterior.gaussian import GaussianPosterior
from shrinkage.posterior.under_prior import IndependentPosterior
from shrinkage.priors.mixtures import Normals

RNG = np.random.default_rng(0)
NORMALS = {
    "two": ([0, 0.5], [1, 0.3]),
    "unequal": ([0, 0.5, 1, 2, -3], [1, 0.3, 0.01, 0.5, 4]),
    "one against a crowd": (np.zeros(300), np.r_[1, np.full(299, 0.2)]),
    "crowd": (RNG.normal(size=300), RNG.uniform(0.3, 1, 300)),
    "large crowd": (RNG.normal(size=1500), RNG.uniform(0.3, 0.6, 1500)),
    "far ahead": ([100, 0, 1], [1, 1, 1]),
    "ties": ([2, 2, 2, -1, 1], [0, 0, 0, 0, 1]),
}


@pytest.fixture
def by_quadrature(monkeypatch):
    monkeypatch.setattr(leaders, "FIXED_COST", 0)
    monkeypatch.setattr(leaders, "MOST_DRAWN", 0)


@pytest.mark.parametrize("name", NORMALS)
@pytest.mark.parametrize("largest", [True, False])
def test_the_grid_agrees_with_gauss_legendre(name, largest, by_quadrature):
    data = Normal(*np.array(NORMALS[name], dtype=float))
    mixed = IndependentPosterior(Normals(np.ones(1), np.zeros(1), np.full(1, 1e4)), data)
    plain = GaussianPosterior(mixed.mean, mixed.sd, np.empty((len(data), 0)))
    ours, oracle = (Contest(x, Link(), np.arange(len(data)), largest) for x in (mixed, plain))
    for margins in (np.zeros(1), np.linspace(0, 2.9, 12)):
        found = leaders.prob_best(ours, margins)
        assert found.mcse is None
        assert_allclose(found.value, best.prob_best(oracle, margins).value, atol=6e-4)
    for k in {min(2, len(data) - 1), min(len(data) // 2, 150)}:
        assert_allclose(leaders.prob_top(ours, k).value, ranks.prob_top(oracle, k).value, atol=1e-3)
    order = np.argsort(-ours.scores(data.y) - 2 * data.se)
    expected = selection._success(oracle.slices(), order, 0.2, Link())
    assert_allclose(leaders.successes(ours, order[None], 0.2).value[0], expected, atol=2e-3)


def counts():
    trials = np.arange(10, 250, 10)
    return np.random.default_rng(2).binomial(
        trials, stats.beta.rvs(2, 30, size=24, random_state=1)
    ), trials


FITS = {
    "sparse": lambda: sh.Auto(*shape("sparse", 40)[:2]).fit(),
    "covariates": lambda: (lambda y, se, X: sh.Auto(y, se, exog=X).fit())(
        *shape("five covariates", 40)
    ),
    "atoms": lambda: sh.NPMLE(*shape("two groups", 40)[:2]).fit().plug_in,
    "counts": lambda: sh.Auto.from_binomial(*counts()).fit(),
}


@pytest.mark.parametrize("name", FITS)
def test_answers_agree_with_independent_draws(name, monkeypatch, by_quadrature):
    monkeypatch.setattr("shrinkage.priors.averaged.MOST_MIXTURES", 12)
    res = FITS[name]()
    draws, margin = res.sample(60_000, rng=1).to_numpy(), res.bse.median() / 2
    for largest in (True, False):
        scores = draws if largest else -draws
        second, first = np.sort(scores, axis=1)[:, -2:].T[:, :, None]
        wins = scores == first
        expected = [wins / wins.sum(axis=1, keepdims=True), wins & (first - second >= margin)]
        found = res.oc_curve(b=[0, margin], largest=largest)
        assert_allclose(found, np.mean(expected, axis=1), atol=0.008)
        path = res.selection_path(0.99, margin, largest=largest)
        held = np.maximum.accumulate(scores[:, path.index], axis=1) >= first - margin
        assert_allclose(path, held.mean(axis=0), atol=0.008)
        places = stats.rankdata(-scores, axis=1).mean(axis=0)
        assert_allclose(res.rank_summary(largest=largest)["expected_rank"], places, atol=0.25)


def test_the_hypercube_has_the_posteriors_margins_and_correlations():
    y, se, X = shape("five covariates", 12)
    posterior = sh.Auto(y, 5 * se, exog=X[:, :3], null=None).fit().parts.fit.posterior
    ours = np.vstack(list(posterior.batches(np.arange(12))))
    plain = posterior.sample(100_000, np.random.default_rng(0), np.arange(12))
    for level, limit in zip([0.025, 0.5], posterior.quantiles(np.array([0.025, 0.5])), strict=True):
        assert_allclose(np.mean(ours < limit, axis=0), level, atol=0.01)
    assert np.abs(np.corrcoef(plain.T) - np.eye(12)).max() > 0.2
    assert_allclose(np.corrcoef(ours.T), np.corrcoef(plain.T), atol=0.03)


def test_rank_intervals_of_many_units_hold_their_level():
    res = sh.Auto(*shape("sparse", 1500)[:2]).fit()
    table, draws = res.rank_summary(), res.sample(1000, rng=0).to_numpy()
    jitter = 1e-12 * np.random.default_rng(0).random(draws.shape)
    places = stats.rankdata(-draws - jitter, axis=1)
    assert 0.022 < np.mean(places < table["lower"].to_numpy()) < 0.026
    assert 0.022 < np.mean(places > table["upper"].to_numpy()) < 0.026


@given(
    st.integers(1, 400), st.sampled_from([0, 1, 12]), st.sampled_from([1, 30]), st.integers(0, 99)
)
def test_the_sort_agrees_with_scipy(n, digits, power, seed):
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(2, n)).round(digits) ** power + 1e6 * (rng.random(n) < 0.01)
    means, places = place(scores, rng.random(n), rng.random(n), 0)
    assert_allclose(means, stats.rankdata(-scores, axis=1).mean(axis=0))
    assert (places >= stats.rankdata(-scores, "min", axis=1)).all()
    assert (places <= stats.rankdata(-scores, "max", axis=1)).all()


@given(st.integers(1, 20), st.integers(0, 999), st.booleans())
def test_quantiles_and_tails_of_mixtures_agree_with_scipy(size, seed, piloted):
    rng, levels = np.random.default_rng(seed), np.array([1e-9, 0.025, 0.5, 0.975])
    weight, mean = rng.dirichlet(np.full(size, 0.3), 9), rng.normal(0, 3, (9, size))
    sd = rng.lognormal(-1, 1.5, (9, size))
    own = Components(weight, mean, sd, pilot=slice(0, min(size, 3)) if piloted else None)
    for level, x in zip(levels, own.quantiles(levels, own.moments), strict=True):
        below = np.sum(weight * stats.norm.cdf(x[:, None], mean, sd), axis=1)
        assert_allclose(below, level, rtol=1e-6)
        assert_allclose(own.tails(x).below, below, rtol=1e-9)


def test_results_do_not_depend_on_the_threads(monkeypatch):
    y, se, X = shape("five covariates", 9_000)

    def answers(threads):
        monkeypatch.setenv("SHRINKAGE_NUM_THREADS", threads)
        res, atoms = sh.Auto(y, se, exog=X).fit(), sh.NPMLE(y, se).fit()
        tables = res.summary_frame(), res.prob_best(), res.rank_summary(), atoms.params
        return np.column_stack(tables)

    assert_array_equal(answers("1"), answers("3"))


def test_next_results_have_their_noise_under_any_posterior(by_quadrature):
    y, se, _ = shape("normal", 8)
    known = sh.FixedPrior(y, se, prior=stats.norm()).fit()
    atoms = IndependentPosterior(Normals(np.ones(1), np.zeros(1), np.ones(1)), Normal(y, se))
    closed = leaders.prob_best(Contest(atoms, Link(), np.arange(8), noise=se**2), np.zeros(1))
    assert_allclose(known.prob_best_next(), closed.value[:, 0], atol=0.005)


def with_rows(values, rows, value):
    return np.where(np.isin(np.arange(len(values)), rows), value, values)


Y, SE, _ = shape("sparse", 700)
AWKWARD = {
    "known and unseen units": (Y, with_rows(with_rows(SE, [Y.argmax(), 3], 0), [5, 6], np.inf)),
    "errors of every size": (Y, np.logspace(-8, 9, 700)),
    "far from 0": (Y + 1e8, SE),
    "tiny": (Y * 1e-8, SE * 1e-8),
    "all equal": (np.full(700, 2.5), 1),
    "no signal": (stats.norm.ppf(np.arange(0.5, 700) / 700), 1),
    "an outlier": (with_rows(Y, [9], 1e4), SE),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::shrinkage.DataWarning")
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("model", [sh.Auto, sh.PointNormal])
def test_awkward_data_give_the_answers_that_draws_do(model, name, monkeypatch):
    monkeypatch.setattr("shrinkage.priors.averaged.MOST_MIXTURES", 10)
    monkeypatch.setattr("shrinkage.posterior.base.MOST_DRAWS", 12_000)
    res = model(*AWKWARD[name]).fit()
    margin = np.median(res.bse) + np.median(res.model.se) / 10

    def answers():
        tables = res.prob_best(), res.prob_top(7), res.oc_curve(b=[0, margin], largest=False).T
        return np.column_stack(tables)

    ours, path = answers(), res.selection_path(0.9, margin)
    monkeypatch.setattr(leaders, "MOST_DRAWN", 700)
    assert_allclose(ours, answers(), atol=0.015)
    assert_allclose(ours.sum(axis=0)[:3], [1, 7, 1])
    draws = res.sample(12_000, rng=0).to_numpy()
    held = np.maximum.accumulate(draws[:, path.index], 1) >= draws.max(1, keepdims=True) - margin
    assert_allclose(path, held.mean(axis=0), atol=0.015)
