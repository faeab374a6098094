"""Every row of docs/from_r.md is run, in R and in Python, and the two sides must agree."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from outside import need_package, run_r

import shrinkage as sh

PAGE = Path(__file__).parents[2] / "docs" / "from_r.md"
ROW = re.compile(r"\| `([^`]+)` \| `([^`]+)` \| ([\d.e-]+) \|")

#: A fit stands for its units' estimates, which each package gives in its own way.
NUMBERS = """
numbers <- function(value) {
  if (inherits(value, "ebnm")) return(value$posterior$mean)
  if (inherits(value, "ash")) return(get_pm(value))
  if (inherits(value, "rma.uni")) return(blup(value)$pred)
  if (inherits(value, "rma.mv")) {
    effects <- lapply(ranef(value), function(level) level$intrcpt)
    of_rows <- function(x, name) if (name %in% c("study", "lab")) x[d[[name]]] else x
    return(fitted(value) + Reduce(`+`, Map(of_rows, effects, names(effects))))
  }
  if (inherits(value, "merMod")) {
    schools <- transform(d[!duplicated(d$school), ], prior = mean(d$prior), rater = -1)
    return(predict(value, schools, allow.new.levels = TRUE))
  }
  unlist(value)
}
set.seed(1)
"""


class Row(NamedTuple):
    r: str
    python: str
    within: float


def rows_by_package():
    """Read every line of every table. One that cannot be run is an error."""
    found = {}
    for section in re.split(r"^## ", PAGE.read_text(encoding="utf-8"), flags=re.MULTILINE):
        package, *lines = section.splitlines()
        headings = (f"| {package} | Here | Within |", "|---|---|---|")
        for line in lines:
            if line.lstrip().startswith("|") and line not in headings:
                match = ROW.fullmatch(line)
                assert match, f"Expected R code, Python code and a tolerance: {line}"
                r, python, within = (x.replace(r"\|", "|") for x in match.groups())
                found.setdefault(package, []).append(Row(r, python, float(within)))
    return found


def sparse_means(rng):
    s = rng.uniform(0.5, 1.5, 200)
    truth = np.where(rng.random(200) < 0.6, 0, rng.normal(0, 3, 200))
    x, up = truth + rng.normal(0, s), np.abs(truth) + rng.normal(0, s)
    return {"x": x, "s": s, "up": up, "down": -up, "grid": 0.05 * np.arange(1, 241)}, {}


def studies(rng):
    study, sei, z = np.repeat(np.arange(1, 11), 4), rng.uniform(0.1, 0.5, 40), rng.normal(size=40)
    yi = 0.2 * z + rng.normal(0, 0.5, 11)[study] + rng.normal(0, np.hypot(0.3, sei))
    ni = rng.integers(100, 300, 40)
    columns = {"yi": yi, "sei": sei, "vi": sei**2, "z": z, "study": study, "id": np.arange(40)}
    columns |= {"ni": ni, "xi": rng.binomial(ni, rng.beta(8, 12, 40))}
    columns["lab"] = 1 + np.argsort(np.argsort(yi + rng.normal(0, 0.7, 40))) // 10
    correlation = 0.4 * (study[:, None] == study) + 0.6 * np.eye(40)
    return {"V": correlation * np.outer(sei, sei)}, columns


def pupils(rng):
    school, prior = np.repeat(np.arange(30), 20), rng.normal(0.5, 1, 600)
    effect = rng.normal(0, 0.6, 30)[school] + rng.normal(0, 0.8, 6)[school // 5]
    score = effect + 0.7 * prior + rng.normal(size=600)
    columns = {"score": score, "prior": prior, "passed": (score > 0.5).astype(int)}
    rater = rng.integers(12, size=600)
    columns |= {"rater": rater, "mark": score + rng.normal(0, 0.5, 12)[rater]}
    return {}, columns | {"school": school, "district": school // 5}


DATA = {"ebnm": sparse_means, "ashr": sparse_means, "metafor": studies, "lme4": pupils}
ROWS = rows_by_package()


def in_r(package, rows, arrays, columns):
    lines = [NUMBERS, f"d <- data.frame({', '.join(columns)})"]
    for k, row in enumerate(rows):
        lines += [f"value <- {row.r}", f"send({k}, numbers(value))", "fit <- value" * (k == 0)]
    return run_r("\n".join(lines), [package], **arrays, **columns)


def in_python(rows, arrays, columns):
    names = {name: getattr(sh, name) for name in sh.__all__} | arrays | columns
    names |= {"np": np, "d": pd.DataFrame(columns)}
    for row in rows:
        value = eval(row.python, names)
        names.setdefault("res", value)
        yield np.ravel(value.params if isinstance(value, sh.Results) else value, order="F")


@pytest.mark.parametrize("package", ROWS)
def test_both_sides_of_each_row_agree(package):
    need_package(package)
    rows, data = ROWS[package], DATA[package](np.random.default_rng(1))
    found, wrong = in_r(package, rows, *data), []
    for k, (row, ours) in enumerate(zip(rows, in_python(rows, *data), strict=True)):
        theirs = np.atleast_1d(found[str(k)])
        assert ours.shape == theirs.shape != (0,), row
        gap = np.abs(ours - theirs).max()
        if not gap <= row.within:
            wrong.append(f"{row.r} differs by {gap:.2g}")
    assert not wrong, "\n".join(wrong)


def test_the_python_of_ebnm_s_rows_runs_without_ebnm():
    data = sparse_means(np.random.default_rng(1))
    assert all(np.isfinite(x).all() for x in in_python(ROWS["ebnm"], *data))
