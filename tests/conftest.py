import pytest
from battery import CASES, LABELS


@pytest.fixture(scope="session", params=CASES, ids=str)
def case(request):
    return request.param


@pytest.fixture(scope="session")
def res(case):
    return case.fit(labels=LABELS)
