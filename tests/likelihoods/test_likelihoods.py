"""Each likelihood's integrals and posteriors, against quadrature of scipy's densities."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from own_likelihood import Gamma
from scipy import stats
from scipy.special import expit

import shrinkage as sh
from shrinkage.likelihoods.binomial import Binomial
from shrinkage.likelihoods.normal import Normal
from shrinkage.likelihoods.points import Shape
from shrinkage.likelihoods.poisson import Poisson
from shrinkage.likelihoods.student import Student
from shrinkage.posterior.under_prior import IndependentPosterior
from shrinkage.priors.mixtures import HalfUniforms, Laplaces, Normals, Uniforms

TRIALS = np.array([1, 3, 3, 14, 14, 50, 200, 200, 5000, 100_000.0])
EVENTS = np.array([0, 0, 3, 1, 7, 2, 0, 30, 4999, 2000.0])
Y = np.array([-0.3, 0, 0.2, 0.5, 1, 2, -3, 6, 0.4, 30])
SE = np.array([1, 0.01, 0.3, 2, 0.1, 1, 0.5, 0.2, 10, 1])
DF = np.array([1, 2, 3, 4, 6, 10, 30, 5, 300, 4.0])
SHAPES = np.array([5, 6, 8, 5, 10, 20, 40, 300, 12, 7.0])
MEANS = np.exp(Y / 4)

#: Each likelihood; its log density by scipy; and the range of the working values.
KINDS = {
    "normal": (Normal(Y, SE), lambda i, t: stats.norm.logpdf(Y[i], t, SE[i]), (-np.inf, np.inf)),
    "t": (
        Student(Y, SE, DF),
        lambda i, t: stats.t.logpdf(Y[i], DF[i], t, SE[i]),
        (-np.inf, np.inf),
    ),
    "arcsine": (
        Binomial(EVENTS, TRIALS),
        lambda i, t: stats.binom.logpmf(EVENTS[i], TRIALS[i], np.sin(t) ** 2),
        (0, np.pi / 2),
    ),
    "logit": (
        Binomial(EVENTS, TRIALS, link=sh.LINKS["logit"]),
        lambda i, t: stats.binom.logpmf(EVENTS[i], TRIALS[i], expit(t)),
        (-np.inf, np.inf),
    ),
    "sqrt": (
        Poisson(EVENTS, TRIALS),
        lambda i, t: stats.poisson.logpmf(EVENTS[i], TRIALS[i] * t**2),
        (0, np.inf),
    ),
    "log": (
        Poisson(EVENTS, TRIALS, sh.LINKS["log"]),
        lambda i, t: stats.poisson.logpmf(EVENTS[i], TRIALS[i] * np.exp(np.minimum(t, 300))),
        (-np.inf, np.inf),
    ),
    "own": (
        Gamma(MEANS, SHAPES),
        lambda i, t: stats.gamma.logpdf(
            MEANS[i], SHAPES[i], 0, np.exp(t.clip(-300, 300)) / SHAPES[i]
        ),
        (-np.inf, np.inf),
    ),
}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)


def grid(likelihood, unit, prior, ends, cuts=()):
    """Return some 20,000 nodes and their weights, dense about the data and about each component."""
    places = [
        (likelihood.y[unit], likelihood.se[unit]),
        *zip(prior.location, np.abs(prior.scale), strict=True),
    ]
    steps = np.sinh(np.linspace(-7, 7, 401))
    edges = [centre + width * steps for centre, width in places]
    edges += [prior.location + prior.scale, prior.location - prior.scale, cuts]
    edges = np.concatenate(edges)
    edges = np.append(edges, np.linspace(*np.array(places)[:2, 0], 800))
    edges = np.unique(np.clip(edges, *ends))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + NODES)).ravel(), (half * WEIGHTS).ravel()


def component_density(prior, k, t, ends):
    centre, scale = prior.location[k], prior.scale[k]
    if isinstance(prior, Normals):
        return stats.truncnorm.logpdf(t, *(np.array(ends) - centre) / scale, centre, scale)
    if isinstance(prior, Laplaces):
        return stats.laplace.logpdf(t, centre, scale)
    low = centre + min(scale, 0) if isinstance(prior, HalfUniforms) else centre - scale
    return stats.uniform.logpdf(t, low, abs(scale) * (1 + (type(prior) is Uniforms)))


def brute_force(kind, unit, prior, cuts=()):
    """Return values, and the log of each one's joint probability with the data."""
    likelihood, density, ends = KINDS[kind]
    t, w = grid(likelihood, unit, prior, ends, cuts)
    atom = prior.scale == 0
    mixed = [
        np.log(prior.weight[k]) + component_density(prior, k, t, ends)
        for k in np.flatnonzero(~atom)
    ]
    values = np.append(t, prior.location[atom])
    with np.errstate(all="ignore"):
        logs = np.append(np.logaddexp.reduce(mixed) + np.log(w), np.log(prior.weight[atom]))
        return values, logs + density(unit, values)


def normals(*rows):
    return Normals(*np.array(rows, dtype=float).T)


def priors_for(kind):
    if kind in ("arcsine", "sqrt"):
        return [
            normals((1, 0.2, 0.08)),
            normals((1, -0.1, 0.3)),
            normals((0.6, 0.15, 0.002), (0.3, 0.7, 0.1), (0.05, 0.3, 0), (0.05, 0.2, 3)),
        ]
    found = [
        normals((1, -1, 0.5)),
        normals((1, -2, 2.5)),
        normals((0.6, -3, 0.02), (0.3, 1, 0.4), (0.05, 0, 0), (0.05, 0, 10)),
    ]
    if kind == "t":
        weight, mode = np.array([0.5, 0.3, 0.2]), np.full(3, 0.1)
        found += [x(weight, mode, np.array([0, 0.2, 4])) for x in (Laplaces, Uniforms)]
        found += [HalfUniforms(weight, mode, np.array([0, -0.5, 9]))]
    return found


CASES = [pytest.param(k, x, id=f"{k}-{j}") for k in KINDS for j, x in enumerate(priors_for(k))]


@pytest.mark.parametrize(("kind", "prior"), [x for x in CASES if x.values[0] != "normal"])
def test_the_posterior_equals_brute_force_quadrature(kind, prior):
    likelihood, levels = KINDS[kind][0], np.array([0.025, 0.3, 0.975])
    posterior, forward = IndependentPosterior(prior, likelihood), likelihood.link.forward
    quantiles, marginal = posterior.quantiles(levels), prior.log_likelihood(likelihood.points(0, 1))
    marginal = np.logaddexp.reduce(marginal + np.log(prior.weight), axis=1)
    marginal += likelihood.log_peak + np.log(likelihood.se * np.sqrt(2 * np.pi))
    threshold = posterior.mean + 0.4 * posterior.sd
    above = posterior.tails(threshold).above
    for unit in range(len(likelihood)):
        values, logs = brute_force(kind, unit, prior, [threshold[unit], *quantiles[:, unit]])
        total = np.logaddexp.reduce(logs)
        chance = np.exp(logs - total)
        assert marginal[unit] == pytest.approx(total, abs=1e-6, rel=1e-7), unit
        for x, mean, sd in [
            (values, posterior.mean, posterior.sd),
            (forward(values), posterior.mean_of(forward), posterior.sd_of(forward)),
        ]:
            centre = chance @ x
            spread = np.sqrt(chance @ (x - centre) ** 2)
            assert_allclose(
                [mean[unit], sd[unit]],
                [centre, spread],
                rtol=1e-6,
                atol=1e-6 * min(spread, 1) + 1e-9,
            )
        assert above[unit] == pytest.approx(chance[values > threshold[unit]].sum(), abs=1e-6)
        for level, quantile in zip(levels, quantiles[:, unit], strict=True):
            assert chance[values < quantile].sum() < level + 1e-6
            assert chance[values <= quantile].sum() > level - 1e-6


@pytest.mark.parametrize(("kind", "prior"), CASES)
def test_draws_follow_the_posterior(kind, prior):
    posterior = IndependentPosterior(prior, KINDS[kind][0])
    draws = posterior.sample(20_000, np.random.default_rng(0), np.arange(10))
    for threshold in (posterior.mean, posterior.mean - posterior.sd):
        assert_allclose(
            np.mean(draws > threshold, axis=0), posterior.tails(threshold).above, atol=0.015
        )


@pytest.mark.parametrize(
    ("kind", "shape"), [*((x, Shape.BELL) for x in KINDS), ("t", Shape.EXPONENTIAL)]
)
@pytest.mark.parametrize(("centre", "scale"), [(0.2, 0.05), (0.5, 0.4), (-0.1, 0.3), (0.3, 2.0)])
def test_the_derivatives_of_the_integrals(kind, shape, centre, scale):
    points, step = KINDS[kind][0].points(0, 1), 1e-3
    found = points.terms(centre, scale, shape)[..., 0]

    def change(move, stretch):
        ends = [
            points.terms(centre + x * move, scale * np.exp(x * stretch), shape)
            for x in (step, -step)
        ]
        return (ends[0] - ends[1])[..., 0] / (2 * step)

    by_centre, by_scale = change(scale, 0), change(0, 1)
    pairs = [(found[1] * scale, by_centre[0]), (found[2], by_scale[0])]
    if shape == Shape.BELL:
        pairs += [(found[3] * scale**2, by_centre[1] * scale), (found[4] * scale, by_centre[2])]
        pairs += [(found[5], by_scale[2])]
    for ours, numerical in pairs:
        assert_allclose(ours, numerical, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_at_points(kind):
    (likelihood, density, _), places = KINDS[kind], np.linspace(0.05, 1.5, 30)
    expected = np.array([density(unit, places) for unit in range(10)])
    assert_allclose(likelihood.log_density(places[:, None]).T, expected, rtol=1e-8, atol=1e-8)
    points, scaled = likelihood.points(0, 1), np.exp(expected - likelihood.log_peak[:, None])
    assert_allclose(points.matrix(places).toarray(), scaled, atol=1e-7)
    assert_allclose(points.sum_by_unit(places, places), scaled @ places, atol=1e-6)
    sums, moved = (points.sum_by_place(SE, places + x) for x in (0, 1e-8))
    assert_allclose(sums[0], SE @ scaled, atol=1e-6)
    assert_allclose(sums[1:3], (moved - sums)[:2] / 1e-8, rtol=1e-3, atol=1e-3)


def test_infinite_degrees_of_freedom_are_the_normal():
    prior = priors_for("normal")[2]
    exact, closed = (
        IndependentPosterior(prior, x)
        for x in (replace(KINDS["t"][0], df=DF * np.inf), Normal(Y, SE))
    )
    assert_allclose([exact.mean, exact.sd], [closed.mean, closed.sd], atol=1e-7)
