"""Tables of every library and dtype give the result that plain floats do."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from battery import LABELS, SE, Y
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import shrinkage as sh

N = sh.NormalNormal
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "age": RNG.integers(18, 90, 24).astype(float),
        "size": RNG.integers(50_000, 90_000, 24).astype(float),
        "kind": pd.Series(list("vuw") * 8, dtype=object),
        "se": RNG.uniform(0.5, 1.5, 24),
        "y": RNG.normal(0, 2, 24),
    }
)
FRAMES = {
    "nullable": pd.DataFrame.convert_dtypes,
    "pandas with Arrow": lambda x: x.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda x: x.astype(object),
    "polars": pl.from_pandas,
    "lazy polars": lambda x: pl.from_pandas(x).lazy(),
    "polars with categories": lambda x: pl.from_pandas(x).cast({pl.String: pl.Categorical}),
    "Arrow": pa.Table.from_pandas,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "xarray": pd.DataFrame.to_xarray,
    "records": lambda x: x.to_records(index=False),
    "dict of polars": lambda x: pl.from_pandas(x).to_dict(),
}


def fit(formula, table, **options):
    return N.from_formula(formula, table, "se", **options).fit()


@pytest.mark.parametrize(
    ("formula", "types"),
    [
        ("y ~ age + I(age**2)", {"age": np.int8}),
        ("y ~ age + I(age*age - 100)", {"age": np.uint8}),
        ("y ~ age + I(age**2)", {"age": "Int8"}),
        ("y ~ age + I(age**2)", {"age": "int8[pyarrow]"}),
        ("y ~ age + I(age**2)", {"age": np.float16}),
        ("y ~ size:I(size + 1) + age:size", {"size": np.int32, "age": np.int32}),
        ("y ~ I(size**4 / 1e18)", {"size": np.int64}),
        ("y ~ age", {"age": pd.SparseDtype(float)}),
        *(("y ~ kind", {"kind": x}) for x in ["string", pd.ArrowDtype(pa.string()), "category"]),
    ],
)
def test_the_type_of_a_column_does_not_change_a_formula(formula, types, tmp_path):
    table = TABLE.astype(types)
    res, expected = fit(formula, table), fit(formula, TABLE)
    assert_frame_equal(res.coefficients, expected.coefficients)
    res.save(tmp_path / "fit")
    for own in (res, sh.load(tmp_path / "fit")):
        assert_allclose(own.predict(table["y"], table["se"], table), expected.params)


@pytest.mark.parametrize("convert", [int, Decimal])
def test_numbers_that_are_objects_are_numbers(convert):
    table = TABLE.assign(age=pd.Series(map(convert, TABLE["age"]), dtype=object))
    for data in (table, pa.Table.from_pandas(table)):
        assert_frame_equal(fit("y ~ age", data).coefficients, fit("y ~ age", TABLE).coefficients)


def test_whole_numbers_still_name_levels_and_take_remainders():
    table = TABLE.assign(year=np.int16(2000) + np.arange(24, dtype=np.int16) % 2)
    assert fit("y ~ C(year)", table).coefficients.index[1] == "C(year)[T.2001]"
    assert_allclose(fit("y ~ I(year & 1)", table).params, fit("y ~ year", table).params)


@pytest.mark.parametrize("formula", ["y ~ I(age^2)", "y ~ np.log(age^0.5)", "I(y^2) ~ age"])
def test_a_caret_is_no_silent_exclusive_or(formula):
    with pytest.raises(sh.InputError, match=r"\*\*"):
        fit(formula, TABLE.astype({"age": int}))


def test_a_power_outside_a_function_is_doubted():
    with pytest.warns(sh.DataWarning, match=r"write I\(age\*\*2\)"):
        fit("y ~ age**2", TABLE)
    assert len(fit("y ~ (age + size)**2", TABLE).coefficients) == 4


@pytest.mark.parametrize("name", FRAMES)
@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_every_kind_of_frame_gives_the_clean_result(name, seed):
    rng, convert = np.random.default_rng(seed), FRAMES[name]
    table = TABLE.assign(y=rng.normal(0, 2, 24), id=[f"u{x}" for x in rng.permutation(24)])
    table.loc[rng.integers(24), str(rng.choice(["y", "age", "kind"]))] = None
    shuffled = table[rng.permutation(table.columns)]
    options = {"labels": "id", "missing": "drop"}
    res, expected = (fit("y ~ age + kind", x, **options) for x in (convert(shuffled), table))
    assert res.params.index.tolist() == expected.params.index.tolist()
    assert_allclose(res.summary_frame(), expected.summary_frame())
    assert res.coefficients.index.tolist() == expected.coefficients.index.tolist()
    new = shuffled.dropna().reset_index(drop=True)
    y, se = new["y"].to_numpy(), new["se"].to_numpy()
    assert_allclose(res.predict(y, se, convert(new)), expected.params)
    groups = [sh.fit_groups(N, x, "kind", "y", "se")["estimate"] for x in (convert(new), new)]
    assert_allclose(*groups)


@pytest.mark.parametrize("name", [x for x in FRAMES if "dict" not in x])
def test_covariates_keep_their_names_and_new_ones_are_matched_by_them(name):
    convert, exog = FRAMES[name], TABLE[["age", "size"]].assign(one=1.0)
    # A table with no index goes by position, whatever index the estimates have.
    y, se = TABLE["y"].set_axis(TABLE.index[::-1]), TABLE["se"].to_numpy()
    if isinstance(convert(exog), pd.DataFrame | xr.Dataset):
        y = TABLE["y"]
    res, expected = N(y, se, exog=convert(exog)).fit(), N(TABLE["y"], se, exog=exog).fit()
    assert_frame_equal(res.coefficients, expected.coefficients)
    assert_allclose(res.predict(y, se, convert(exog.iloc[:, ::-1])), expected.params)
    with pytest.raises(sh.InputError, match="exog lacks column 'size'"):
        res.predict(y, se, convert(exog[["one", "age"]]))


@pytest.mark.parametrize(
    "column", [pl.Series, pa.array, lambda x: pa.chunked_array([x[:2], x[2:]])]
)
def test_every_constructor_and_question_takes_other_libraries_columns(column):
    events, sizes = [0, 1, 3, 8, 9, 12], [6, 20, 10, 10, 10, 12]
    for build, data in [
        (N, (Y, SE)),
        (N.from_binomial, (events, sizes)),
        (N.from_poisson, (events, sizes)),
        (N.from_intervals, (Y, Y - SE, Y + SE)),
        (N.from_summary, (Y, SE, [30] * 6)),
        (sh.Auto.from_two_proportions, (events, sizes, [1] * 6, sizes)),
    ]:
        res = build(*map(column, data), labels=column(LABELS)).fit()
        expected = build(*data, labels=LABELS).fit()
        assert_frame_equal(res.summary_frame(), expected.summary_frame())
    assert res.prob_best(among=column(["c", "a", "b"])).index.tolist() == ["c", "a", "b"]
    assert_allclose(res.prob_exceeds(column(SE / 9)), res.prob_exceeds(SE / 9))
    long = N.from_long(column(Y), column(list("abbacc")), pooled=True)
    assert long.data.labels.tolist() == list("abc")
    with pytest.raises(sh.InputError, match="endog is missing in row 2"):
        N(column([1, 2, None, 4]), 1)


def test_replicates_come_from_any_table():
    table = pd.DataFrame(RNG.normal(size=(6, 9)), columns=list("abcdefghi"))
    expected = N.from_replicates(table).endog
    for other in (pl.from_pandas(table), pa.Table.from_pandas(table), xr.DataArray(table)):
        assert_allclose(N.from_replicates(other).endog, expected)


def test_xarray_is_matched_by_coordinate():
    y, se = (xr.DataArray(x, {"site": LABELS}) for x in (Y, SE))
    res, expected = N(y, se[::-1]).fit(), N(Y, SE, labels=LABELS).fit()
    assert_allclose(res.summary_frame(), expected.summary_frame())
    assert res.params.index.tolist() == LABELS
    assert_allclose(res.prob_exceeds(se[::-1]), expected.prob_exceeds(SE))
    assert_allclose(N(pd.Series(Y, LABELS), se[::-1]).se, SE)
    assert_allclose(N(y, xr.DataArray(SE)).se, SE)
    with pytest.raises(sh.InputError, match="index of se lacks row 'f'"):
        N(y, se.assign_coords(site=list("abcdeg")))


def test_dummies_are_0_and_1():
    dummies = pd.get_dummies(TABLE[["kind", "age"]])
    expected = N(TABLE["y"], 1, exog=dummies.astype(float)).fit().params
    for exog in (dummies, dummies.to_numpy(), dummies.convert_dtypes(), pl.from_pandas(dummies)):
        res = N(TABLE["y"], 1, exog=exog).fit()
        assert_allclose(res.predict(TABLE["y"], 1, exog), expected)


@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]", "string", "category"])
def test_a_missing_unit_or_block_is_as_any_missing_value(dtype):
    names = pd.Series([1, 1, None, 2, 2, 2], dtype="Int64").astype(dtype)
    with pytest.raises(sh.InputError, match="units is missing in row 2"):
        N.from_long(Y, names)
    assert_allclose(N.from_long(Y, names, missing="drop", pooled=True).endog, [-1.25, 11 / 3])
    with pytest.raises(sh.InputError, match="blocks is missing in row 2"):
        sh.JamesStein(Y, 1, blocks=names)


@pytest.mark.parametrize("empty", [("u", "p"), ("w", "q")])
def test_an_empty_cell_costs_one_term(empty):
    table = TABLE.assign(side=["p"] * 12 + ["q"] * 12)
    table = table[(table["kind"] != empty[0]) | (table["side"] != empty[1])]
    with pytest.warns(sh.DataWarning, match=r"term 'kind\[T.w\]:side\[T.q\]' cannot be estimated"):
        res = fit("y ~ kind * side", table)
    expected = fit("y ~ cell", table.assign(cell=table["kind"] + table["side"]))
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(table["y"], table["se"], table), expected.params)


def test_one_new_unit_needs_no_list():
    res = N(Y, SE).fit()
    assert res.predict(2.0, 1.0).equals(res.predict([2.0], [1.0]))
    res = fit("y ~ age + kind", TABLE)
    row = TABLE.iloc[0]
    for exog in (row, row.to_dict(), TABLE[:1], res.model.data.exog[0]):
        assert_allclose(res.predict(row["y"], row["se"], exog), res.params[:1])


@pytest.mark.parametrize(
    "labels",
    [
        pa.array(LABELS).dictionary_encode(),
        pa.array([Decimal(x) / 4 for x in range(6)]),
        pa.array(pd.date_range("2020", periods=6).date),
        pa.array(pd.date_range("2020", periods=6, tz="Europe/Oslo")),
        pa.array(LABELS, pa.large_string()),
        pa.array([1, 2, None, 4, 5, 6]),
    ],
    ids=lambda x: str(x.type),
)
def test_what_is_saved_loads(labels, tmp_path):
    for given_as in (labels, pd.Series(labels, dtype=pd.ArrowDtype(labels.type))):
        res = N(Y, SE, labels=given_as).fit()
        res.save(tmp_path / "fit")
        loaded = sh.load(tmp_path / "fit")
        assert list(map(str, loaded.params.index)) == list(map(str, res.params.index))
        assert_allclose(loaded.summary_frame(), res.summary_frame())


def test_arviz_takes_repeated_labels():
    import arviz

    res = sh.ProductPartition(Y, SE, labels=["a", "a", "a (2)", "b", "c", "a"]).fit(rng=1)
    table = arviz.summary(res.to_arviz(), var_names=["theta"])
    assert table.index.is_unique
    assert_allclose(table["mean"].astype(float), res.params, atol=0.1)
