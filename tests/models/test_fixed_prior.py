import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import shrinkage as sh


def test_one_estimate_under_a_normal_prior():
    res = sh.FixedPrior(0.08, 0.05, prior=stats.norm(0, 0.03)).fit()
    assert res.params.iloc[0] == pytest.approx(0.02118, abs=5e-6)
    assert res.bse.iloc[0] == pytest.approx((0.05**-2 + 0.03**-2) ** -0.5)


def assert_posterior(res, exact):
    limits = np.transpose(exact.interval(0.95))
    assert np.all(np.abs(res.params - exact.mean()) < 3e-3 * exact.std())
    assert np.all(np.abs(res.conf_int() - limits) < 1e-2 * exact.std()[:, None])
    assert_allclose(res.bse, exact.std(), rtol=3e-3)


def test_a_beta_prior_is_conjugate():
    hits, tries = np.array([0, 3, 40, 900]), np.array([5, 3, 400, 10_000])
    res = sh.FixedPrior.from_binomial(hits, tries, prior=stats.beta(2, 18)).fit()
    assert_posterior(res, stats.beta(2 + hits, 18 + tries - hits))
    assert res.llf == pytest.approx(stats.betabinom.logpmf(hits, tries, 2, 18).sum(), abs=1e-2)


def test_a_gamma_prior_is_conjugate():
    events, exposure = np.array([0, 2, 30, 700]), np.array([1.5, 0.2, 25, 800])
    res = sh.FixedPrior.from_poisson(events, exposure, prior=stats.gamma(4, scale=0.25)).fit()
    assert_posterior(res, stats.gamma(4 + events, scale=1 / (4 + exposure)))


@pytest.mark.parametrize("prior", [stats.cauchy(), stats.laplace(1, 2), stats.expon(-1, 3)])
@pytest.mark.parametrize(("y", "se"), [(0.3, 1), (4, 1.5), (12, 0.05)])
def test_any_prior_equals_quadrature(prior, y, se):
    res, x = sh.FixedPrior(y, se, prior=prior).fit(), y + se * np.linspace(-10, 10, 200_001)
    mass = stats.norm.pdf(y, x, se) * prior.pdf(x)
    mean = integrate.trapezoid(x * mass) / integrate.trapezoid(mass)
    assert res.params.iloc[0] == pytest.approx(mean, abs=3e-3 * se)
    assert res.prob_exceeds(y).iloc[0] == pytest.approx(mass[x > y].sum() / mass.sum(), abs=2e-3)


def test_a_prior_on_the_wrong_scale_is_refused_or_doubted():
    with pytest.raises(sh.InputError, match="lies outside"):
        sh.FixedPrior.from_binomial([1], 9, prior=stats.norm(0, 1))
    with pytest.raises(sh.InputError, match="frozen"):
        sh.FixedPrior(1, 1, prior=stats.norm)
    with pytest.warns(sh.DataWarning, match="does not reach"):
        sh.FixedPrior(8, 0.5, prior=stats.norm(0, 0.03)).fit()
