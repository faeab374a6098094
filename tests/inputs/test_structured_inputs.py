"""How groups, rows, covariances and statsmodels fits are given, refused, compared and reported."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from battery import CORRELATION, GROUPS, LABELS, ONE_PER_MODEL, ROWS, SE, Y
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

import shrinkage as sh
from shrinkage.errors import collected_warnings

N, COV = sh.NormalNormal, CORRELATION * np.outer(SE, SE)
TAKERS = [N, sh.HierarchicalNormal, sh.Auto]


def same_fit(first, second, **close):
    assert_allclose(
        first.fit().summary_frame(), second.fit().summary_frame(), **{"atol": 1e-6} | close
    )


@pytest.mark.parametrize("case", [x for x in ONE_PER_MODEL if not x.takes_counts], ids=str)
def test_a_model_takes_a_structure_or_names_those_that_do(case):
    model, options = case.model, case.options
    for feature, build, able in [
        ("groups", lambda: model(Y, SE, groups=GROUPS, **options), "Auto, Hier"),
        ("groups", lambda: model.from_summary(Y, SE, 9, groups=GROUPS, **options), "Auto, Hier"),
        ("covariance", lambda: model(Y, cov=COV, **options), "of Auto, Hier"),
        ("rows", lambda: model.from_rows("y ~ x", ROWS, "unit", **options), "NPMLE, NormalNormal"),
    ]:
        if feature in model.features:
            assert build().data.structures == [feature]
        else:
            with pytest.raises(sh.InputError, match=f"{model.__name__} .*{able}"):
                build()


@pytest.mark.parametrize("model", TAKERS)
def test_groups_keep_the_common_rules_of_input(model):
    def fit(y=Y, se=SE, groups=GROUPS, **options):
        return model(y, se, groups=groups, **options).fit()

    res, order = fit(), [3, 5, 0, 2, 4, 1]
    table = res.summary_frame()
    for scale, shift in [(1e-8, 0), (1e8, 0), (1, 1e8)]:
        moved = fit(Y * scale + shift, SE * scale, **{"null": shift} if model is sh.Auto else {})
        assert_allclose((moved.conf_int() - shift) / scale, res.conf_int(), atol=2e-3)
    mixed = fit(pd.Series(Y).iloc[order], pd.Series(SE), pd.Series(GROUPS)[::-1])
    assert_allclose(mixed.summary_frame().sort_index(), table, atol=2e-3)
    dropped = fit([*Y, 1, np.nan], [*SE, 1, 1], [*GROUPS, None, "z"], missing="drop")
    assert_frame_equal(dropped.summary_frame(), table)
    unseen = fit([*Y, np.nan], [*SE, np.inf], [*GROUPS, "w"])
    assert_allclose(unseen.params[:6], res.params, atol=0.05)
    assert unseen.params[6] > unseen.params[:4].max()
    with collected_warnings():
        for y, se in [
            (Y, SE * [1, 1, 1, 1, 0, 1]),
            (Y * 0, SE),
            (Y, 10.0 ** np.linspace(-9, 8, 6)),
        ]:
            extreme = fit(y, se)
            assert np.isfinite(extreme.summary_frame().iloc[:, 2:]).all(axis=None)
            assert extreme.prob_best().sum() == pytest.approx(1)
            assert_allclose(extreme.params[se == 0], y[se == 0])
            assert not extreme.bse[se == 0].any()


def test_levels_come_in_any_kind_of_table_and_either_order():
    inner, y = np.arange(24) // 2, np.random.default_rng(0).normal(size=24) + np.arange(24) // 2
    table = pd.DataFrame({"region": inner // 3, "site": inner})
    model = N(y, 1, groups=table)
    for groups in [
        table.iloc[::-1, ::-1],
        table.to_numpy(),
        table.to_dict("list"),
        pl.from_pandas(table),
        pd.MultiIndex.from_frame(table),
    ]:
        same_fit(N(pd.Series(y), 1, groups=groups), model)
    same_fit(N.from_formula("y ~ 1", table.assign(y=y), 1, groups=["region", "site"]), model)
    res = model.fit()
    assert res.hyperparams.index.tolist() == ["mean", "tau2", "tau2_region", "tau2_site"]
    assert res.group_effects.loc["region"].index.tolist() == [0, 1, 2, 3]
    with pytest.warns(
        sh.DataWarning, match="In site, more than one region has labels 0, 1, 2.*crossed"
    ):
        repeated = N(y, 1, groups=table.assign(site=inner % 3))
    same_fit(repeated, model)
    assert repeated.fit().group_effects.loc["site"].index[4] == "1/1"


def test_long_data_have_groups_by_row_or_by_unit():
    by_row = np.array(GROUPS)[ROWS["unit"]]
    given = ROWS["y"], ROWS["unit"]
    same_fit(*(N.from_long(*given, groups=x, pooled=True) for x in (by_row, GROUPS)))
    with pytest.raises(sh.InputError, match="varies within unit 0"):
        N.from_long(*given, groups=["z", *by_row[1:]])


def spoiled(row, column, value, both=True):
    cov = COV.copy()
    cov[row, column] = value
    cov[column, row] = value if both else cov[column, row]
    return cov


def from_rows(formula="y ~ x", family="normal", unit="unit", **columns):
    return N.from_rows(formula, ROWS.assign(**columns), unit, family)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: N(Y, SE, groups=[*GROUPS[:5], None]), "groups is missing in row 5"),
        (lambda: N(Y, SE, groups=GROUPS[:5]), "groups has 5 rows"),
        (lambda: N(Y, SE, groups="region"), "one label per unit"),
        (lambda: N(Y, SE, groups=[1] * 6), "All units with data are in one group"),
        (lambda: N(Y, SE, groups=LABELS), "Each group has only one unit"),
        (lambda: N(Y, SE, groups={"a": GROUPS, "b": GROUPS}), "form the same groups"),
        (lambda: N(Y, SE, groups=GROUPS).fit("dl"), "With groups, use 'reml' or 'ml'"),
        (lambda: N(Y, SE).fit().predict(1, 1, groups="u"), "fitted without groups"),
        (lambda: sh.Auto(Y, SE, groups=GROUPS, candidates=[N]), "for independent units"),
        (
            lambda: sh.HierarchicalNormal(Y, SE, groups=list("uuuvvv"), tau_prior="flat").fit(),
            "improper",
        ),
        (lambda: N(Y, SE, cov=COV), "takes no se"),
        (lambda: N(Y, cov=COV, df=4), "takes no df"),
        (lambda: N(Y), "se is required"),
        (lambda: N(Y, cov=SE), "must be 6 x 6.*square roots as se"),
        (lambda: N(Y, cov=spoiled(2, 2, -1)), "negative variance in row 2"),
        (lambda: N(Y, cov=spoiled(1, 4, np.nan)), "missing or infinite, in rows 1, 4"),
        (lambda: N(Y, cov=spoiled(1, 4, 0, both=False)), "not symmetric, in rows 1, 4"),
        (lambda: N(Y, cov=spoiled(0, 1, 0.6)), "beyond -1 or 1, in rows 0, 1"),
        (lambda: N(Y, cov=spoiled(0, 2, -0.9)), "not positive semidefinite.*rows 0, 1, 2"),
        (lambda: N(Y, cov=COV.astype(str)), "not numbers"),
        (lambda: N.from_binomial([1, 2, 3], 9, cov=np.eye(3)), "for plain estimates"),
        (lambda: N.from_results(COV), "params and cov_params"),
        (lambda: from_rows(unit="school"), "unit='school' is not in data"),
        (lambda: from_rows(family="poisson"), "family must be one of"),
        (lambda: from_rows(family="binomial"), "y is not 0 or 1 in rows 0, 1"),
        (lambda: from_rows(x=ROWS["x"].where(ROWS.index != 7)), "x is missing in row 7"),
        (lambda: from_rows("y ~ 0 + x"), "needs its intercept"),
        (lambda: from_rows("y ~ x + z", z=2 * ROWS["x"]), "collinear in term 'z'"),
        (lambda: from_rows(unit=np.arange(len(ROWS))), "only one row"),
        (lambda: from_rows(y=ROWS["x"] + ROWS["unit"]), "explain y exactly"),
        (lambda: from_rows(family="binomial", y=ROWS["x"] > 0).fit(), "'x' has no finite estimate"),
        (lambda: sh.Auto.from_rows("y ~ x", ROWS, "unit", null=0), "null does not apply"),
    ],
)
def test_bad_structures_are_named(build, message):
    with pytest.raises(sh.InputError, match=message):
        build()


def test_a_covariance_is_matched_by_label_and_may_be_sparse_or_diagonal():
    model, order = N(pd.Series(Y, LABELS), cov=COV), list("dfaceb")
    labelled = pd.DataFrame(COV, LABELS, LABELS).loc[order, order[::-1]]
    for cov in (labelled, sparse.coo_matrix(COV), COV.tolist()):
        same_fit(N(pd.Series(Y, LABELS), cov=cov), model)
    same_fit(N(Y, cov=np.diag(SE**2)), N(Y, SE))
    same_fit(N([np.nan, *Y[1:]], cov=COV, missing="drop"), N(Y[1:], cov=COV[1:, 1:]))


def test_a_singular_covariance_keeps_what_is_known():
    contrasts = np.kron(np.eye(4), [[1, -1, 0], [0, 1, -1], [1, 0, -1]])
    y = contrasts @ np.random.default_rng(0).normal(0, 3, 12)
    with pytest.warns(sh.DataWarning, match="cov is singular"):
        res = N(y, cov=contrasts @ contrasts.T).fit()
    assert_allclose(res.sample(5).to_numpy().reshape(-1, 3) @ [1, 1, -1], 0, atol=1e-6)


def test_sparse_covariances_go_far_past_the_dense_limit():
    rng, n = np.random.default_rng(0), 12_000
    blocks = sparse.kron(sparse.eye(n // 3), np.eye(3) + 1, "csr") / 2
    band = sparse.diags([0.5, 1.0, 0.5], [-1, 0, 1], (n, n)) + 0.1 * sparse.eye(n)
    shared = rng.normal(size=n + 1)
    for cov, errors in [
        (blocks, (rng.normal(size=n) + np.repeat(shared[: n // 3], 3)) / 2**0.5),
        (band, (shared[1:] + shared[:-1]) / 2**0.5 + rng.normal(0, 0.1**0.5, n)),
    ]:
        theta = rng.normal(size=n)
        res = N(theta + errors, cov=cov).fit()
        assert np.std((res.params - theta) / res.bse) == pytest.approx(1, abs=0.03)
        assert res.sample(3).sub(res.params).div(res.bse).std(axis=None) == pytest.approx(
            1, abs=0.03
        )
    ends = rng.integers(n, size=(2, 3 * n))
    tangle = sparse.coo_array((np.full(3 * n, 0.01), ends), (n, n))
    with pytest.raises(sh.TooLargeError, match="too many to treat as dense"):
        N(theta, cov=sparse.eye(n) + tangle + tangle.T)


@pytest.fixture(scope="module")
def pupils():
    rng, school = np.random.default_rng(0), np.arange(1200) % 24
    prior = rng.normal(school / 8)
    score = rng.normal(prior + 1.5 * (school < 6) + rng.normal(0, 0.3, 24)[school])
    names = {"school": [f"s{x}" for x in school], "area": np.array(["<b>n", *"esw"])[school // 6]}
    return pd.DataFrame({"score": score, "passed": 1 * (score > 2), "prior": prior} | names)


def test_statsmodels_coefficients_are_shrunk_in_one_line(pupils):
    fit = smf.ols("score ~ 0 + C(school) + prior", pupils).fit(cov_type="HC1")
    names = fit.params.index[:-1]
    model = N(fit.params[names], cov=fit.cov_params().loc[names, names])
    for terms in ["C(school)", "C(school)[*]", r"^C\(", re.compile("school"), names]:
        same_fit(N.from_results(fit, terms), model)
    # With flat priors on the slopes, the rows themselves say the same.
    plain = N.from_results(
        smf.ols("score ~ 0 + school + center(prior)", pupils).fit(), "school"
    ).fit()
    rows = N.from_rows("score ~ prior", pupils, "school").fit()
    assert_allclose(plain.params, rows.params.sort_index(), atol=1e-3)
    with pytest.raises(sh.InputError, match="matches no coefficient"):
        N.from_results(fit, "region")
    x = sm.add_constant(np.random.default_rng(1).normal(size=(1200, 4)))
    res = N.from_results(sm.Logit(pupils["passed"].to_numpy(), x).fit(disp=0)).fit()
    assert res.params.index.tolist() == ["x1", "x2", "x3", "x4"]
    assert "Not shrunk: term 'const'" in str(res)


def test_rows_are_dropped_and_counted(pupils):
    gappy = pupils.assign(prior=pupils["prior"].where(pupils["school"] != "s3"))
    gappy.loc[0, "area"] = None
    model = N.from_rows("score ~ prior", gappy, "school", groups="area", missing="drop")
    rest = N.from_rows("score ~ prior", gappy.dropna(), "school", groups="area").fit()
    res = model.fit()
    assert_allclose(res.params, rest.params[res.params.index], atol=1e-6)
    assert "Rows dropped for missing values: rows 0, 3" in str(res)
    assert "Dropped for missing values: row 's3'" in str(res)


def test_auto_gives_units_their_own_variances_if_the_rows_call_for_it(pupils):
    noise = np.random.default_rng(1).normal(0, 4 * pupils["school"].isin(["s1", "s2", "s9"]))
    uneven = pupils.assign(score=pupils["score"] + noise)
    res = sh.Auto.from_rows("score ~ prior", uneven, "school").fit()
    assert res.variances["s1"] > 5 * res.variances["s3"]
    assert "pooled=False" in str(N.from_rows("score ~ prior", uneven, "school").fit())
    assert "sigma2" in sh.Auto.from_rows("score ~ prior", pupils, "school").fit().hyperparams


def test_compare_uses_each_structure_where_a_model_can(pupils):
    rng, group = np.random.default_rng(0), np.arange(300) // 10
    y = rng.normal(rng.normal(0, 2, 30)[group])
    table = sh.compare(N(y, 1, groups=group), models=[N, sh.SURE], rng=1, splits=2)
    assert table["groups"].to_dict() == {"NormalNormal": True, "SURE": False}
    assert table["risk"].iloc[0] < table["risk"].iloc[1] / 2
    cov = 0.1 * np.eye(300) + (group[:, None] == group)
    y = rng.multivariate_normal(rng.normal(size=300), cov)
    table = sh.compare(N(y, cov=cov), models=[N, sh.SURE], rng=1, splits=2)
    assert table["covariance"].tolist() == [True, False]
    for formula, family, most in [
        ("score ~ prior", "normal", 0.1),
        ("passed ~ prior", "binomial", 0.05),
    ]:
        model = N.from_rows(formula, pupils, "school", family)
        assert sh.compare(model, models=[N, sh.NPMLE], rng=1, splits=1)["risk"].abs().max() < most


@pytest.mark.parametrize(("value", "family"), [("score", "normal"), ("passed", "binomial")])
def test_the_command_adjusts_rows_and_reports_the_groups(run, pupils, value, family):
    columns = f"--value {value} --unit school --group area"
    outputs = "--output", "out.csv", "--report", "out.html"
    status, out, err = run(pupils.to_csv(), "--adjust", "prior", *outputs, columns=columns)
    res = N.from_rows(f"{value} ~ prior", pupils, "school", family, groups="area").fit()
    assert (status, err) == (0, "")
    assert_allclose(pd.read_csv("out.csv")["estimate"], res.params, rtol=1e-6)
    assert "after allowing for differences in prior" in " ".join(out.split())
    page = Path("out.html").read_text()
    areas = pupils.groupby("school", sort=False)["area"].first()
    assert pd.read_csv("out.csv")["in_area"].tolist() == areas.tolist()
    assert page.count("<td>&lt;b&gt;n</td>") == 1 + (areas == "<b>n").sum()
    assert "<b>n" not in page


def test_the_command_takes_groups_with_any_kind_of_data(run):
    table = pd.DataFrame({"y": Y, "se": SE, "s": [0, 1, 3, 8, 9, 12], "n": 20, "g": GROUPS})
    table["g"] = "=" + table["g"].astype(str)
    for columns, model in [
        ("--estimate y --se se", N(Y, SE, groups=GROUPS)),
        ("--formula y~1 --se se", N(Y, SE, groups=GROUPS)),
        ("--successes s --trials n", N.from_binomial(table["s"], 20, groups=GROUPS)),
    ]:
        assert run(table.to_csv(), "--group", "g", "--output", "out.csv", columns=columns)[0] == 0
        assert_allclose(pd.read_csv("out.csv")["estimate"], model.fit().params, rtol=1e-6)
        assert pd.read_csv("out.csv")["in_g"].str.startswith("'=").all()
    status, _, err = run(table.to_csv(), "--group", "g", "--model", "npmle")
    assert status
    assert "npmle takes no groups. Use one of auto, hierarchical-normal, normal-normal" in err


def test_a_variable_means_its_levels_and_no_other_term(pupils):
    table = pupils.assign(school_size=np.random.default_rng(1).normal(size=len(pupils)))
    fit = smf.ols("score ~ 0 + C(school) + C(school):prior + school_size", table).fit()
    for terms in ("school", "C(school)"):
        assert len(N.from_results(fit, terms).data) == table["school"].nunique()


def test_coefficients_that_mislead_are_named(pupils):
    with pytest.warns(sh.DataWarning, match="contrasts, so one level"):
        N.from_results(smf.ols("score ~ school", pupils).fit(), "school")
    none = pupils.assign(passed=1.0 * pupils["passed"] * (pupils["school"] != "s3"))
    fit = smf.glm("passed ~ 0 + school", none, family=sm.families.Binomial()).fit()
    with pytest.warns(sh.DataWarning, match=r"no finite estimate for term 'school\[s3\]'"):
        N.from_results(fit, "school")
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": pupils["school"].factorize()[0]}}
    for text in ("score ~ 0 + school", "score ~ 0 + school + prior"):
        with pytest.raises(sh.InputError, match="clustered on the units"):
            N.from_results(smf.ols(text, pupils).fit(**clusters), "school")


@pytest.mark.parametrize("model", TAKERS)
def test_the_units_covariates_share_the_intercept_of_the_rows(model, pupils):
    means = pupils.groupby("school")["prior"].transform("mean")
    table = pupils.assign(score=pupils["score"] + 50, intake=means)
    own = table.groupby("school")[["intake"]].first()
    models = [
        model.from_rows("score ~ prior", table, "school", exog=x)
        for x in ("intake", own, sm.add_constant(own))
    ]
    same_fit(models[0], models[1])
    same_fit(models[1], models[2])
    res = models[0].fit()
    assert_allclose(res.predict(table, exog=own), res.params, atol=0.1)
    with pytest.raises(sh.InputError, match="prior varies within units"):
        model.from_rows("score ~ 1", table, "school", exog="prior")


@pytest.mark.parametrize("model", TAKERS)
def test_covariates_that_leave_nothing_to_estimate_are_refused(model, pupils):
    kind = pupils["school"].factorize()[0] % 3
    table = pupils.assign(kind=kind)
    for build, message in [
        (lambda: model.from_rows("score ~ C(kind)", table, "school", groups="kind"), "each kind"),
        (lambda: model.from_rows("score ~ school", table, "school"), "each unit"),
        (lambda: model(Y, SE, groups=GROUPS, exog=pd.get_dummies(GROUPS).to_numpy()), "each group"),
    ]:
        with pytest.raises(sh.InputError, match=message):
            build().fit()


def test_a_label_of_another_type_does_not_start_a_new_group():
    res = N(Y, SE, groups=np.arange(len(Y)) % 3).fit()
    with pytest.raises(sh.InputError, match="label '1' with another type"):
        res.predict([0.0], [1.0], groups=["1"])


def test_one_control_for_all_arms_is_doubted():
    with pytest.warns(sh.DataWarning, match="one control"):
        N.from_two_proportions([120, 130, 110], 1000, 100, 1000)
