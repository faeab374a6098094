"""Counts and estimated errors as people hold them: rare events, few replicates, and empty units."""

import numpy as np
import pandas as pd
import pytest
from battery import ANSWERS, EXACT_CASES, KIND_CASES, assert_sound, marked
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import KINDS
from numpy.testing import assert_allclose
from outside import run_r
from own_likelihood import Gamma
from scipy import optimize, stats

import shrinkage as sh

EXACT_MODELS = [sh.Auto, sh.NPMLE, sh.NormalNormal, sh.HierarchicalNormal]
SPARSE = [sh.PointNormal, sh.PointLaplace, sh.AdaptiveShrinkage]
COUNT_CASES = [x for x in EXACT_CASES if x.kind in ("arcsine", "logit", "sqrt", "log")]

pytestmark = pytest.mark.usefixtures("few_draws")


def covered(res, theta):
    lower, upper = res.conf_int().to_numpy().T
    return np.mean((lower <= theta) & (theta <= upper))


@pytest.mark.slow
@pytest.mark.parametrize("model", EXACT_MODELS)
def test_intervals_cover_with_rare_events(model):
    shares = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        p, n = rng.beta(2, 38, 300), rng.integers(2, 15, 300)
        shares.append(
            covered(model.from_binomial(rng.binomial(n, p), n, likelihood="exact").fit(), p)
        )
    assert 0.9 < np.mean(shares) < 0.99


@pytest.mark.parametrize("model", EXACT_MODELS)
@pytest.mark.parametrize("source", ["from_binomial", "from_poisson"])
def test_the_estimates_of_small_rates_keep_the_total(model, source):
    rng = np.random.default_rng(0)
    n = rng.integers(150, 250, 1000)
    events = rng.binomial(n, rng.uniform(0.01, 0.02, 1000))
    res = getattr(model, source)(events, n, likelihood="exact").fit()
    assert res.params @ n == pytest.approx(events.sum(), rel=0.003)


@pytest.mark.parametrize("model", [*SPARSE, *EXACT_MODELS])
def test_three_replicates_of_noise_give_no_discoveries(model):
    noise = np.random.default_rng(0).normal(size=(2000, 3))
    assert model.from_replicates(noise, likelihood="exact").fit().lfsr.min() > 0.05
    with pytest.warns(sh.DataWarning, match="taken as known.*stand out by chance"):
        model.from_replicates(noise, likelihood="normal")


def test_which_models_are_exact_by_default():
    for model in [*SPARSE, *EXACT_MODELS, sh.SURE]:
        built = [model.from_summary([1, 2, 4], 1, 9), model.from_poisson([3, 5, 9])]
        exact = [not x.data.likelihood.is_normal for x in built]
        assert exact == [model in [*SPARSE, sh.Auto, sh.NPMLE], model in (sh.Auto, sh.NPMLE)]


def test_a_variance_of_0_is_named_and_does_not_steer_the_prior():
    mean, sd = np.arange(5.0), np.sqrt([0, 0.5, 1, 2, 4])
    with pytest.warns(sh.DataWarning, match="variance is 0 in row 0"):
        res = sh.Auto.from_summary(mean, sd, 5).fit()
    without = sh.Auto.from_summary(mean[1:], sd[1:], 5).fit()
    names = ["variance_df", "variance_scale"]
    assert_allclose(res.hyperparams[names], without.hyperparams[names])
    assert res.variances.min() > 0.8


def test_shuffle_refuses_what_it_cannot_use():
    with pytest.raises(sh.InputError, match="takes no covariates"):
        sh.Shuffle.from_poisson([1, 2, 3], exog=[1, 2, 4])
    with pytest.raises(sh.InputError, match="no prior for a link"):
        sh.Shuffle.from_poisson([1, 2, 3], link="log")


@pytest.mark.parametrize("kind", ["binomial", "poisson", "pooled"])
def test_a_link_to_the_size_is_kept_without_a_warning(kind):
    rng = np.random.default_rng(0)
    n = np.geomspace(10, 1000, 200).round()
    theta = 0.05 * np.log(n)
    if kind == "pooled":
        res = sh.Auto.from_summary(rng.normal(theta, 0.3 / np.sqrt(n)), 0.3, n, pooled=True).fit()
    else:
        res = getattr(sh.Auto, f"from_{kind}")(rng.binomial(n.astype(int), theta), n).fit()
    assert "mean by" in res.candidates.index[0]
    assert np.abs(res.params - theta).max() < 0.06
    assert "link is false" not in str(res)


def test_means_of_replicates_may_depend_on_their_number():
    rng = np.random.default_rng(0)
    n = rng.integers(2, 30, 400)
    theta, sigma = rng.normal(np.log(n), 0.1), rng.lognormal(0.5, 0.5, 400)
    sd = sigma * np.sqrt(rng.chisquare(n - 1) / (n - 1))
    res = sh.Auto.from_summary(rng.normal(theta, sigma / np.sqrt(n)), sd, n).fit()
    assert "log n" in res.candidates.index[0]
    assert np.mean((res.params - theta) ** 2) < 0.025


def test_the_likelihood_is_that_of_the_units_and_not_of_bins():
    y = stats.norm.ppf(np.arange(0.5, 100_000) / 100_000)
    # The hyperpriors hold the mode a little way from the maximum.
    assert 0 <= -141893.19 - sh.Auto(y, 1).fit().llf < 2


@pytest.mark.parametrize("case", marked(KIND_CASES), ids=str)
def test_the_order_of_rows_does_not_matter_and_gaps_are_named(case):
    kind, order = KINDS[case.kind], np.array([3, 5, 0, 2, 4, 1])
    table = case.fit().summary_frame()[ANSWERS]
    other = case.finish(kind.build(case.model, order, **case.options)).summary_frame()[ANSWERS]
    assert_allclose(other, table.iloc[order], atol=1e-5)
    gapped = [np.where(np.arange(6) == 2, np.nan, kind.columns[0]), *kind.columns[1:]]
    with pytest.raises(sh.InputError, match="is missing in row 2"):
        kind.build(case.model, columns=gapped, **case.options)
    kept = kind.build(case.model, columns=gapped, missing="drop", **case.options)
    assert kept.data.labels.tolist() == [0, 1, 3, 4, 5]


@pytest.mark.parametrize(
    "case", marked(x for x in KIND_CASES if x.kind in ("t", "sqrt", "log")), ids=str
)
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_units_of_measurement_do_not_matter(case, scale):
    first, second, *rest = (kind := KINDS[case.kind]).columns
    columns = [first * scale, second * scale, *rest] if rest else [first, second / scale]
    options = case.options if case.learns else case.shifted(0, scale)
    other = case.finish(kind.build(case.model, columns=columns, **options))
    assert_allclose(
        other.summary_frame()[ANSWERS] / scale, case.fit().summary_frame()[ANSWERS], atol=1e-5
    )


@pytest.mark.filterwarnings("ignore:The data do not bound a coefficient")
@pytest.mark.filterwarnings("ignore:No unit has more than one trial")
@pytest.mark.parametrize("case", marked(COUNT_CASES), ids=str)
@pytest.mark.parametrize(
    ("events", "sizes"),
    [
        ([0] * 6, [5, 9, 20, 3, 1, 50]),
        ([5, 9, 20, 3], [5, 9, 20, 3]),
        ([0, 1, 1, 0, 1], [1] * 5),
        ([3] * 5, [10] * 5),
        ([0, 9], [9, 9]),
        ([0, 2, 10**3, 10**8, 0, 5 * 10**11], [1, 10, 10**5, 10**9, 0, 10**12]),
    ],
)
def test_degenerate_counts_give_sound_results(case, events, sizes):
    model, link = case.model, case.kind
    res = getattr(model, KINDS[link].source)(events, sizes, link=link, likelihood="exact").fit()
    assert_sound(res)
    assert res.params.between(0, 1 if link in ("arcsine", "logit") else 30).all()
    rates = np.divide(events, np.maximum(sizes, 1))
    assert_allclose(res.params[np.array(events) > 1e6], rates[np.array(events) > 1e6], rtol=1e-3)


@pytest.mark.parametrize("model", [*EXACT_MODELS, *SPARSE])
@pytest.mark.parametrize(
    ("y", "se", "df"),
    [
        ([2.5] * 5, 1, 3),
        ([-2, 0.3, 1, 4, 6], np.logspace(-8, 9, 5), 4),
        ([-2e6, 3e5, 1e6, 4e6, 6e6], 1, 1),
        ([-2, 0.3, 1, 4, np.nan], [1, 2, 0.5, 0, np.inf], [2, 9, np.inf, np.inf, 3]),
    ],
)
@pytest.mark.filterwarnings("ignore:se is 0 in row 3")
def test_degenerate_estimated_errors_give_sound_results(model, y, se, df):
    res = model(y, se, df).fit()
    assert_sound(res)
    known = res.model.se == 0
    assert res.params[known].tolist() == np.array(y)[known].tolist()
    assert (res.bse[known] == 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The data do not bound a coefficient")
@pytest.mark.filterwarnings("ignore:No unit has more than one trial")
@pytest.mark.parametrize("model", EXACT_MODELS)
@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.floats(0, 1), st.integers(1, 10_000)), min_size=3, max_size=9),
    st.sampled_from(["arcsine", "logit", "sqrt", "log"]),
)
def test_any_counts_give_sound_results(model, rows, link):
    rates, sizes = np.transpose(rows)
    source = getattr(model, KINDS[link].source)
    assert_sound(source((rates**3 * sizes).round(), sizes, link=link, likelihood="exact").fit())


def test_a_group_with_no_events_is_said_to_be_unbounded():
    exog = np.column_stack([np.ones(8), np.arange(8) < 3])
    with pytest.warns(sh.DataWarning, match="do not bound a coefficient"):
        sh.NormalNormal.from_poisson(
            [0, 0, 0, 4, 9, 6, 2, 7], 1, "log", exog=exog, likelihood="exact"
        ).fit()


@pytest.mark.parametrize("source", ["from_binomial", "from_poisson"])
def test_auto_finds_the_slope_of_a_covariate_in_counts(source):
    rng = np.random.default_rng(0)
    x, n = rng.normal(size=500), rng.integers(20, 200, 500)
    rates = np.exp(rng.normal(-4 + 0.5 * x, 0.2))
    link = "logit" if source == "from_binomial" else "log"
    res = getattr(sh.Auto, source)(
        rng.binomial(n, rates), n, link=link, exog=pd.Series(x, name="x")
    ).fit()
    slope = res.coefficients.loc["x"]
    assert slope["lower"] < 0.5 < slope["upper"] < slope["lower"] + 0.2
    assert covered(res, rates) > 0.9


@pytest.mark.parametrize("link", ["arcsine", "logit", "sqrt", "log"])
def test_the_npmle_of_counts_is_the_maximum(link):
    rng = np.random.default_rng(0)
    n = rng.integers(3, 60, 3000)
    events = rng.binomial(n, rng.choice([0, 0.1, 0.5, 1], 3000))
    res = getattr(sh.NPMLE, KINDS[link].source)(events, n, link=link).fit()

    def density(p):
        binomial = link in ("arcsine", "logit")
        return (
            stats.binom.pmf(events, n, p[:, None])
            if binomial
            else stats.poisson.pmf(events, n * p[:, None])
        )

    marginal = res.prior["weight"].to_numpy() @ density(
        sh.LINKS[link].forward(res.prior["location"].to_numpy())
    )
    assert res.llf == pytest.approx(np.log(marginal).sum())
    # No atom can be added with any gain, by Lindsay's criterion.
    assert np.mean(density(np.linspace(0, 1, 2001)) / marginal, axis=1).max() < 1 + 1e-5


@pytest.mark.parametrize("model", [sh.PointNormal, sh.PointLaplace])
def test_point_priors_maximise_the_likelihood_of_t_errors(model):
    rng = np.random.default_rng(0)
    theta = rng.normal(0, 3, 60) * (rng.random(60) < 0.4)
    res = model.from_replicates(rng.normal(theta[:, None] + 1, 1, (60, 3)), mode="estimate").fit()
    own, grid = res.model.data.likelihood, np.linspace(-30, 30, 6001)
    slab = stats.norm if model is sh.PointNormal else stats.laplace

    def llf(at):
        null, scale, mode = at
        table = stats.t.pdf(own.y, own.total_df, mode + grid[:, None], own.width)
        return np.log(
            null * table[3000] + (1 - null) * slab.pdf(grid, 0, scale) @ table / 100
        ).sum()

    at = res.hyperparams[["pi0", "scale", "mode"]].to_numpy()
    assert res.llf == pytest.approx(llf(at), abs=1e-3)
    assert_allclose(optimize.approx_fprime(at, llf, 1e-6), 0, atol=0.02)


@pytest.mark.parametrize(("prior_df", "slope"), [(4, 0), (10, 1), (1.5, 0)])
def test_the_prior_of_the_variances_agrees_with_limma(prior_df, slope):
    rng, n = np.random.default_rng(0), 5000
    x = rng.uniform(0, 3, n)
    squares = 0.3 * np.exp(slope * np.cos(x)) * stats.f.rvs(4, prior_df, size=n, random_state=rng)
    script = f"""
        s <- squeezeVar(squares, 4, covariate = {"x" if slope else "NULL"})
        send("df", s$df.prior); send("scale", exp(mean(log(s$var.prior))))
        send("posterior", s$var.post)
    """
    limma = run_r(script, ["limma"], squares=squares, x=x)
    own = sh.Auto(
        np.zeros(n), np.sqrt(squares), 4, variance_trend=x if slope else None
    ).data.likelihood
    # These are about two standard errors of limma's estimates.
    assert 1 / own.hyperparams["variance_df"] == pytest.approx(
        1 / limma["df"], abs=0.015 + 0.03 / prior_df
    )
    assert own.hyperparams["variance_scale"] == pytest.approx(limma["scale"], rel=0.04)
    assert np.median(np.abs(own.width**2 / limma["posterior"] - 1)) < 0.02


def test_a_trend_in_the_variances_reaches_new_units():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 3, 300)
    res = sh.PointNormal.from_replicates(
        rng.normal(0, np.exp(x)[:, None], (300, 3)) + 9 * (x[:, None] < 0.3), variance_trend=x
    ).fit()
    quiet, noisy = res.predict([9, 9], 2, df=2, variance_trend=[0.1, 2.9])
    assert quiet > 8 > 4 > noisy
    with pytest.raises(sh.InputError, match=r"predict\(endog, se, df=..., variance_trend=...\)"):
        res.predict([9], 2, df=2)


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        ("sqrt", {"se": 1}, r"se does not apply here.*predict\(counts, exposure=...\)"),
        ("logit", {"exposure": 1}, r"predict\(successes, trials=...\).*logit scale"),
        ("t", {"trials": 3}, r"trials does not apply"),
        ("own", {}, "derives from sh.Likelihood"),
    ],
)
def test_predict_names_what_it_needs(kind, given, message):
    with pytest.raises(sh.InputError, match=message):
        KINDS[kind].build(sh.NPMLE).fit().predict([1, 2], **given)


def test_a_likelihood_of_ones_own_is_calibrated_under_auto():
    rng = np.random.default_rng(0)
    theta, n = rng.lognormal(1, 0.4, 400), rng.integers(1, 8, 400)
    mean = rng.gamma(n, theta / n)
    res = sh.Auto.from_likelihood(Gamma(pd.Series(mean), list(n))).fit()
    assert covered(res, theta) > 0.92
    assert np.mean((res.params - theta) ** 2) < 0.45 * np.mean((mean - theta) ** 2)
    with pytest.raises(sh.InputError, match="y is not finite in row 1"):
        sh.Auto.from_likelihood(Gamma([1, -1, 2], [2, 2, 2]))
    with pytest.raises(sh.InputError, match="SURE takes the errors as normal"):
        sh.SURE.from_likelihood(Gamma(mean, n))


@pytest.mark.parametrize("model", EXACT_MODELS)
@pytest.mark.parametrize("exposure", [1e-2, 1e-6])
def test_almost_no_exposure_is_much_like_none(model, exposure):
    tiny, none = (
        model.from_poisson([0, 3, 5, 2, 9, 30], [x, 3, 4, 2, 8, 10], likelihood="exact").fit()
        for x in (exposure, 0)
    )
    assert_allclose(tiny.params[1:], none.params[1:], rtol=0.05)
    assert_allclose(tiny.conf_int()["upper"], none.conf_int()["upper"], rtol=0.3)


@pytest.mark.parametrize("model", [sh.Auto, sh.NormalNormal, sh.HierarchicalNormal])
def test_a_prediction_follows_its_covariates_far_past_the_rates_that_were_seen(model):
    x = np.linspace(-2, 2, 20)
    exog = np.column_stack([np.ones(20), x])
    counts = np.round(20 * np.exp(x))
    res = model.from_poisson(counts, 20, link="log", exog=exog, likelihood="exact").fit()
    lower, upper = res.get_prediction([0], exposure=[0], exog=[[1, 8]]).conf_int().iloc[0]
    assert 1.5 * lower < np.exp(8) < upper / 1.5


@pytest.mark.parametrize("model", EXACT_MODELS)
def test_single_trials_cannot_show_how_rates_differ(model):
    with pytest.warns(sh.DataWarning, match="more than one trial"):
        model.from_binomial([1, 0] * 15, 1, likelihood="exact")


def test_a_spec_says_where_the_link_belongs():
    with pytest.raises(sh.InputError, match="link belongs to the data"):
        sh.spec(sh.Auto, link="log")


def test_a_study_claims_no_signs_for_rates():
    def design(rng):
        rates = rng.gamma(4, 0.25, 10)
        return sh.designs.Sample(rates, rng.poisson(5 * rates), exposure=np.full(10, 5.0))

    models = {"none": sh.Auto, "null": sh.spec(sh.Auto, null=1)}
    table = sh.simulate(design, models, 2, rng=0, decisions=True)
    assert table["wrong_signs"].isna().tolist() == [True, False]
