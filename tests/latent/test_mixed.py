"""Groups, rows and covariances against metafor, lme4, JAGS and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from outside import run_r
from scipy import sparse, stats
from scipy.special import expit, logit, softmax

import shrinkage as sh
from shrinkage.likelihoods import covariances as factors

CLOSE = {"atol": 1e-5, "rtol": 1e-5}
RMA_MV = """
%s
d$id <- seq_len(nrow(d))
for (name in c("yi", "x")) send(name, d[[name]])
send("V", V); send("outer", factor(d$outer))
for (method in c("REML", "ML")) {
  fit <- rma.mv(yi, V, mods = ~ x, random = %s, data = d, method = method)
  effects <- lapply(ranef(fit), `[[`, "intrcpt")
  own <- as.integer(sub(".*/", "", rownames(tail(ranef(fit), 1)[[1]])))
  theta <- fitted(fit) + tail(effects, 1)[[1]][order(own)]
  if (length(effects) > 1) theta <- theta + effects[[1]][as.integer(factor(d$outer))]
  send(method, c(rev(fit$sigma2), fit$b, fit$se, theta))
  send(paste0(method, "groups"), effects[[1]])
}
send("llf", logLik(fit))
"""
SCHOOLS = (
    "d <- transform(dat.konstantopoulos2011, outer = district, x = year - 1990); V <- diag(d$vi)"
)
TRIALS = """
d <- transform(dat.berkey1998, outer = trial, x = as.numeric(outcome == "AL"))
V <- bldiag(lapply(split(d[c("v1i", "v2i")], d$trial), as.matrix))
"""
OUTCOMES = """
d <- transform(dat.assink2016, outer = %s, x = year)
V <- vcalc(vi, cluster = study, obs = esid, rho = 0.6, data = d)
"""


@pytest.mark.parametrize(
    ("data", "nested"),
    [
        (SCHOOLS, True),
        (TRIALS, False),
        (OUTCOMES % "study", True),
        (OUTCOMES % "esid %% 4", True),
    ],
    ids=["nested", "covariance", "both", "errors linked between groups"],
)
def test_normal_normal_equals_rma_mv(data, nested):
    peer = run_r(RMA_MV % (data, "~ 1 | outer / id" if nested else "~ 1 | id"), ["metafor"])
    table = pd.DataFrame({x: peer[x] for x in ("yi", "x", "outer")})
    cov = peer["V"].reshape(len(table), -1)
    model = sh.NormalNormal.from_formula(
        "yi ~ x", table, cov=cov, groups="outer" if nested else None
    )
    for method in ("REML", "ML"):
        res = model.fit(method.lower())
        ours = [
            res.hyperparams[2:],
            *res.coefficients[["estimate", "bse"]].T.to_numpy(),
            res.params,
        ]
        assert_allclose(np.concatenate(ours), peer[method], **CLOSE)
        if nested:
            effects = res.group_effects["estimate"].sort_index()
            assert_allclose(effects, peer[f"{method}groups"], **CLOSE)
    assert res.llf == pytest.approx(peer["llf"], abs=1e-6)


LMER = """
d <- setNames(data.frame(%s), c("y", "x", "unit", "outer"))
for (name in names(d)) send(name, d[[name]])
for (method in c("REML", "ML")) {
  fit <- lmer(%s, d, REML = method == "REML",
              control = lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-11)))
  at_average <- predict(fit, transform(d, x = mean(x)))[!duplicated(d$unit)]
  send(method, c(as.data.frame(VarCorr(fit))$vcov, coef(summary(fit))[, 1:2], at_average))
}
send("llf", logLik(fit))
"""


@pytest.mark.parametrize(
    ("data", "formula", "groups"),
    [
        (
            "with(sleepstudy[-(3:9), ], list(Reaction / 10, Days, Subject, 0))",
            "y ~ x",
            None,
        ),
        (
            "with(Pastes, list(strength, 0, sample, batch))",
            "y ~ 1",
            "outer",
        ),
        (
            "with(grouseticks, list(log1p(TICKS), cHEIGHT, BROOD, LOCATION))",
            "y ~ x",
            "outer",
        ),
    ],
    ids=["sleepstudy", "Pastes", "grouseticks"],
)
def test_rows_equal_lmer(data, formula, groups):
    random = " + (1 | unit)" + " + (1 | outer)" * bool(groups)
    peer = run_r(LMER % (data, formula + random), ["lme4"])
    table = {x: peer[x] for x in ("y", "x", "unit", "outer")}
    model = sh.NormalNormal.from_rows(formula, table, "unit", groups=groups)
    for method in ("REML", "ML"):
        res = model.fit(method.lower())
        ours = [
            res.hyperparams[1:],
            *res.coefficients[["estimate", "bse"]].T.to_numpy(),
            res.params,
        ]
        assert_allclose(np.concatenate(ours), peer[method], **CLOSE)
    assert res.llf == pytest.approx(peer["llf"], abs=1e-6)


def test_rows_of_0_and_1_agree_with_glmer_at_25_nodes():
    peer = run_r(
        """
        d <- with(subset(VerbAgg, as.integer(id) <= 60), data.frame(
          y = 1 * (r2 == "Y"), anger = Anger - 20, kind = as.integer(btype), id = as.integer(id)))
        for (name in names(d)) send(name, d[[name]])
        fit <- glmer(y ~ anger + factor(kind) + (1 | id), d, binomial, nAGQ = 25)
        send("fit", c(VarCorr(fit)$id, coef(summary(fit))[, 1:2], logLik(fit)))
        """,
        ["lme4"],
    )
    expected, table = peer.pop("fit"), pd.DataFrame(peer)
    res = sh.NormalNormal.from_rows("y ~ anger + C(kind)", table, "id", "binomial").fit()
    coefficients = res.coefficients[["estimate", "bse"]].T.to_numpy()
    assert_allclose([res.hyperparams["tau2"], *coefficients.ravel()], expected[:-1], atol=1e-3)
    assert res.llf == pytest.approx(expected[-1], abs=0.05)

    # Each unit's rate at average covariates, by quadrature over its rows' own likelihood.
    x = np.column_stack([table["anger"], table["kind"] == 2, table["kind"] == 3])
    offset, grid = (x - x.mean(axis=0)) @ coefficients[0, 1:], np.linspace(-9, 9, 2001)
    rows = stats.bernoulli.logpmf(table[["y"]], expit(offset[:, None] + grid))
    logs = pd.DataFrame(rows).groupby(table["id"], sort=False).sum()
    logs += stats.norm.logpdf(grid, res.hyperparams["mean"], res.hyperparams["tau2"] ** 0.5)
    assert_allclose(res.params, softmax(logs, axis=1) @ expit(grid), atol=1e-3)


def dense_posterior(y, cov, design, prior_cov):
    """Return the restricted log-likelihood, and the true values' mean and covariance."""
    inverse = np.linalg.inv(cov + prior_cov)
    information = design.T @ inverse @ design
    project = inverse - inverse @ design @ np.linalg.solve(information, design.T @ inverse)
    logs = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(information)[1] - y @ project @ y
    return logs / 2, y - cov @ project @ y, cov - cov @ project @ cov


def same(labels):
    return 1.0 * (labels[:, None] == labels)


@pytest.mark.slow
@given(
    st.integers(0, 10**6), st.integers(0, 3), st.sampled_from(["none", "blocks", "dense", "band"])
)
def test_the_posterior_at_each_node_equals_dense_algebra(seed, depth, errors):
    rng, n = np.random.default_rng(seed), 36
    order, se = rng.permutation(n), rng.uniform(0.2, 1.5, n)
    levels = {f"l{k}": order // size for k, size in enumerate([18, 6, 3][3 - depth :])}
    gaps = np.abs(order[:, None] - order)
    correlation = {
        "none": np.eye(n),
        "blocks": 0.5**gaps * same(order // 3),
        "dense": (-0.7) ** gaps,
        "band": np.clip(1 - gaps / 3, 0, 1),
    }["blocks" if (errors, depth) == ("none", 0) else errors]
    cov, design = correlation * np.outer(se, se), np.c_[np.ones(n), rng.normal(size=n)]
    y = rng.normal(np.sin(order // 3), 2 * se)
    with pytest.MonkeyPatch.context() as patch:
        if errors == "band":
            patch.setattr(factors, "SLIGHT_WORK", 0)
            patch.setattr(factors, "SOLVES", 0)
        model = sh.HierarchicalNormal(
            y, cov=sparse.csr_array(cov), exog=design, groups=levels or None
        )
    assert (errors == "band") == isinstance(
        getattr(model.data.likelihood, "factor", 0), factors.Banded
    )
    res = model.fit()
    prior, first, second = res.parts.fit.prior, 0, 0
    for share, tau, spreads in zip(prior.share, prior.own.sd, prior.effects.spread, strict=True):
        shared = sum(t * same(x) for t, x in zip(spreads, levels.values(), strict=True))
        _, mean, own = dense_posterior(y, cov, design, tau**2 * np.eye(n) + shared)
        first, second = first + share * mean, second + share * (own + np.outer(mean, mean))
    expected = second - np.outer(first, first)
    assert_allclose(res.params, first, atol=1e-8)
    assert_allclose(res.bse**2, expected.diagonal(), atol=1e-8)
    assert_allclose(res.cov_params(), expected, atol=1e-8)
    for size in (2_000, 12_000):
        z = (res.sample(size, seed) - first).to_numpy() / res.bse.to_numpy()
        assert_allclose(z.T @ z / size, expected / np.outer(res.bse, res.bse), atol=9 / size**0.5)


@pytest.mark.parametrize("tau_prior", [None, "flat", stats.uniform(0.3, 1)])
def test_the_variances_are_integrated_as_on_a_fine_grid(tau_prior):
    rng, group = np.random.default_rng(3), np.repeat(np.arange(7), [1, 2, 2, 3, 3, 4, 5])
    se = rng.uniform(0.3, 1, 20)
    y = rng.normal(rng.normal(0, 0.8, 7)[group], np.hypot(se, 0.4))
    res = sh.HierarchicalNormal(y, se, groups=group, tau_prior=tau_prior).fit()
    edges = (
        np.linspace(0.3, 1.3, 61)
        if hasattr(tau_prior, "pdf")
        else np.sinh(np.linspace(0, 6, 71)) / 20
    )
    sds, mass = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    mass = mass if tau_prior else mass * stats.halfcauchy(scale=res.parts.fit.tau_scale).pdf(sds)
    found = [
        dense_posterior(y, np.diag(se**2), np.ones((20, 1)), a**2 * np.eye(20) + b**2 * same(group))
        for a in sds
        for b in sds
    ]
    logs, means, covs = map(np.array, zip(*found, strict=True))
    weight = softmax(logs + np.log(np.outer(mass, mass)).ravel())
    mean = weight @ means
    assert_allclose(res.params, mean, atol=2e-3)
    variances = covs.diagonal(axis1=1, axis2=2) + (means - mean) ** 2
    assert_allclose(res.bse, np.sqrt(weight @ variances), atol=2e-3)
    expected = [weight.reshape(len(sds), -1).sum(axis=k) @ sds for k in (1, 0)]
    assert_allclose(res.hyperparams[["tau", "tau_group"]], expected, rtol=0.02)


JAGS = """
model <- "model {
  for (r in 1:length(y)) { %s }
  for (i in 1:length(group)) {
    theta[i] <- mean + effect[group[i]] + tau * own[i]; own[i] ~ dnorm(0, 1)
  }
  for (g in 1:max(group)) { effect[g] <- spread * raw[g]; raw[g] ~ dnorm(0, 1) }
  mean ~ dnorm(0, 1e-3); slope ~ dnorm(0, 1e-3)
  tau ~ dnorm(0, 1) T(0, ); spread ~ dnorm(0, 1) T(0, )
}"
chain <- jags.model(textConnection(model), list(y = y, x = x, unit = unit, group = group),
                    quiet = TRUE, inits = list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1))
draws <- as.matrix(coda.samples(chain, "theta", %d, progress.bar = "none"))
send("mean", colMeans(draws)); send("cov", cov(draws))
send("best", tabulate(max.col(draws), ncol(draws)) / nrow(draws))
"""


@pytest.mark.parametrize("kind", ["counts", "rows"])
def test_expectation_propagation_agrees_with_jags(kind):
    rng, group = np.random.default_rng(1), np.arange(18) // 3
    theta = rng.normal(0, 0.7, 6)[group] + rng.normal(0, 0.4, 18)
    options = {"tau_prior": stats.halfnorm()}
    if kind == "counts":
        unit, x = np.arange(18), rng.uniform(1, 6, 18)
        y, line = rng.poisson(x * np.exp(theta)), "y[r] ~ dpois(x[r] * exp(theta[unit[r]]))"
        model = sh.HierarchicalNormal.from_poisson(
            y, x, "log", groups=group, likelihood="exact", **options
        )
    else:
        unit = np.arange(360) % 18
        x = rng.normal(group[unit] / 3)
        x -= x.mean()
        y = 1 * (rng.random(360) < expit(theta[unit] + x - 1))
        line = "y[r] ~ dbern(ilogit(theta[unit[r]] + slope * x[r]))"
        table = {"y": y, "x": x, "unit": unit, "group": group[unit]}
        model = sh.HierarchicalNormal.from_rows(
            "y ~ x", table, "unit", "binomial", groups="group", **options
        )
    script = JAGS % (line, 60_000 if kind == "counts" else 12_000)
    peer = run_r(script, ["rjags"], y=y, x=x, unit=unit + 1, group=group + 1)
    res, cov = model.fit().working, peer["cov"].reshape(18, 18)
    sd = np.sqrt(cov.diagonal())
    assert_allclose((res.params - peer["mean"]) / sd, 0, atol=0.08)
    assert_allclose(res.bse, sd, rtol=0.06)
    assert_allclose(
        res.cov_params() / np.outer(res.bse, res.bse), cov / np.outer(sd, sd), atol=0.08
    )
    assert_allclose(res.prob_best(), peer["best"], atol=0.03)


def test_new_units_join_a_known_group_or_a_new_one():
    rng, inner = np.random.default_rng(0), np.arange(48) // 4
    groups = pd.DataFrame({"region": inner // 3, "site": inner})
    y = rng.normal(rng.normal(0, 2, 4)[inner // 3] + rng.normal(size=12)[inner])
    res = sh.HierarchicalNormal(y, 0.7, groups=groups).fit()
    new = pd.DataFrame({"region": [0, 0, 0, 9, 9], "site": [1, 1, 77, 78, 78]})
    joint = sh.HierarchicalNormal(
        np.r_[y, np.zeros(5)],
        np.r_[np.full(48, 0.7), np.full(5, np.inf)],
        groups=pd.concat([groups, new], ignore_index=True),
    ).fit()
    unseen = res.get_prediction(np.zeros(5), np.inf, groups=new)
    assert_allclose(unseen.params, joint.params[48:], atol=0.01)
    assert_allclose(unseen.cov_params(), joint.cov_params(range(48, 53)), rtol=0.1, atol=0.1)
    assert unseen.bse.iloc[0] < unseen.bse.iloc[2] < unseen.bse.iloc[3]
    assert res.predict(0, np.inf).item() == pytest.approx(unseen.params[3])
    assert res.predict(0, np.inf, groups={"region": 0}).item() == pytest.approx(unseen.params[2])
    with pytest.raises(sh.InputError, match="lacks region"):
        res.predict(0, 1, groups={"site": 1})


@pytest.mark.parametrize("family", ["normal", "binomial"])
def test_new_rows_are_adjusted_as_the_fitted_ones_were(family):
    rng, unit = np.random.default_rng(0), np.arange(900) % 30
    table = pd.DataFrame(
        {"unit": unit, "x": rng.normal(unit / 15), "kind": rng.choice(list("ab"), 900)}
    )
    table["y"] = rng.normal(rng.normal(size=30)[unit] + table["x"] - 1)
    table["y"] = table["y"] > 0 if family == "binomial" else table["y"]
    res = sh.NormalNormal.from_rows("y ~ x + kind", table, "unit", family).fit()
    assert_allclose(res.predict(table[unit < 3]), res.params[:3], atol=2e-3)


def nested_estimates(seed, own):
    rng, group = np.random.default_rng(seed), np.arange(400) // 8
    theta, se = rng.normal(0, 1.5, 50)[group] + own(rng), rng.uniform(0.4, 1.2, 400)
    return theta, rng.normal(theta, se), se, group


@pytest.mark.parametrize(
    ("own", "most"),
    [(lambda rng: rng.normal(0, 0.5, 400), 1.02), (lambda rng: rng.standard_t(2.5, 400) / 2, 0.95)],
    ids=["normal", "heavy tails"],
)
def test_auto_in_groups_matches_the_normal_model_or_beats_it(own, most):
    losses, covered = np.zeros(2), []
    for seed in range(6):
        theta, y, se, group = nested_estimates(seed, own)
        fits = [x(y, se, groups=group).fit() for x in (sh.NormalNormal, sh.Auto)]
        losses += [np.mean((x.params - theta) ** 2) for x in fits]
        covered.append(np.abs(fits[1].conf_int().sub(theta, axis=0).prod(axis=1) < 0).mean())
    assert losses[1] < most * losses[0]
    assert np.mean(covered) > 0.93


def test_an_outlier_keeps_its_value_and_leaves_its_group_alone():
    _, y, se, group = nested_estimates(0, lambda rng: rng.normal(0, 0.5, 400))
    clean = sh.Auto(y, np.r_[np.inf, se[1:]], groups=group).fit()
    res = sh.Auto(np.r_[1e4, y[1:]], se, groups=group).fit()
    assert res.params[0] == pytest.approx(1e4, abs=0.1)
    assert_allclose(res.params[1:], clean.params[1:], atol=0.15)


def test_auto_finds_exact_zeros_within_groups():
    theta, _, se, group = nested_estimates(1, lambda rng: rng.normal(2, 0.5, 400))
    theta *= (rng := np.random.default_rng(2)).random(400) < 0.4
    res = sh.Auto(rng.normal(theta, se), se, groups=group).fit()
    assert res.prob_null.mean() == pytest.approx(np.mean(theta == 0), abs=0.08)
    flagged = res.discoveries()["flag"] != ""
    assert flagged.sum() > 50
    assert np.mean(theta[flagged] == 0) < 0.1


@pytest.mark.parametrize("model", [sh.NormalNormal, sh.Auto, sh.NPMLE])
def test_the_slopes_error_reaches_the_units(model):
    # The covariate is almost the unit, so its slope is ill known, and so are the outer units.
    rng, unit = np.random.default_rng(0), np.arange(2000) % 10
    table = {"unit": unit, "x": unit + rng.normal(0, 1e-3, 2000)}
    table["y"] = rng.normal(rng.normal(size=10)[unit] + unit)
    res = model.from_rows("y ~ x", table, "unit").fit()
    assert res.bse[0] > 4 * res.coefficients.loc["x", "bse"] > 3 * res.bse[4]
    assert res.cov_params().loc[0, 9] < -0.8 * res.bse[0] * res.bse[9]


def test_rows_with_no_covariates_are_counts():
    events, trials = np.array([0, 1, 3, 8, 9, 12]), np.array([6, 20, 10, 10, 10, 12])
    outcomes = np.concatenate([np.arange(n) < s for s, n in zip(events, trials, strict=True)])
    table = {"y": outcomes, "unit": np.repeat(np.arange(6), trials)}
    res = sh.Auto.from_rows("y ~ 1", table, "unit", "binomial").fit()
    counts = sh.Auto.from_binomial(events, trials, link="logit").fit()
    assert_allclose(logit(res.conf_int()), logit(counts.conf_int()), atol=0.15)
    assert_allclose(res.summary_frame()["observed"], events / trials)
