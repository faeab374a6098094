"""The NPMLE and the sparse priors against R, brute force and numerical integration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measure import two_groups
from numpy.testing import assert_allclose
from outside import reference_path, run_r
from scipy import optimize, stats

import shrinkage as sh
from shrinkage.likelihoods.normal import Normal
from shrinkage.posterior import truncated
from shrinkage.posterior.under_prior import IndependentPosterior
from shrinkage.priors.mixtures import HalfUniforms, Laplaces, Normals, Uniforms

SPARSE = [sh.PointNormal, sh.PointLaplace, sh.AdaptiveShrinkage]


def sparse_data(n, seed=0, **options):
    sample = sh.designs.sparse(n, **options)(np.random.default_rng(seed))
    return sample.endog, sample.se


def heavy_tails(n):
    rng = np.random.default_rng(1)
    se = np.exp(rng.normal(0, 0.7, n))
    return rng.normal(rng.standard_t(2, n), se), se


def densities(y, se, places):
    return stats.norm.pdf(y[:, None], places, se[:, None])


@pytest.fixture(scope="module")
def ebnm():
    table = pd.read_csv(reference_path("reference/ebnm.csv"))
    return table, pd.read_csv(reference_path("reference/ebnm_loglik.csv"), index_col=0)["loglik"]


@pytest.mark.parametrize(
    ("model", "name"), [(sh.PointNormal, "point_normal"), (sh.PointLaplace, "point_laplace")]
)
def test_the_point_priors_match_ebnm(ebnm, model, name):
    table, llf = ebnm
    res = model(table["x"], table["se"]).fit()
    assert res.llf == pytest.approx(llf[name], abs=1e-4)
    for ours, column in [(res.params, "mean"), (res.bse, "sd"), (res.lfsr, "lfsr")]:
        assert_allclose(ours, table[f"{name}_{column}"], atol=1e-4)


def test_the_mixtures_reach_the_likelihood_of_ebnm(ebnm):
    table, llf = ebnm
    y, se = table["x"], table["se"]
    assert sh.NPMLE(y, se).fit().llf > llf["npmle"]
    assert sh.AdaptiveShrinkage(y, se).fit().llf > llf["scale_mixture"]
    assert sh.AdaptiveShrinkage(y, se, components="halfuniform").fit().llf > llf["unimodal"]


@pytest.mark.parametrize(
    "data", [two_groups(30), two_groups(3000), heavy_tails(500), sparse_data(1000)]
)
def test_the_npmle_is_not_below_mixsqp(data):
    script = 'L <- dnorm(outer(y, seq(min(y), max(y), length.out = 300), "-") / se) / se\n'
    script += 'send("llf", sum(log(L %*% mixsqp(L, control = list(verbose = FALSE))$x)))'
    assert (
        sh.NPMLE(*data).fit().llf > run_r(script, ["mixsqp"], y=data[0], se=data[1])["llf"] - 1e-4
    )


@pytest.mark.parametrize("data", [two_groups(5000), heavy_tails(400)])
@pytest.mark.parametrize("tol", [30, 0.5])
def test_the_gap_bounds_the_distance_to_the_maximum(data, tol):
    rough, best = sh.NPMLE(*data).fit(tol=tol), sh.NPMLE(*data).fit()
    assert 0 <= best.llf - rough.llf <= rough.llf_gap <= tol
    marginal = densities(*data, best.prior["location"].to_numpy()) @ best.prior["weight"]
    assert best.llf == pytest.approx(np.log(marginal).sum(), abs=1e-8)
    # No place would gain from an atom.
    places = np.linspace(data[0].min(), data[0].max(), 1500)
    assert np.max(densities(*data, places).T @ (1 / marginal)) < len(marginal) * (1 + 1e-4)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(-30, 30), st.floats(0.01, 10)), min_size=2, max_size=25))
def test_no_em_step_beats_the_npmle(rows):
    y, se = np.transpose(rows)
    res = sh.NPMLE(y, se).fit()
    table = densities(y, se, np.concatenate([y, res.prior["location"], np.linspace(-30, 30, 100)]))
    weight = np.full(table.shape[1], 1 / table.shape[1])
    for _ in range(500):
        weight *= table.T @ (1 / (table @ weight)) / len(y)
    assert np.log(table @ weight).sum() <= res.llf + res.llf_gap + 1e-9


def test_many_atoms_are_fitted_in_blocks():
    y = np.random.default_rng(0).normal(0, 300, 500)
    res = sh.NPMLE(y, 1).fit()
    place, weight = res.prior[["location", "weight"]].to_numpy().T
    table = densities(y, np.ones(500), place) * weight
    assert len(place) > 200
    assert_allclose(res.params, table @ place / table.sum(axis=1), atol=1e-9)


def test_an_outlier_keeps_its_value_and_spoils_nothing():
    sample = sh.designs.sinha_hart(7, 1000)(np.random.default_rng(0))
    alone = sh.NPMLE(sample.endog, sample.se).fit().params
    res = sh.NPMLE(np.append(sample.endog, 1e4), np.append(sample.se, 1)).fit()
    assert res.params[1000] == pytest.approx(1e4)
    assert_allclose(res.conf_int().loc[1000] - 1e4, [-1.96, 1.96], atol=0.01)
    assert_allclose(res.params[:1000], alone, atol=0.005)


def test_comembership_is_the_probability_of_sharing_an_atom():
    res = sh.NPMLE(*two_groups(40)).fit().plug_in
    draws = res.sample(20_000, rng=0).to_numpy()
    assert_allclose(
        res.comembership(), np.mean(draws[:, :, None] == draws[:, None], axis=0), atol=0.02
    )
    distinct = 1 + np.count_nonzero(np.diff(np.sort(draws), axis=1), axis=1)
    assert res.n_clusters @ res.n_clusters.index == pytest.approx(distinct.mean(), abs=0.03)


def test_equal_weights_reach_the_fixed_point_of_em():
    y, se = two_groups(20, seed=3)
    place = y.copy()
    for _ in range(20_000):
        shares = np.exp(-0.5 * ((y[:, None] - place) / se[:, None]) ** 2)
        shares /= shares.sum(axis=1, keepdims=True)
        place = shares.T @ (y / se**2) / (shares.T @ se**-2)
    res = sh.NPMLE(y, se, equal_weights=True).fit()
    assert_allclose(res.params, shares @ place, atol=1e-3)
    assert_allclose(20 * res.prior["weight"], (20 * res.prior["weight"]).round())
    with pytest.raises(sh.TooLargeError, match="equal_weights=False"):
        sh.NPMLE(*two_groups(5000), equal_weights=True)


@pytest.mark.parametrize(
    "fit",
    [
        lambda *data: sh.NPMLE(*data).fit(maxiter=2),
        lambda *data: sh.PointLaplace(*data).fit(maxiter=1),
        lambda *data: sh.AdaptiveShrinkage(*data).fit(maxiter=1),
    ],
)
def test_an_iteration_limit_is_named(fit):
    with pytest.warns(sh.ConvergenceWarning, match=r"log-likelihood .* \d.* Raise maxiter"):
        assert not fit(*two_groups(5000)).converged


@pytest.mark.parametrize("model", SPARSE)
def test_a_few_strong_signals_are_not_lost(model):
    y = np.append(0.95 * np.random.default_rng(0).normal(size=20_000), [7, -7.5, 8])
    res = model(y, 1).fit()
    assert (res.params[-3:].abs() > 6).all()
    assert res.params.index[res.lfsr < 0.01].tolist() == [20_000, 20_001, 20_002]


@pytest.mark.parametrize("model", SPARSE)
def test_pure_noise_gives_the_null(model):
    res = model(stats.norm.ppf(np.arange(0.5, 200) / 200) * 0.9, 1).fit()
    assert res.hyperparams["pi0"] == 1
    assert res.params.eq(0).all()
    assert res.prob_null.eq(1).all()


@pytest.mark.parametrize("model", [*SPARSE, sh.spec(sh.AdaptiveShrinkage, components="uniform")])
def test_an_estimated_mode_is_the_best_fixed_one(model):
    y, se = sparse_data(600, null=0.7)
    data = sh.NPMLE(y + 5, se).data
    res = sh.spec(model, mode="estimate").run(data)
    mode = res.hyperparams["mode"]
    assert mode == pytest.approx(5, abs=0.15)
    assert all(sh.spec(model, mode=mode + x).run(data).llf < res.llf for x in (-0.05, 0.05))


def test_point_laplace_is_the_maximum_of_an_integrated_likelihood():
    y, se = sparse_data(60, null=0.5)
    res, grid = sh.PointLaplace(y, se, mode="estimate").fit(), np.linspace(-25, 25, 10_001)

    def llf(at):
        null, scale, mode = at
        slab = densities(y - mode, se, grid) @ stats.laplace.pdf(grid, scale=scale) * 0.005
        return np.log(null * stats.norm.pdf(y, mode, se) + (1 - null) * slab).sum()

    at = res.hyperparams.to_numpy()
    assert res.llf == pytest.approx(llf(at), abs=1e-4)
    assert_allclose(optimize.approx_fprime(at, llf, 1e-6), 0, atol=2e-3)


def test_the_standard_errors_of_a_point_prior_are_those_of_its_estimates():
    fits = [sh.PointNormal(*sparse_data(1000, seed, null=0.7)).fit() for seed in range(40)]
    spread = np.std([res.hyperparams[:2] for res in fits], axis=0)
    assert_allclose(np.mean([res.hyper_bse[:2] for res in fits], axis=0), spread, rtol=0.3)


def test_the_null_weight_is_a_penalty():
    model = sh.AdaptiveShrinkage(*sparse_data(300, scale=0.7, null=0.3))
    plain, favoured = model.fit(), model.fit(null_weight=10)
    assert favoured.hyperparams["pi0"] > plain.hyperparams["pi0"]
    assert favoured.llf < plain.llf
    # At the maximum, the weight is the average posterior probability with nine more nulls.
    assert favoured.hyperparams["pi0"] == pytest.approx((favoured.prob_null.sum() + 9) / 309)


def test_svalues_average_the_lfsr():
    res = sh.PointNormal(*sparse_data(200)).fit()
    assert_allclose(res.svalues, [res.lfsr[res.lfsr <= x].mean() for x in res.lfsr])


PRIORS = {
    Normals: lambda s: stats.norm(1, s),
    Laplaces: lambda s: stats.laplace(1, s),
    Uniforms: lambda s: stats.uniform(1 - s, 2 * s),
    HalfUniforms: lambda s: stats.uniform(1 + min(s, 0), abs(s)),
}


@pytest.mark.parametrize("family", PRIORS)
@pytest.mark.parametrize(("y", "se"), [(1.3, 1), (4, 0.3), (-6, 2), (9, 50), (0, np.inf)])
def test_posteriors_agree_with_integration(family, y, se):
    weight, scale = (
        np.array([0.3, 0.3, 0.4]),
        np.array([0, -0.5 if family is HalfUniforms else 0.5, 4]),
    )
    posterior = IndependentPosterior(
        family(weight, np.ones(3), scale), Normal(np.array([y], float), np.array([se], float))
    )
    grid, step = 1 + (np.arange(-200_000, 200_000) + 0.5) / 2000, 1 / 2000
    mass = sum(
        w * PRIORS[family](s).pdf(grid) * step for w, s in zip(weight[1:], scale[1:], strict=True)
    )
    grid, mass = np.insert(grid, 200_000, 1), np.insert(mass, 200_000, weight[0])
    mass *= np.exp(-0.5 * ((y - grid) / se) ** 2)
    mass /= mass.sum()
    mean = mass @ grid
    assert_allclose(
        [posterior.mean[0], posterior.sd[0]], [mean, np.sqrt(mass @ (grid - mean) ** 2)], atol=1e-5
    )
    for x in (0.75, 1, 3):
        expected = [mass[grid < x].sum(), mass[grid == x].sum(), mass[grid > x].sum()]
        assert_allclose(np.ravel(posterior.tails(np.array([x], float))), expected, atol=1e-5)
    levels = np.array([0.01, 0.3, 0.5, 0.975])
    assert_allclose(
        posterior.quantiles(levels)[:, 0], grid[np.searchsorted(mass.cumsum(), levels)], atol=1e-3
    )
    draws = posterior.sample(40_000, np.random.default_rng(0), np.array([0]))
    assert np.mean(draws > mean) == pytest.approx(mass[grid > mean].sum(), abs=0.01)


@given(st.floats(-2000, 2000), st.floats(-12, 3))
def test_truncated_normals_hold_up_anywhere(low, log_width):
    width = 10**log_width
    # Integrate from the end of the greatest density, over as much as has any mass.
    peak = np.clip(-low, 0, width)
    reach = 40 / max(abs(low + peak), 4)
    nodes, weights = np.polynomial.legendre.leggauss(200)
    start, stop = max(-peak, -reach), min(width - peak, reach)
    steps = start + (stop - start) * (nodes + 1) / 2
    mass = weights * (stop - start) / 2 * np.exp(-steps * (low + peak + steps / 2))
    mean = np.average(steps, weights=mass)
    sd = np.sqrt(np.average((steps - mean) ** 2, weights=mass))
    arguments = np.array([low]), np.array([width])
    expected = np.log(mass.sum()) + stats.norm.logpdf(low + peak)
    assert truncated.log_mass(*arguments)[0] == pytest.approx(expected, abs=1e-6)
    shift, variance = truncated.moments(*arguments)
    assert shift[0] == pytest.approx(peak + mean, abs=1e-5 * sd)
    assert np.sqrt(variance[0]) == pytest.approx(sd, rel=1e-5)


def test_a_new_unit_beyond_the_prior_is_named():
    res = sh.NPMLE([-2, 0, 1, 3], 1).fit()
    with pytest.warns(sh.DataWarning, match="does not reach row 1:"):
        assert res.predict([0.5, 50], 1)[1] < 3


def by_quadrature(y, se, grid, mass):
    joint = stats.norm.pdf(y[:, None], grid, se[:, None]) * mass
    mean = joint @ grid / joint.sum(axis=1)
    sd = np.sqrt(joint @ grid**2 / joint.sum(axis=1) - mean**2)
    return np.log(joint.sum(axis=1)).sum(), mean, sd


def horseshoe_masses(edges, scale):
    """Average the normal's distribution function over quantiles of the half-Cauchy."""
    logs = np.linspace(-25, 25, 501)
    below = stats.norm.cdf(edges[:, None] / (scale * np.exp(logs))) @ (0.1 / np.pi / np.cosh(logs))
    return np.diff(below)


@pytest.mark.parametrize("model", [sh.PointExponential, sh.Horseshoe])
def test_the_exponential_and_the_horseshoe_maximise_the_likelihood_that_quadrature_gives(model):
    rng = np.random.default_rng(0)
    se = rng.uniform(0.3, 1.5, 60)
    y = rng.normal(rng.exponential(3, 60) * (rng.random(60) < 0.4), se)
    res, edges = model(y, se).fit(), np.sinh(np.linspace(-8, 8, 4000)) / 40
    grid, scale = np.append(0, (edges[1:] + edges[:-1]) / 2), res.hyperparams["scale"]

    fitted_null = res.hyperparams.get("pi0")

    def under(scale, null=fitted_null):
        if model is sh.Horseshoe:
            return by_quadrature(y, se, grid, np.append(0, horseshoe_masses(edges, scale)))
        slab = np.diff(stats.expon.cdf(edges, scale=scale))
        return by_quadrature(y, se, grid, np.append(null, (1 - null) * slab))

    llf, mean, sd = under(scale)
    assert_allclose([res.llf, *res.params, *res.bse], [llf, *mean, *sd], atol=1e-3)
    assert llf > max(under(0.98 * scale)[0], under(1.02 * scale)[0])


@pytest.mark.parametrize(
    ("build", "sign"),
    [
        (sh.PointExponential, 1),
        (lambda *data: sh.AdaptiveShrinkage(*data, sign="positive"), 1),
        (lambda *data: sh.AdaptiveShrinkage(*data, sign="negative"), -1),
    ],
)
def test_a_prior_with_one_sign_keeps_to_it(build, sign):
    y = sign * np.r_[np.linspace(-2, 2, 40), 3, 5, 6]
    res = build(y, 1.0).fit()
    assert (sign * res.conf_int()).min(axis=None) == 0
    assert (sign * res.sample(1000, 0)).min(axis=None) == 0
    assert_allclose(res.lfsr, res.prob_null)
    with pytest.warns(sh.DataWarning, match="far (below|above) the mode in row 43"):
        build(np.r_[y, -9 * sign], 1.0).fit()
    with pytest.raises(sh.InputError, match="se is 0 in row 0"):
        build(y, np.r_[0, np.ones(42)]).fit()
