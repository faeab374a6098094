"""The quadrature behind `prob_best`, against closed forms and scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from shrinkage.inference.best import prob_best
from shrinkage.inference.contest import Contest
from shrinkage.likelihoods.links import ArcsineLink, Link
from shrinkage.posterior.gaussian import GaussianPosterior


def best(mean, sd, margins, loadings=None, block=None, link=None):
    loadings = np.zeros((len(mean), 0)) if loadings is None else loadings
    posterior = GaussianPosterior(np.array(mean, float), np.array(sd, float), loadings, block)
    return prob_best(
        Contest(posterior, link or Link(), np.arange(len(mean))), np.array(margins, float)
    )


@given(st.floats(-5, 5), st.floats(-9, 3), st.floats(-9, 3), st.floats(0, 4))
def test_two_units_of_any_widths(gap, log_first, log_second, margin):
    sd = 10 ** np.array([log_first, max(log_second, -4)])
    expected = stats.norm.sf([margin - gap, margin + gap], scale=np.hypot(*sd))
    assert_allclose(best([gap, 0], sd, [margin]).value[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("n", [3, 100, 20_000])
def test_one_unit_against_many(n):
    def integrand(t, margin):
        return stats.norm.pdf(t, 2, 1.5) * stats.norm.cdf(t - margin) ** (n - 1)

    expected = [integrate.quad(integrand, -10, 15, args=(b,), epsabs=1e-10)[0] for b in (0, 1)]
    found = best([2] + [0] * (n - 1), [1.5] + [1] * (n - 1), [0, 1]).value
    assert_allclose(found[0], expected, atol=1e-6)


def test_equal_atoms_split_their_tie():
    found = best([1, 1, 1, 0, -3], [0, 0, 0, 1, 0], [0, 0.5]).value
    above = stats.norm.sf([1, 1.5])
    assert_allclose(found, [*[[(1 - above[0]) / 3, 0]] * 3, above, [0, 0]], atol=1e-6)


@pytest.mark.parametrize("block", [None, np.array([0, 1, 0, 1])])
@pytest.mark.parametrize("strength", [0.05, 0.6])
def test_shared_terms_against_the_multivariate_normal(block, strength):
    rng = np.random.default_rng(0)
    mean, sd = rng.normal(size=4), rng.uniform(0.6, 1.2, 4)
    loadings = strength * rng.normal(size=(4, 2 if block is None else 1))
    shares = 1 if block is None else block[:, None] == block
    covariance = np.diag(sd**2) + shares * (loadings @ loadings.T)
    found = best(mean, sd, [0.3], loadings, block)
    assert found.mcse is None
    for i in range(4):
        contrast = np.delete(np.eye(4), i, axis=0) - np.eye(4)[i]
        law = stats.multivariate_normal(contrast @ mean, contrast @ covariance @ contrast.T, seed=0)
        # Older versions of scipy do not take these as arguments.
        law.abseps = law.releps = 1e-6
        assert found.value[i, 0] == pytest.approx(law.cdf(np.full(3, -0.3)), abs=2e-5)


def test_many_strong_shared_terms_fall_back_on_draws():
    found = best([0.5, 0], [0, 0], [0], np.array([[1.0, 0], [0, 1]]))
    assert found.mcse == pytest.approx(np.sqrt(0.64 * 0.36 / 100_000), rel=0.3)
    assert found.value[0, 0] == pytest.approx(stats.norm.cdf(0.5 / np.sqrt(2)), abs=4 * found.mcse)


@pytest.mark.parametrize("mean", [(0.3, 0.05), (0.9, 0.7), (1.55, 1.2)])
def test_a_margin_on_proportions(mean):
    def integrand(rival):
        needed = np.sin(np.clip(rival, 0, np.pi / 2)) ** 2 + 0.1
        beaten = stats.norm.sf(np.arcsin(np.sqrt(needed)), mean[0], 0.1) if needed <= 1 else 0
        return beaten * stats.norm.pdf(rival, mean[1], 0.2)

    expected = integrate.quad(integrand, -2, 3, points=[0, np.arcsin(np.sqrt(0.9))])[0]
    found = best(mean, [0.1, 0.2], [0.1], link=ArcsineLink()).value
    assert found[0, 0] == pytest.approx(expected, abs=5e-5)
