import numpy as np
import pandas as pd
import pytest
from battery import SE, Y
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from outside import run_r
from scipy import integrate, stats

import shrinkage as sh
from shrinkage.numerics.variance_grid import VarianceGrid

METAFOR = """
control <- list(threshold = 1e-12, tol = 1e-12, maxiter = 10000, stepadj = 0.5)
for (method in c("REML", "ML", "DL", "PM")) {
  fit <- rma(y, se^2, mods = as.matrix(X), intercept = FALSE, method = method, control = control)
  name <- tolower(method)
  send(paste0(name, "_tau2"), c(fit$tau2, fit$se.tau2))
  send(paste0(name, "_coef"), c(fit$beta, fit$se, fit$pval, fit$ci.lb))
  send(paste0(name, "_blup"), c(blup(fit)$pred, blup(fit)$se))
  send(paste0(name, "_llf"), fit$fit.stats["ll", "ML"])
}
"""


def regression_data(n, p, tau, seed=0):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(n), rng.normal(3, 2, (n, p - 1))])
    se = np.sqrt(rng.uniform(0.1, 2, n))
    return design @ np.arange(1, p + 1) + rng.normal(size=n) * np.hypot(tau, se), se, design


@pytest.mark.parametrize(
    ("n", "p", "tau"), [(40, 1, 1), (40, 3, 1), (7, 2, 2), (25, 1, 0), (25, 3, 0)]
)
def test_agrees_with_metafor(n, p, tau):
    y, se, design = regression_data(n, p, tau)
    theirs = run_r(METAFOR, ["metafor"], y=y, se=se, X=design)
    for method in ["reml", "ml", "dl", "pm"]:
        res = sh.NormalNormal(y, se, exog=design if p > 1 else None).fit(method)
        close = {"atol": 1e-7, "rtol": 0, "err_msg": method}
        tau2, tau2_se = theirs[f"{method}_tau2"]
        assert_allclose(res.hyperparams["tau2"], tau2, **close)
        if method != "pm":
            assert_allclose(res.hyper_bse["tau2"], tau2_se, **close)
        table = res.coefficients[["estimate", "bse", "pvalue", "lower"]]
        assert_allclose(table.to_numpy().ravel("F"), theirs[f"{method}_coef"], **close)
        estimates, plug_in_errors = theirs[f"{method}_blup"].reshape(2, -1)
        assert_allclose(res.params, estimates, **close)
        assert (res.bse > plug_in_errors).all()
        assert_allclose(res.llf, theirs[f"{method}_llf"], **close)


@pytest.mark.parametrize("method", ["pm", "moments"])
def test_the_error_of_tau2_is_its_spread_in_simulation(method):
    rng, se = np.random.default_rng(0), np.geomspace(0.2, 4, 300)
    fits = [sh.NormalNormal(rng.normal(0, np.hypot(1.5, se)), se).fit(method) for _ in range(400)]
    spread = np.std([res.hyperparams["tau2"] for res in fits])
    assert np.mean([res.hyper_bse["tau2"] for res in fits]) == pytest.approx(spread, rel=0.1)


def test_toxoplasmosis():
    d = sh.datasets.load("toxoplasmosis")
    res = sh.NormalNormal(d["rate"], d["se"], target=0).fit("ml")
    assert res.hyperparams["tau2"] == pytest.approx(0.01222, abs=5e-6)
    assert res.hyper_bse["tau2"] == pytest.approx(0.0041, abs=5e-5)
    assert np.isnan(res.hyper_bse["mean"])


def test_a_small_tau2_is_found():
    y = np.sqrt(1.05) * np.tile([1, -1], 500)
    assert sh.NormalNormal(y, 1, target=0).fit("ml").hyperparams["tau2"] == pytest.approx(0.05)


@pytest.mark.parametrize("far", [32, 60])
def test_the_higher_of_two_maxima_is_taken(far):
    y = np.array([0.1, -0.1] * 3 + [far, -far] * 2)
    se = np.array([0.05] * 6 + [10] * 4)
    grid = np.geomspace(1e-4, 1e4, 40_001)
    heights = stats.norm.logpdf(y, 0, np.sqrt(se**2 + grid[:, None])).sum(axis=1)
    assert np.sum(np.diff(np.sign(np.diff(heights))) < 0) == 2
    res = sh.NormalNormal(y, se, target=0).fit("ml")
    assert res.hyperparams["tau2"] == pytest.approx(grid[heights.argmax()], rel=1e-3)
    assert res.llf == pytest.approx(heights.max(), abs=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 3), st.floats(0, 3))
def test_the_moment_estimate_solves_its_equation(seed, p, tau):
    y, se, design = regression_data(12, p, tau, seed)
    res = sh.NormalNormal(y, se, exog=design).fit("moments")
    residuals = y - design @ res.coefficients["estimate"]
    expected = max(np.sum(residuals**2) / (12 - p) - np.mean(se**2), 0)
    assert res.hyperparams["tau2"] == pytest.approx(expected, abs=1e-9)


def test_bse_follows_the_documented_formula():
    res, v = sh.NormalNormal(Y, SE).fit(), SE**2
    mean, tau2 = res.hyperparams
    scale2 = np.mean((Y - np.average(Y, weights=1 / v)) ** 2) + np.median(v)

    def moments(tau):
        w = 1 / (v + tau**2)
        rss = w @ (Y - np.average(Y, weights=w)) ** 2
        density = np.sqrt(w.prod() / w.sum()) * np.exp(-rss / 2) / (1 + tau**2 / scale2)
        return 1e4 * density * (v * tau**2 * w) ** np.arange(3)[:, None]

    total, first, second = integrate.quad_vec(moments, 0, np.inf)[0]
    shrinkage = v / (v + tau2)
    variance = np.maximum(first / total, v * (1 - shrinkage))
    variance += shrinkage**2 / np.sum(1 / (v + tau2))
    variance += (res.params - mean) ** 2 * (second * total / first**2 - 1)
    assert_allclose(res.bse, np.sqrt(variance), rtol=1e-6)


def test_the_error_of_the_mean_cancels_in_comparisons():
    res = sh.NormalNormal([-0.3, -0.1, 0, 0.2, 0.4], 1).fit()
    covariance = res.sample(200_000, rng=0).cov().to_numpy()
    assert covariance[0, 1] == pytest.approx(res.hyper_bse["mean"] ** 2, abs=0.005)
    spread = np.sqrt(2 * (res.bse[0] ** 2 - res.hyper_bse["mean"] ** 2))
    assert res.prob_best(0.5, among=[0, 1])[0] == pytest.approx(stats.norm.sf(0.5 / spread))


@pytest.fixture
def table():
    y, se, design = regression_data(12, 2, 1)
    return pd.DataFrame({"y": y, "se": se, "x": design[:, 1], "g": list("abc") * 4}, range(50, 62))


def test_predict_repeats_the_fit_and_gives_the_prior(table):
    res = sh.NormalNormal.from_formula("y ~ center(x) + g", table, se="se").fit()
    some = table.iloc[[7, 2]]
    new = res.get_prediction(some["y"], some["se"], some)
    assert_allclose(new.summary_frame(), res.summary_frame().iloc[[7, 2], :6])
    unseen = res.predict([99], np.inf, {"x": [table["x"].mean()], "g": ["a"]})
    assert unseen[0] == pytest.approx(res.hyperparams["Intercept"])
    with pytest.raises(sh.InputError, match="g has the unknown value 'z' in row 0"):
        res.predict([1], 1, {"x": [1], "g": ["z"]})
    with pytest.raises(sh.InputError, match="need exog"):
        res.predict([1], 1)


def test_predict_matches_columns_by_name(table):
    exog = table[["x"]].assign(one=1)
    res = sh.NormalNormal(table["y"], table["se"], exog=exog[::-1]).fit()
    assert_allclose(res.predict(table["y"], table["se"], exog[["one", "x"]]), res.params)
    with pytest.raises(sh.InputError, match="exog has 1 columns"):
        res.predict([1], 1, [[1]])


def test_binomial_targets_and_predictions_are_proportions():
    res = sh.NormalNormal.from_binomial([3, 3, 3, 3], 10, target=0.3).fit()
    assert_allclose(res.params, 0.3)
    res = sh.NormalNormal.from_binomial([1, 5, 19], 20).fit()
    assert res.predict([5], trials=20)[0] == pytest.approx(res.params[1])
    with pytest.raises(sh.InputError, match="trials="):
        res.predict([0.2], 0.1)


@pytest.mark.parametrize("column", ["y", "se", "x", "g"])
def test_a_formula_reports_or_drops_gaps_in_any_column(table, column):
    holed = table.assign(**{column: table[column].mask(table.index == 53)})
    with pytest.raises(sh.InputError, match="missing in row 53"):
        sh.NormalNormal.from_formula("y ~ center(x) + g", holed, se="se")
    res = sh.NormalNormal.from_formula("y ~ center(x) + g", holed, se="se", missing="drop").fit()
    assert_allclose(
        res.params,
        sh.NormalNormal.from_formula("y ~ center(x) + g", table.drop(53), "se").fit().params,
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z", {}, "cannot be evaluated.*z"),
        ("y ~ (x", {}, "cannot be evaluated"),
        ("x", {}, "must have the form"),
        ("g ~ x", {}, "g has values that are not numbers"),
        ("y ~ x + I(2 * x)", {}, r"collinear in column 'I\(2 \* x\)'"),
        ("y ~ np.log(x - 1)", {"missing": "drop"}, r"log.* is missing or undefined in rows? 5"),
        ("y ~ day", {}, "day holds dates"),
        ("y ~ 0", {}, "target=0"),
        ("y ~ x", {"se": "sd"}, "se='sd' is not in data"),
        ("y ~ x", {"target": 0}, "fixed target"),
        ("y ~ C(x)", {}, "needs at least 13 units"),
    ],
)
def test_bad_formulas_are_named(table, formula, options, message):
    table["day"] = pd.date_range("2020", periods=12)
    with pytest.raises(sh.InputError, match=message):
        sh.NormalNormal.from_formula(formula, table, **{"se": "se"} | options)


def test_the_scale_and_origin_of_covariates_do_not_matter():
    y, se, design = regression_data(30, 3, 1)
    expected = sh.NormalNormal(y, se, exog=design).fit().summary_frame()
    moved = design * [1, 1e-9, 1] + [0, 0, 1e7]
    assert_allclose(sh.NormalNormal(y, se, exog=moved).fit().summary_frame(), expected, atol=1e-6)


def test_the_grid_for_many_units_changes_little(monkeypatch):
    y, se, design = regression_data(20_000, 2, 0.3)
    quick = sh.NormalNormal(y, se, exog=design).fit()
    monkeypatch.setattr(VarianceGrid, "over", lambda variance: None)
    slow = sh.NormalNormal(y, se, exog=design).fit()
    assert quick.params.equals(slow.params)
    assert 0 < np.abs(quick.bse / slow.bse - 1).max() < 1e-5


def test_a_long_summary_shows_its_head_and_tail():
    y, se, _ = regression_data(50_000, 1, 1)
    text = sh.NormalNormal(y, se).fit().summary().as_text()
    assert len(text.splitlines()) < 45
    assert "\n49999 " in text
