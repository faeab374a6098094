"""The checks that are particular to summaries, long data and counts; and the bundled data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import shrinkage as sh
from shrinkage.inputs.formula import columns_in

Model = sh.NormalNormal


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Model.from_summary([1, 2], [1, -1], 5), "sd is negative in row 1"),
        (lambda: Model.from_summary([1, 2], 1, [5, 2.5]), "n is not a whole number in row 1"),
        (lambda: Model.from_summary([1, 2], 1, [0, 2]), "n is below 1 in row 0"),
        (lambda: Model.from_summary([1, 2], [1, np.nan], 5), "sd is missing in row 1"),
        (lambda: Model.from_replicates([[1, 2], [np.nan] * 2]), "X is missing in row 1"),
        (lambda: Model.from_replicates([[1, 2], [3, np.inf]]), "X is infinite in row 1"),
        (lambda: Model.from_replicates(pd.DataFrame({"id": ["a"], "x": [1]})), "X column 'id'"),
        (lambda: Model.from_long([1, 2, 3], ["a", None, "b"]), "units is missing in row 1"),
        (lambda: Model.from_long([1, np.nan, 3], list("aab")), "values is missing in row 1"),
        (lambda: Model.from_long([1, 2, 3], list("ab")), "units has 2 rows but values has 3"),
        (lambda: Model.from_binomial([1, 7], 5), "successes exceeds trials in row 1"),
        (lambda: Model.from_binomial([1, 0.4], 5), "successes is not a whole number in row 1"),
        (lambda: Model.from_binomial([0, 1], [-1, 5]), "trials is below 0 in row 0"),
        (lambda: Model.from_binomial([1, 2], 5, link="log"), "link must be one of"),
        (lambda: Model.from_binomial([1, 2], 5, df=3), "df does not apply"),
        (lambda: Model.from_binomial([1, 2], 5, likelihood="t"), "likelihood must be one of"),
        (lambda: Model.from_poisson([1, 2], [0, 5]), "exposure is 0, but counts is not, in row 0"),
        (lambda: Model.from_poisson([1, 2], [1, -5]), "exposure is negative or infinite in row 1"),
        (lambda: Model.from_poisson([1, 2.5]), "counts is not a whole number in row 1"),
        (lambda: Model.from_poisson([1, 2], link="log", target=0), r"target is a rate.*\(0, inf\)"),
        (lambda: Model([1, 2], 1, [3, 0]), "df is not positive in row 1"),
        (lambda: Model([1, 2], 1, [3, None]), "df is missing in row 1"),
        (lambda: Model([1, 2], 1, variance_trend=[1, 2]), "variance_trend is for estimated errors"),
        (
            lambda: Model.from_summary([1, 2], 1, 5, pooled=True, variance_trend=[1, 2]),
            "takes no variance_trend",
        ),
        (lambda: Model.from_likelihood([1, 2]), "derives from sh.Likelihood"),
        (lambda: Model.from_binomial([0, 1], 5, offset=-1), "offset must be"),
        (lambda: Model.from_binomial([2, 3], 5, target=2), "target is a proportion"),
        (lambda: Model([np.nan] * 20, 1), "rows 0, 1, 2, 3, 4, 5, 6, 7 and 12 more"),
        (lambda: Model([np.nan] * 2, 1, missing="drop"), "No rows are left"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(sh.InputError, match=message):
        build()


def test_the_pooled_sd_weights_groups_by_their_degrees_of_freedom():
    with pytest.warns(sh.DataWarning) as caught:
        model = Model.from_summary([1, 2, 3], [1, 2, np.nan], [3, 5, 1])
    assert model.se[2] == pytest.approx(np.sqrt((2 * 1 + 4 * 4) / 6))
    assert caught[0].filename == __file__


def test_variances_can_be_pooled_and_few_replicates_are_noted():
    table = [[1, 1.01], [5, 9], [3, 7]]
    assert "pooled=True" in Model.from_replicates(table).fit().summary().as_text()
    res = Model.from_replicates(table, pooled=True).fit()
    assert_allclose(res.model.se, np.sqrt(np.var(table, axis=1, ddof=1).mean() / 2))
    assert "pooled=True" not in res.summary().as_text()


def test_dropped_observations_are_named():
    res = Model.from_long([1, 2, np.nan, 4, 5, 7], list("aabbbb"), missing="drop").fit()
    assert "Observations dropped for missing values: row 2." in res.summary().as_text()


def test_rare_events_give_a_warning():
    with pytest.warns(sh.DataWarning, match="expects only 0.1 successes"):
        res = Model.from_binomial([0] * 9 + [1], 100).fit()
    assert res.conf_int().min(axis=None) >= 0


def test_a_series_indexed_by_the_labels_is_matched_to_them():
    se = pd.Series([3.0, 2.0, 1.0], list("cba"))
    assert Model([0, 1, 2], se, labels=list("abc")).se.tolist() == [1, 2, 3]
    assert Model([0, 1, 2], pd.Series([3, 2, 1]), labels=[2, 0, 1]).se.tolist() == [3, 2, 1]


def test_a_new_observation_has_the_groups_variance():
    mean, sd, n = [1, 3], np.array([2, 1]), np.array([16, 4])
    grouped, plain = Model.from_summary(mean, sd, n).fit(), Model(mean, sd / np.sqrt(n)).fit()
    assert_allclose(grouped.prob_best_next(0.5, n_new=n), plain.prob_best_next(0.5))


def test_long_data_take_covariates_by_unit():
    exog = pd.DataFrame({"one": 1, "x": [30, 20, 10]}, list("cba"))
    model = Model.from_long([1, 2, 4, 6, 7, 9], list("aabbcc"), exog=exog)
    assert model.data.covariates.matrix[:, 1].tolist() == [10, 20, 30]


def test_tuple_labels_can_be_looked_up():
    index = pd.MultiIndex.from_product([["a", "b"], [1, 2]])
    res = Model(pd.Series([0, 3, 6, 9], index), 1).fit()
    assert res.prob_best(among=[("a", 1), ("b", 1)]).idxmax() == ("b", 1)
    assert "b, 2" in res.summary().as_text()


def test_the_batting_table_gives_the_papers_loss():
    d = sh.datasets.load("batting_1970")
    x, theta = np.sqrt(45) * np.arcsin(2 * np.array([d["hits"] / 45, d["remainder_average"]]) - 1)
    assert np.sum((x - theta) ** 2) == pytest.approx(17.56, abs=0.015)


def test_the_true_sizes_are_those_of_pearsons_test():
    for row in sh.datasets.load("chi_square_sizes").itertuples():
        a, b = np.meshgrid(np.arange(row.m + 1), np.arange(row.m + 1))
        rejected = 2 * row.m * (a - b) ** 2 > 3.84 * (a + b) * (2 * row.m - a - b)
        size = np.sum(rejected * stats.binom.pmf(a, row.m, 0.5) * stats.binom.pmf(b, row.m, 0.5))
        assert row.true_size == pytest.approx(size, abs=1e-5)


def test_every_data_set_loads_with_its_source():
    tables = {name: sh.datasets.load(name) for name in sh.datasets.SOURCES}
    assert [len(table) for table in tables.values()] == [18, 13, 17, 8, 4, 100, 36]
    assert all(table.attrs["source"] for table in tables.values())
    with pytest.raises(sh.InputError, match="toxoplasmosis"):
        sh.datasets.load("../setup")


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("log.rate ~ dose.mg + np", ["log.rate", "dose.mg", "np"]),
        ("y ~ np.log(x + 1e3) * `a b` + z.abs()", ["y", "x", "a b", "z"]),
        ("y ~ C(g, contr.treatment(base='u')) + poly(x, raw=True) + I(z == np.pi)", list("ygxz")),
    ],
)
def test_the_columns_of_a_formula_are_found(formula, columns):
    assert columns_in(formula) == columns


def test_a_column_with_a_dot_has_its_gaps_dropped_and_is_saved(tmp_path):
    table = pd.DataFrame({"y": [1, 2, 4, 3, 9], "dose.mg": [1, np.nan, 1, 2, 3]})
    res = sh.NormalNormal.from_formula("y ~ dose.mg", table, se=1, missing="drop").fit()
    assert res.params.index.tolist() == [0, 2, 3, 4]
    res.save(tmp_path / "fit")
    rest = table.dropna()
    assert_allclose(sh.load(tmp_path / "fit").predict(rest["y"], 1, rest), res.params)
