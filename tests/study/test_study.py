"""Risk studies, comparisons on the user's data, and fits by group."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import shrinkage as sh

SAMPLER = sh.spec(sh.ProductPartition, fit={"draws": 200, "chains": 2})
RAW_RISKS = [
    0.55,
    0.55,
    0.55,
    0.125,
    0.3,
    0.55,
    0.55,
    0.9,
    0.125,
    0.75,
    0.1375,
    0.55,
    0.7525,
    0.357,
]


def raw(sample):
    return sample.observations().y


@pytest.mark.parametrize("example", range(1, 15))
def test_the_designs_have_the_papers_raw_risks(example):
    table = sh.simulate(sh.designs.sinha_hart(example, 10_000), raw, 10, rng=0)
    assert table.loc["raw", "risk"] == pytest.approx(RAW_RISKS[example - 1], rel=0.025)


def test_steins_risk_at_the_origin_is_two():
    stein = sh.spec(sh.JamesStein, target=0, fit={"positive_part": False})
    row = sh.simulate(sh.designs.crowley(1), {"Stein": stein}, 300, rng=0, alpha=None).loc["Stein"]
    assert 20 * row["risk"] == pytest.approx(2, abs=60 * row["risk_se"])
    assert 20 * row["risk_se"] < 0.3


def test_the_numbers_depend_on_neither_workers_nor_company():
    design, models = sh.designs.crowley(9), [sh.NormalNormal, SAMPLER]
    alone = sh.simulate(design, models, 6, rng=1)
    assert_frame_equal(sh.simulate(design, models, 6, rng=1, n_jobs=2), alone, rtol=1e-12, atol=0)
    assert_frame_equal(sh.simulate(design, SAMPLER, 6, rng=1), alone[1:], rtol=1e-12, atol=0)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers():
    from distributed import Client

    design, d = sh.designs.sinha_hart(1, 30), grouped()
    with (
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"),
        joblib.parallel_config("dask"),
    ):
        risks = sh.simulate(design, [sh.SURE, SAMPLER], 4, rng=1, n_jobs=-1)
        fits = sh.fit_groups(sh.NormalNormal, d, "site", "y", "se", n_jobs=-1)
    assert_frame_equal(risks, sh.simulate(design, [sh.SURE, SAMPLER], 4, rng=1))
    assert_frame_equal(fits, sh.fit_groups(sh.NormalNormal, d, "site", "y", "se"))


def test_a_design_of_ones_own_and_a_model_that_fails():
    def design(rng):
        theta = rng.normal(size=20)
        return theta, rng.normal(theta), 1

    with pytest.warns(sh.DataWarning, match="DoubleShrinkage failed on 3 of 3.*replicates"):
        table = sh.simulate(design, [sh.DoubleShrinkage, sh.NormalNormal], 3, rng=0)
    assert table["failed"].tolist() == [3, 0]
    assert table["risk"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("example", "model"),
    [(3, sh.NormalNormal), (6, sh.JamesStein), (3, sh.EfronMorris), (2, sh.PointNormal)],
)
def test_default_intervals_cover_where_plain_ones_do_not(example, model):
    design, covered = sh.designs.sinha_hart(example, 500), {"default": [], "posterior": []}
    for seed in range(8):
        sample = design(np.random.default_rng(seed))
        res = model(sample.endog, sample.se).fit()
        for method, shares in covered.items():
            lower, upper = res.conf_int(method=method).to_numpy().T
            shares.append(np.mean((lower <= sample.theta) & (sample.theta <= upper)))
    assert np.mean(covered["posterior"]) < np.mean(covered["default"])
    assert np.mean(covered["default"]) > 0.93


@pytest.mark.parametrize(("example", "inflation"), [(1, 1.09), (10, 4 / 3)])
def test_compare_estimates_the_risk_of_a_known_rule(example, inflation):
    sample = sh.designs.sinha_hart(example, 20_000)(np.random.default_rng(0))
    if example == 1:
        model, rule = sh.NormalNormal(sample.endog, sample.se), sh.NormalNormal
        v = inflation * sample.se**2
        expected = np.mean(v / (1 + v))
    else:
        model, rule = sh.Auto.from_replicates(sample.replicates), sh.DoubleShrinkage
        expected = 1 / (1 / 3 + 1 / (inflation * 0.75))
    row = sh.compare(model, models=rule, rng=1, splits=2).iloc[0]
    assert row["risk"] == pytest.approx(expected, abs=3 * row["risk_se"])
    assert row["risk_se"] < 0.025 * expected


def test_compare_orders_reports_and_plots():
    sample = sh.designs.sinha_hart(7, 300)(np.random.default_rng(0))
    table = sh.compare(sample.endog, sample.se, rng=1, splits=1)
    assert table.index[0] in ("Auto", "NPMLE")
    assert table["risk"].is_monotonic_increasing
    assert table.loc["NormalNormal", "excess"] > 2 * table.loc["NormalNormal", "excess_se"]
    assert [x.get_text() for x in sh.plot_risks(table).get_yticklabels()] == table.index.tolist()
    with pytest.warns(sh.DataWarning, match="DoubleShrinkage could not be compared"):
        table = sh.compare(sample.endog, sample.se, [sh.DoubleShrinkage, sh.SURE], rng=1)
    assert table.index.tolist() == ["SURE", "DoubleShrinkage"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["trials", "exposure", "df"])
def test_compare_is_unbiased_for_counts_and_estimated_errors(kind):
    rng, n = np.random.default_rng(0), 120_000
    theta, size = rng.beta(4, 12, n), rng.integers(20, 60, n)

    def design(rng, share=1.0):
        if kind == "trials":
            trials = size - np.round((1 - share) * size).astype(int)
            return sh.designs.Sample(theta, rng.binomial(trials, theta), trials=trials)
        if kind == "exposure":
            return sh.designs.Sample(
                theta, rng.poisson(share * size * theta), exposure=share * size
            )
        sd, df = (4 * share * size) ** -0.5, 8 if share == 1 else 7
        return sh.designs.Sample(
            theta, rng.normal(theta, sd), sd * np.sqrt(rng.chisquare(df, n) / df), df=df
        )

    rule = sh.PointNormal if kind == "df" else sh.NormalNormal
    data = design(rng).observations()
    row = sh.compare(data, models=rule, rng=1, splits=2).iloc[0]
    expected = sh.simulate(lambda rng: design(rng, 1 / 1.09), rule, 2, rng=2, alpha=None)[
        "risk"
    ].item()
    assert row["risk"] == pytest.approx(expected, abs=3 * row["risk_se"])
    assert row["risk_se"] < 0.06 * expected


def test_compare_gives_each_model_a_likelihood_that_it_has():
    hits = sh.datasets.load("batting_1970")["hits"]
    table = sh.compare(sh.NormalNormal.from_binomial(hits, 45, likelihood="exact"), rng=1, splits=1)
    assert table["risk"].notna().all()
    assert {"Auto", "JamesStein"} < set(table.index)
    table = sh.compare(sh.Auto(hits / 45, 0.07, 12), rng=1, splits=1)
    assert set(table.index) == {"Auto", "NormalNormal", "NPMLE", "AdaptiveShrinkage"}


def test_simulate_scores_the_decisions():
    theta = np.array([0.0, 0, 0, 9, 20])
    design = lambda rng: (theta, theta + np.array([0, 6, 0, 0, 0]), 1)  # noqa: E731
    row = sh.simulate(design, sh.PointNormal, 2, rng=1, decisions=True).iloc[0]
    expected = {"holds_best": 1, "selected": 1, "top_coverage": 1, "any_claim": 1}
    assert row[list(expected)].to_dict() == expected
    assert_allclose(row[["wrong_signs", "wrong_flags", "log_loss"]], [1 / 3, 1 / 3, 0], atol=1e-3)


@pytest.mark.parametrize(
    ("columns", "build"),
    [
        ({"trials": "n"}, lambda d: sh.Auto.from_binomial(d["k"], d["n"])),
        ({"exposure": "n", "link": "log"}, lambda d: sh.Auto.from_poisson(d["k"], d["n"], "log")),
        ({"se": "se", "df": "n"}, lambda d: sh.Auto(d["k"], d["se"], d["n"])),
    ],
)
def test_groups_of_every_kind_of_data(columns, build):
    d = grouped().assign(k=np.arange(20) % 7, n=np.arange(8, 28))
    table, rows = sh.fit_groups(sh.Auto, d, "site", "k", **columns), d["site"] == "a"
    assert_allclose(table["estimate"][rows], build(d[rows]).fit().params)


def grouped():
    rng = np.random.default_rng(0)
    sites = rng.permutation(["a"] * 8 + ["b"] * 7 + [None] * 5)
    return pd.DataFrame(
        {"site": sites, "y": rng.normal(0, 3, 20), "se": 1.0}, index=[*range(10)] * 2
    )


def test_each_group_is_fitted_alone_and_rows_keep_their_place():
    d = grouped()
    table = sh.fit_groups(sh.NormalNormal, d, by="site", endog="y", se="se")
    assert table.index.equals(d.index)
    for rows in (d["site"] == "a", d["site"].isna()):
        assert_allclose(
            table["upper"][rows], sh.NormalNormal(d["y"][rows], 1).fit().conf_int()["upper"]
        )


def test_a_group_that_fails_does_not_sink_the_rest():
    d = grouped().reset_index(drop=True)
    row = (d["site"] == "b").idxmax()
    d.loc[row, "y"] = np.nan
    with pytest.warns(sh.DataWarning, match=f"'error' for group 'b'.*missing in row {row}"):
        table = sh.fit_groups(sh.NormalNormal, d, "site", "y", "se")
    assert table["estimate"].isna().equals(table["error"].notna())
    assert table["error"].count() == 7
    dropped = sh.fit_groups(sh.NormalNormal, d, "site", "y", "se", missing="drop")
    assert dropped.index[dropped["estimate"].isna()].tolist() == [row]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: sh.spec("SURE"), "class of a model"),
        (lambda: sh.spec(sh.SURE, se=1), "no data"),
        (lambda: sh.simulate("crowley", sh.SURE, 2), "design must be a function"),
        (lambda: sh.simulate(lambda rng: ([1], [1, 2], 1), sh.SURE, 2), "theta must be 2"),
        (lambda: sh.simulate(sh.designs.crowley(1), [sh.SURE, sh.SURE], 2), "same name"),
        (lambda: sh.designs.sinha_hart(15, 20), "from 1 to 14"),
        (
            lambda: sh.compare(sh.SURE.from_replicates([[1, 2], [3, 5], [1, 7], [0, 2]])),
            "pooled=True",
        ),
        (lambda: sh.fit_groups(sh.SURE, grouped(), "place", "y", "se"), "'place' does not"),
        (lambda: sh.fit_groups(sh.SURE, grouped(), "site", "y"), "Name the columns"),
        (lambda: sh.fit_groups(sh.SURE, grouped(), "site", "y", "se", link="log"), "for counts"),
    ],
)
def test_mistakes_are_named(ask, message):
    with pytest.raises(sh.InputError, match=message):
        ask()


def test_a_misspelt_option_of_a_spec_is_an_error_at_once():
    with pytest.raises(TypeError, match="monotonic"):
        sh.spec(sh.SURE, monotonic=True)
    with pytest.raises(TypeError, match="metod"):
        sh.spec(sh.NormalNormal, fit={"metod": "ml"})
