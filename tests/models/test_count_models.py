import numpy as np
import pandas as pd
import pytest
from battery import COUNTS
from numpy.testing import assert_allclose
from outside import run_r

import shrinkage as sh

MODELS = [sh.ShuffleMultinomial, sh.GoodTuring]


def species(seed, n, p):
    weights = 1 / np.arange(1, p + 1)
    return np.random.default_rng(seed).multinomial(n, weights / weights.sum())


def test_two_to_one_gives_a_half_each():
    assert_allclose(sh.ShuffleMultinomial([2, 1]).fit().params, 0.5, atol=1e-9)


@pytest.mark.parametrize(("p", "method"), [(14, "exact"), (14, "saem"), (60, "auto")])
def test_shuffled_probabilities_sum_to_one_and_reach_unseen_categories(p, method):
    counts = species(1, p, p)
    res = sh.ShuffleMultinomial(counts).fit(method, rng=0)
    assert [res.params.sum(), res.psi.sum()] == pytest.approx([1, 1], abs=1e-9)
    assert res.unseen_mass == pytest.approx(res.params[counts == 0].sum())
    assert res.unseen_mass == pytest.approx(np.sum(counts == 1) / p, abs=0.15)
    assert res.params.min() > 0
    assert res.conf_int().stack().between(0, 1).all()


@pytest.mark.parametrize(("n", "p"), [(60, 80), (3000, 2000), (50_000, 100_000)])
def test_smoothing_agrees_with_edger(n, p):
    counts = species(0, n, p)
    theirs = run_r('send("p", goodTuringProportions(counts))', ["edgeR"], counts=counts)
    res = sh.GoodTuring(counts).fit()
    assert_allclose(res.params, theirs["p"], rtol=1e-10)
    assert res.params.sum() == pytest.approx(1)


def test_the_raw_estimator_is_equation_20():
    counts = species(0, 200, 150)
    res = sh.GoodTuring(counts, smooth=False).fit()
    expected = [(k + 1) * np.sum(counts == k + 1) / (200 * np.sum(counts == k)) for k in counts]
    assert_allclose(res.params, expected)
    assert res.unseen_mass == np.sum(counts == 1) / 200
    assert "The estimates sum to 0." in res.summary().as_text()


def test_unlisted_categories_keep_the_unseen_mass():
    counts = species(0, 200, 150)
    res = sh.GoodTuring(counts[counts > 0]).fit()
    assert res.params.sum() + res.unseen_mass == pytest.approx(1)


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("counts", [[1, 1, 1, 1], [2, 3, 3, 5], [0, 7]])
def test_the_fallback_sums_to_one(counts, smooth):
    with pytest.warns(sh.DataWarning, match="Good-Turing fails"):
        res = sh.GoodTuring(counts, smooth=smooth).fit()
    assert_allclose(res.params, np.add(counts, 0.5) / np.add(counts, 0.5).sum())


def test_a_shallow_line_gives_a_warning():
    with pytest.warns(sh.DataWarning, match="slope"):
        sh.GoodTuring([0, 1, 2, 2, 3, 3, 3]).fit()


@pytest.mark.parametrize("model", MODELS)
def test_order_types_and_gaps_do_not_matter(model):
    expected = model(COUNTS).fit().params
    assert_allclose(model(COUNTS[::-1].astype(np.float32)).fit().params[::-1], expected)
    holed = pd.Series([*COUNTS, None], list("abcdefg"), dtype="Int64")
    assert_allclose(model(holed, missing="drop").fit().params, expected)
    with pytest.raises(sh.InputError, match="counts is missing in row 'g'"):
        model(holed)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, -2], "counts is below 0 in row 1"),
        ([1, 0.5], "counts is not a whole number in row 1"),
        ([1, np.inf], "counts is not a whole number in row 1"),
        ([1, "2"], "not numbers"),
        ([0, 0], "all 0"),
        ([3], "needs at least 2"),
        ([], "no rows"),
    ],
)
def test_bad_counts_are_named(model, counts, message):
    with pytest.raises(sh.InputError, match=message):
        model(counts)


@pytest.mark.parametrize("model", MODELS)
def test_other_constructors_are_refused(model):
    with pytest.raises(sh.NotSupportedError, match="takes counts alone"):
        model.from_binomial([4, 5], 10)
