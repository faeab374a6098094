"""Deely and Johnson's bounds, against recomputed values and against priors drawn from the class."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import shrinkage as sh

EXERCISE = sh.datasets.load("exercise").set_index("group")
MARGINALS = {"mean_probs": [0.025, 0.95, 0.025], "tau2_probs": [0.1, 0.85, 0.05]}
CENTRE = {"joint_probs": np.where(np.arange(9).reshape(3, 3) == 4, 0.98, 0.0025)}


def quantile_class(tau2_cuts=(10, 100), probs=MARGINALS, **options):
    return sh.QuantileClass(
        mean_cuts=[45, 60], mean_range=(0, np.inf), tau2_cuts=tau2_cuts, **probs, **options
    )


def fit(groups=EXERCISE.index, times=1):
    d = EXERCISE.loc[groups]
    return sh.HierarchicalNormal.from_summary(d["mean"], d["sd"], times * d["n"]).fit()


def sedentary(table):
    return table.query("unit == 'Sedentary'")[["lower", "upper"]]


@pytest.mark.parametrize(
    ("cuts", "probs", "recomputed"),
    [
        ((10, 100), MARGINALS, [0.251, 0.706]),
        ((10, 100), CENTRE, [0.304, 0.706]),
        ((30, 40), MARGINALS, [0.286, 0.701]),
        ((30, 40), CENTRE, [0.498, 0.700]),
        ((100, 500), CENTRE, [0.453, 0.631]),
    ],
)
def test_sedentary_among_all_four(cuts, probs, recomputed):
    found = sedentary(fit().robust_oc_curve(quantile_class(cuts, probs), b=[0]))
    assert_allclose(found, [recomputed], atol=0.006, rtol=0)


# By margin: Criterion 1; Criterion 2 for a new sample's mean; and for one observation.
AGAINST_JOGGERS = {
    1: {
        0: [0.578, 0.993, 0.555, 0.954, 0.523, 0.758],
        1: [0.158, 0.984, 0.451, 0.931, 0.488, 0.731],
        2: [0.133, 0.967, 0.353, 0.899, 0.453, 0.702],
        5: [0.048, 0.832, 0.135, 0.748, 0.353, 0.609],
    },
    10: {
        5: [0.915, 0.999, 0.839, 0.986, 0.556, 0.620],
        8: [0.106, 0.666, 0.190, 0.619, 0.452, 0.517],
        10: [0.002, 0.087, 0.017, 0.169, 0.384, 0.447],
    },
}


@pytest.mark.parametrize("times", AGAINST_JOGGERS)
def test_sedentary_against_joggers(times):
    res, margins = fit(["Sedentary", "Joggers"], times), list(AGAINST_JOGGERS[times])
    questions = [{"b": margins}, {"c": margins, "n_new": [10 * times, 11 * times]}, {"c": margins}]
    found = np.hstack([sedentary(res.robust_oc_curve(quantile_class(), **x)) for x in questions])
    assert_allclose(found, list(AGAINST_JOGGERS[times].values()), atol=0.006, rtol=0)


def given_points(y, v, mean, tau2, margin):
    """Return the log-likelihood of each point, and each unit's chance of being best there."""
    mean, tau2 = np.asarray(mean)[:, None], np.asarray(tau2)[:, None]
    centre, sd = tau2 / (tau2 + v) * (y - mean), np.sqrt(tau2 * v / (tau2 + v))
    z = np.linspace(-7, 7, 281)
    best = np.empty(centre.shape)
    for i in range(len(y)):
        t = centre[:, i, None] + sd[:, i, None] * z - margin
        below = special.ndtr((t[:, :, None] - centre[:, None]) / sd[:, None])
        best[:, i] = np.delete(below, i, 2).prod(axis=2) @ special.softmax(-(z**2) / 2)
    return stats.norm.logpdf(y, mean, np.sqrt(v + tau2)).sum(axis=1), best


@settings(max_examples=25)
@pytest.mark.slow
@given(
    st.integers(0, 10**6), st.sampled_from([2, 3, 5, 12]), st.sampled_from([0, 0.5]), st.booleans()
)
def test_hyperpriors_from_the_class_fall_within_the_bounds(seed, n, margin, largest):
    rng = np.random.default_rng(seed)
    y, v, sign = rng.normal(0, 2, n), rng.uniform(0.3, 2, n), 1 if largest else -1
    mean_cuts, tau2_cuts = (np.sort(rng.normal(0, 2, rng.integers(4))) for _ in range(2))
    shape = len(mean_cuts) + 1, len(tau2_cuts) + 1
    probs = rng.dirichlet(np.ones(np.prod(shape))).reshape(shape)
    prior = sh.QuantileClass(mean_cuts, tau2_cuts=np.exp(tau2_cuts), joint_probs=probs)
    res = sh.HierarchicalNormal(y, np.sqrt(v)).fit()
    table = res.robust_oc_curve(prior, b=margin, largest=largest)

    # U-shaped draws favour the edges; single atoms per cell come nearest to the bounds.
    ends = [np.array([-15, *mean_cuts, 15]), np.array([-14, *tau2_cuts, 10])]
    cell = np.tile(np.argwhere(probs >= 0), (150, 1))
    mean, log_tau2 = (
        x[k] + np.diff(x)[k] * rng.beta(0.3, 0.3, len(k)) for x, k in zip(ends, cell.T, strict=True)
    )
    log_likelihood, best = given_points(sign * y, v, sign * mean, np.exp(log_tau2), margin)
    for atoms in (1, 5):
        log_weight = (log_likelihood + np.log(probs[tuple(cell.T)])).reshape(-1, atoms * probs.size)
        weight = special.softmax(log_weight, axis=1)
        values = np.einsum("pa,pau->pu", weight, best.reshape(*weight.shape, n))
        assert (values >= table["lower"].to_numpy() - 1e-5).all()
        assert (values <= table["upper"].to_numpy() + 1e-5).all()


def test_the_reported_hyperpriors_are_in_the_class_and_attain_the_bounds():
    res, prior = fit(), quantile_class()
    bounds = res.robust_oc_curve(prior, b=1).set_index("unit")
    for (unit, side), rows in res.robust_hyperpriors(prior, b=1).groupby(["unit", "bound"]):
        assert_allclose(rows["prior"], prior.probs.ravel())
        for values, edges, cell in [
            (rows["mean"], prior.mean_edges, np.arange(9) // 3),
            (rows["tau2"], prior.tau2_edges, np.arange(9) % 3),
        ]:
            assert values.between(edges[cell] * (1 - 1e-12), edges[cell + 1] * (1 + 1e-12)).all()
        points = rows["mean"].clip(upper=1e8), rows["tau2"].clip(1e-12, 1e16)
        log_likelihood, best = given_points(res.model.endog, res.model.se**2, *points, 1)
        weight = special.softmax(log_likelihood + np.log(rows["prior"]))
        attained = weight @ best[:, EXERCISE.index.get_loc(unit)]
        assert attained == pytest.approx(bounds.loc[unit, side], abs=1e-5)


def test_a_floor_on_tau2_lifts_a_bound_that_its_limit_drives():
    res = fit()
    free = res.robust_oc_curve(quantile_class(), b=0).iloc[-1]
    floored = res.robust_oc_curve(quantile_class(tau2_range=(1.4, np.inf)), b=0).iloc[-1]
    assert free["lower_tau2"] < 0.01
    assert floored["lower_tau2"] == pytest.approx(1.4)
    # This is about what the paper prints.
    assert floored["lower"] == pytest.approx(0.4575, abs=0.015)


def test_bounds_within_a_subgroup_mirror_each_other_and_fall():
    table = fit().robust_oc_curve(quantile_class(), b=[0, 3, 1], among=["Joggers", "Control"])
    assert table.columns[:4].tolist() == ["margin", "unit", "lower", "upper"]
    assert table["lower"][0] == pytest.approx(1 - table["upper"][1], abs=1e-6)
    steps = table.sort_values("margin").groupby("unit")[["lower", "upper"]].diff().dropna()
    assert (steps <= 0).all(axis=None)


def test_a_class_of_one_point_gives_that_priors_answer_on_any_scale():
    model = sh.HierarchicalNormal.from_binomial(
        [3, 9, 12], 20, mean_prior=stats.norm(0.6, 1e-6), tau_prior=stats.lognorm(1e-6, scale=0.2)
    )
    res = model.fit()
    prior = sh.QuantileClass(mean_range=(0.6, 0.6 + 1e-7), tau2_range=(0.04, 0.04 + 1e-8))
    for largest in (True, False):
        table = res.robust_oc_curve(prior, b=0.1, largest=largest)
        assert_allclose(
            table[["lower", "upper"]].T, [res.prob_best(0.1, largest=largest)] * 2, atol=1e-5
        )


def test_elicitation_uses_the_range_of_normals():
    prior = sh.QuantileClass.elicit(4, (35, 70), (45, 60), 0.9, mean_range=(0, np.inf))
    assert_allclose(np.sqrt(prior.tau2_edges[1:3]), [3.5 / 0.979, 35 / 3.633], rtol=5e-4)
    assert_allclose(prior.probs, quantile_class().probs)
    assert prior.mean_edges.tolist() == [0, 45, 60, np.inf]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: quantile_class((100, 10)), "tau2_cuts must rise"),
        (lambda: quantile_class(tau2_range=(20, np.inf)), "strictly inside"),
        (lambda: quantile_class(tau2_range=(-1, np.inf)), "below 0"),
        (lambda: quantile_class((10,)), "tau2_probs must have 2"),
        (lambda: quantile_class(probs=MARGINALS | CENTRE), "not both"),
        (lambda: sh.QuantileClass([0], [0.5, 0.4]), "the sum is 0.9"),
        (lambda: sh.QuantileClass(["0"], [0.5, 0.5]), "numbers only"),
        (lambda: sh.QuantileClass.elicit(4, (45, 60), (35, 70)), "must lie inside"),
        (lambda: sh.QuantileClass.elicit(4, (0, 9), (4, 5), spread_share=0.9), "conflict"),
        (lambda: fit().robust_oc_curve(stats.norm()), "must be a QuantileClass"),
    ],
)
def test_bad_classes_are_named(build, message):
    with pytest.raises(sh.InputError, match=message):
        build()


def test_covariates_are_refused():
    res = sh.HierarchicalNormal([1, 2, 4], 1, exog=[1, 2, 3]).fit()
    assert not res.supports("robust_oc_curve")
    with pytest.raises(sh.NotSupportedError, match="without covariates"):
        res.robust_oc_curve(quantile_class())
