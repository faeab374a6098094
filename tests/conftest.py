from pathlib import Path

import pytest
from battery import CASES, KIND_CASES, LABELS, STRUCTURE_CASES, marked

from shrinkage.cli import main
from shrinkage.posterior.base import at_most_draws


@pytest.fixture(scope="session", params=marked(CASES + KIND_CASES + STRUCTURE_CASES), ids=str)
def case(request):
    return request.param


@pytest.fixture(
    params=[case for case in CASES if not (case.needs_replicates or case.takes_counts)], ids=str
)
def se_case(request):
    """The cases that take standard errors as given."""
    return request.param


@pytest.fixture(scope="session")
def res(case):
    return case.fit(labels=LABELS)


@pytest.fixture
def few_draws():
    """For tests that do not depend on the precision of a Monte Carlo answer."""
    with at_most_draws(2_000):
        yield


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Fit a file with some content through the command; return the status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(content, *options, columns="--estimate y --se se"):
        Path("in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        model = [] if "--model" in options else ["--model", "normal-normal"]
        status = main(["fit", "in.csv", *columns.split(), *model, *options])
        return status, *capsys.readouterr()

    return run
