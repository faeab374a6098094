"""How terms and the effects in a formula's brackets are given, matched and refused."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from battery import GROUPS, ROWS, SE, Y
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import shrinkage as sh
from shrinkage.errors import collected_warnings
from shrinkage.terms import Factor

N, SIDES = sh.NormalNormal, list("pqpqpq")
TABLE = ROWS.assign(side=ROWS["unit"] % 2, day=np.arange(len(ROWS)) % 3)


def same_fit(first, second):
    assert_allclose(first.fit().summary_frame(), second.fit().summary_frame(), atol=1e-5)


def rows(formula="y ~ x + (1 | rater)", model=N, unit="unit", columns=(), **options):
    return model.from_rows(formula, TABLE.assign(**dict(columns)), unit, **options)


@pytest.mark.parametrize("model", [N, sh.HierarchicalNormal, sh.Auto])
def test_terms_keep_the_common_rules_of_input(model):
    def fit(y=Y, se=SE, a=GROUPS, b=SIDES, **options):
        return model(y, se, structure=[Factor(a), Factor(b)], **options).fit()

    res, order = fit(), [3, 5, 0, 2, 4, 1]
    table = res.summary_frame()
    assert {"tau2_factor1", "tau2_factor2"} <= set(res.hyperparams.index)
    for scale, shift in [(1e-8, 0), (1e8, 0), (1, 1e8)]:
        moved = fit(Y * scale + shift, SE * scale, **{"null": shift} if model is sh.Auto else {})
        assert_allclose((moved.conf_int() - shift) / scale, res.conf_int(), atol=2e-3)
    mixed = fit(pd.Series(Y).iloc[order], pd.Series(SE), pd.Series(GROUPS)[::-1], pd.Series(SIDES))
    assert_allclose(mixed.summary_frame().sort_index(), table, atol=2e-3)
    dropped = fit(
        [*Y, 1, np.nan], [*SE, 1, 1], [*GROUPS, "y", "z"], [*SIDES, None, "p"], missing="drop"
    )
    assert_frame_equal(dropped.summary_frame(), table)
    assert dropped.effects("factor1").params.index.tolist() == list("uvw")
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


@pytest.mark.parametrize("model", [N, sh.HierarchicalNormal, sh.Auto])
def test_crossed_rows_keep_the_common_rules_of_input(model):
    table = rows(model=model).fit().summary_frame()
    for scale, shift in [(1e-8, 0), (1e8, 0), (1, 1e8)]:
        moved = rows(model=model, columns={"y": TABLE["y"] * scale + shift}).fit()
        assert_allclose((moved.conf_int() - shift) / scale, table[["lower", "upper"]], atol=2e-3)
    mixed = model.from_rows("y ~ x + (1 | rater)", TABLE.sample(frac=1, random_state=0), "unit")
    assert_allclose(mixed.fit().summary_frame().sort_index(), table, atol=2e-3)


def test_a_factor_is_a_level_of_groups_and_may_be_held():
    same_fit(N(Y, SE, structure=Factor(GROUPS)), N(Y, SE, groups=GROUPS))
    free = N(Y, SE, structure=Factor(pd.Series(GROUPS, name="site"))).fit()
    term = Factor(GROUPS, name="site", variance=free.hyperparams["tau2_site"])
    held = N(Y, SE, structure=term).fit()
    assert_allclose(held.hyperparams, free.hyperparams, atol=1e-5)
    assert np.isnan(held.hyper_bse["tau2_site"])


def test_a_term_may_name_a_column_or_be_given_by_row():
    by_unit = rows("y ~ x", structure=Factor(np.arange(6) % 2))
    for labels in ("side", TABLE["side"], TABLE["side"].to_numpy(), pl.Series(TABLE["side"])):
        same_fit(rows("y ~ x", structure=Factor(labels)), by_unit)
    res = rows("y ~ x", structure=Factor("side")).fit()
    assert_allclose(res.predict(TABLE), res.params, atol=0.2 * res.bse.min())
    given = TABLE["y"], TABLE["unit"]
    same_fit(*(N.from_long(*given, structure=Factor(x)) for x in (TABLE["side"], np.arange(6) % 2)))


def test_brackets_are_read_as_in_lme4():
    for formula in [
        "y ~ (1|rater) + x",
        "y ~ x + (1 | unit) + ( 1 | `rater` )",
        "y~x+(1|rater)+(1|rater)",
    ]:
        same_fit(rows(formula), rows())
    both = {"both": TABLE["rater"] * 3 + TABLE["day"]}
    same_fit(rows("y ~ (1 | rater:day)"), rows("y ~ (1 | both)", columns=both))
    nested = rows("y ~ (1 | day/rater)")
    same_fit(nested, rows("y ~ (1 | day) + (1 | both)", columns=both))
    assert nested.fit().hyperparams.index[2:4].tolist() == ["tau2_day", "tau2_day:rater"]
    assert not rows("y ~ I((x > 0) | (day > 1))").data.crossed


def test_several_columns_name_a_unit():
    parts = {"a": TABLE["unit"] // 3, "b": np.array(list("xyz"))[TABLE["unit"] % 3]}
    res = rows(unit=["a", "b"], columns=parts).fit()
    assert res.params.index.names == ["a", "b"]
    assert_allclose(res.params, rows().fit().params)
    assert res.predict(TABLE.assign(**parts)).index.equals(res.params.index)
    gappy = parts | {"b": np.where(np.arange(len(TABLE)) == 3, None, parts["b"])}
    dropped = rows(unit=["a", "b"], columns=gappy, missing="drop").fit()
    assert_allclose(
        dropped.params, N.from_rows("y ~ x + (1 | rater)", TABLE.drop(3), "unit").fit().params
    )


def test_units_that_share_no_rater_are_fitted_and_that_is_said():
    res = rows(columns={"rater": TABLE["rater"] + 10 * TABLE["side"]}).fit()
    assert "2 sets that have no rater in common" in " ".join(str(res).split())
    assert "in common" not in " ".join(str(rows().fit()).split())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: N(Y, SE, structure=GROUPS), "must be a term or a list of terms"),
        (lambda: N(Y, SE, structure=Factor("site")), "one value per unit; got 'site'"),
        (lambda: N(Y, SE, structure=Factor(GROUPS[:5], name="a")), "a has 5 rows"),
        (lambda: N(Y, SE, structure=Factor([*GROUPS[:5], None])), "factor is missing in row 5"),
        (lambda: N(Y, SE, structure=Factor([1] * 6)), "All units with data are in one factor"),
        (lambda: N(Y, SE, structure=Factor(range(6))), "Each factor has only one unit"),
        (lambda: N(Y, SE, groups=GROUPS, structure=Factor(GROUPS)), "form the same groups"),
        (lambda: N(Y, SE, groups=GROUPS, structure=Factor(SIDES, name="group")), "name 'group'"),
        (lambda: Factor(SIDES, variance=-1), "zero or more"),
        (lambda: Factor(SIDES, name=3), "must be text"),
        (lambda: sh.NPMLE(Y, SE, structure=Factor(SIDES)), "Use one of Auto, Hier"),
        (lambda: rows(model=sh.NPMLE), "Use one of Auto, Hier"),
        (lambda: N(Y, SE).fit().predict(1, 1, structure=Factor("p", name="a")), "no structure"),
        (lambda: rows("y ~ (x | rater)"), "no random slopes"),
        (lambda: rows("y ~ (1 | judge)"), "'judge' is not in data"),
        (lambda: rows(pooled=False), "one variance"),
        (lambda: rows(columns={"rater": 1}), "All rows are in one rater"),
        (lambda: rows(columns={"rater": range(len(TABLE))}), "Each rater has only one row"),
        (lambda: rows(columns={"rater": -TABLE["unit"]}), "unit and rater form the same groups"),
        (
            lambda: rows(columns={"rater": TABLE["rater"].where(TABLE.index != 7)}),
            "missing in row 7",
        ),
        (lambda: rows("y ~ (1 | side)", groups="side"), "Give a factor only once"),
        (lambda: rows("y ~ x", structure=Factor("rater")), r"rater varies within.*\(1 \| column\)"),
        (lambda: rows("y ~ C(rater) + (1 | rater)").fit(), "give each rater a coefficient"),
        (lambda: rows(columns={"y": TABLE["unit"] + TABLE["rater"] ** 2}).fit(), "exactly"),
        (lambda: rows().fit().predict(TABLE.drop(columns="rater")), "'rater' is not in data"),
        (lambda: rows().fit().predict(TABLE.astype({"rater": str})), "with another type"),
        (lambda: N.from_formula("y ~ (1 | rater)", TABLE, 1), "Only from_rows takes"),
    ],
)
def test_bad_terms_are_named(build, message):
    with pytest.raises(sh.InputError, match=message):
        build()
