"""Sinha and Hart's mixture against its own prior, JAGS, and the authors' output."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from nig_jags import jags
from numpy.testing import assert_allclose
from outside import reference_path
from scipy import optimize, stats

import shrinkage as sh
from shrinkage._ext.nig_chain import NIGChain
from shrinkage.errors import collected_warnings
from shrinkage.models.nig_mixture.hyper import MixtureHyperprior, StandardSamples
from shrinkage.models.nig_mixture.independence import ComponentDensity, IndependenceMove, Proposal
from shrinkage.posterior.normal_gamma import Samples

VALUES = {"n_components": 4, "concentration": 1.6, "m0": 0.3, "zeta_sq": 1.5}
VALUES |= {"a_lambda": 3, "b_lambda": 2, "a_alpha": 6, "b_alpha": 2, "a_beta": 4, "b_beta": 2}
PRIOR = MixtureHyperprior(VALUES, centre=0.0, scale=1.0, telling=True)
SIZES = np.array([2.0, 2, 3, 3, 4, 4, 1, 6, 2, 3])


def new_chain(samples, hyper, labels, rng, components):
    return NIGChain(
        StandardSamples.of(samples, hyper), hyper.standardised(), labels, components, rng
    )


def from_prior(rng, known, sizes=SIZES):
    """Draw labels, components and data from the model."""
    weights = rng.dirichlet(np.full(4, PRIOR.share))
    labels = np.unique(rng.choice(4, len(sizes), p=weights), return_inverse=True)[1]
    m = rng.normal(VALUES["m0"], np.sqrt(VALUES["zeta_sq"]), 4)
    lam, alpha, beta = (
        rng.gamma(VALUES[f"a_{x}"], 1 / VALUES[f"b_{x}"], 4) for x in ("lambda", "alpha", "beta")
    )
    variance = beta[labels] / rng.gamma(alpha[labels])
    n = np.ones(len(sizes)) if known else sizes
    y = rng.normal(m[labels], np.sqrt(variance * (1 / lam[labels] + 1 / n)))
    spread = variance if known else variance * 2 * rng.gamma((n - 1) / 2)
    return labels, np.column_stack([m, lam, alpha, beta]), Samples(y, n, spread, known)


def statistics(labels, components, samples):
    m, lam, alpha, beta = components[labels[0], :4]
    together = np.mean(labels == labels[0])
    fit = np.log((samples.y[0] - m) ** 2), np.log(samples.spread[0] * alpha / beta)
    return [labels.max(), together, m, m**2, *np.log([lam, alpha, beta]), *fit]


def drift(known, move, assumed=PRIOR, replications=1500, sizes=SIZES):
    """Return the largest z of the change that `move` makes to draws from the joint distribution.

    A move that keeps the posterior keeps the joint distribution of data and parameters.
    """
    rng, changes = np.random.default_rng(0), []
    for _ in range(replications):
        labels, components, samples = from_prior(rng, known, sizes)
        chain = new_chain(samples, assumed, labels, rng, components)
        move(chain, samples, rng)
        changes.append(
            np.subtract(
                statistics(chain.rows, chain.table, samples),
                statistics(labels, components, samples),
            )
        )
    moved = np.array(changes)[:, np.any(changes, axis=0)]
    return np.abs(stats.ttest_1samp(moved, 0).statistic).max()


MOVES = {
    "sweeps": lambda chain, *_: chain.advance(25, 2),
    "split-merge": lambda chain, *_: chain.jump(40, 0),
    "langevin": lambda chain, *_: chain.jump(0, 40),
}


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("known", [True, False])
def test_every_move_keeps_the_joint_distribution(known, move):
    assert drift(known, MOVES[move]) < 3.5


@pytest.mark.parametrize("known", [True, False])
def test_the_joint_distribution_test_sees_planted_errors(known):
    # A split ratio that is twice what it should be; and a wrong rate in the step for alpha.
    assert drift(known, lambda chain, *_: chain.jump(40, 0, np.log(2))) > 3.5
    slip = replace(PRIOR, values=VALUES | {"b_alpha": 2.4})
    assert drift(known, MOVES["sweeps"], slip, 1000) > 3.5


def rough_proposals(units):
    """Return proposals of one to three components, two of them of one size, from the data alone."""
    ratio = -0.2 - np.log(np.median(units.precision)) / 2
    for levels in ([0.5], [0.15, 0.85], [0.4, 0.6], [0.1, 0.5, 0.9]):
        centre = np.array([[m, 0.3, 1, ratio, 0] for m in np.quantile(units.x, levels)])
        scales = np.tile([0.35 + 0.15 * len(levels), 0.5, 0.35, 0.4, 1.2], len(levels))
        yield Proposal(centre, np.eye(centre.size), scales)


def independence_move(concentration):
    """Return an independence Metropolis move, and the list that its outcomes go to."""
    prior, outcomes = PRIOR.standardised() | {"share": concentration / 4}, []

    def move(chain, samples, rng):
        units = StandardSamples.of(samples, PRIOR)
        step = IndependenceMove(
            ComponentDensity(units, prior),
            [*rough_proposals(units)],
            np.array([0.3, 0.3, 0.1, 0.3]),
        )
        outcomes.extend(step.attempt(chain, rng) for _ in range(12))

    return move, outcomes


@pytest.mark.slow
@pytest.mark.parametrize("known", [True, False])
def test_independence_moves_keep_the_joint_distribution(known):
    # With few units the posterior is broad, and rough proposals are accepted often enough to tell.
    sizes, (move, outcomes) = SIZES[:4], independence_move(VALUES["concentration"])
    assert drift(known, move, PRIOR, 500, sizes) < 3.5
    assert np.mean(outcomes) > 0.03
    assert drift(known, independence_move(VALUES["concentration"] / 4)[0], PRIOR, 500, sizes) > 3.5


@pytest.mark.parametrize("known", [True, False])
def test_the_slopes_of_the_whole_mixture(known):
    rng = np.random.default_rng(0)
    target = ComponentDensity(
        StandardSamples.of(from_prior(rng, known)[2], PRIOR), PRIOR.standardised()
    )
    point = rng.normal(0, 0.5, 15)
    numerical = optimize.approx_fprime(point, lambda x: target.objective(x)[0])
    assert_allclose(target.objective(point)[1], numerical, atol=2e-3)


def test_independence_moves_reach_the_same_posterior_sooner(monkeypatch):
    rng = np.random.default_rng(0)
    table = rng.normal(rng.normal(rng.choice([0, 1.6], (1100, 1)), 0.3), 1, (1100, 2))
    model = sh.NIGMixture.from_replicates(table)
    ours, again = (model.fit(draws=600, chains=2, rng=1, n_jobs=x) for x in (1, 2))
    assert ours.params.equals(again.params)
    monkeypatch.setattr("shrinkage.models.nig_mixture.chains.MOST_WITHOUT_INDEPENDENCE", np.inf)
    with collected_warnings():
        plain = model.fit(draws=600, chains=2, rng=2)
    errors = [x.diagnostics["mcse"] for x in (ours, plain)]
    assert (np.abs(ours.params - plain.params) < 4 * np.hypot(*errors)).all()
    assert errors[0].mean() < errors[1].mean()


def test_the_jumps_are_accepted_often_enough_to_matter():
    rng = np.random.default_rng(1)
    labels, components, samples = from_prior(rng, False)
    splits, steps = new_chain(samples, PRIOR, labels, rng, components).jump(1000, 1000)
    assert splits > 50
    assert steps > 400


@pytest.mark.parametrize("known", [True, False])
def test_against_jags(known):
    rng = np.random.default_rng(3)
    sd = rng.uniform(0.5, 1.5, 16)
    table = rng.normal(np.repeat([0, 2.5], 8)[:, None], sd[:, None], (16, 1 if known else 3))
    # With the paper's concentration, JAGS hardly ever fills or empties a component.
    options = {"n_components": 3, "concentration": 3, "a_alpha": 3, "a_lambda": 2}
    if known:
        res = sh.NIGMixture(table[:, 0], sd, **options).fit(rng=1)
    else:
        res = sh.NIGMixture.from_replicates(table, **options).fit(rng=1)
    (mean, spread, ess), variances, _ = jags(res, table, 1000, 30_000)
    error = np.hypot(spread / np.sqrt(ess), res.diagnostics["mcse"])
    assert np.abs((res.params - mean) / error).max() < 4
    assert_allclose(res.bse, spread, rtol=0.04)
    if not known:
        assert_allclose(res.variances, variances[0], rtol=0.04)


def rms(differences):
    return np.sqrt(np.mean(differences**2))


def test_against_the_authors_sampler_with_known_variances():
    d = pd.read_csv(reference_path("reference/sinha_hart_known.csv"))
    model = sh.NIGMixture(d["x"], np.sqrt(d["sigma2"]))
    ours, again = (model.fit(rng=seed).params for seed in (1, 2))
    # The limits are the distances between the authors' own two seeds.
    for theirs in (d["nig_mu_seed1"], d["nig_mu_seed2"]):
        assert np.median(np.abs(ours - theirs)) < 0.008
        assert rms(ours - theirs) < 0.083
    assert np.abs(ours - again).max() < 0.1


def test_against_the_authors_sampler_with_replicates():
    d = pd.read_csv(reference_path("reference/sinha_hart_unknown.csv"))
    res = sh.NIGMixture.from_replicates(d[["x1", "x2", "x3", "x4"]]).fit(rng=1)
    for seed in (1, 2):
        assert rms(res.params - d[f"nig_mu_seed{seed}"]) < 0.010
        assert rms(res.variances - d[f"nig_sigma2_seed{seed}"]) < 0.070


@pytest.fixture(scope="module")
def sample():
    return sh.designs.sinha_hart(11, 200)(np.random.default_rng(2))


@pytest.fixture(scope="module")
def res(sample):
    return sh.NIGMixture.from_replicates(sample.replicates).fit(draws=1000, rng=1)


def test_two_components_are_found(sample, res):
    assert (res.partition() == (sample.theta > 6)).all()
    assert res.weights[2] == pytest.approx(np.mean(sample.theta > 6), abs=0.01)
    assert res.weights.sum() == pytest.approx(1)
    assert res.weights.is_monotonic_decreasing
    far = np.flatnonzero(sample.theta > 6)[:2].tolist()
    assert_allclose(res.comembership([*far, 0]).iloc[0], [1, 1, 0], atol=0.05)


def test_variances_and_their_intervals_describe_the_draws(sample, res):
    variances = res.sample_pairs(20_000, rng=0)[1]
    assert_allclose(variances.mean(), res.variances, rtol=0.05)
    lower, upper = res.variance_conf_int(0.1).to_numpy().T
    assert_allclose([(variances < lower).mean(), (variances > upper).mean()], 0.05, atol=0.02)
    assert np.mean((lower < sample.variances) & (sample.variances < upper)) > 0.8


def test_the_density_is_one_and_has_the_right_margin(res):
    means, variances = np.linspace(-4, 16, 120), np.geomspace(0.02, 40, 60)
    table = res.density(means, variances).to_numpy()
    margin = np.trapezoid(table * variances[:, None], np.log(variances), axis=0)
    assert np.trapezoid(margin, means) == pytest.approx(1, abs=0.01)
    unseen = res.get_prediction([0.0], np.inf)
    above = np.trapezoid(margin[means > 6], means[means > 6])
    assert unseen.prob_exceeds(6)[0] == pytest.approx(above, abs=0.005)


def test_predict_is_close_to_refitting_with_the_unit():
    sample = sh.designs.sinha_hart(8, 300)(np.random.default_rng(0))
    whole = sh.NIGMixture(sample.endog, sample.se).fit(draws=500, rng=1)
    rest = sh.NIGMixture(sample.endog[5:], sample.se[5:]).fit(draws=500, rng=1)
    assert_allclose(rest.predict(sample.endog[:5], sample.se[:5]), whole.params[:5], atol=0.05)


def test_equal_known_variances_still_find_groups():
    y = np.random.default_rng(0).normal(np.repeat([0, 8], 30))
    res = sh.NIGMixture(y, 1).fit(draws=500, rng=1)
    assert res.partition().tolist() == [0] * 30 + [1] * 30
    assert not res.supports("plot_density")
    with pytest.raises(sh.NotSupportedError, match="known and equal"):
        res.density()


def test_single_and_identical_replicates():
    table = np.random.default_rng(0).normal(5, 2, (30, 3)).round()
    table[0], table[1, 1:] = 5, np.nan
    with pytest.warns(sh.DataWarning, match="identical in row.* raised to 0.0833"):
        res = sh.NIGMixture.from_replicates(table).fit(rng=1)
    assert (res.variances[:2] > 0.5).all()
    assert res.bse[1] == pytest.approx(np.diff(res.conf_int(0.3173).loc[1])[0] / 2, rel=1e-3)
    assert "one replicate in row 1" in str(res)


def test_hyperparameters_are_in_the_units_of_the_data(sample):
    model = sh.NIGMixture.from_replicates(1000 * sample.replicates[:30])
    default = model.fit(draws=500, rng=1)
    given = sh.NIGMixture.from_replicates(1000 * sample.replicates[:30], **default.hyperparams)
    assert_allclose(given.fit(draws=500, rng=1).params, default.params)
    assert default.hyperparams["b_beta"] == pytest.approx(1e-6 / sample.replicates[:30].var(ddof=1))


@pytest.mark.parametrize("option", [{"n_components": 251}, {"concentration": 0}, {"b_beta": -1}])
def test_bad_hyperparameters_are_named(option):
    with pytest.raises(sh.InputError, match=f"{next(iter(option))} must be"):
        sh.NIGMixture([1, 2, 3], 1, **option)


def test_a_seed_gives_one_result_for_any_number_of_threads(sample):
    model = sh.NIGMixture.from_replicates(sample.replicates[:30])
    one, two = (model.fit(draws=300, thin=2, rng=3, n_jobs=x).summary_frame() for x in (1, 2))
    assert one.equals(two)


def test_arviz_gets_the_chains_in_order(res):
    import arviz

    data = res.to_arviz(among=[7, 3])
    assert data.posterior["unit"].to_numpy().tolist() == [7, 3]
    assert data.posterior["variance"].shape == (4, 1000, 2)
    assert_allclose(data.posterior["theta"].mean(["chain", "draw"]), res.params[[7, 3]], atol=0.03)
    assert arviz.rhat(data)["theta"].max() < 1.01
