"""The estimators that Sinha and Hart compare, under the paper's names."""

import numpy as np
from scipy.optimize import minimize_scalar

import shrinkage as sh

#: One short chain is enough for a risk: its Monte Carlo error adds under 1% to the loss.
SHORT = {"chains": 1, "draws": 800, "burn": 200}

RULES = {
    "EBMLE": sh.spec(sh.NormalNormal, fit={"method": "ml"}),
    "EBMOM": sh.spec(sh.NormalNormal, fit={"method": "moments"}),
    "JS": sh.JamesStein,
    "SURE.G": sh.spec(sh.SURE, target="mean"),
    "SURE.M": sh.SURE,
    "SURE.SG": sh.spec(sh.SURE, target="mean", monotone=True),
    "SURE.SM": sh.spec(sh.SURE, monotone=True),
    "GL": sh.GroupLinear,
    "GL.SURE": sh.spec(sh.GroupLinear, bins="sure"),
    "DGL": sh.spec(sh.GroupLinear, bins="dynamic"),
    "Mixture": sh.spec(sh.NIGMixture, fit=SHORT),
}
WITH_REPLICATES = RULES | {"Double": sh.DoubleShrinkage}


def raw(sample):
    return sample.observations().y


def oracle(sample):
    """Shrink by v / (v + t) towards m, with the t and m of least risk for the true values."""
    data, theta = sample.observations(), sample.theta

    def rule(log_t):
        b = data.variance / (data.variance + np.exp(log_t))
        return b, np.average(theta, weights=b**2)

    def risk(log_t):
        b, m = rule(log_t)
        return np.sum(b**2 * (theta - m) ** 2 + (1 - b) ** 2 * data.variance)

    start = min(np.linspace(-14, 8, 45), key=risk)
    b, m = rule(minimize_scalar(risk, bounds=(start - 0.5, start + 0.5)).x)
    return data.y - b * (data.y - m)
