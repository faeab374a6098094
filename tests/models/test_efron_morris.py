"""The unequal-variance rule, and the conditional operating characteristics."""

import numpy as np
import pytest
from battery import SE, Y
from efron_morris_tables import TABLE_3
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import shrinkage as sh


@pytest.fixture(scope="module")
def cities():
    d = sh.datasets.load("toxoplasmosis")
    return sh.EfronMorris(d["rate"], d["se"], labels=d["city"]).fit()


def test_table_3(cities):
    table = cities.summary_frame()[["estimate", "A_i", "k_i", "B_i"]]
    assert (np.abs(table - TABLE_3).max() <= [0.001, 0.0001, 1.0, 0.001]).all()
    assert cities.hyperparams["tau2"] == pytest.approx(0.0122, abs=5e-5)


@given(st.lists(st.floats(-8, 8), min_size=3, max_size=30), st.floats(0.2, 30))
def test_equal_variances_give_the_positive_part_rule(y, se):
    ours, stein = sh.EfronMorris(y, se, target=1).fit(), sh.JamesStein(y, se, target=1).fit()
    assert_allclose(ours.params, stein.params, atol=1e-9)
    assert_allclose(ours.summary_frame()["k_i"], len(y))


@given(st.integers(0, 10**6), st.integers(3, 12), st.floats(0, 3))
def test_each_unit_solves_the_papers_equation(seed, k, tau):
    rng = np.random.default_rng(seed)
    variance = rng.uniform(0.2, 2, k)
    x = rng.normal(0, np.sqrt(variance + tau**2))
    res = sh.EfronMorris(x, np.sqrt(variance)).fit()
    grid = np.geomspace(1e-13, res.hyperparams["tau2"] + variance.min(), 3000) - variance.min()
    for i, row in enumerate(res.summary_frame().itertuples()):
        d = 1 + 2 * (np.arange(k) == i)

        def excess(a, d=d):
            information = d / (2 * np.add.outer(a, variance) ** 2)
            return information @ (x**2 / d - variance) / information.sum(axis=-1) - a

        last = np.flatnonzero(excess(grid) > 0)[-1]
        a = optimize.brentq(excess, grid[last], grid[last + 1], xtol=1e-15)
        d_star = (a + variance[i]) ** 2 * np.sum(d / (a + variance) ** 2)
        b = np.clip((d_star - 4) / d_star * variance[i] / (a + variance[i]), 0, 1)
        assert_allclose([row.A_i, row.k_i, row.B_i], [a, d_star - 2, b], rtol=1e-6, atol=1e-9)


def test_table_4(cities):
    table = cities.conditional_oc([0.004, 0.0122, 0.0372, 0.065, np.inf], pair=[2, 1])
    close = {"atol": 0.01, "rtol": 0}
    # The paper prints 2.50 for the last.
    assert_allclose(table["rule_risk"], [0.35, 0.39, 0.76, 1.08, 2.465], **close)
    assert_allclose(table["mle_risk"], [2.51, 1.87, 1.27, 1.08, 1.00], **close)
    assert_allclose(table["prob_closer"], [1.00, 1.00, 0.82, 0.50, 0.04], **close)
    assert_allclose(table["prob_pair"].iloc[[1, -1]], [0.92, 0.40], **close)
    assert_allclose(table["prob_orders_better"].iloc[-1], 0.046, atol=0.001)
    assert_allclose(table["likelihood"].iloc[[1, -1]], [1, 0], **close)


def test_the_default_range_spans_the_likelihood(cities):
    likelihood = cities.conditional_oc()["likelihood"]
    assert likelihood.idxmax() == pytest.approx(0.0122, rel=0.03)
    assert likelihood.iloc[[0, -1]].max() < 0.001


@pytest.mark.parametrize("model", [sh.NormalNormal, sh.SURE, sh.JamesStein])
def test_the_characteristics_agree_with_simulation(model):
    res = model(Y, SE).fit()
    row, mean = res.conditional_oc(3, pair=[2, 3]).iloc[0], res.hyperparams["mean"]
    weight = 3 / (3 + SE**2)
    theta = np.random.default_rng(0).normal(weight * (Y - mean), np.sqrt(weight) * SE, (400_000, 6))
    rules = [res.params.to_numpy() - mean, weight * (Y - mean), Y - mean]
    losses = np.array([np.sum((theta - rule) ** 2, axis=1) for rule in rules])
    ours, _, raw = (theta @ rule / np.linalg.norm(rule) for rule in rules)
    tie = np.mean(np.abs(ours - raw) < 1e-9)
    expected = [
        *losses.mean(axis=1) / np.sum(SE**2),
        np.mean(losses[0] < losses[2]),
        np.mean(ours > raw + 1e-9) + tie / 2,
        np.mean(theta[:, 2] > theta[:, 3]),
    ]
    assert_allclose(row.iloc[1:], expected, atol=0.004)


def test_extreme_units_and_variances():
    res = sh.EfronMorris(Y, [1, 0, np.inf, 1, 1, 2]).fit()
    table = res.conditional_oc([0, 1, np.inf], pair=[5, 3])
    assert np.isfinite(table).all(axis=None)
    assert table["prob_pair"].iloc[0] == 0.5
    with pytest.raises(sh.InputError, match="two units with finite se"):
        res.conditional_oc(pair=[2, 3])
