"""Set-up common to the tests and the docstring examples."""

import os

# The tests run in parallel on small arrays, where threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

from importlib import import_module

import matplotlib
import numpy as np
import pytest
from hypothesis import Phase, settings

import shrinkage as sh

pytest.register_assert_rewrite("battery")
matplotlib.use("agg")
# Shrinking a failure would refit a model thousands of times.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    phases=[Phase.generate],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _names_and_figures(doctest_namespace):
    from matplotlib import pyplot

    doctest_namespace.update(np=np, sh=sh)
    yield
    pyplot.close("all")


@pytest.fixture(autouse=True)
def _r_for_the_bridges_example(request):
    if request.node.name == "shrinkage.rbridge.validate":
        import_module("outside").need_bridge("metafor")
