"""Ranks and selection: quadrature against enumeration, and the routes for many units."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from measure import units
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, stats

import shrinkage as sh
from shrinkage.inference import ranks
from shrinkage.inference.contest import Contest
from shrinkage.likelihoods.links import Link
from shrinkage.posterior.gaussian import GaussianPosterior


def independent(mean, sd):
    posterior = GaussianPosterior(
        np.array(mean, float), np.array(sd, float), np.empty((len(sd), 0))
    )
    return Contest(posterior, Link(), np.arange(len(mean)))


@given(st.lists(st.tuples(st.floats(-3, 3), st.floats(0.05, 3)), min_size=2, max_size=5))
def test_rank_probabilities_against_a_sum_over_subsets(rows):
    mean, sd = np.transpose(rows)
    t = np.linspace(-25, 25, 5001)[:, None]
    above, others = stats.norm.sf(t, mean, sd), range(1, len(mean))
    expected = np.zeros(len(mean))
    for count in range(len(mean)):
        for winners in combinations(others, count):
            chance = np.where(np.isin(others, winners), above[:, 1:], 1 - above[:, 1:]).prod(axis=1)
            expected[count] += integrate.trapezoid(
                chance * stats.norm.pdf(t[:, 0], *rows[0]), dx=0.01
            )
    table, mcse = ranks.rank_probabilities(independent(mean, sd))
    assert mcse is None
    assert_allclose(table[0], expected, atol=1e-6)


def test_one_unit_among_many_equals():
    def beta_binomial(t):
        return stats.norm.pdf(t, 1, 0.5) * stats.binom.pmf(np.arange(300), 299, stats.norm.sf(t))

    expected = integrate.quad_vec(beta_binomial, -4, 6)[0]
    contest = independent([1] + [0] * 299, [0.5] + [1] * 299)
    assert_allclose(ranks.rank_probabilities(contest).value[0], expected, atol=1e-7)
    for k in (2, 30, 200):
        value, mcse = ranks.prob_top(contest, k)
        assert (value[0], mcse) == (pytest.approx(expected[:k].sum(), abs=1e-6), None)


def test_atoms_split_their_ties():
    table = ranks.rank_probabilities(independent([2, 2, 2, -1, 50], [0, 0, 0, 0, 1])).value
    assert_allclose(
        table, [*[[0, 1 / 3, 1 / 3, 1 / 3, 0]] * 3, np.eye(5)[4], np.eye(5)[0]], atol=1e-6
    )


@pytest.mark.parametrize("model", [sh.NormalNormal, sh.ProductPartition])
def test_the_route_for_many_units_agrees_with_the_table(model, monkeypatch):
    res = model(*units(40)).fit(**{"rng": 0} if model is sh.ProductPartition else {})
    table = res.rank_summary(0.2)
    monkeypatch.setattr(ranks, "MOST_TABULATED", 0)
    streamed = res.rank_summary(0.2)
    assert_allclose(streamed["expected_rank"], table["expected_rank"], atol=1e-5)
    assert (streamed - table).abs().max(axis=None) <= 1
    assert (streamed == table)[["lower", "upper"]].mean(axis=None) > 0.85
    assert streamed.attrs["tail_mcse"] > 0


def test_draws_report_their_error_and_repeat(monkeypatch):
    res = sh.NormalNormal(*units(30)).fit()
    questions = [res.rank_probabilities, lambda: res.prob_top(5).to_frame(), res.prob_pairwise]
    exact = [ask() for ask in questions]
    monkeypatch.setattr(GaussianPosterior, "slices", lambda *_, **__: None)
    for ask, expected in zip(questions, exact, strict=True):
        drawn = ask()
        assert (expected.attrs["method"], drawn.attrs["method"]) == ("quadrature", "draws")
        assert 0.5 < (drawn - expected).abs().max(axis=None) / drawn.attrs["mcse"] < 4
        assert_frame_equal(ask(), drawn, check_exact=True)


def test_sets_are_smallest_at_no_margin_and_shrink_with_it():
    res = sh.NormalNormal(*units(200)).fit()
    best = res.prob_best().sort_values(ascending=False)
    assert res.select(0.9) == best.index[: np.searchsorted(best.cumsum(), 0.9) + 1].tolist()
    sizes = [len(res.select(0.9, b)) for b in (0, 0.01, 0.3, 1, 10)]
    assert sizes == sorted(sizes, reverse=True)
    assert sizes[-1] == 1


def test_ties_are_not_broken_by_row_order():
    assert sh.NormalNormal([-0.3, -0.1, 0, 0.2, 0.4], 1).fit().select(0.5) == [4, 3, 2]


def test_one_member_of_a_top_cluster_is_enough():
    res = sh.ProductPartition([0, 0.1, 20, 20.1, 19.9], 1).fit("exact")
    assert len(res.select(0.85)) == 1
    assert res.prob_best().max() < 0.4


def test_square_tables_of_many_units_are_refused():
    res = sh.NormalNormal(*units(200_000)).fit()
    with pytest.raises(sh.TooLargeError, match="320.0 GB.*rank_summary"):
        res.rank_probabilities()
    with pytest.raises(sh.TooLargeError, match="320.0 GB.*among="):
        res.prob_pairwise()
    assert res.rank_probabilities(among=[5, 199_999]).shape == (2, 2)
