"""Crossed factors against lme4, metafor, JAGS and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outside import reference_path, run_r
from scipy.special import expit

import shrinkage as sh
from shrinkage.latent import linear
from shrinkage.numerics.conjugate import Iterative
from shrinkage.terms import Factor

N, H = sh.NormalNormal, sh.HierarchicalNormal
TAKERS = [N, H, sh.Auto]
LMER = """
d <- setNames(data.frame(lapply(%s, as.numeric)), c("y", "x", "unit", "rater"))
for (name in names(d)) send(name, d[[name]])
exact <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-8), calc.derivs = FALSE)
for (method in c(%s)) {
  fit <- lmer(%s + (1 | unit) + (1 | rater), d, REML = method == "REML", control = exact)
  variances <- c(VarCorr(fit)$unit, VarCorr(fit)$rater, sigma(fit)^2)
  units <- predict(fit, transform(d, x = mean(x)), re.form = ~ (1 | unit))[!duplicated(d$unit)]
  raters <- ranef(fit, condVar = FALSE)$rater[as.character(unique(d$rater)), 1]
  send(method, c(variances, coef(summary(fit))[, 1:2], units, raters))
  send(paste0(method, "llf"), logLik(fit))
}
"""


@pytest.mark.parametrize(
    ("data", "formula", "methods"),
    [
        ("with(Penicillin, list(diameter, 0, sample, plate))", "y ~ 1", "REML ML"),
        ("with(mlmRev::ScotsSec, list(attain, verbal, second, primary))", "y ~ x", "REML ML"),
        ("with(InstEval, list(y, service, d, s))", "y ~ x", "REML"),
    ],
    ids=["Penicillin", "ScotsSec", "InstEval"],
)
def test_crossed_rows_equal_lmer(data, formula, methods):
    script = LMER % (data, ", ".join(map(repr, methods.split())), formula)
    peer = run_r(script, ["lme4", *["mlmRev"] * ("mlmRev" in data)])
    table = {x: peer[x] for x in ("y", "x", "unit", "rater")}
    model = N.from_rows(f"{formula} + (1 | rater)", table, "unit")
    for method in methods.split():
        res = model.fit(method.lower())
        coefficients = res.coefficients[["estimate", "bse"]].T.to_numpy().ravel()
        ours = [res.hyperparams[1:], coefficients, res.params, res.effects("rater").params]
        assert_allclose(np.concatenate(ours), peer[method], atol=1e-4, rtol=0)
    assert method == "REML" or res.llf == pytest.approx(peer["MLllf"].item(), abs=1e-6)


RMA_MV = """
d <- subset(dat.mccurdy2020, article <= 25)
d <- data.frame(y = d$yi, v = d$vi, x = d$condition == "generate", article = d$article,
                pairing = d$id %%%% 7, id = seq_len(nrow(d)))
V <- %s
for (name in names(d)) send(name, d[[name]]); send("V", V)
fit <- rma.mv(y, V, mods = ~ x, random = list(~ 1 | id, ~ 1 | article, ~ 1 | pairing), data = d,
              control = list(optimizer = "optim", optmethod = "BFGS", reltol = 1e-15))
effects <- ranef(fit)
own <- rowSums(sapply(names(effects), function(x) effects[[x]][as.character(d[[x]]), 1]))
send("fit", c(fit$sigma2, fit$b, fit$se, fitted(fit) + own))
"""


@pytest.mark.parametrize(
    "errors", ["diag(d$v)", "vcalc(v, cluster = article, obs = id, rho = 0.4, data = d)"]
)
def test_crossed_estimates_equal_rma_mv(errors):
    peer = run_r(RMA_MV % errors, ["metafor"])
    expected, cov = peer.pop("fit"), peer.pop("V").reshape(len(peer["y"]), -1)
    terms = [Factor("article"), Factor("pairing")]
    res = N.from_formula("y ~ x", peer, cov=cov, structure=terms).fit()
    ours = [res.hyperparams[2:], *res.coefficients[["estimate", "bse"]].T.to_numpy(), res.params]
    assert res.hyperparams.index[2:].tolist() == ["tau2", "tau2_article", "tau2_pairing"]
    assert_allclose(np.concatenate(ours), expected, atol=1e-5, rtol=1e-4)


VERBAGG = """
d <- with(subset(VerbAgg, as.integer(id) <= %d), data.frame(
  y = 1 * (r2 == "Y"), anger = Anger - mean(Anger), id = as.integer(id), item = as.integer(item)))
for (name in names(d)) send(name, d[[name]])
fit <- glmer(y ~ anger + (1 | id) + (1 | item), d, binomial)
send("glmer", coef(fit)$item[, 1])
model <- "model {
  for (r in 1:length(y)) { y[r] ~ dbern(ilogit(theta[item[r]] + own[id[r]] + slope * anger[r])) }
  for (i in 1:max(item)) { theta[i] ~ dnorm(mean, 1 / tau2) }
  for (j in 1:max(id)) { own[j] ~ dnorm(0, 1 / spread) }
  mean ~ dnorm(0, 1e-3); slope ~ dnorm(0, 1e-3)
}"
load.module("glm", quiet = TRUE)
chain <- jags.model(
  textConnection(model), c(d, tau2 = VarCorr(fit)$item[1], spread = VarCorr(fit)$id[1]),
  quiet = TRUE, inits = list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1))
send("chain", colMeans(as.matrix(coda.samples(chain, "theta", 12000, progress.bar = "none"))))
"""


@pytest.mark.slow
def test_real_binary_rows_are_closer_than_glmer_to_a_long_chain(people=80):
    # glmer gives the effects' joint mode, which is nearer to 0 than their means are.
    peer = run_r(VERBAGG % people, ["lme4", "rjags"])
    table = {x: peer[x] for x in ("y", "anger", "id", "item")}
    res = N.from_rows("y ~ anger + (1 | id)", table, "item", "binomial").fit().working
    ours, theirs = (np.abs(x - peer["chain"]) / res.bse for x in (res.params, peer["glmer"]))
    print(ours.max(), theirs.max())
    assert ours.max() < min(theirs.max(), 0.1)


def ratings(seed, n=900, units=30, raters=60, own=None):
    rng = np.random.default_rng(seed)
    unit = np.arange(n) % units
    # Each unit meets raters of its own kind, so their harshness does not average out.
    rater = (unit * raters // units + rng.integers(raters // 6, size=n)) % raters
    theta, x = rng.normal(0, 0.7, units) if own is None else own(rng), rng.normal(size=n)
    table = pd.DataFrame({"unit": unit, "rater": rater, "x": x, "team": unit // 5})
    table["y"] = rng.normal(theta[unit] + rng.normal(size=raters)[rater] + (x - x.mean()) / 2)
    table["event"] = rng.random(n) < expit(table["y"])
    return theta, table


JAGS = """
model <- "model {
  for (r in 1:length(y)) {
    y[r] ~ dbern(ilogit(theta[unit[r]] + spread * raw[rater[r]] + slope * x[r]))
  }
  for (i in 1:max(unit)) { theta[i] ~ dnorm(mean, 1 / tau^2) }
  for (j in 1:max(rater)) { raw[j] ~ dnorm(0, 1) }
  mean ~ dnorm(0, 1e-3); slope ~ dnorm(0, 1e-3)
  tau ~ dnorm(0, 1) T(0, ); spread ~ dnorm(0, 1) T(0, )
}"
chain <- jags.model(textConnection(model), list(y = y, x = x, unit = unit, rater = rater),
                    quiet = TRUE, inits = list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1))
draws <- as.matrix(coda.samples(chain, "theta", 20000, progress.bar = "none"))
send("mean", colMeans(draws)); send("sd", apply(draws, 2, sd))
send("best", tabulate(max.col(draws), ncol(draws)) / nrow(draws))
"""


@pytest.mark.slow
def test_binary_crossed_rows_agree_with_jags():
    from scipy import stats

    table = ratings(1, 360, 12, 36)[1]
    given = {"unit": table["unit"] + 1, "rater": table["rater"] + 1}
    peer = run_r(JAGS, ["rjags"], y=1 * table["event"], x=table["x"] - table["x"].mean(), **given)
    options = {"tau_prior": stats.halfnorm()}
    res = H.from_rows("event ~ x + (1 | rater)", table, "unit", "binomial", **options).fit().working
    assert_allclose((res.params - peer["mean"]) / peer["sd"], 0, atol=0.1)
    assert_allclose(res.bse, peer["sd"], rtol=0.06)
    assert_allclose(res.prob_best(), peer["best"], atol=0.03)


def test_the_plug_in_posterior_of_units_and_raters_equals_dense_algebra():
    table = ratings(0, 200, 10, 18)[1]
    res = N.from_rows("y ~ x + (1 | rater)", table, "unit", groups="team").fit()
    hyper, x = res.hyperparams, table["x"] - table["x"].mean()
    names = {"unit": "tau2", "team": "tau2_team", "rater": "tau2_rater"}
    each = {
        k: np.eye(table[k].nunique())[table[k].factorize()[0]] * hyper[v] ** 0.5
        for k, v in names.items()
    }
    design, residual = np.hstack(list(each.values())), table["y"] - hyper["mean"]
    residual -= x * res.coefficients.loc["x", "estimate"]
    cov = np.linalg.inv(np.eye(design.shape[1]) + design.T @ design / hyper["sigma2"])
    mean = cov @ design.T @ residual / hyper["sigma2"]
    values = np.hstack([each["unit"], each["team"], 0 * each["rater"]])[:10]
    assert_allclose(res.params, hyper["mean"] + values @ mean, atol=1e-8)
    assert_allclose(res.plug_in.cov_params(), values @ cov @ values.T, atol=1e-8)
    raters, sd = res.effects("rater").plug_in, hyper["tau2_rater"] ** 0.5
    assert_allclose(raters.params, sd * mean[12:], atol=1e-8)
    assert_allclose(raters.cov_params(), sd**2 * cov[12:, 12:], atol=1e-8)


@pytest.mark.parametrize(
    ("model", "outcome"),
    [(N, "y"), (sh.Auto, "y"), pytest.param(N, "event", marks=pytest.mark.slow)],
)
def test_conjugate_gradients_give_the_exact_solver_s_answers(model, outcome, monkeypatch):
    rng, unit = np.random.default_rng(0), np.arange(6000) % 200
    table = pd.DataFrame({"unit": unit, "rater": rng.integers(600, size=6000), "team": unit // 10})
    effects = (rng.normal(0, 0.6, 600)[x] for _, x in table.items())
    table["y"] = rng.normal(sum(effects))
    table["event"] = rng.random(6000) < expit(table["y"])
    given = f"{outcome} ~ (1 | rater)", table, "unit", "normal" if outcome == "y" else "binomial"
    exact = model.from_rows(*given, groups="team").fit()
    monkeypatch.setattr(linear, "solver_for", lambda _, sizes: Iterative(sum(sizes), 1e7))
    res = model.from_rows(*given, groups="team").fit()
    assert_allclose((res.params - exact.params) / exact.bse, 0, atol=0.1)
    assert_allclose(res.bse, exact.bse, rtol=0.1)
    assert res.bse.mean() == pytest.approx(exact.bse.mean(), rel=0.02)
    assert_allclose(res.prob_best(), exact.prob_best(), atol=0.04)


@pytest.mark.parametrize("model", TAKERS)
def test_allowing_for_raters_mends_estimates_and_intervals(model):
    losses, covered = np.zeros(2), []
    for seed in range(5):
        theta, table = ratings(seed)
        fits = [model.from_rows(x, table, "unit").fit() for x in ("y ~ x", "y ~ x + (1 | rater)")]
        losses += [np.var(x.params - theta) for x in fits]
        covered.append(np.mean(fits[1].conf_int().sub(theta, axis=0).prod(axis=1) < 0))
    assert losses[1] < 0.7 * losses[0]
    assert np.mean(covered) > 0.9


def test_auto_lets_an_outlier_keep_its_value_and_leaves_the_others_alone():
    table = ratings(0)[1]
    clean = sh.Auto.from_rows("y ~ x + (1 | rater)", table[table["unit"] > 0], "unit").fit()
    table["y"] += 1e4 * (table["unit"] == 0)
    res = sh.Auto.from_rows("y ~ x + (1 | rater)", table, "unit").fit()
    assert res.params[0] == pytest.approx(1e4, abs=3)
    assert_allclose((res.params[1:] - clean.params) / clean.bse, 0, atol=0.4)
    assert_allclose(res.bse[1:], clean.bse, rtol=0.15)


def test_auto_ranks_real_lecturers_as_well_as_lmer():
    folder = "reference/structured/"
    rows, later = (
        pd.read_csv(reference_path(f"{folder}crossed_lecturers{x}.csv.gz")) for x in ("", "_second")
    )
    best = pd.read_csv(reference_path(f"{folder}baselines.csv"), index_col="task")["loss"]
    error = sh.Auto.from_rows("value ~ (1 | rater)", rows, "unit").fit().params.sort_index()
    error = error.to_numpy() - later["y2"]
    error -= np.average(error, weights=later["n2"])
    loss = np.average(error**2 - later["se2"] ** 2, weights=later["n2"])
    assert loss <= 1.02 * best["crossed_lecturers"]


@pytest.mark.parametrize("model", TAKERS)
@pytest.mark.parametrize("outcome", ["y", "event"])
def test_new_rows_are_adjusted_for_their_raters(model, outcome):
    table, family = ratings(2)[1], "normal" if outcome == "y" else "binomial"
    old, new = table[table["unit"] != 7], table[table["unit"] == 7]
    given = f"{outcome} ~ x + (1 | rater)"
    res, whole = (
        model.from_rows(given, x, "unit", family, groups="team").fit() for x in (old, table)
    )
    found = res.get_prediction(new)
    assert found.params[7] == pytest.approx(whole.params[7], abs=0.35 * whole.bse[7])
    assert found.bse[7] == pytest.approx(whole.bse[7], rel=0.3)
    assert res.get_prediction(new.assign(rater=999)).bse[7] > 1.3 * found.bse[7]


def test_new_units_take_the_effects_of_labels_that_never_met():
    a, b = np.divmod(np.delete(np.arange(48), 5), 6)
    y = np.random.default_rng(0).normal(np.sin(a) * 2 + np.cos(b))
    new = {"a": [0, 0, 77, 77], "b": [5, 88, 5, 88]}
    terms = [Factor(a, name="a"), Factor(b, name="b")]
    both = [Factor(np.r_[x, new[k]], name=k) for k, x in [("a", a), ("b", b)]]
    joint = H(
        np.r_[y, np.zeros(4)], np.r_[np.full(47, 0.6), np.full(4, np.inf)], structure=both
    ).fit()
    res = H(y, 0.6, structure=terms).fit()
    for structure in (new, pd.DataFrame(new), [Factor(new["a"]), Factor(new["b"])]):
        unseen = res.get_prediction(np.zeros(4), np.inf, structure=structure)
        assert_allclose(unseen.params, joint.params[47:], atol=1e-6)
        assert_allclose(unseen.bse, joint.bse[47:], rtol=1e-5)
    assert res.predict(0, np.inf, structure={"a": 0}).item() == pytest.approx(unseen.params[1])
    assert res.predict(0, np.inf).item() == pytest.approx(unseen.params[3])


@pytest.mark.parametrize("model", TAKERS)
def test_a_level_s_effects_are_results(model, tmp_path):
    rng, site = np.random.default_rng(0), np.arange(96) // 8
    groups = pd.DataFrame({"region": np.array(list("nsew"))[site // 3], "site": site})
    rate = expit(rng.normal(rng.normal(size=4)[site // 3] + rng.normal(size=12)[site] - 1, 0.2))
    options = {"link": "logit", "groups": groups, "likelihood": "exact"}
    res = model.from_binomial(rng.binomial(200, rate), 200, **options).fit()
    own, total = res.effects("site"), res.effects("site", total=True)
    table = res.group_effects.loc["site"]
    assert_allclose(own.summary_frame()[table.columns], table)
    assert_allclose(total.params, res.params.groupby(site).mean(), atol=0.02)
    assert total.prob_best().idxmax() == pd.Series(rate).groupby(site).mean().idxmax()
    assert own.discoveries().attrs["threshold"] == 0
    total.save(tmp_path / "sites")
    assert str(sh.load(tmp_path / "sites")) == str(total)
    with pytest.raises(sh.InputError, match="no term 'ward'. It has terms 'region', 'site'"):
        res.effects("ward")
