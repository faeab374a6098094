"""Very many units: bins, sums on lattices, Newton's bounded step, and Dask frames."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.optimize import nnls
from shapes import shape

import shrinkage as sh
from shrinkage._ext.bounded_newton import bounded_step
from shrinkage.likelihoods import bins
from shrinkage.likelihoods.points import Points
from shrinkage.priors import weights
from shrinkage.priors.sums import Sums

MODELS = [sh.Auto, sh.NPMLE, sh.NormalNormal, sh.PointNormal, sh.PointLaplace, sh.AdaptiveShrinkage]
MODELS += [sh.Horseshoe]


def table(name, n):
    y, se, _ = shape(name, n)
    return pd.DataFrame({"beta": y, "error": se}, pd.RangeIndex(7, n + 7, name="snp"))


def fitted(model, data, **options):
    frame = dd.from_pandas(data, npartitions=11)
    return sh.fit_partitions(model, frame, endog="beta", se="error", **options)


@pytest.mark.parametrize("model", MODELS)
def test_a_small_frame_gives_the_fit_in_memory(model):
    data = table("sparse", 300)
    data.loc[[9, 10], "error"], data.loc[[11, 12], "beta"] = np.inf, np.nan
    res = model(data["beta"], data["error"], missing="drop").fit()
    fit, lazy = fitted(model, data, missing="drop")
    assert_frame_equal(lazy.compute(), res.summary_frame(), check_index_type=False)
    assert_allclose(fit.hyperparams, res.hyperparams)
    assert_allclose(fit.predict([2.0], [1.0]), res.predict([2.0], [1.0]))


@pytest.mark.parametrize("model", MODELS)
def test_bins_give_the_fit_in_memory(model, monkeypatch):
    monkeypatch.setattr("shrinkage.study.partitions.MOST_POINTS", 1_000)
    monkeypatch.setattr("shrinkage.priors.candidates.averaging.MOST_POINTS", 1_000)
    data = table("sparse", 40_000).round({"error": 1})
    fit, lazy = fitted(model, data)
    assert len(fit._results.model.data) < fit.nobs / 8
    ours, expected = lazy.compute(), model(data["beta"], data["error"]).fit().summary_frame()
    gaps = (ours - expected)[["estimate", "bse"]].abs().div(expected["bse"], axis=0)
    assert gaps.max(axis=None) < 0.01


@pytest.mark.parametrize("method", ["reml", "ml", "moments", "dl", "pm"])
def test_a_bin_of_equal_units_counts_as_they_do(method, monkeypatch):
    monkeypatch.setattr("shrinkage.study.partitions.MOST_POINTS", 10)
    data = pd.concat([table("normal", 20), table("normal", 20)[:5]] * 3, ignore_index=True)
    fit, _ = fitted(sh.NormalNormal, data, fit={"method": method})
    res = sh.NormalNormal(data["beta"], data["error"]).fit(method)
    assert_allclose([fit.hyperparams, fit.hyper_bse], [res.hyperparams, res.hyper_bse], rtol=1e-7)


def test_tallies_do_not_depend_on_the_partitions(monkeypatch):
    monkeypatch.setattr(bins, "MOST_POINTS", 8_000)
    y, se, _ = shape("two groups", 20_000)
    whole = bins.Tally.of(y, se)
    parts = bins.Tally.merged([bins.Tally.of(y[k::7], se[k::7]) for k in range(7)])
    assert whole.halvings == parts.halvings == 2
    assert_allclose(parts.table, whole.table)
    assert whole.bins().y @ whole.bins().members == pytest.approx(y.sum())


def test_bad_frames_are_refused():
    data = table("normal", 50)
    with pytest.raises(sh.NotSupportedError, match="JamesStein cannot.*Auto"):
        fitted(sh.JamesStein, data)
    with pytest.raises(sh.InputError, match="no column 'beta'"):
        fitted(sh.Auto, data.rename(columns={"beta": "b"}))
    with pytest.raises(sh.InputError, match="must be a Dask DataFrame"):
        sh.fit_partitions(sh.Auto, data, endog="beta", se="error")
    data.loc[40, "error"] = -1
    with pytest.raises(sh.InputError, match="se is negative in row 40"):
        fitted(sh.Auto, data)


def test_sums_on_lattices_equal_direct_sums():
    y, se, _ = shape("unequal errors", 6_000)
    y[:3], se[:3] = [1e9, 0.3, 2], [1, 1e-30, 1e30]
    points, weight = Points.normal(y, se), np.random.default_rng(0).lognormal(size=len(y))
    places = np.unique(np.r_[y[::7], y[:3], np.linspace(-30, 30, 500)])
    ours, direct = Sums(points).curve(weight)(places), points.sum_by_place(weight, places)
    assert_allclose(ours[0], direct[0], rtol=1e-9, atol=1e-8)
    assert_allclose(ours[1], direct[1], rtol=1e-6, atol=1e-4)


@given(st.integers(1, 25), st.integers(0, 999))
def test_the_bounded_step_solves_nonnegative_least_squares(size, seed):
    rng = np.random.default_rng(seed)
    matrix, goal = rng.normal(size=(size + 3, size)), rng.normal(size=size + 3)
    start = np.maximum(rng.normal(size=size), 0)
    step = bounded_step(matrix.T @ matrix, (goal - matrix @ start) @ matrix, start)
    assert_allclose(start + step, nnls(matrix, goal)[0], atol=1e-8)


def test_many_atoms_reach_the_maximum_with_a_banded_curvature(monkeypatch):
    y, se, _ = shape("wide", 3_000)
    whole = sh.NPMLE(y, se).fit()
    monkeypatch.setattr(weights, "CURVATURE_CELLS", 1)
    banded = sh.NPMLE(y, se).fit()
    assert len(banded.prior) > 2 * weights.BLOCK
    assert banded.llf == pytest.approx(whole.llf, abs=1e-4)
    atoms, places = banded.prior, np.linspace(-50, 50, 1001)
    density = np.exp(-0.5 * ((y - atoms[["location"]].to_numpy()) / se) ** 2).T @ atoms["weight"]
    gradient = np.exp(-0.5 * ((y - places[:, None]) / se) ** 2) @ (1 / density)
    assert gradient.max() < len(y) * (1 + 1e-4)


def test_passing_over_far_components_changes_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    y = np.r_[8.0 * rng.integers(20, size=12_000) + rng.normal(size=12_000), 900]
    res = sh.Auto(y, rng.uniform(0.7, 1.4, len(y))).fit()
    assert res.parts.fit.posterior._sorted
    table, few = res.summary_frame(), [0, 5, 77, 12_000]
    alone = res.get_prediction(y[few], res.model.se[few]).summary_frame()
    assert_allclose(table.iloc[few], alone, rtol=1e-8)
