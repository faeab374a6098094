"""Units that each compare two conditions: A/B tests with rare events, and genes against limma.

``two_conditions.py [tests | aside | genes]``. The designs set aside were not looked at while the
likelihoods were chosen.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from measure import print_table, run_r

import shrinkage as sh

N_TESTS, SAMPLES, PICKED = 300, 30, 10


def usual_tests(name, rng):
    """Return both arms' sizes and rates. Most arms have 0 to 20 events."""
    n0 = np.round(np.exp(rng.uniform(np.log(200), np.log(2000), N_TESTS)))
    n1, p0, lift = n0, rng.beta(4, 796, N_TESTS), rng.lognormal(0.1, 0.3, N_TESTS)
    match name:
        case "no effect":
            lift = 1
        case "15% have an effect" | "15%, with 20 times the trials":
            n1 = n0 = n0 * (20 if "20" in name else 1)
            lift = np.where(rng.random(N_TESTS) < 0.15, rng.lognormal(0.8, 0.5, N_TESTS), 1)
        case "large lifts":
            lift = rng.lognormal(0, 0.8, N_TESTS)
        case "one lift of 50%":
            lift = 1.5
        case "arms of 1 to 8":
            n1, n0 = np.round(n0 / 4), 2 * n0
        case "added rates":
            p0, n0 = rng.uniform(0.005, 0.02, N_TESTS), rng.integers(100, 800, N_TESTS)
            return n0, np.maximum(p0 + rng.normal(0.002, 0.003, N_TESTS), 1e-4), n0, p0
        case "rates of 0.01% to 5%":
            p0 = np.exp(rng.uniform(np.log(1e-4), np.log(0.05), N_TESTS))
            n1 = n0 = np.round(rng.uniform(0.5, 12, N_TESTS) / p0)
    return n1, p0 * lift, n0, p0


def tests_set_aside(name, rng):
    count = 60 if name == "60 tests" else N_TESTS
    p0, n0 = rng.uniform(0.002, 0.012, count), rng.integers(100, 1500, count)
    n1, odds = n0, np.exp(0.25 * rng.standard_t(4, count))
    match name:
        case "small trials, common events":
            p0, (n1, n0) = rng.beta(3, 7, count), rng.integers(8, 50, (2, count))
            odds = rng.lognormal(-0.4, 0.5, count)
        case "mixed splits":
            n1 = np.round(n0 * rng.choice([0.1, 0.5, 1, 2], count))
        case "one baseline":
            p0, n1, n0 = np.full(count, 0.01), np.full(count, 800), np.full(count, 800)
    return n1, p0 * odds / (1 - p0 + p0 * odds), n0, p0


USUAL = ["small lifts", "no effect", "15% have an effect", "large lifts", "one lift of 50%"]
USUAL += ["arms of 1 to 8", "added rates", "rates of 0.01% to 5%", "15%, with 20 times the trials"]
ASIDE = ["t lifts", "60 tests", "one baseline", "mixed splits", "small trials, common events"]


def wald(a, n1, c, n0, effect):
    """Return the usual estimates and errors, with a half added to each cell."""
    p1, p0 = (a + 0.5) / (n1 + 1), (c + 0.5) / (n0 + 1)
    if effect == "difference":
        return a / n1 - c / n0, np.sqrt(p1 * (1 - p1) / n1 + p0 * (1 - p0) / n0)
    if effect == "ratio":
        return np.log(p1 / p0), np.sqrt((1 - p1) / (a + 0.5) + (1 - p0) / (c + 0.5))
    cells = np.array([a, n1 - a, c, n0 - c]) + 0.5
    return np.log(p1 * (1 - p0) / p0 / (1 - p1)), np.sqrt((1 / cells).sum(axis=0))


def scores(res, truth):
    lower, upper = res.conf_int().to_numpy().T
    covered, estimate = (lower <= truth + 1e-12) & (truth - 1e-12 <= upper), res.params.to_numpy()
    flag = res.discoveries()["flag"].to_numpy()
    wrong = np.sum((flag == "above") & (truth < 1e-12) | (flag == "below") & (truth > -1e-12))
    top, loss = np.argsort(-estimate)[:PICKED], np.mean((estimate - truth) ** 2)
    return covered.mean(), covered[top].mean(), wrong / max(np.sum(flag != ""), 1), loss


def one_programme(design, name, effect, seed):
    warnings.simplefilter("ignore", sh.ShrinkageWarning)
    rng = np.random.default_rng(seed)
    n1, p1, n0, p0 = design(name, rng)
    a, c = rng.binomial(n1.astype(int), p1), rng.binomial(n0.astype(int), p0)
    odds = p1 * (1 - p0) / p0 / (1 - p1)
    truth = {"difference": p1 - p0, "ratio": np.log(p1 / p0), "odds_ratio": np.log(odds)}[effect]
    ours = sh.Auto.from_two_proportions(a, n1, c, n0, effect).fit().working
    return *scores(ours, truth), *scores(sh.Auto(*wald(a, n1, c, n0, effect)).fit(), truth)


def ab_tests(design, names):
    for effect in ("difference", "ratio", "odds_ratio"):
        rows = {}
        for name in names:
            jobs = (delayed(one_programme)(design, name, effect, k) for k in range(SAMPLES))
            cover, top, wrong, loss, their_cover, _, _, their_loss = np.mean(Parallel(-1)(jobs), 0)
            shares = [f"{x:.1%}" for x in (cover, top, wrong, their_cover)]
            rows[name] = [*shares, f"{loss / their_loss:.2f}"]
        columns = ["Covers", f"Top {PICKED}", "Wrong flags", "On Wald: covers", "Loss over Wald's"]
        print_table(effect, pd.DataFrame.from_dict(rows, "index", columns=columns))


LIMMA = """
fit <- eBayes(lmFit(X, cbind(1, rep(1:0, each = 3))))
send("p", p.adjust(fit$p.value[, 2], "BH"))
"""


def genes(name, rng, count=5_000):
    """Return true differences, of which 10% are not 0, and three replicates of each condition."""
    sd = np.sqrt(4 / rng.chisquare(4, count))
    if name == "lognormal variances":
        sd = rng.lognormal(0, 0.5, count)
    effect = {
        "normal effects": rng.normal(0, 3, count),
        "lognormal variances": rng.normal(0, 3, count),
        "effects of 2 up or down": rng.choice([-2.0, 2.0], count),
        "effects in proportion to sd": 3 * sd * rng.normal(size=count),
        "all up": rng.gamma(4, 0.7, count),
    }[name] * (rng.random(count) < 0.1)
    values = sd[:, None] * rng.normal(size=(count, 6))
    values[:, :3] += effect[:, None]
    return effect, values


def against_limma(name, seed):
    """Return each method's share of wrong flags, and its number of right ones."""
    effect, values = genes(name, np.random.default_rng(seed))
    res = sh.Auto.from_two_samples(values[:, :3], values[:, 3:]).fit()
    ours = res.discoveries(fdr=0.05)["flag"].map({"above": 1, "below": -1, "": 0}).to_numpy()
    theirs = np.sign(res.model.endog) * (run_r(LIMMA, ["limma"], X=values)["p"] <= 0.05)
    found = []
    for sign in (ours, theirs):
        right = np.sum((sign != 0) & (sign == np.sign(effect)))
        found += [(np.sum(sign != 0) - right) / max(np.sum(sign != 0), 1), right]
    return found


def gene_tables():
    names = ["normal effects", "lognormal variances", "effects of 2 up or down"]
    rows = {}
    for name in [*names, "effects in proportion to sd", "all up"]:
        found = np.array(Parallel(-1)(delayed(against_limma)(name, k) for k in range(2 * SAMPLES)))
        mean, error = found.mean(axis=0), found.std(axis=0) / np.sqrt(len(found))
        rows[name] = [
            x
            for k in (0, 2)
            for x in (f"{mean[k]:.1%} ({100 * error[k]:.1f})", f"{mean[k + 1]:.0f}")
        ]
    columns = ["Wrong flags", "Right flags", "limma: wrong", "limma: right"]
    print_table("3 against 3", pd.DataFrame.from_dict(rows, "index", columns=columns))


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["tests", "aside", "genes"]
    if "tests" in chosen:
        ab_tests(usual_tests, USUAL)
    if "aside" in chosen:
        ab_tests(tests_set_aside, ASIDE)
    if "genes" in chosen:
        gene_tables()
