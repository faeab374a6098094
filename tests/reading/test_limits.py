"""Input past a limit is read, or refused in one line that states the limit."""

import gzip
import io
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from battery import SE, Y
from file_kinds import with_part, workbook

import shrinkage as sh
from shrinkage import limits

ROWS = [["y", "se"], [1, 1], [5, 1], [9, 1]]
SHEET = "xl/worksheets/sheet1.xml"


def with_rows(rows):
    return with_part(
        workbook(ROWS), SHEET, lambda x: x.replace(b"</sheetData>", rows + b"</sheetData>")
    )


def formatted_rows(count):
    row = b'<row r="%d"><c r="A%d"><v>%d</v></c><c r="B%d"><v>1</v></c><c r="XFD%d" s="0"/></row>'
    return with_rows(b"".join(row % (k, k, k % 7, k, k) for k in range(5, count)))


#: Each makes a file, and has the words of its refusal; or None if it is read.
FILES = {
    "one long line": (lambda: b"y,se," + b"x" * 200_000_000, "4,000,000"),
    "a long line further down": (lambda: b"y,se\n1,1\n" + b"1," * 100_000_000, "4,000,000"),
    "a quote that never ends": (lambda: b'y,se\n1,1\n"2,1\n' + b"3,1\n" * 10**6, "1,000 lines"),
    "a gzip bomb": (lambda: gzip.compress(b"1,1\n" * 10**6) * 2000, "expands past"),
    "a workbook bomb": (lambda: with_rows(b" " * 400_000_000), "expands past"),
    "a row far down": (
        lambda: with_rows(b'<row r="2000000000"><c r="A2000000000"><v>1</v></c></row>'),
        "1,048,576 rows",
    ),
    "a value in the far corner": (
        lambda: with_rows(b'<row r="1000000"><c r="XFD1000000"><v>1</v></c></row>'),
        "30,000,000 cells",
    ),
    "whole rows formatted": (lambda: formatted_rows(50_000), None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_a_file_past_a_limit(name, run):
    make, words = FILES[name]
    if words is None:
        assert len(sh.read_table(io.BytesIO(make()))) == 49_998
        return
    status, _, err = run(make())
    assert (status, err.count("\n"), "limit" in err, words in err) == (2, 1, True, True), err


@pytest.mark.parametrize("term", ["g", "C(k)", "a:b"])
def test_a_formula_with_too_many_levels(term):
    k = np.arange(50_000)
    table = pd.DataFrame({"y": k / 9, "k": k, "g": k.astype(str)})
    table = table.assign(a=(k % 100).astype(str), b=(k // 500).astype(str))
    with pytest.raises(sh.TooLargeError, match=r"makes [\d,]+ columns, and the limit is 5,000"):
        sh.NormalNormal.from_formula(f"y ~ {term}", table, 1.0)


@pytest.mark.parametrize(
    "work",
    [
        lambda: sh.ProductPartition(Y, SE).fit(draws=10**12),
        lambda: sh.ProductPartition(Y, SE).fit(burn=10**12),
        lambda: sh.NIGMixture(Y, SE).fit(thin=10**12),
        lambda: sh.NIGMixture(Y, SE).fit(chains=10**12),
        lambda: sh.Shuffle(Y, SE).fit(method="sweeps", sweeps=10**12),
        lambda: sh.compare(Y, SE, splits=10**12),
        lambda: sh.designs.sinha_hart(1, 10**12),
    ],
)
def test_too_much_work(work):
    with pytest.raises(sh.TooLargeError, match="the limit is"):
        work()


def test_a_saved_array_that_claims_too_many_values(tmp_path):
    sh.NormalNormal(Y, SE).fit().save(path := tmp_path / "fit")

    def inflated(array):
        return re.sub(rb"\(6,\), \} {12}", b"(1000000000000,), }", array)

    path.write_bytes(with_part(path.read_bytes(), "1.npy", inflated))
    with pytest.raises(sh.InputError, match="damaged"):
        sh.load(path)


def test_a_lack_of_memory_is_one_line(run, monkeypatch):
    monkeypatch.setattr(sh.NormalNormal, "fit", lambda _: np.empty(2**58))
    status, _, err = run("y,se\n1,1\n2,1\n")
    assert (status, err.count("\n"), "not enough memory" in err) == (2, 1, True)


@pytest.mark.parametrize("module", ["numpy", "pandas", "shrinkage.models.auto"])
def test_ctrl_c_while_importing(module):
    script = f"""
import os, runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Interrupt:
    def find_spec(self, name, *_):
        if name == {module!r}:
            os.kill(os.getpid(), {int(signal.SIGINT)})
sys.meta_path.insert(0, Interrupt())
runpy.run_module("shrinkage", run_name="__main__")
"""
    done = subprocess.run(
        [sys.executable, "-c", script, "--version"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (130, "shrinkage: error: interrupted\n")


def test_the_docs_state_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    for name, value in vars(limits).items():
        assert not name.isupper() or f"{value:,}" in page, name
