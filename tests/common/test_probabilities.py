"""Data on which a plug-in prior states probabilities that do not come true."""

import numpy as np
import pytest
from battery import SE, Y
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import shrinkage as sh

SPARSE = [sh.PointNormal, sh.PointLaplace, sh.AdaptiveShrinkage]


def noise(seed, n):
    return np.random.default_rng(seed).normal(size=n)


def test_one_atom_is_no_evidence_of_a_best_unit_or_of_a_sign():
    res = sh.NPMLE(noise(0, 30), 1).fit()
    assert len(res.prior) == 1
    assert len(res.select(0.9)) > 20
    assert len(res.plug_in.select(0.9)) in (27, 28)
    assert res.svalues.min() > 0.05
    assert res.bse.min() > 0.1
    assert (res.plug_in.bse == 0).all()


def test_noise_has_no_signs_under_auto():
    res = sh.Auto(noise(7, 300), 1).fit()
    assert res.svalues.min() > 0.05
    assert (res.discoveries()["flag"] == "").all()


def test_a_few_strong_signals_get_out():
    y = np.append(stats.norm.ppf(np.arange(0.5, 20_000) / 20_000), [4.5, 4.5, -4.5, -4.5])
    table = sh.Auto(y, 1).fit().summary_frame().loc[20_000]
    assert 2 < table["estimate"] < 3.2
    assert table["upper"] > 4


def test_precise_nulls_do_not_swallow_noisy_signals():
    res = sh.Auto([*Y, *np.linspace(-0.01, 0.01, 30)], [*SE, *[0.01] * 30]).fit()
    assert res.params[4] == pytest.approx(3.5, abs=0.35)


def test_one_precise_unit_on_the_target_is_named():
    with pytest.warns(sh.DataWarning, match="so small in row 6 that this alone"):
        sh.EfronMorris([*Y, 0.001], [*SE, 0.001]).fit()
    assert 3.25 < sh.EfronMorris([*Y, 0.01], [*SE, 0.01]).fit().params[4] < 3.5


@pytest.mark.parametrize(
    "model", [sh.PointNormal, sh.PointLaplace, sh.NormalNormal, sh.HierarchicalNormal]
)
def test_a_far_outlier_is_named_by_the_models_that_it_spoils(model):
    y = np.append(1.5 * noise(0, 1000), 1e4)
    with pytest.warns(sh.DataWarning, match="far from all others in row 1000.*Auto, NPMLE"):
        model(y, 1).fit()


def test_a_point_mass_copes_with_an_outlier_among_nulls():
    assert sh.PointNormal(np.append(noise(0, 1000), 1e4), 1).fit().params[:1000].abs().max() < 0.01


@pytest.mark.parametrize("model", [sh.NPMLE, *SPARSE])
def test_placeholders_are_named(model):
    y, se = np.append(2 * noise(0, 300), np.zeros(300)), np.repeat([1, 0], 300)
    with pytest.warns(sh.DataWarning, match="se is 0 and the estimate is 0 in rows 300, 301"):
        model(y, se).fit()


def test_half_uniforms_give_few_zeros_a_sign():
    zeros = claims = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        theta = rng.normal(0, 2, 200) * (rng.random(200) < 0.4)
        model = sh.AdaptiveShrinkage(rng.normal(theta), 1, components="halfuniform")
        claimed = model.fit().lfsr < 0.05
        zeros, claims = zeros + np.sum(theta[claimed] == 0), claims + claimed.sum()
    assert zeros < 0.04 * claims
    with pytest.warns(sh.DataWarning, match="null_weight=1"):
        model.fit(null_weight=1)


@pytest.mark.slow
@pytest.mark.parametrize("model", [sh.Auto, sh.NPMLE])
@pytest.mark.parametrize(
    "truth", [stats.t(3), stats.lognorm(1), stats.uniform(0, 6)], ids=lambda x: x.dist.name
)
def test_one_population_is_one_group(model, truth):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        se = np.sqrt(rng.uniform(0.1, 1, 300))
        assert model(rng.normal(truth.rvs(300, rng), se), se).fit().partition().nunique() == 1


@pytest.mark.parametrize("model", [sh.Auto, sh.NPMLE])
def test_groups_that_lie_apart_are_found(model):
    group = np.arange(150) % 3
    res = model(10 + 8 * group + 1.2 * noise(0, 150), 1).fit()
    assert res.partition().tolist() == group.tolist()
    assert_allclose(res.comembership([0, 1, 3]), [[1, 0, 1], [0, 1, 0], [1, 0, 1]], atol=0.05)


@pytest.mark.filterwarnings("ignore::shrinkage.DataWarning")
@pytest.mark.parametrize("model", [sh.Auto, sh.NPMLE])
@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.integers(3, 200),
    st.floats(0, 1),
    st.floats(0.05, 4),
    st.sampled_from([None, 3]),
)
def test_signs_and_intervals_agree(model, seed, n, null, scale, df):
    rng = np.random.default_rng(seed)
    se = rng.lognormal(0, 0.5, n)
    res = model(rng.normal(scale * rng.standard_t(4, n) * (rng.random(n) > null), se), se, df).fit()
    lower, upper = res.conf_int().to_numpy().T
    assert not np.any((res.lfsr < 0.025) & (lower < 0) & (upper > 0))
    assert not np.any((res.lfsr > 0.02501) & ((lower > 0) | (upper < 0)))


def test_the_null_can_be_moved_or_left_out():
    y = np.append(5 + 0.9 * noise(0, 60), [11, 12])
    moved, none = (sh.Auto(y, 1, null=x).fit() for x in (5, None))
    assert moved.prob_null[:60].median() > 0.1
    assert moved.discoveries()["flag"].tolist() == [""] * 60 + ["above"] * 2
    assert (none.prob_null == 0).all()
    rates = sh.Auto.from_binomial([10] * 40 + [45], 100, null=0.1).fit()
    assert rates.prob_null[0] > 0.1
    assert rates.discoveries()["flag"].tolist() == [""] * 40 + ["above"]
    with pytest.raises(sh.InputError, match="null is for the default priors"):
        sh.Auto(y, 1, null=5, candidates=[sh.NPMLE])


@pytest.mark.parametrize(("n", "most"), [(8, 0.1), (30, 0.1)])
def test_a_few_units_seldom_show_a_false_link(n, most):
    linked = []
    for seed in range(60):
        sample = sh.designs.sinha_hart(1, n)(np.random.default_rng(seed))
        weight = sh.Auto(sample.endog, sample.se, depends_on_se=True).fit().candidates["weight"]
        linked.append(weight[weight.index.str.contains(" by ")].sum() > 0.5)
    assert np.mean(linked) <= most


def test_a_link_can_be_a_curve():
    rng = np.random.default_rng(0)
    se = np.sqrt(rng.uniform(0.1, 1, 3000))
    theta = rng.normal(np.sin(12 * se), 0.3)
    res = sh.Auto(rng.normal(theta, se), se).fit()
    assert "curve" in res.candidates.index[0]
    assert np.mean((res.params - theta) ** 2) < 0.095


def test_r_values_equal_those_of_a_known_normal_prior():
    rng = np.random.default_rng(0)
    se = rng.lognormal(0, 0.7, 2000)
    res = sh.NormalNormal(rng.normal(0, np.hypot(1, se)), se).fit().plug_in
    shares, (mean, tau2) = np.arange(1, 2001) / 2000, res.hyperparams
    chance = stats.norm.sf(stats.norm.isf(shares, mean, tau2**0.5)[:-1, None], res.params, res.bse)
    listed = np.vstack([stats.rankdata(-chance, axis=1) <= 2000 * shares[:-1, None], np.ones(2000)])
    assert_allclose(res.r_values(), shares[listed.argmax(axis=0)], atol=0.02)


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_rates_of_exactly_zero_are_not_flagged_as_above_it(seed):
    rng = np.random.default_rng(seed)
    exposure = rng.uniform(1, 30, 2000)
    rates = np.where(rng.random(2000) < 0.5, 0, rng.gamma(4, 0.25, 2000))
    res = sh.Auto.from_poisson(rng.poisson(exposure * rates), exposure, null=0).fit()
    flagged = res.discoveries()["flag"] != ""
    assert flagged.sum() > 900
    assert np.mean(rates[flagged] == 0) < 0.07
    assert res.prob_null.mean() == pytest.approx(np.mean(rates == 0), abs=0.03)


def test_signs_are_measured_from_the_null_that_auto_is_given():
    y = noise(3, 40) + 5 * (np.arange(40) < 4)
    moved, usual = sh.Auto(y + 10, 1, null=10).fit(), sh.Auto(y, 1).fit()
    assert_allclose(moved.lfsr, usual.lfsr, atol=1e-3)
    assert_allclose(moved.get_prediction(y + 10, 1).lfsr, usual.lfsr, atol=1e-3)
    assert moved.lfsr.attrs == {"threshold": 10}
    ratios = sh.Auto.from_poisson([10, 9, 11, 10, 30, 10, 8, 12, 2, 10], 10, null=1).fit()
    assert_allclose(ratios.lfsr, 1 - ratios.discoveries()["prob"], atol=1e-9)


def test_an_estimate_well_outside_its_interval_is_named():
    res = sh.NPMLE.from_poisson([1, 3, 5, 2, 9, 30], [0.001, 3, 4, 2, 8, 10]).fit()
    with pytest.warns(sh.DataWarning, match="outside its interval in row 0\\.") as caught:
        res.summary_frame()
    assert caught[0].filename == __file__


def test_a_clear_effect_that_is_taken_for_an_error_is_named():
    table = noise(0, (30, 3))
    table[0] += 10
    with pytest.warns(sh.DataWarning, match="far from the data in row 0\\."):
        res = sh.HierarchicalNormal.from_replicates(table, likelihood="exact").fit()
    assert res.params[0] < 7
    assert sh.Auto.from_replicates(table).fit().params[0] > 10


@pytest.mark.usefixtures("few_draws")
@pytest.mark.parametrize("model", SPARSE)
def test_a_sparse_prior_warns_before_it_ranks_two_groups(model):
    y = noise(0, 300)
    assert len(model(1.5 * y, 1).fit().select(0.9)) > 1
    res = model(0.7 * y + 2.5 * (np.arange(300) < 90), 0.7).fit()
    for compare in (res.select, res.oc_curve):
        with pytest.warns(sh.DataWarning, match="one peak at 0 fits these data badly"):
            compare()


@pytest.mark.parametrize(("example", "noted"), [(1, False), (3, True), (6, True), (7, False)])
def test_npmle_says_when_true_values_move_with_se(example, noted):
    sample = sh.designs.sinha_hart(example, 500)(np.random.default_rng(0))
    text = " ".join(str(sh.NPMLE(sample.endog, sample.se).fit()).split())
    assert ("which NPMLE ignores" in text) == noted


def test_true_zeros_are_seldom_flagged_when_a_few_effects_are_huge():
    wrong = flagged = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        truth, se = (rng.random(300) < 0.2) * 3 * rng.standard_t(2, 300), rng.lognormal(0, 0.4, 300)
        flags = sh.Auto(rng.normal(truth, se), se).fit().discoveries()["flag"].to_numpy() != ""
        wrong, flagged = wrong + np.sum(flags & (truth == 0)), flagged + flags.sum()
    assert wrong / flagged < 0.075


def test_small_effects_are_covered_when_two_are_huge():
    shares = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        truth, se = np.r_[-25, 40, rng.normal(0, 0.3, 28)], rng.uniform(0.3, 1, 30)
        lower, upper = sh.Auto(rng.normal(truth, se), se).fit().conf_int().to_numpy().T
        shares.append(np.mean((lower <= truth) & (truth <= upper)))
    assert np.mean(shares) > 0.9
