"""The bridge against the real R packages."""

import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from kinds import KINDS
from outside import need_bridge, reference_path, run_r
from reference_cases import (
    CASES,
    crossed,
    rated,
    with_fit,
    with_wrong_estimates,
    with_wrong_hyperparameter,
)
from scipy import stats

import shrinkage as sh
from shrinkage.catalogue import MODELS
from shrinkage.errors import collected_warnings
from shrinkage.rbridge import session, validate
from shrinkage.rbridge.references import PACKAGES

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
    "ashr": ("ashr", lambda: learned(sh.AdaptiveShrinkage).fit()),
    "ashr, penalised": (
        "ashr",
        lambda: learned(sh.AdaptiveShrinkage, components="uniform").fit(10),
    ),
    "ashr, free mode": (
        "ashr",
        lambda: learned(sh.AdaptiveShrinkage, mode="estimate", components="halfuniform").fit(),
    ),
    "ebnm ash": ("ebnm", lambda: learned(sh.AdaptiveShrinkage, components="halfuniform").fit()),
    "ebnm npmle": ("ebnm", lambda: learned(sh.NPMLE).fit()),
    "point-normal": ("ebnm", lambda: learned(sh.PointNormal).fit()),
    "point-laplace": ("ebnm", lambda: learned(sh.PointLaplace, mode="estimate").fit()),
}


@pytest.fixture
def asked_once(monkeypatch):
    """Remember R's replies, so that a damaged fit costs nothing where R is asked the same."""
    replies, call = {}, session.call
    monkeypatch.setattr("shrinkage.rbridge.shuffle.ITERATIONS", 5_000)

    def remembered(*script, **given):
        key = pickle.dumps((script, given))
        if key not in replies:
            replies[key] = call(*script, **given)
        return replies[key]

    for name in ("checks", "normal", "priors", "rules", "samplers", "shuffle"):
        monkeypatch.setattr(f"shrinkage.rbridge.{name}.call", remembered)


@pytest.mark.parametrize("name", FITS)
def test_r_agrees(name):
    against, fit = FITS[name]
    need_bridge(PACKAGES[against.lower()])
    report = validate(fit(), against)
    assert report.passed, report
    assert report.max_abs_diff <= report.tolerance
    assert report.version in str(report)
    assert re.search(f"Kind of check:? +{report.kind}", str(report))


@pytest.mark.parametrize("name", CASES)
def test_a_fit_passes_and_a_damaged_one_fails(name, asked_once):
    against, fit = CASES[name]
    need_bridge(PACKAGES[against.lower()])
    with collected_warnings():
        # Where the prior is all but a point mass, its other parameters say nothing.
        fits = (fit(np.random.default_rng(seed)) for seed in range(1, 20))
        res = next(x for x in fits if x.hyperparams.get("pi0", 0) < 0.9)
    assert (report := validate(res, against)).passed, report
    assert "NO" in str(validate(with_wrong_estimates(res), against))
    for hyperparameter in res.hyperparams.index:
        wrong = with_wrong_hyperparameter(res, hyperparameter)
        assert not validate(wrong, against).passed, hyperparameter


@pytest.mark.parametrize(
    ("package", "name", "formula", "unit"),
    [
        ("lme4", "Penicillin", "diameter ~ (1 | sample)", "plate"),
        ("mlmRev", "ScotsSec", "attain ~ verbal + (1 | primary)", "second"),
        ("lme4", "InstEval", "y ~ service + (1 | s)", "d"),
    ],
)
def test_lmer_agrees_on_real_crossed_rows(package, name, formula, unit):
    need_bridge("lme4")
    table = run_r(f"for (x in names({name})) send(x, {name}[[x]])", [package])
    report = validate(sh.NormalNormal.from_rows(formula, table, unit).fit())
    assert report.passed, report


def test_what_has_no_peer_among_terms_is_refused_by_name():
    class Halved(sh.terms.Factor):
        def root(self):
            return sh.terms.Design(np.arange(len(self.labels)), np.full(len(self.labels), 2.0))

    rng, held = np.random.default_rng(0), sh.terms.Factor("kind", variance=0.3)
    rows = rated(rng, sh.NormalNormal).fit()
    refused = [
        (sh.NormalNormal(Y, SE, structure=Halved(np.arange(36) % 4)).fit(), "class Halved"),
        (crossed(rng, sh.Auto).fit(), "Auto with structure"),
        (rows.effects("rater"), "results of effects"),
        (rows.effects("rater", total=True), "results of effects"),
        (rated(rng, sh.NormalNormal, "binomial", structure=held).fit(), "cannot hold a variance"),
    ]
    for res, message in refused:
        with pytest.raises(sh.NotSupportedError, match=message):
            validate(res, "lme4")


def test_every_model_and_reference_has_a_case():
    with collected_warnings():
        fits = [fit(np.random.default_rng(1)) for _, fit in CASES.values()]
    assert {type(x.model).__name__ for x in fits} == set(MODELS)
    assert {x.lower() for x, _ in CASES.values()} == set(PACKAGES)


@pytest.mark.parametrize("against", ["equations", "ebnm"])
def test_a_pure_null_passes(against):
    need_bridge(PACKAGES[against])
    res = sh.PointNormal([-0.5, 0.2, 0.4, -0.1, 0.3], 1).fit()
    assert res.hyperparams["pi0"] == 1
    assert validate(res, against).passed


def test_a_higher_maximum_than_metafors_passes_and_is_named():
    need_bridge("metafor")
    reports = []
    for rng in map(np.random.default_rng, range(60)):
        se = rng.lognormal(0, 1.5, 6)
        reports.append(validate(sh.NormalNormal(rng.normal(0, np.hypot(se, 1)), se).fit("ml")))
    assert all(reports)
    assert any("higher" in " ".join(x.notes) for x in reports)


def test_a_design_that_is_nearly_singular_passes():
    need_bridge("metafor")
    table = {"y": Y[:20], "se": SE[:20], "year": np.arange(2000, 2020)}
    assert validate(sh.NormalNormal.from_formula("y ~ year + I(year**2)", table, "se").fit())


def test_a_prior_is_followed_far_into_its_tail():
    need_bridge("rjags")
    y = [-20, -10, 0, 10, 20, 30, -30, 5]
    report = validate(sh.HierarchicalNormal(y, 1, tau_prior=stats.halfnorm()).fit())
    assert report.passed, report
    assert report.values("median of tau").iloc[0].tolist() == pytest.approx([7.015] * 2, abs=0.02)


def test_a_fit_that_is_consistent_but_not_the_best_fails(monkeypatch):
    need_bridge("base")
    for model in (sh.PointNormal, sh.AdaptiveShrinkage):
        free, held = learned(model, mode="estimate"), learned(model, mode=0.7).fit()
        assert not validate(type(held)(free, held.parts.fit), "equations").passed
    good = learned(sh.AdaptiveShrinkage).fit(10)
    assert validate(good, "equations").passed
    scales = sh.AdaptiveShrinkage._scales
    monkeypatch.setattr(sh.AdaptiveShrinkage, "_scales", lambda *given: scales(*given)[:4])
    broken = learned(sh.AdaptiveShrinkage).fit(10)
    assert not validate(broken, "equations").passed


def test_a_shuffle_of_more_than_one_block_is_checked_too(asked_once):
    need_bridge("base")
    res = sh.Shuffle(np.random.default_rng(0).normal(0, 2, 61), 1).fit(rng=0)
    assert validate(res).passed
    assert not validate(with_wrong_estimates(res)).passed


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
def test_r_integrates_the_exact_likelihoods(model, kind, asked_once):
    need_bridge("mixsqp")
    res = KINDS[kind].build(model, likelihood="exact").fit()
    assert (report := validate(res)).passed, report
    assert not validate(with_fit(res, llf=res.llf + 0.1)).passed


def test_the_papers_own_code_is_replayed():
    need_bridge("base")
    report = validate(batting(), source=reference_path("papers/van_zwet_appendix.R"))
    assert report.passed
    assert report.max_abs_diff < 1e-11
    assert "saem from van_zwet_appendix.R" in report.notes[0]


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
    assert "pip install rpy2" in no_rpy2
    need_bridge("base")
    assert "Set R_HOME to what 'R RHOME' prints" in in_fresh_python("", R_HOME=str(tmp_path))
    with pytest.raises(sh.rbridge.RUnavailableError, match=r'install.packages\("absent"\)'):
        session.call("edger", "absent", counts=[1])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: validate(sh.Auto(Y, SE, groups=np.arange(36) % 4).fit()), "Auto with groups"),
        (lambda: validate(sh.NormalNormal(Y, SE).fit(), "ashr"), "against='metafor'"),
        (lambda: validate(sh.NormalNormal(Y, SE).fit(), "stan"), "against must be one of"),
        (lambda: validate(sh.NormalNormal(Y, SE)), "results of fit"),
        (lambda: validate(sh.NormalNormal(Y, SE).fit().get_prediction(Y, SE)), "new units"),
        (lambda: validate(sh.NormalNormal(Y, [0, *SE[1:]]).fit()), "0 in row 0"),
        (lambda: validate(sh.Shuffle(Y[:5], SE[:5]).fit(), "shuffle"), "against='equations'"),
        (lambda: validate(batting(), source="nowhere.R"), "not a file"),
    ],
)
def test_what_cannot_be_checked_is_refused(ask, message):
    with pytest.raises(sh.ShrinkageError, match=message):
        ask()
