"""From each kind of file to a report; the report in a browser; and the printed summary."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from outside import need_program
from playwright.sync_api import sync_playwright
from scipy.stats import laplace, norm

import shrinkage as sh
from shrinkage.report.findings import Findings
from shrinkage.report.sentences import conclusions

ODD = ["<b>Bold</b>", "<script>document.title='run'</script>", "R&amp;D", "Zoë"]
NAMES = [*ODD, *(f"Ward-{k:03}x" for k in range(146))]


def analysts_table():
    rng, n = np.random.default_rng(1), 24
    lift, users, x = rng.lognormal(0, 0.5, n), rng.integers(300, 3000, n), rng.normal(size=n)
    y, se = np.log(lift) + 0.2 * rng.normal(size=n), rng.uniform(0.1, 0.3, n)
    columns = {"name": NAMES[:n], "y": y, "v": se**2, "t": y / se, "x": x, "users": users}
    columns |= {"OR": np.exp(y), "lo": np.exp(y - 1.96 * se), "hi": np.exp(y + 1.96 * se)}
    columns |= {"b": rng.binomial(users, 0.004 * lift), "a": rng.binomial(users, 0.004)}
    columns |= {f"r{k}": (k < 3) * 4 * y + rng.normal(size=n) for k in range(6)}
    return pd.DataFrame(columns).assign(expected=0.004 * users)


D = analysts_table()
TWO_ARMS = "--successes b --trials users --control-successes a --control-trials users"
JOBS = {
    TWO_ARMS: lambda: sh.Auto.from_two_proportions(D.b, D.users, D.a, D.users),
    f"{TWO_ARMS} --effect ratio": lambda: sh.Auto.from_two_proportions(
        D.b, D.users, D.a, D.users, "ratio"
    ),
    "--events b --exposure expected": lambda: sh.Auto.from_poisson(D.b, D.expected),
    "--events b --exposure expected --covariates x": lambda: sh.Auto.from_poisson(
        D.b, D.expected, exog=D[["x"]].assign(Intercept=1.0)[["Intercept", "x"]]
    ),
    "--estimate y --variance v": lambda: sh.Auto(D.y, D.v**0.5),
    "--estimate y --t t --df 9": lambda: sh.Auto(D.y, D.y / D.t, 9),
    "--estimate OR --lower lo --upper hi --ratio": lambda: sh.Auto.from_intervals(
        D.OR, D.lo, D.hi, ratio=True
    ),
    "--replicates r0 r1 r2 --control-replicates r3 r4 r5": lambda: sh.Auto.from_two_samples(
        D[["r0", "r1", "r2"]], D[["r3", "r4", "r5"]]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("columns", JOBS)
def test_one_command_gives_a_report_that_agrees_with_the_library(run, columns):
    options = ["--label", "name", "--model", "auto", "--report", "out.html", "--output", "out.csv"]
    status, printed, _ = run(D.to_csv(index=False), *options, columns=columns)
    assert status == 0
    assert printed.startswith("There are 24 units.")
    res, table = JOBS[columns]().fit(), pd.read_csv("out.csv", keep_default_na=False)
    assert list(table)[-5:] == ["size", "rank", "prob_best", "prob_exceeds", "flag"]
    assert_allclose(table["estimate"], res.params, rtol=1e-5)
    assert_allclose(table[["lower", "upper"]], res.conf_int(), rtol=1e-5)
    assert_allclose(table["prob_best"], res.prob_best(), atol=5e-3)
    assert table["flag"].tolist() == res.discoveries()["flag"].tolist()
    page = Path("out.html").read_text(encoding="utf-8")
    shown = [
        float(x)
        for x in re.findall(
            r'</td><td data-v="([^"]+)">[^<]*</td><td data-v="[^"]+">[^<]* to ', page
        )
    ]
    assert np.isclose(np.array(shown)[:, None], res.params.to_numpy(), rtol=1e-5).any(axis=0).all()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("report") / "page.html"
    trials = rng.integers(20, 900, 150)
    hits = rng.binomial(trials, rng.beta(8, 80, 150))
    res = sh.NormalNormal.from_binomial(hits, trials, labels=NAMES).fit()
    res.report(path, title="<i>Wards</i>", largest=False)
    return res, path


@pytest.fixture(scope="module")
def browser():
    program = need_program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def opened(browser, path, **options):
    page = browser.new_page(**options)
    page.faults = []
    page.on("pageerror", lambda x: page.faults.append(x))
    page.on("request", lambda x: x.url.startswith(("file:", "data:")) or page.faults.append(x))
    page.goto(path.as_uri())
    return page


def names(page):
    return page.locator("#league tbody th").all_text_contents()


def test_the_league_can_be_sorted_and_searched(browser, report):
    res, path = report
    page = opened(browser, path)
    page.get_by_role("button", name="Estimate").click()
    assert res.params[names(page)].is_monotonic_increasing
    page.get_by_role("button", name="Estimate").click()
    assert res.params[names(page)].is_monotonic_decreasing
    assert len(names(page)) == 150
    page.get_by_role("searchbox").fill("zoe")
    assert names(page) == ["Zoë"]
    page.get_by_role("searchbox").fill("<b>")
    assert names(page) == ODD[:1]
    assert page.faults == []


@pytest.mark.parametrize("scripts", [True, False])
def test_labels_stay_text_and_the_page_fits_a_phone(browser, report, scripts):
    phone = {"width": 375, "height": 700}
    page = opened(browser, report[1], java_script_enabled=scripts, viewport=phone)
    assert sorted(names(page)) == sorted(NAMES)
    assert page.title() == page.inner_text("h1") == "<i>Wards</i>"
    assert page.locator("b, i").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert page.faults == []


def test_every_name_is_printed_even_after_a_search(browser, report, tmp_path):
    page = opened(browser, report[1])
    page.get_by_role("searchbox").fill("zoe")
    page.pdf(path=tmp_path / "page.pdf")
    command = [need_program("pdftotext"), "-raw", tmp_path / "page.pdf", "-"]
    text = "".join(subprocess.run(command, capture_output=True, check=True).stdout.decode().split())
    table = text[text.index("Leaguetable") :]
    assert [x for x in NAMES if x not in table] == []


def test_the_latex_summary_compiles(tmp_path):
    labels = ["50% & more", r"\input{x}", "a_b^c", "#1 {x}", "~$", "[Zoë] <b>"]
    res = sh.NormalNormal([-2, -0.5, 0.3, 1, 4, 6], 1, labels=labels).fit()
    table = res.summary().as_latex()
    assert re.search(r"\n[^\n]*observed & se & estimate[^\n]*\n.midrule\n50", table)
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{start}\n{table}\n\\end{{document}}", encoding="utf-8")
    command = [need_program("pdflatex"), "-halt-on-error", "a.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", text=True)
    assert log.returncode == 0, log.stdout
    assert "Overfull" not in log.stdout
    command = [need_program("pdftotext"), "-layout", tmp_path / "a.pdf", "-"]
    text = subprocess.run(command, capture_output=True, check=True).stdout.decode()
    assert re.search(r"50% & more +.2\.000", text)


def test_chinese_labels_get_a_font_or_one_warning(recwarn, tmp_path):
    res = sh.NormalNormal([1, 3, 5], 1, labels=["北京", "上海", "東京"]).fit()
    res.plot_forest(Figure().subplots()).figure.savefig(tmp_path / "plot.png")
    assert [x.category for x in recwarn] in ([], [sh.DataWarning])


@pytest.mark.parametrize("model", [sh.NormalNormal, sh.Auto])
def test_comparisons_with_a_control_are_flagged_against_no_effect(model):
    ratios = model.from_intervals(D.OR * 3, D.lo * 3, D.hi * 3, ratio=True).fit()
    arms = model.from_two_proportions(10 * D.b, 10 * D.users, 5 * D.a, 10 * D.users).fit()
    assert [x.discoveries().attrs["threshold"] for x in (ratios, arms)] == [1, 0]


def test_rates_are_flagged_against_the_overall_rate(run):
    text = "k,n\n" + "100,10000\n" * 2 + "".join(f"{k},100\n" for k in (20, 25, 30, 35))
    printed = " ".join(run(text, "--model", "auto", columns="--successes k --trials n")[1].split())
    rate = float(re.search(r"the overall rate of ([\d.]*\d)", printed)[1])
    assert_allclose(rate, 310 / 20_400, rtol=0.02)


@pytest.mark.parametrize("model", [sh.NormalNormal, sh.HierarchicalNormal])
def test_a_meta_analysis_opens_with_the_pooled_effect_and_a_prediction_interval(model):
    res = model.from_intervals(D.OR, D.lo, D.hi, ratio=True).fit()
    overall = conclusions(Findings(res))[1]
    pooled = np.exp(res.coefficients.loc["mean", ["estimate", "lower", "upper"]].astype(float))
    shown = [float(x) for x in re.findall(r"\d+\.\d+", overall)[:5]]
    assert_allclose(shown, [*pooled, *res.prediction_interval()], rtol=0.01)
    assert ("plausibly" in overall) == (model is sh.HierarchicalNormal)


def test_a_likelihood_of_the_users_own_gets_a_pooled_estimate_and_no_prediction_interval():
    @dataclass(frozen=True)
    class Laplace(sh.Likelihood):
        value: np.ndarray
        y = property(lambda self: self.value)
        se = property(lambda self: np.ones(len(self.value)))

        def log_density(self, theta):
            return laplace.logpdf(self.value, theta, 0.5**0.5)

    res = sh.NormalNormal.from_likelihood(Laplace(np.array([-3.0, 0, 1, 4, 6]))).fit()
    overall = conclusions(Findings(res))[1]
    assert overall.startswith("The pooled estimate")
    assert "prediction" not in overall


def test_a_fit_with_no_spread_does_not_call_some_of_it_real():
    res = sh.NormalNormal([-0.3, -0.1, 0, 0.2, 0.4], 1).fit()
    assert "little more than chance" in conclusions(Findings(res))[1]


def test_a_doubtful_flag_is_not_called_clear():
    y = np.r_[np.full(30, 9.0), 0.6, 0.0]
    res = sh.FixedPrior(y, 1.0, prior=norm(0, 5), labels=[*NAMES[4:34], "near", "at"]).fit()
    assert res.discoveries(0)["flag"]["near"] == "above"
    flags = conclusions(Findings(res, threshold=0))[2]
    assert flags.startswith("30 units are clearly above 0")
    assert "1 more unit is flagged with less certainty (72%): near." in flags


def test_the_opening_gives_the_average_the_covariates_and_the_units_left_out():
    y = (2 + D.x + D.y).mask(D.index == 5)
    model = sh.NormalNormal.from_formula("y ~ x", D.assign(y=y), 0.2, labels=D.name, missing="drop")
    measured, overall, *_ = conclusions(Findings(model.fit()))
    assert f"left out for missing values: {NAMES[5]}." in measured
    middle, low, high = map(float, re.findall(r"\d+\.\d+", overall)[:3])
    assert_allclose([middle, (high - low) / 3.92], [y.mean(), 0.2 / 23**0.5], rtol=0.1)
    assert "True values tend to be higher with x." in overall


@pytest.fixture(scope="module")
def rated():
    rng, unit = np.random.default_rng(0), np.arange(240) % 12
    rater = rng.integers(6, size=240)
    y = rng.normal(rng.normal(size=12)[unit] + rng.normal(size=6)[rater] + unit % 3)
    table = {"y": y, "unit": unit, "area": unit // 3}
    table |= {"<i>rater": np.array(NAMES)[rater], "<i>kind": np.array(NAMES)[unit % 3]}
    ties = {"groups": "area", "structure": sh.terms.Factor("<i>kind")}
    return sh.NormalNormal.from_rows("y ~ (1 | `<i>rater`)", table, "unit", **ties).fit()


def test_each_kind_of_effect_has_its_own_words(browser, rated, tmp_path):
    rated.report(path := tmp_path / "page.html")
    page = opened(browser, path)
    assert page.locator("h2").all_text_contents()[-4:-1] == [
        "How do the groups differ?",
        "What difference does <i>kind make?",
        "What was allowed for: <i>rater",
    ]
    text = page.inner_text("body")
    assert "those of its own area and <i>kind" in text
    assert "each estimate is for an average <i>rater" in text
    assert set(ODD) <= set(page.locator(".groups").last.locator("td").all_text_contents())
    assert page.locator("b, i").count() == 0
    assert page.faults == []


@pytest.mark.parametrize("total", [False, True])
@pytest.mark.parametrize("name", ["<i>rater", "<i>kind", "area"])
def test_effects_have_a_report_of_their_own(browser, rated, name, total, tmp_path):
    own = rated.effects(name, total=total)
    own.report(path := tmp_path / "page.html")
    page = opened(browser, path)
    assert sorted(names(page)) == sorted(map(str, own.params.index))
    assert not re.search(r"\de-\d", page.inner_text(".answer"))
    assert page.locator("b, i").count() == 0
    assert page.faults == []
