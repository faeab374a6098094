import crowley_table
import numpy as np
import pytest
from battery import SE, Y
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from partitions import enumerate_posterior

import shrinkage as sh
from shrinkage.models.product_partition import gibbs

Y8 = np.array([0.2, -1.1, 3.9, 0.6, 2.4, 5.3, -0.3, 2.9])
ERRORS = {"equal": np.ones(8), "unequal": np.array([0.4, 1, 1.5, 0.3, 2, 1, 0.8, 0.6])}


def assert_equals_enumeration(y, se, **prior):
    res = sh.ProductPartition(y, se, **prior).fit("exact")
    truth = enumerate_posterior(y, se, **res.hyperparams)
    close = {"atol": 1e-10, "rtol": 0}
    assert_allclose(res.params, truth.mean, **close)
    assert_allclose(res.bse, truth.sd, **close)
    assert_allclose(res.comembership(), truth.together, **close)
    assert_allclose(
        res.n_clusters.reindex(range(1, len(y) + 1), fill_value=0), truth.n_clusters, **close
    )
    assert_allclose(res.llf, truth.llf, **close)
    assert_allclose(res.prob_exceeds(1), 1 - truth.cdf(1), **close)
    assert_allclose(truth.cdf(res.conf_int()["lower"].to_numpy()), 0.025, **close)


@pytest.mark.parametrize("n", range(2, 9))
@pytest.mark.parametrize("errors", ERRORS)
def test_exact_equals_a_sum_over_all_partitions(n, errors):
    assert_equals_enumeration(Y8[:n], ERRORS[errors][:n])


@given(
    st.lists(st.tuples(st.floats(-6, 6), st.floats(0.2, 3)), min_size=1, max_size=5),
    st.floats(-3, 3),
    st.floats(0.1, 100),
    st.floats(0.05, 20),
)
def test_exact_holds_for_any_prior(rows, mu0, sigma0_sq, m):
    assert_equals_enumeration(*np.transpose(rows), mu0=mu0, sigma0_sq=sigma0_sq, m=m)


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("split_merge", [True, False])
@pytest.mark.parametrize("most_scanned", [48, 2, 0])
def test_the_sampler_agrees_with_the_exact_posterior(
    errors, split_merge, most_scanned, monkeypatch
):
    monkeypatch.setattr(gibbs, "MOST_SCANNED", most_scanned)
    model = sh.ProductPartition(Y8, ERRORS[errors])
    exact, res = model.fit("exact"), model.fit(draws=20_000, thin=3, split_merge=split_merge, rng=0)
    assert (np.abs(res.params - exact.params) < 4 * res.diagnostics["mcse"]).all()
    assert res.diagnostics["mcse"].max() < 0.01
    assert_allclose(res.bse, exact.bse, rtol=0.015)
    assert_allclose(res.comembership(), exact.comembership(), atol=0.015)
    assert res.n_clusters.sub(exact.n_clusters, fill_value=0).abs().max() < 0.01


def test_split_merge_moves_alone_keep_the_posterior(monkeypatch):
    monkeypatch.setattr(gibbs, "PROPOSALS", 60)
    model = sh.ProductPartition(np.append(Y8, Y8[:4] + 0.5), np.resize(ERRORS["unequal"], 12))
    res, exact = model.fit(draws=10_000, rng=0), model.fit("exact")
    assert_allclose(res.comembership(), exact.comembership(), atol=0.012)
    assert res.n_clusters.sub(exact.n_clusters, fill_value=0).abs().max() < 0.008


def test_the_monte_carlo_error_is_the_spread_between_seeds():
    model = sh.ProductPartition(Y8, ERRORS["unequal"])
    fits = [model.fit(draws=1000, chains=2, rng=seed) for seed in range(100)]
    spread = np.std([res.params for res in fits], axis=0)
    assert_allclose(np.mean([res.diagnostics["mcse"] for res in fits], axis=0), spread, rtol=0.25)


def test_exact_draws_follow_the_exact_posterior():
    res = sh.ProductPartition(Y8, ERRORS["unequal"]).fit("exact")
    draws = res.sample(50_000, rng=0).to_numpy()
    assert_allclose(
        np.mean(draws[:, :, None] == draws[:, None], axis=0), res.comembership(), atol=0.01
    )


def test_defaults_are_crowleys():
    x = np.array([0.0, 0.9, 1.9, 3.0, 7.0, 7.2])
    hyper = sh.ProductPartition(x, 1).fit("exact").hyperparams
    assert hyper.tolist() == pytest.approx([x.mean(), np.sum((x - x.mean()) ** 2), 2])


def test_a_tiny_sigma0_gives_a_warning():
    with pytest.warns(sh.DataWarning, match="too short. Set sigma0_sq"):
        sh.ProductPartition([0.1, 0.1, 0.1001], 0.05).fit("exact")


def test_widely_spread_data_do_not_overflow():
    y = 1000.0 * np.arange(1200)
    res = sh.ProductPartition(y, 1).fit(draws=100, rng=0)
    assert res.hyperparams["log_m"] == pytest.approx(1198 * np.log(2))
    assert_allclose(res.params, y, atol=1e-3)
    assert res.partition().tolist() == list(range(1200))
    assert_allclose(res.comembership(among=[0, 300, 1199]), np.eye(3))


@pytest.mark.parametrize(("method", "error"), [("exact", 1e-10), ("gibbs", 0.03)])
def test_predict_equals_a_fit_with_the_new_unit(method, error):
    prior = {"mu0": 1.0, "sigma0_sq": 30.0, "m": 2.0}
    res = sh.ProductPartition(Y, SE, **prior).fit(method, rng=0)
    whole = sh.ProductPartition([*Y, 2.5], [*SE, 0.8], **prior).fit("exact")
    new = res.get_prediction([2.5], [0.8]).summary_frame()
    assert_allclose(new.iloc[0], whole.summary_frame().iloc[-1], atol=error)


@pytest.mark.parametrize("loss", ["vi", "binder"])
@pytest.mark.parametrize("seed", range(6))
def test_the_partition_has_the_least_expected_loss(loss, seed):
    y = np.random.default_rng(seed).normal(0, 2.2, 6)
    res = sh.ProductPartition(y, 1).fit("exact")
    truth = enumerate_posterior(y, 1, **res.hyperparams)
    same = truth.partitions[:, :, None] == truth.partitions[:, None]

    def expected_loss(labels):
        ours = labels[:, None] == labels
        if loss == "binder":
            return truth.probability @ (ours != same).mean(axis=(1, 2))
        ratio = ours.sum(axis=1) * same.sum(axis=2) / (ours & same).sum(axis=2) ** 2
        return truth.probability @ np.log(ratio).mean(axis=1)

    least = min(map(expected_loss, truth.partitions))
    assert expected_loss(res.partition(loss).to_numpy()) <= least + 0.005


def three_groups(n):
    group = np.arange(n) % 3
    return 12.0 * group + np.random.default_rng(0).normal(size=n), group


def test_three_groups_are_found_within_a_small_budget(monkeypatch):
    monkeypatch.setattr("shrinkage.sampling.DRAW_BUDGET", 600_000)
    y, group = three_groups(3000)
    res = sh.ProductPartition(y, 1).fit(draws=300, rng=0)
    assert res.partition().tolist() == group.tolist()
    assert res.n_clusters.idxmax() == 3
    assert 20 <= len(res.plot_trace().lines[0].get_xdata()) <= 50
    assert_allclose(res.comembership(among=[0, 3, 1]), [[1, 1, 0], [1, 1, 0], [0, 0, 1]], atol=0.15)


def test_chains_that_disagree_are_reported():
    model = sh.ProductPartition(three_groups(3000)[0], 1)
    with pytest.warns(sh.ConvergenceWarning, match=r"R-hat is \d.*Raise draws"):
        res = model.fit(draws=20, burn=0, split_merge=False, rng=0)
    assert not res.converged


def test_a_seed_gives_one_result_on_any_number_of_threads():
    model = sh.ProductPartition(Y, SE)
    one, many = (model.fit(draws=500, rng=5, n_jobs=n_jobs) for n_jobs in (1, 4))
    assert_frame_equal(one.summary_frame(), many.summary_frame(), check_exact=True)
    assert one.params.equals(model.fit(draws=500, rng=np.random.default_rng(5)).params)
    assert not one.params.equals(model.fit(draws=500, rng=6).params)


def test_the_bar_shows_only_when_asked_or_on_a_terminal(capsys):
    model = sh.ProductPartition(Y, SE)
    model.fit(draws=200, rng=0)
    assert capsys.readouterr().err == ""
    model.fit(draws=200, rng=0, progress=True)
    assert "Sampling" in capsys.readouterr().err


def test_units_outside_the_fit_stand_alone():
    res = sh.ProductPartition([0, 0.1, 0.2, 9, 9.1], [1, np.inf, 1, 1, 1]).fit(rng=0)
    assert res.comembership()[1].tolist() == [0, 1, 0, 0, 0]
    assert res.partition().tolist() == [0, 1, 0, 2, 2]
    assert res.diagnostics.isna().all(axis=1).tolist() == [False, True, False, False, False]


@pytest.mark.filterwarnings("ignore::shrinkage.ConvergenceWarning")
def test_what_is_too_large_is_refused():
    model = sh.ProductPartition(three_groups(200_000)[0], 1)
    with pytest.raises(sh.TooLargeError, match="limit is 18.*gibbs"):
        model.fit("exact")
    res = model.fit(draws=4, burn=0, chains=1, rng=0)
    with pytest.raises(sh.TooLargeError, match=r"320\.0 GB.*among="):
        res.comembership()


@pytest.mark.parametrize("option", [{"m": 0}, {"sigma0_sq": -1}, {"mu0": np.nan}, {"m": "2"}])
def test_bad_hyperparameters_are_named(option):
    with pytest.raises(sh.InputError, match=f"{next(iter(option))} must be a finite number"):
        sh.ProductPartition(Y, SE, **option)


@pytest.mark.slow
@pytest.mark.parametrize("row", [1, 6, 13, 25])
def test_rows_of_crowleys_table(row):
    assert all(abs(cell[-1]) < 3 for cell in crowley_table.compare_row(row, samples=60))
