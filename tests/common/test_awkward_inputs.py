"""Every model against every kind of awkward input."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from battery import ANSWERS, CASES, LABELS, ONE_PER_MODEL, SE, Y, assert_sound, rare_atoms
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import shrinkage as sh
from shrinkage.catalogue import MODELS

# The priors with one sign rightly say this of the battery's negative estimates.
pytestmark = [
    pytest.mark.filterwarnings("ignore:The estimate is far below the mode"),
    pytest.mark.usefixtures("few_draws"),
]


@pytest.fixture(scope="module", params=[case for case in CASES if not case.takes_counts], ids=str)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def res(case):
    return case.fit(labels=LABELS)


def changed(values, position, value):
    return [value if i == position else x for i, x in enumerate(values)]


def test_the_battery_covers_every_model():
    assert {case.model for case in CASES} == set(MODELS.values())
    assert set(MODELS) <= set(sh.__all__)


def test_a_known_unit_keeps_its_value_and_the_fit_is_the_limit_or_says_otherwise(se_case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sh.DataWarning)
        res = se_case.fit(se=changed(SE, 4, 0))
    assert res.params[4] == pytest.approx(4, abs=1e-9)
    assert res.bse[4] == pytest.approx(0, abs=1e-9)
    assert all("row 4" in str(warning.message) for warning in caught)
    # With one more unit, stochastic EM has other random numbers and can end at another maximum.
    if caught or se_case.fit_options.get("method") in ("saem", "sweeps"):
        expected = se_case.fit(np.delete(Y, 4), np.delete(SE, 4)).params
    else:
        expected = se_case.fit(se=changed(SE, 4, 1e-6)).params.drop(4)
    assert_allclose(res.params.drop(4), expected, atol=1e-4)
    assert_sound(res)


@pytest.mark.filterwarnings("ignore::shrinkage.DataWarning")
@pytest.mark.parametrize("second", [6, 4])
def test_two_known_units(se_case, second):
    res = se_case.fit(changed(Y, 5, second), [*SE[:4], 0, 0])
    assert res.params[4:].tolist() == [4, second]
    assert res.bse[4:].tolist() == [0, 0]
    expected = [0.5, 0.5] if second == 4 else [0, 1]
    assert_allclose(res.prob_best(among=[4, 5]), expected, atol=1e-6)
    assert_sound(res)


def test_a_unit_with_no_information_gets_the_prior_and_changes_nothing(se_case):
    res = se_case.fit(se=changed(SE, 4, np.inf))
    without = se_case.fit(np.delete(Y, 4), np.delete(SE, 4))
    assert_allclose(res.summary_frame().drop(4)[ANSWERS], without.summary_frame()[ANSWERS])
    moved = se_case.fit(changed(Y, 4, -50), changed(SE, 4, np.inf))
    assert_allclose(moved.summary_frame()[ANSWERS], res.summary_frame()[ANSWERS], atol=1e-12)
    assert Y.min() < res.params[4] < Y.max()
    assert res.bse[4] > res.bse[1]
    assert_sound(res)


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, -2147483648])
@pytest.mark.parametrize("argument", ["endog", "se"])
def test_missing_values_are_named_or_dropped(se_case, argument, gap):
    y, se = (changed(Y, 2, gap), SE) if argument == "endog" else (Y, changed(SE, 2, gap))
    with pytest.raises(sh.InputError, match=f"{argument} is missing in row 'c'.*missing='drop'"):
        se_case.fit(y, se, labels=LABELS)
    model = se_case.build(y, se, labels=LABELS, missing="drop")
    assert (model.endog.tolist(), model.se.tolist()) == tuple(
        np.delete(x, 2).tolist() for x in (Y, SE)
    )


def test_a_dropped_row_changes_nothing_else_and_is_named(se_case):
    res = se_case.fit(changed(Y, 2, np.nan), labels=LABELS, missing="drop")
    without = se_case.fit(np.delete(Y, 2), np.delete(SE, 2), labels=list("abdef"))
    assert_frame_equal(res.summary_frame(), without.summary_frame())
    assert "row 'c'" in res.summary().as_text()


@pytest.mark.parametrize(
    ("y", "se", "message"),
    [
        (Y, changed(SE, 1, -0.5), "se is negative in row 1"),
        (changed(Y, 3, np.inf), SE, "endog is infinite in row 3"),
        (changed(Y, 3, "1.0"), SE, "endog has values that are not numbers.*'1.0'.* row 3"),
        (changed(Y, 3, True), SE, "endog has values that are not numbers.*True.* row 3"),
        (Y > 0, SE, "endog has values that are not numbers"),
        (Y, pd.Series(SE > 0, dtype="boolean"), "se has values that are not numbers"),
        (Y + 1j, SE, "endog has values that are not numbers"),
        (pd.Series(pd.date_range("2020", periods=6)), SE, "endog holds dates"),
        (np.array([1, 2, -(2**31), 4, 5, 6], np.int32), SE, "endog is missing in row 2"),
        (np.ma.masked_array(Y, Y == 1), SE, "endog is missing in row 3"),
        (Y, SE[:5], "se has 5 rows but endog has 6"),
        (Y, [1.0], "se has 1 rows but endog has 6"),
        (Y, None, "se is required"),
        (Y, "se", "se must be a number"),
        (Y, True, "se must be a number"),
        (Y * 1e200, SE, "endog exceeds"),
        (np.ones((6, 2)), SE, r"endog must hold one number per unit.*\(6, 2\)"),
        (dict(zip(LABELS, Y, strict=True)), SE, "endog is a dict"),
        ([], [], "endog has no rows"),
    ],
)
def test_bad_input_is_named(se_case, y, se, message):
    with pytest.raises(sh.InputError, match=message):
        se_case.fit(y, se)


def test_a_prior_cannot_be_learned_from_no_data_nor_a_mean_from_one_row(se_case):
    if not se_case.learns:
        assert se_case.fit([1.0], np.inf).params[0] == pytest.approx(1, abs=1e-4)
        return
    with pytest.raises(sh.InputError, match="needs at least"):
        se_case.fit(Y, np.inf)
    if not se_case.fixed_target:
        with pytest.raises(sh.InputError, match=r"needs at least \d units, but endog has 1"):
            se_case.fit([1.0], [1.0])


def test_series_are_matched_by_index(se_case):
    res = se_case.fit(labels=LABELS)
    y, se = pd.Series(Y, LABELS), pd.Series(SE, LABELS)
    assert_frame_equal(se_case.fit(y, se[::-1]).summary_frame(), res.summary_frame())
    names = pd.Series(list("ABCDEF"), LABELS)[::-1]
    assert se_case.fit(y, se, labels=names).params.index.tolist() == list("ABCDEF")
    with pytest.raises(sh.InputError, match="index of se lacks row 'f'"):
        se_case.fit(y, se.rename({"f": "g"}))
    with pytest.raises(sh.InputError, match="ambiguous"):
        se_case.fit(y.rename({"b": "a"}), se.rename({"b": "a"})[::-1])


def test_duplicate_labels_are_kept_and_only_their_lookup_fails(case, res):
    twins = case.fit(labels=list("aacdef"))
    assert twins.params.index.tolist() == list("aacdef")
    assert_allclose(twins.prob_best(), res.prob_best())
    assert twins.prob_best(among=["c", "d"]).index.tolist() == ["c", "d"]
    with pytest.raises(sh.InputError, match="ambiguous.*'a'"):
        twins.prob_best(among=["a", "c"])


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        lambda x: np.frombuffer(x.astype(float).tobytes()),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.int16),
        lambda x: np.repeat(x, 2)[::2],
        lambda x: x[:, None],
        lambda x: pd.Series(x, dtype="Int64"),
        lambda x: pd.Series(x, dtype="Float64"),
        lambda x: pd.Series(x, dtype=object),
    ],
)
def test_containers_and_dtypes_do_not_matter(se_case, convert):
    y, se = np.array([-20, -5, 3, 10, 40, 60]), np.array([10, 5, 10, 7, 10, 20])
    model = se_case.build(convert(y), convert(se))
    for checked, expected in [(model.endog, y), (model.se, se)]:
        assert_array_equal(checked, expected.astype(float), strict=True)
        assert checked.flags.c_contiguous


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e8), (1e-80, 0), (1e80, 0)])
def test_the_units_of_measurement_do_not_matter(case, res, scale, shift):
    other = case.fit(Y * scale + shift, SE * scale, **case.shifted(shift, scale))
    table = other.summary_frame()[ANSWERS]
    restored = (table - [shift, 0, shift, shift]) / scale
    assert_allclose(restored, res.summary_frame()[ANSWERS], atol=1e-6)
    assert_allclose(other.prob_best(0.5 * scale), res.prob_best(0.5), atol=1e-6)
    assert_allclose(other.prob_best_next(0.5 * scale), res.prob_best_next(0.5), atol=1e-6)


def test_the_order_of_rows_does_not_matter(case, res):
    order = [3, 5, 0, 2, 4, 1]
    other = case.fit(Y[order], SE[order], labels=np.array(LABELS)[order])
    table = other.summary_frame().loc[LABELS]
    assert_allclose(table[ANSWERS], res.summary_frame()[ANSWERS], atol=1e-8)


def test_no_spread_keeps_a_width_and_favours_no_unit(case):
    res = case.fit([-0.3, -0.1, 0, 0.2, 0.4], 1)
    assert (res.conf_int().diff(axis=1)["upper"] > 0.5).all()
    # The paper's prior on lambda does not allow much shrinkage on the evidence of five units.
    loose = case.model is sh.NIGMixture or not case.learns
    assert res.prob_best().max() < (1 / 3 if loose else 0.27)
    if "tau2" in res.hyperparams and "linear" in case.model.features:
        assert res.hyperparams["tau2"] == 0
        assert "tau2 is estimated at 0" in res.summary().as_text()


@pytest.mark.filterwarnings("ignore:The units agree so closely")
@pytest.mark.filterwarnings("ignore:The prior does not reach")
@pytest.mark.filterwarnings("ignore:The replicates are identical in row 0,")
@pytest.mark.parametrize(
    ("y", "se"),
    [
        (np.full(6, 2.5), SE),
        (np.zeros(6), 1),
        (Y, 1),
        (Y, np.logspace(-8, 9, 6)),
        (Y, np.logspace(9, -8, 6)),
        (Y, [1e-17, 1, 1, 1, 1, 1]),
        (Y * 1e6, SE),
    ],
)
def test_degenerate_data_give_sound_results(case, y, se):
    res = case.fit(y, se)
    assert_sound(res)
    # The narrowest standard errors here are below the spacing of floats near the estimates.
    assert (res.conf_int().diff(axis=1)["upper"] > 0)[res.model.se > 1e-12].all()


@pytest.mark.filterwarnings("ignore:The units agree so closely")
@pytest.mark.filterwarnings("ignore:psi has not converged")
@pytest.mark.parametrize("case", [x for x in ONE_PER_MODEL if not x.takes_counts], ids=str)
@settings(max_examples=5)
@given(st.lists(st.tuples(st.floats(-50, 50), st.floats(0.01, 20)), min_size=5, max_size=9))
def test_any_ordinary_data_give_sound_results(case, rows):
    assert_sound(case.fit(*np.transpose(rows)))


# A prior with one sign cannot reach the negative means, and says so.
@pytest.mark.filterwarnings("ignore:The estimate is far from the data")
def test_summaries_replicates_and_long_data_agree(case):
    rng = np.random.default_rng(0)
    table = Y[:, None] + rng.normal(size=(6, 4))
    table[1, 3] = table[4, 0] = np.nan
    frame = pd.DataFrame(table, LABELS)
    mean, sd, n = frame.mean(axis=1), frame.std(axis=1), frame.count(axis=1)
    long = frame.stack().dropna()
    expected = case.fit_from("from_summary", mean, sd, n).summary_frame()
    assert_allclose(expected[["observed", "se"]], np.column_stack([mean, sd / np.sqrt(n)]))
    ragged = [row[~np.isnan(row)].tolist() for row in table]
    for res in [
        case.fit_from("from_replicates", frame),
        case.fit_from("from_replicates", ragged, labels=LABELS),
        case.fit_from("from_long", long.to_numpy(), long.index.get_level_values(0)),
    ]:
        assert_frame_equal(res.summary_frame(), expected)


def test_identical_or_single_replicates_are_not_certainty(se_case):
    table = Y[:, None] + np.random.default_rng(0).normal(size=(6, 3))
    table[0], table[1, 1:] = 0.1, np.nan
    estimated = "variances" in se_case.model.features
    message = "identical in row 0," if estimated else "single or identical in rows 0, 1"
    if {"t errors", "exact by default"} <= se_case.model.features and not se_case.options.get(
        "equal_weights"
    ):
        message = "variance is 0 in row 0. That is not certainty"
    with pytest.warns(sh.DataWarning, match=message):
        res = se_case.fit_from("from_replicates", table)
    assert (res.conf_int().diff(axis=1)["upper"] > 0.2).all()
    with pytest.raises(sh.InputError, match="No variance can be estimated"):
        se_case.fit_from("from_replicates", np.column_stack([Y, Y]))


def test_binomial_results_are_proportions(se_case):
    res = se_case.fit_from("from_binomial", [0, 0, 3, 5, 9, 12], [2, 20, 10, 10, 10, 12])
    assert_sound(res)
    shown = res.summary_frame()[["observed", "estimate", "lower", "upper"]]
    for values in [shown, res.sample(500, rng=0)]:
        assert values.min(axis=None) >= 0
        assert values.max(axis=None) <= 1
    if res.model.data.likelihood.is_normal:
        assert_allclose(res.params, np.sin(res.working.params) ** 2)
    assert_allclose(res.working.summary_frame()["se"], 0.5 / np.sqrt([2, 20, 10, 10, 10, 12]))
    assert_allclose(res.bse, res.sample(40_000, rng=0).std(), rtol=0.06, atol=rare_atoms(res))
    assert res.prob_exceeds(1).eq(0).all()
    assert_allclose(res.prob_exceeds(-0.1), 1)


def test_poisson_results_are_rates(se_case):
    counts, exposure = np.array([0, 0, 3, 5, 9, 40]), np.array([0.5, 20, 10, 10, 10, 12])
    res = se_case.fit_from("from_poisson", counts, exposure)
    assert_sound(res)
    assert_allclose(res.summary_frame()["observed"], counts / exposure)
    assert res.sample(500, rng=0).min(axis=None) >= 0
    assert 1.5 < res.params[5] < 4
    assert_allclose(res.bse, res.sample(40_000, rng=0).std(), rtol=0.06, atol=3 * rare_atoms(res))


@pytest.mark.parametrize("source", ["from_binomial", "from_poisson"])
def test_a_unit_of_size_0_gets_the_prior(se_case, source):
    events, sizes = [4, 1, 3, 5, 9, 0], [9, 20, 10, 10, 10, 0]
    res, without = (se_case.fit_from(source, events[:n], sizes[:n]) for n in (6, 5))
    assert_allclose(res.summary_frame()[ANSWERS][:5], without.summary_frame()[ANSWERS], atol=1e-9)
    assert np.isnan(res.summary_frame()["observed"][5])
    assert 0 <= res.params[5] < 0.9
    assert res.bse[5] > res.bse[1] or res.hyperparams.get("tau2") == 0
    assert_sound(res)


def test_an_estimate_may_be_missing_where_se_is_infinite(se_case):
    se = changed(SE, 4, np.inf)
    res = se_case.fit(changed(Y, 4, np.nan), se)
    assert_allclose(
        res.summary_frame()[ANSWERS], se_case.fit(se=se).summary_frame()[ANSWERS], atol=1e-12
    )
    assert np.isnan(res.summary_frame()["observed"][4])


def test_df_and_the_exact_likelihood_are_used_or_refused(se_case):
    features, plain = se_case.model.features, se_case.fit()
    moments = se_case.fit_options.get("method") in ("moments", "dl", "pm")
    assert se_case.build(df=np.inf).data.likelihood.is_normal
    with pytest.raises(sh.InputError, match="would ignore what you gave"):
        se_case.build(df=5, likelihood="normal")
    if "t errors" in features and not (moments or se_case.options.get("equal_weights")):
        assert np.abs(se_case.fit(df=5).params - plain.params).max() > 0.01
        return
    with pytest.raises(
        sh.InputError, match="takes the errors as normal.*NPMLE|is for normal errors"
    ):
        se_case.fit(df=5)
    with pytest.raises(sh.InputError, match="exact binomial likelihood"):
        se_case.fit_from("from_binomial", [1, 2, 3, 4, 5], 9, likelihood="exact")


def test_covariates_are_used_or_refused_by_name(se_case):
    table = pd.DataFrame({"y": Y, "se": SE, "x": [0, 1, 0, 1, 2, 3]})
    plain = se_case.fit_from("from_formula", "y ~ 1", table, se="se")
    assert plain.params.equals(se_case.fit().params)
    if "covariates" not in se_case.model.features:
        with pytest.raises(sh.InputError, match="takes no covariates.*NormalNormal"):
            se_case.fit_from("from_formula", "y ~ x", table, se="se")
    elif not se_case.fixed_target:
        by_formula = se_case.fit_from("from_formula", "y ~ x", table, se="se")
        by_matrix = se_case.fit(exog=np.column_stack([np.ones(6), table["x"]]))
        assert_allclose(by_formula.params, by_matrix.params)
        assert np.abs(by_formula.params - plain.params).max() > 0.1


def test_a_misspelt_option_is_an_error(case):
    with pytest.raises(TypeError, match="lables"):
        case.model(Y, SE, lables=LABELS)
    with pytest.raises(TypeError, match="lables"):
        case.model.from_binomial([1, 2, 3, 4, 5], 9, lables=LABELS)
    with pytest.raises(TypeError, match="'expected'.* takes counts, exposure"):
        case.model.from_poisson([1, 2, 3, 4, 5], expected=9)
    with pytest.raises(TypeError, match="metod"):
        case.build().fit(metod="x")
    with pytest.raises(sh.InputError, match="missing must be one of"):
        case.build(missing="omit")


def test_whole_floats_count_as_integers(case, res):
    assert_frame_equal(res.sample(10.0, rng=1.0), res.sample(10, rng=1))
    with pytest.raises(sh.InputError, match="rng"):
        res.sample(10, rng=2.5)
    if "draws" in inspect.signature(case.model.fit).parameters:
        model = case.model(Y, SE)
        assert model.fit(draws=1000.0, rng=1.0).params.equals(model.fit(draws=1000, rng=1).params)
        with pytest.raises(sh.InputError, match="draws must be a whole number"):
            model.fit(draws=2.5)
