"""The bridge against the real R packages."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from kinds import KINDS
from outside import need_bridge, reference_path
from scipy import stats

import shrinkage as sh
from shrinkage.posterior.gaussian import GaussianPosterior
from shrinkage.rbridge import session, validate

RATES = sh.datasets.load("toxoplasmosis")
Y, SE = RATES["rate"].to_numpy(), RATES["se"].to_numpy()
EXOG = np.column_stack([np.ones(36), np.sqrt(np.arange(36.0))])
SPARSE = sh.designs.sparse(300, null=0.7)(np.random.default_rng(0))
COUNTS = np.random.default_rng(0).multinomial(400, np.random.default_rng(1).dirichlet([0.4] * 300))


def batting():
    return sh.Shuffle.from_binomial(sh.datasets.load("batting_1970")["hits"], 45).fit()


def learned(model, **options):
    return model(SPARSE.endog, SPARSE.se, **options)


FITS = {
    "reml": ("metafor", lambda: sh.NormalNormal(Y, SE).fit()),
    "regression": ("metafor", lambda: sh.NormalNormal(1e-6 * Y, 1e-6 * SE, exog=EXOG).fit("pm")),
    "moments": ("metafor", lambda: sh.NormalNormal(Y, [np.inf, *SE[1:]]).fit("moments")),
    "fixed target": ("metafor", lambda: sh.NormalNormal(Y, SE, target=Y[::-1] / 3).fit("ml")),
    "binomial": ("metafor", lambda: sh.NormalNormal.from_binomial([1, 5, 9, 3], 12).fit("dl")),
    "hierarchical": ("jags", lambda: sh.HierarchicalNormal(Y[:8], SE[:8]).fit()),
    "flat tau": (
        "jags",
        lambda: sh.HierarchicalNormal(Y[::3], SE[::3], exog=EXOG[::3], tau_prior="flat").fit(),
    ),
    "own priors": (
        "jags",
        lambda: sh.HierarchicalNormal(
            Y[:6], SE[:6], mean_prior=stats.t(3, 0, 0.1), tau_prior=stats.expon(scale=0.05)
        ).fit(),
    ),
    "npmle": ("mixsqp", lambda: learned(sh.NPMLE).fit()),
    "few": ("mixsqp", lambda: sh.NPMLE([-2, -0.5, 0.3, 1, 6], [1, 0.5, 1, 0.7, 2]).fit()),
    "good-turing": ("edgeR", lambda: sh.GoodTuring(COUNTS).fit()),
    "shuffle": ("shuffle", batting),
    "ash": ("ashr", lambda: learned(sh.AdaptiveShrinkage).fit()),
    "ash, penalised": ("ashr", lambda: learned(sh.AdaptiveShrinkage, components="uniform").fit(10)),
    "ash, free mode": (
        "ashr",
        lambda: learned(sh.AdaptiveShrinkage, mode="estimate", components="halfuniform").fit(),
    ),
    "ebnm ash": ("ebnm", lambda: learned(sh.AdaptiveShrinkage, components="halfuniform").fit()),
    "ebnm npmle": ("ebnm", lambda: learned(sh.NPMLE).fit()),
    "point-normal": ("ebnm", lambda: learned(sh.PointNormal).fit()),
    "point-laplace": ("ebnm", lambda: learned(sh.PointLaplace, mode="estimate").fit()),
}
PACKAGES = {"jags": "rjags", "shuffle": "base"}


def perturbed(res):
    """Move every estimate by half its standard error."""
    fit = res.parts.fit
    moved = fit.estimated.mean + 0.5 * res.model.se.clip(max=10)
    wrong = GaussianPosterior(moved, fit.estimated.sd, np.empty((res.nobs, 0)))
    name = "plug_in" if fit.estimates_plug_in else "posterior"
    return type(res)(res.model, replace(fit, **{name: wrong}))


@pytest.mark.parametrize("name", FITS)
def test_r_agrees(name):
    against, fit = FITS[name]
    need_bridge(PACKAGES.get(against, against))
    report = validate(fit(), against)
    assert report.passed, report
    assert report.max_abs_diff <= report.tolerance
    assert report.version in str(report)


@pytest.mark.parametrize(
    "name", ["reml", "hierarchical", "npmle", "good-turing", "ash", "point-normal"]
)
def test_a_perturbed_result_fails(name):
    against, fit = FITS[name]
    need_bridge(PACKAGES.get(against, against))
    report = validate(perturbed(fit()))
    assert report.against.lower() == against.lower()
    assert not report.passed
    assert "NO" in str(report)


TWO_ARMS = ["difference", "ratio", "odds_ratio"]
IN_R = [x for x in KINDS if x not in ("own", "limits", *TWO_ARMS)]


@pytest.mark.parametrize("kind", TWO_ARMS)
def test_a_likelihood_that_r_lacks_is_refused(kind):
    with pytest.raises(sh.NotSupportedError, match="no reference for NPMLE with the exact two-arm"):
        validate(KINDS[kind].build(sh.NPMLE, likelihood="exact").fit())


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        *((x, kind) for x in (sh.NPMLE, sh.NormalNormal) for kind in IN_R),
        *((x, "t") for x in (sh.PointNormal, sh.PointLaplace, sh.AdaptiveShrinkage)),
    ],
)
def test_r_integrates_the_exact_likelihoods(model, kind):
    need_bridge("mixsqp")
    res = KINDS[kind].build(model, likelihood="exact").fit()
    assert (report := validate(res)).passed, report
    wrong = replace(res.parts.fit, llf=res.llf + 0.1)
    assert not validate(type(res)(res.model, wrong)).passed


def test_the_papers_own_code_is_replayed():
    need_bridge("base")
    report = validate(batting(), source=reference_path("papers/van_zwet_appendix.R"))
    assert report.passed
    assert report.max_abs_diff < 1e-11
    assert "saem from van_zwet_appendix.R" in report.notes[0]


def test_a_perturbed_shuffle_fails_though_the_replay_agrees(monkeypatch):
    need_bridge("base")
    monkeypatch.setattr("shrinkage.rbridge.shuffle.ITERATIONS", 20_000)
    assert validate(perturbed(batting())).table["passed"].tolist() == [True, True, False]


def test_r_is_left_as_it_was_found(tmp_path, monkeypatch):
    need_bridge("metafor")
    monkeypatch.setattr("shrinkage.rbridge.shuffle.ITERATIONS", 100)
    r = session._started()
    source = tmp_path / 'it\'s"); stop("a name.R'
    source.write_text("saem <- function(x, start, n) { left <<- 1; list(psi = x, theta = x) }")
    state = 'paste(c(ls(globalenv(), all.names = TRUE), search(), RNGkind(), get0(".Random.seed")))'
    for setup in ['RNGkind("Wichmann-Hill"); set.seed(5); mine <- 1', "rm(.Random.seed)"]:
        r.evalr(setup)
        before = list(r.evalr(state))
        assert not validate(batting(), source=source).passed
        assert list(r.evalr(state)) == before
    source.write_text("x <- 1")
    with pytest.raises(sh.rbridge.RError, match="no function named saem"):
        validate(batting(), source=source)


def test_threads_take_turns():
    need_bridge("metafor")
    fits = [sh.NormalNormal(Y[:n], SE[:n]).fit() for n in range(10, 16)]
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(validate, fits))


def in_fresh_python(prelude, **environment):
    script = f"import sys, shrinkage as sh\n{prelude}\n"
    script += "print(sh.rbridge.validate(sh.NormalNormal([1, 2, 7], 1).fit()).passed)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment
    )
    return done.stderr.splitlines()[-1]


def test_starting_r_leaves_the_library_path_alone():
    need_bridge("base")
    script = "import os; from shrinkage.rbridge import session; session._started(); "
    script += "print(os.environ.get('LD_LIBRARY_PATH'))"
    found = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert found.strip() == str(os.environ.get("LD_LIBRARY_PATH"))


def test_what_is_missing_is_named_with_its_remedy(tmp_path):
    assert "R was not found. Install it" in in_fresh_python("", PATH=str(tmp_path))
    no_rpy2 = in_fresh_python("sys.modules['rpy2'] = None", R_HOME=str(tmp_path))
    assert "pip install 'shrinkage[r]'" in no_rpy2
    need_bridge("base")
    assert "Set R_HOME to what 'R RHOME' prints" in in_fresh_python("", R_HOME=str(tmp_path))
    with pytest.raises(sh.rbridge.RUnavailableError, match=r'install.packages\("absent"\)'):
        session.call("edger", "absent", counts=[1])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: validate(sh.SURE(Y, SE).fit()), "no reference for SURE.*NormalNormal"),
        (lambda: validate(sh.NormalNormal(Y, SE).fit(), "ashr"), "against='metafor'"),
        (lambda: validate(sh.NormalNormal(Y, SE).fit(), "lme4"), "against must be one of"),
        (lambda: validate(sh.NormalNormal(Y, SE)), "results of fit"),
        (lambda: validate(sh.NormalNormal(Y, SE).fit().get_prediction(Y, SE)), "new units"),
        (lambda: validate(sh.NormalNormal(Y, [0, *SE[1:]]).fit()), "0 in row 0"),
        (lambda: validate(sh.Shuffle(Y[:5], SE[:5]).fit()), "one se"),
        (lambda: validate(batting(), source="nowhere.R"), "not a file"),
    ],
)
def test_what_cannot_be_checked_is_refused(ask, message):
    with pytest.raises(sh.ShrinkageError, match=message):
        ask()
