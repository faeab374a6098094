from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from outside import reference_path, run_r
from scipy import special, stats

import shrinkage as sh
from shrinkage._ext.saem import saem
from shrinkage.models.shuffle import exact

REPLAY = """
source("{path}")
set.seed(1); fit <- saem(x, x, 20000)
set.seed(1); stream <- replicate(20000, c(sample(length(x), 2), runif(1)))
send("psi", fit$psi); send("theta", fit$theta); send("stream", stream)
"""


def batting(clemente=18):
    hits = np.append(clemente, sh.datasets.load("batting_1970")["hits"][1:])
    return np.sqrt(45) * np.arcsin(2 * hits / 45 - 1)


def test_saem_replays_the_papers_code():
    x, path = batting(), reference_path("papers/van_zwet_appendix.R")
    theirs = run_r(REPLAY.format(path=path.as_posix()), x=x)
    stream = theirs["stream"].reshape(-1, 3)
    pairs, uniforms = stream[:, :2].astype(np.longlong) - 1, stream[:, 2].copy()
    ours = saem(x, np.ones(18), False, x, 20_000, pairs=pairs, uniforms=uniforms)
    assert_allclose(ours, [theirs["psi"], theirs["theta"]], atol=1e-10, rtol=0)


@pytest.mark.parametrize("poisson", [False, True])
def test_lazy_updates_equal_eager_ones_with_unequal_weights(poisson):
    rng = np.random.default_rng(0)
    x, w = rng.uniform(1, 2, 5), np.array([0.001, 0.5, 1, 3, 40])
    pairs, uniforms = (
        np.array([rng.choice(5, 2, replace=False) for _ in range(3000)]),
        rng.random(3000),
    )
    total, weight, theta, held = w * x, w.copy(), x.copy(), np.arange(5)
    for t, (pair, u) in enumerate(zip(pairs, uniforms, strict=True), start=1):
        psi = (total / weight)[[held[pair], held[pair[::-1]]]]
        fits = x[pair] * np.log(psi) - psi if poisson else -((x[pair] - psi) ** 2) / 2
        if u < np.exp(np.diff(fits @ w[pair])[0]):
            held[pair] = held[pair[::-1]]
        total[held] += (w * x - total[held]) / (1000 + t)
        weight[held] += (w - weight[held]) / (1000 + t)
        theta += ((total / weight)[held] - theta) / (1000 + t)
    ours = saem(w * x, w, poisson, x, 3000, pairs=pairs.astype(np.longlong), uniforms=uniforms)
    assert_allclose(ours, [total / weight, theta], atol=1e-10, rtol=0)
    with pytest.raises(ValueError, match="A stream needs"):
        saem(w * x, w, poisson, x, 3000, pairs=pairs.astype(np.longlong) + 1, uniforms=uniforms)


def over_permutations(log_density, psi):
    """Return the log-likelihood, and every arrangement of psi with its posterior probability."""
    orders = np.array(list(permutations(range(len(psi)))))
    logs = log_density(psi[orders]).sum(axis=1)
    return special.logsumexp(logs) - np.log(len(orders)), orders, special.softmax(logs)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6), st.integers(2, 7), st.sampled_from(["normal", "poisson", "multinomial"])
)
def test_exact_equals_a_sum_over_all_permutations(seed, p, family):
    rng = np.random.default_rng(seed)
    w = rng.uniform(0.5, 3, p)
    if family == "normal":
        x = rng.normal(0, 1.5, p)
        res = sh.Shuffle(x, w**-0.5).fit("exact", tol=1e-10)
    elif family == "poisson":
        k = rng.poisson(w * rng.gamma(1, 3, p))
        x, res = k / w, sh.Shuffle.from_poisson(k, w).fit("exact", tol=1e-10)
    else:
        k, w = rng.multinomial(20, rng.dirichlet(np.ones(p))), np.ones(p)
        x, res = k / 20, sh.ShuffleMultinomial(k).fit("exact", tol=1e-10)

    def log_density(t):
        if family == "normal":
            return stats.norm.logpdf(x, t, w**-0.5)
        if family == "poisson":
            return stats.poisson.logpmf(k, w * t)
        return special.xlogy(k, t) - special.gammaln(k + 1) + special.gammaln(21) / p

    psi, close = res.psi.to_numpy(), {"atol": 1e-10, "rtol": 0}
    llf, orders, chance = over_permutations(log_density, psi)
    assignment = np.einsum("o,oik->ik", chance, orders[:, :, None] == np.arange(p))
    assert_allclose(res.llf, llf, **close)
    assert_allclose(res.assignment_probabilities(), assignment, **close)
    assert_allclose(res.params, assignment @ psi, **close)
    assert_allclose(res.bse**2, assignment @ psi**2 - (assignment @ psi) ** 2, **close)
    same = np.abs(psi[orders][:, :, None] - psi[orders][:, None]) < 1e-6
    assert_allclose(res.comembership(), np.einsum("o,oij->ij", chance, same), **close)
    # psi is a fixed point of EM, and no point near it is better.
    assert_allclose((w * x) @ assignment / (w @ assignment), psi, atol=1e-8)
    for _ in range(5):
        near = psi * np.exp(0.01 * rng.normal(size=p))
        near /= near.sum() if family == "multinomial" else 1
        assert over_permutations(log_density, near)[0] <= llf + 1e-9


@pytest.mark.parametrize(
    ("clemente", "llf", "averages"),
    [
        (18, -25.87948, [0.2980, 0.2913, 0.2840, 0.2481]),
        (20, -26.65563, [0.3697, 0.3106, 0.2846, 0.2506]),
    ],
)
def test_the_batting_data(clemente, llf, averages):
    model = sh.Shuffle(batting(clemente), 1)
    res = model.fit("exact")
    assert res.llf == pytest.approx(llf, abs=1e-5)
    assert_allclose((np.sin(res.params[[0, 1, 2, 17]] / np.sqrt(45)) + 1) / 2, averages, atol=1e-4)
    if clemente == 18:
        assert_allclose(res.psi, [-3.568] * 14 + [-2.435] * 4, atol=1e-3)
    for seed in range(5):
        assert np.abs(model.fit("sweeps", rng=seed).params - res.params).max() < 0.03


def test_saem_comes_near_the_exact_batting_averages():
    d = sh.datasets.load("batting_1970")
    model = sh.Shuffle.from_binomial(d["hits"], 45, offset=0)
    assert np.abs(model.fit("saem", rng=0).params - model.fit().params).max() < 0.01


@pytest.mark.parametrize("method", ["saem", "sweeps"])
def test_the_stochastic_routes_sample_the_posterior_of_their_psi(method, monkeypatch):
    monkeypatch.setattr(exact, "MOST_FINISHED", 0)
    k, exposure = np.array([0, 2, 3, 9, 12, 4]), np.array([1, 2, 0.5, 1, 3, 1])
    res = sh.Shuffle.from_poisson(k, exposure).fit(method, rng=0)
    _, orders, chance = over_permutations(
        lambda t: stats.poisson.logpmf(k, exposure * t), res.psi.to_numpy()
    )
    assignment = np.einsum("o,oik->ik", chance, orders[:, :, None] == np.arange(6))
    assert_allclose(res.assignment_probabilities(), assignment, atol=0.02)
    assert_allclose(np.sort(res.sample(50, rng=0)), np.tile(res.psi, (50, 1)))
    new = np.random.default_rng(0).poisson(res.sample(100_000, rng=0) * 2 * exposure) / (
        2 * exposure
    )
    assert res.prob_best_next(1.1, 2)[3] == pytest.approx(
        np.mean(new[:, 3] >= np.delete(new, 3, 1).max(axis=1) + 1.1), abs=0.015
    )
    assert res.conf_int().min(axis=None) >= 0


def test_blocks_are_separate_fits():
    y, blocks = np.array([0, 5, 1, 5.5, 9, 0.5, 3]), list("ababbac")
    res = sh.Shuffle(y, 1, blocks=blocks).fit()
    alone = [sh.Shuffle(y[rows], 1).fit() for rows in ([0, 2, 5], [1, 3, 4])]
    assert_allclose(res.params[[0, 2, 5, 1, 3, 4, 6]], [*alone[0].params, *alone[1].params, 3])
    assert res.llf == pytest.approx(alone[0].llf + alone[1].llf + stats.norm.logpdf(0))
    assert res.psi.index.tolist() == list("aaabbbc")
    assert res.comembership().loc[[0, 2, 5], [1, 3, 4, 6]].max(axis=None) == 0
    assert_allclose(res.assignment_probabilities().sum(), 1)


def test_the_tolerance_says_which_values_are_one():
    model = sh.Shuffle([0, 3, 30], 1)
    assert model.fit().partition().tolist() == [0, 1, 2]
    assert model.fit(tolerance=4).partition().tolist() == [0, 0, 1]


def test_many_units_come_near_the_bayes_rule_and_are_covered():
    theta = 3.0 * (np.arange(4000) % 2)
    x = np.random.default_rng(0).normal(theta)
    res = sh.Shuffle(np.append(x, 1e4), 1).fit(rng=0)
    bayes = 3 * special.expit(3 * (x - 1.5))
    assert np.sum((res.params[:-1] - theta) ** 2) < 1.05 * np.sum((bayes - theta) ** 2)
    assert res.params.iloc[-1] == pytest.approx(1e4)
    lower, upper = res.conf_int()[:-1].to_numpy().T
    assert np.mean((lower < theta) & (theta < upper)) > 0.94


@pytest.mark.parametrize(
    ("p", "options", "remedy"),
    [
        (8, {"maxiter": 1}, "Raise maxiter"),
        (500, {"method": "saem", "iterations": 1000}, "Raise iterations"),
        (500, {"sweeps": 1}, "Raise sweeps"),
    ],
)
def test_a_fit_that_stops_short_says_so(p, options, remedy):
    x = np.random.default_rng(0).normal(3.0 * (np.arange(p) % 2))
    with pytest.warns(sh.ConvergenceWarning, match=rf"by \d.* standard errors.*{remedy}"):
        assert not sh.Shuffle(x, 1).fit(rng=0, **options).converged


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sh.Shuffle(np.arange(21), 1).fit("exact"), "limit is 20"),
        (lambda: sh.Shuffle([1, 2], 1).fit(start=[1, 2]), "option of method='saem'"),
        (lambda: sh.Shuffle([1, 2, 3], [1, 1, np.inf], blocks=[1, 1, 2]).fit(), "no other data"),
        (lambda: sh.Shuffle.from_poisson([1, 2]).fit("saem", start=[0, 1]), "positive.*row 0"),
        (
            lambda: sh.Shuffle.from_poisson([1, 2], [1, 0]),
            "exposure is 0, but counts is not, in row 1",
        ),
        (lambda: sh.Shuffle.from_poisson([1, 2.5]), "counts is not a whole number in row 1"),
    ],
)
def test_bad_options_are_named(build, message):
    with pytest.raises(sh.InputError, match=message):
        build()
