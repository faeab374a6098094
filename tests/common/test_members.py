"""Every model's results have each member, with its labels, and its answers are consistent."""

import json
import pickle

import numpy as np
import pytest
from battery import CASES, KIND_CASES, LABELS, ONE_PER_MODEL, SE, STRUCTURE_CASES, Y, marked
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import shrinkage as sh
from shrinkage.results.limits import NEEDS

HOSTILE = ["<b>x</b>", "$x_1^{$", "a & b_c%", "\\input{x}", "_hidden", "two\nlines"]

pytestmark = pytest.mark.usefixtures("few_draws")
ALL_CASES = CASES + KIND_CASES + STRUCTURE_CASES
SAMPLERS = (sh.ProductPartition, sh.NIGMixture)


def only(applies):
    """Run a test for those cases alone of which it has something to say."""
    return pytest.mark.parametrize(
        "case", marked(filter(applies, ALL_CASES)), indirect=True, ids=str
    )


def has_prior(case):
    return "prior" in case.model.features


def test_per_unit_output_is_labelled(res):
    members = [res.params, res.bse, res.lfsr, res.conf_int(), res.prob_exceeds(0), res.prob_best()]
    for output in [*members, res.prob_best_next(), res.summary_frame(), res.sample(2).T]:
        assert output.index.tolist() == LABELS
    first = ["observed", "se", "estimate", "bse", "lower", "upper"]
    assert res.summary_frame().columns[:6].tolist() == first
    assert res.hyper_bse.index.equals(res.hyperparams.index)
    assert res.converged is True
    assert (res.working is res) == res.model.data.link.linear


def test_ranks_within_a_subgroup(res):
    among = ["c", "b"]
    first = res.prob_best(among=among)
    assert_allclose(res.rank_probabilities(among)[1], first, atol=1e-6)
    assert_allclose(res.rank_summary(among=among)["expected_rank"], 2 - first, atol=1e-6)
    assert res.prob_pairwise(among=among).loc["c", "b"] == pytest.approx(first["c"], abs=1e-6)
    assert res.select(0.4, among=among) == [first.idxmax()]
    assert res.select(among=["a"]) == ["a"]
    assert res.rank_summary(among=["a"]).iloc[0].tolist() == [1, 1, 1]


def test_curves_fall_repeat_and_match_single_margins(res):
    for name, single in [("b", res.prob_best), ("c", res.prob_best_next)]:
        curve = res.oc_curve(**{name: [0, 0.5, 1, 2, 4]})
        assert (curve.index.name, curve.columns.tolist()) == (name, LABELS)
        assert (curve.diff().iloc[1:] <= 0).all(axis=None)
        assert curve.iloc[0].sum() == pytest.approx(1, abs=1e-12)
        assert_allclose(curve.loc[1], single(1), atol=1e-7)
        assert_frame_equal(res.oc_curve(**{name: [2, 0.5, 4, 0, 1]}).sort_index(), curve)
        assert curve.attrs["mcse"] <= {"draws": 0.02, "quadrature": 0}[curve.attrs["method"]]
    assert res.oc_curve().iloc[-1].sum() < 0.05
    assert res.prob_best(among=["c"]).tolist() == [1]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res: res.conf_int(95), "alpha must be"),
        (lambda res: res.conf_int(method="exact"), "method must be one of"),
        (lambda res: res.prob_best(-1), "b must be"),
        (lambda res: res.prob_best(among=["a", "z"]), "No unit has label 'z'"),
        (lambda res: res.prob_best(among=["a", "a"]), "more than once"),
        (lambda res: res.prob_best(among=[]), "among is empty"),
        (lambda res: res.prob_best(among=res.params > 0), "not a mask"),
        (lambda res: res.prob_best(largest="no"), "largest must be"),
        (lambda res: res.prob_best_next(n_new=0.5), "n_new must be"),
        (lambda res: res.oc_curve(b=[0], c=[0]), "Not both"),
        (lambda res: res.oc_curve(b=[0, np.nan]), "b must be"),
        (lambda res: res.prob_exceeds(np.nan), "threshold is missing"),
        (lambda res: res.sample(10**12), "GB"),
        (lambda res: res.prob_top(7), "only 6 units"),
        (lambda res: res.prob_top(0), "k must be"),
        (lambda res: res.select(95), "prob must be"),
        (lambda res: res.select(b=-1), "b must be"),
    ],
)
def test_bad_questions_are_named(res, ask, message):
    with pytest.raises(sh.InputError, match=message):
        ask(res)


def test_a_series_from_the_results_is_matched_by_label(res):
    assert_allclose(res.prob_exceeds(res.params[::-1]), res.prob_exceeds(res.params.to_numpy()))


def test_results_never_change(case):
    y, se = Y.copy(), SE.copy()
    model = case.build(y, se, labels=LABELS)
    res = case.finish(model)
    before = res.summary_frame()
    y[:], se[:] = 0, 9
    for output in [res.params, res.bse, res.hyperparams, res.conf_int(), res.summary_frame()]:
        output.iloc[:] = 0
        output.index.name = "changed"
    assert_frame_equal(case.finish(model).summary_frame(), before)
    assert_frame_equal(res.summary_frame(), before)
    with pytest.raises(AttributeError):
        res.params = 0


@only(lambda x: has_prior(x) and not (x.structure or x.model in SAMPLERS))
def test_predict_repeats_a_linear_rule_or_a_prior(case, res):
    close = {"atol": 1e-9} if case.kind else {}
    assert_allclose(res.predict(**case.new), res.params, **close)


@only(lambda x: x.model in SAMPLERS)
def test_a_sampler_predicts_its_own_units_nearly_as_it_estimated_them(res):
    # Not exactly, since the prior for a new unit has already learned from its twin.
    assert (np.abs(res.predict(Y, SE).to_numpy() - res.params) < res.bse / 4).all()


@only(lambda x: x.structure)
def test_tied_units_are_predicted_within_their_own_intervals(case, res):
    predicted = res.predict(**case.new)
    lower, upper = res.get_prediction(**case.new).conf_int().to_numpy().T
    assert len(predicted) == 6
    assert np.isfinite(predicted).all()
    assert ((lower < predicted) & (predicted < upper)).all()


@only(lambda x: x.kind == "own")
def test_no_unit_without_data_can_be_made_for_an_own_likelihood(res):
    with pytest.raises(sh.NotSupportedError, match="cannot be made for a Gamma"):
        res.prediction_interval()


@only(lambda x: has_prior(x) and x.kind != "own")
def test_a_new_unit_is_less_certain_than_the_most_precise_one(res):
    (lower, upper), (inner_lower, inner_upper) = map(res.prediction_interval, (0.05, 0.5))
    assert lower <= inner_lower <= inner_upper <= upper < np.inf
    assert upper - lower > res.conf_int().diff(axis=1)["upper"].min()


def test_plug_in_is_its_own_plug_in_with_no_wider_intervals(res):
    known = res.plug_in
    assert type(known) is type(res)
    assert_frame_equal(known.conf_int(), known.conf_int(method="posterior"))
    assert_frame_equal(known.plug_in.summary_frame(), known.summary_frame())
    if not isinstance(res.model, sh.Auto | sh.HierarchicalNormal):
        assert_allclose(known.params, res.params)


def test_results_pickle(res):
    restored = pickle.loads(pickle.dumps(res))
    assert_frame_equal(restored.summary_frame(), res.summary_frame())
    assert_frame_equal(restored.oc_curve([0, 1]), res.oc_curve([0, 1]))


def test_to_dict_is_plain(res):
    table = json.loads(json.dumps(res.to_dict()))
    assert table.pop("label") == LABELS
    assert table == res.summary_frame().to_dict("list")


def assert_works_or_is_refused(case, res, member):
    def use():
        value = getattr(res, member)
        if member in ("predict", "get_prediction"):
            return value(**case.new)
        if member == "effects":
            terms = *res.parts.data.terms, *res.parts.data.crossed
            return value(terms[0].name if terms else "group", total=True).summary()
        arguments = (5,) if "sample" in member else ()
        return value(*arguments) if callable(value) else value

    if res.supports(member):
        assert use() is not None
    else:
        with pytest.raises(sh.NotSupportedError, match=rf"{member} does not apply.*have it: \w"):
            use()


def test_a_member_works_or_names_the_models_that_have_it(case, res):
    members = [x for x in NEEDS if hasattr(type(res), x)]
    assert "predict" in members
    for member in members:
        if (member, case.kind) != ("prediction_interval", "own"):
            assert_works_or_is_refused(case, res, member)
    assert not any(res.supports(x) for x in NEEDS if x not in members)
    assert res.supports("predict") == has_prior(case)


@pytest.mark.parametrize("case", ONE_PER_MODEL, ids=str)
def test_labels_stay_text(case):
    res = case.fit(labels=HOSTILE)
    summary = res.summary()
    assert "&lt;b&gt;x&lt;/b&gt;" in summary.as_html()
    assert "<b>" not in summary.as_html()
    assert r"a \& b\_c\%" in summary.as_latex()
    assert r"\textbackslash{}input\{x\}" in summary.as_latex()
    assert r"two\nlines" in summary.as_text()
    # The plots that all results share are drawn for one model that has most of them.
    shared = set() if case.model is sh.NormalNormal else set(dir(sh.Results)) - set(NEEDS)
    for member in [
        x for x in dir(res) if x.startswith("plot_") and res.supports(x) and x not in shared
    ]:
        # Drawing fails on the second label if it is read as mathematics.
        arguments = [sh.QuantileClass([1], [0.5, 0.5])] if "robust" in member else []
        getattr(res, member)(*arguments).figure.canvas.draw()
    if not shared:
        assert "_hidden" in [x.get_text().strip() for x in res.plot_oc().get_legend().get_texts()]


def test_plots_use_the_given_axes_and_show_the_results(res):
    from matplotlib import pyplot

    left, right = pyplot.subplots(1, 2)[1]
    assert res.plot_forest(left) is left
    assert_allclose(left.lines[1].get_xdata(), res.params.sort_values(ascending=False))
    assert res.plot_oc(right, b=[0, 1, 2], top=1) is right
    assert_allclose(right.lines[0].get_ydata(), res.oc_curve([0, 1, 2])[res.prob_best().idxmax()])
