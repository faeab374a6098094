import pytest
from battery import CASES, KIND_CASES, LABELS


@pytest.fixture(scope="session", params=CASES + KIND_CASES, ids=str)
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
