"""Files of version 0.2.0, for each kind of data and structure."""

import json

import pytest
from numpy.testing import assert_allclose
from saved_structures import CASES, FOLDER, answers

import shrinkage as sh
from shrinkage.errors import collected_warnings
from shrinkage.posterior.base import at_most_draws


@pytest.mark.parametrize("name", CASES)
def test_a_file_answers_as_it_did_and_can_be_saved_again(name, tmp_path):
    expected = json.loads((FOLDER / f"{name}.json").read_text())
    with collected_warnings(), at_most_draws(10_000):
        (res := sh.load(FOLDER / f"{name}.shrinkage")).save(tmp_path / "again")
        assert_allclose(res.prob_best(), expected.pop("prob_best"), atol=0.025)
        for found in (answers(x, name) for x in (res, sh.load(tmp_path / "again"))):
            assert set(found) == set(expected)
            for question, values in expected.items():
                assert_allclose(found[question], values, rtol=1e-7, atol=1e-9, err_msg=question)
