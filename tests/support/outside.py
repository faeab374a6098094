"""What tests need from outside the project: R, other programs, and the reference data."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

ABSENT_PACKAGE = 77
PREAMBLE = """
arguments <- commandArgs(TRUE)
for (package in arguments) {
  if (!suppressMessages(require(package, character.only = TRUE))) quit(status = 77)
}
for (file in Sys.glob("*.in")) assign(sub(".in$", "", file), drop(as.matrix(read.table(file))))
send <- function(name, value) writeLines(sprintf("%.17g", as.numeric(value)), paste0(name, ".out"))
"""


def run_r(script, packages=(), **arrays):
    """Run R code that sees `arrays` and calls send(name, value); return what it sent."""
    if shutil.which("Rscript") is None:
        _lacking("R")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, array in arrays.items():
            np.savetxt(folder / f"{key}.in", np.atleast_1d(array), fmt="%.17g")
        (folder / "script.R").write_text(PREAMBLE + script)
        command = ["Rscript", "script.R", *packages]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode == ABSENT_PACKAGE:
            _lacking(f"the R packages {', '.join(packages)}")
        assert done.returncode == 0, done.stderr
        return {path.stem: np.loadtxt(path) for path in folder.glob("*.out")}


def need_r(*packages):
    """Skip, or in CI fail, unless R has the packages."""
    run_r("", packages)


def need_program(name):
    """Return a program's path; or skip, or in CI fail."""
    return shutil.which(name) or _lacking(name)


def need_reticulate():
    """The same for a reticulate that can start this Python."""
    recent = run_r('send("recent", packageVersion("reticulate") >= "1.41")', ["reticulate"])
    if sys.version_info >= (3, 12) and not recent["recent"]:
        _lacking("reticulate 1.41 or later for this Python")


@cache
def need_package(package):
    """The same for one package, but for two that CI's R may lack.

    ebnm is on neither Debian nor conda-forge. ashr is only on conda-forge, so .ci/run has a second
    run with that R, in which SHRINKAGE_NEEDS_ASHR is set.
    """
    optional = ("ebnm",) if os.environ.get("SHRINKAGE_NEEDS_ASHR") else ("ebnm", "ashr")
    try:
        need_r(package)
    except pytest.fail.Exception:
        if package not in optional:
            raise
        pytest.skip(f"needs the R package {package}, which Debian does not have")


def need_bridge(package):
    """The same, and for rpy2."""
    if find_spec("rpy2") is None:
        _lacking("rpy2")
    need_package(package)


def reference_path(name):
    """Return a file of the reference folder, which the project does not hold."""
    folder = os.environ.get("SHRINKAGE_REFERENCE")
    if folder is None or not (Path(folder) / name).exists():
        pytest.skip(f"needs {name} in the folder that SHRINKAGE_REFERENCE names")
    return (Path(folder) / name).resolve()


def _lacking(what):
    if os.environ.get("CI"):
        pytest.fail(f"CI must have {what}")
    pytest.skip(f"needs {what}")
