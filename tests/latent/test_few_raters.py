"""The error that few raters leave in the level of all units; and gross errors in crossed data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import shrinkage as sh
from shrinkage.terms import Design, Factor, Term

TAKERS = [sh.NormalNormal, sh.HierarchicalNormal, sh.Auto]
FORMULA = "y ~ (1 | rater)"


def marks(raters=3, each=12, seed=3):
    rng, unit = np.random.default_rng(seed), np.arange(40 * each) % 40
    rater, theta = rng.integers(raters, size=len(unit)), rng.normal(size=40)
    y = rng.normal(theta[unit] + rng.normal(0, 2, raters)[rater], 0.7)
    return theta, pd.DataFrame({"y": y, "unit": unit, "rater": rater})


@pytest.mark.parametrize("model", TAKERS)
def test_the_level_s_error_is_in_every_interval_and_in_no_flag(model, tmp_path):
    theta, table = marks()
    res = model.from_rows(FORMULA, table, "unit").fit()
    assert "only 3 values of rater" in " ".join(str(res).split())
    assert res.bse.min() > 0.6
    assert res.prob_exceeds(res.conf_int()["upper"]).max() < 0.026
    new = res.get_prediction(table)
    assert_allclose(new.params, res.params, atol=0.06)
    assert_allclose(new.bse, res.bse, rtol=0.1)
    assert_allclose(*(np.ptp(x.conf_int().to_numpy(), axis=1) for x in (new, res)), rtol=0.2)
    assert_allclose(new.prob_best(), res.prob_best(), atol=0.1)
    new.save(tmp_path / "new")
    assert_allclose(sh.load(tmp_path / "new").conf_int(), new.conf_int())
    flags, gaps = res.discoveries()["flag"], theta - theta.mean()
    assert (flags[gaps > 0.7] == "above").all()
    assert (flags[gaps < -0.7] == "below").all()
    assert (res.discoveries(res.params.mean())["flag"] != "").sum() < (flags != "").sum()


@pytest.mark.parametrize("formula", [FORMULA, "y ~ 1"])
def test_a_mistyped_row_is_named(formula):
    table = marks(8, 4)[1]
    table.loc[17, "y"] = 99
    with pytest.warns(sh.DataWarning, match="y is far from its unit's other values in row 17\\."):
        sh.NormalNormal.from_rows(formula, table, "unit")


@pytest.mark.parametrize("outlier", [1e2, 1e4, 1e6])
def test_an_outlier_with_correlated_errors_leaves_auto_s_factors_alone(outlier):
    rng = np.random.default_rng(1)
    a, b = rng.integers(6, size=120), rng.integers(5, size=120)
    theta = rng.normal(size=6)[a] + rng.normal(size=5)[b]
    y = np.append(outlier, rng.normal(theta[1:], 0.5))
    res = sh.Auto(y, cov=0.2 * np.eye(120) + 0.05, structure=[Factor(a), Factor(b)]).fit()
    assert res.params[0] == pytest.approx(outlier, abs=3)
    assert np.std(res.params[1:] - theta[1:]) < 0.25
    assert np.mean(res.conf_int().sub(theta, axis=0).prod(axis=1) < 0) > 0.9


class Walk(Term):
    order = slice(None)

    def root(self):
        now = np.arange(len(self.labels))
        index = np.column_stack([now, np.maximum(now - 1, 0)])
        value = np.column_stack([now * 0 + 1, -1.0 * (now > 0)])
        return Design(index[:, self.order], value[:, self.order])


def test_a_term_of_tied_effects_refuses_what_it_would_get_wrong():
    period = np.arange(40) // 4
    y = np.random.default_rng(0).normal(period)
    res = sh.NormalNormal(y, 1, structure=Walk(period, name="period")).fit()
    assert res.predict(0, np.inf, structure={"period": 9}).item() == pytest.approx(9, abs=1)
    with pytest.raises(sh.InputError, match="a period that the fit has no effect for"):
        res.predict(0, np.inf, structure={"period": 10})
    ahead = sh.NormalNormal([*y, 0], [1] * 40 + [np.inf], structure=Walk([*period, 10])).fit()
    assert ahead.params[40] == pytest.approx(9, abs=1)
    backwards = Walk(period)
    backwards.order = slice(None, None, -1)
    with pytest.raises(sh.InputError, match="must define log_determinant"):
        sh.NormalNormal(y, 1, structure=backwards).fit()
