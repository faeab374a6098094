"""What was released keeps working: its names, their arguments, and the command's options."""

import ast
import json
import pickle
import re
from functools import partial

import numpy as np
import pytest
from released_api import FOLDER, flags, names
from smallest_calls import call

import shrinkage as sh
from shrinkage.cli.parser import parser

RELEASES = {x.stem: json.loads(x.read_text()) for x in sorted(FOLDER.glob("*.json"))}
POSITIONAL, VARIABLE = "01", "24"


def parsed(text):
    """Return each parameter's kind and default, by name."""
    return {x[0]: x[1:] for x in re.findall(r"(\w+):(\d)(?:=(.*?))?(?= \w+:\d|$)", text)}


def outcome(name, *positional, **keywords):
    """Return the data and options of the model that a call builds, or why it is refused."""
    try:
        return pickle.dumps(call(name, *positional, **keywords))
    except sh.ShrinkageError as error:
        return str(error)


def still_works(name, argument, kind, default):
    """Say whether it changes nothing to give a model's constructor an old default, in any way."""
    if not default:
        return False
    value = ast.literal_eval(default)
    calls = [partial(outcome, name, **{argument: value})]
    calls += [partial(outcome, name, value)] * (kind in POSITIONAL)
    try:
        return all(x() == outcome(name) for x in calls)
    except TypeError:
        return False


def breaks(name, old, new):
    """Yield the ways in which a call that suited the old parameters could fail or change."""
    # A model's signature leaves out what the model could only refuse.
    new = new | {x: old[x] for x in old if x not in new and still_works(name, x, *old[x])}
    before, now = ([x for x in own if own[x][0] in POSITIONAL] for own in (old, new))
    if now[: len(before)] != before:
        yield f"the positions of {before}"
    for argument, (kind, default) in old.items():
        if kind in VARIABLE:
            continue
        if argument not in new:
            yield f"{argument} is gone"
        # None stands for a default that depends on the data.
        elif default and new[argument][1] not in (default, "None"):
            yield f"the default of {argument}"
    for argument, (kind, default) in new.items():
        if argument not in old and kind not in VARIABLE and not default:
            yield f"{argument} is required"


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_takes_the_arguments_that_it_took(release):
    now, found = names(), []
    for name, old in RELEASES[release]["names"].items():
        if name not in now:
            found.append(f"{name} is gone")
        elif old is not None:
            found += [f"{name}: {x}" for x in breaks(name, parsed(old), parsed(now[name]))]
    assert not found


def test_an_argument_that_left_a_signature_is_missed_unless_it_works():
    old = parsed("endog:1 se:1=None df:1=None groups:3=None weights:3=None monotone:3=True")
    found = list(breaks("SURE", old, parsed("endog:1 se:1=None")))
    assert found == ["weights is gone", "monotone is gone"]


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_option_of_the_command_remains(release):
    now = flags(parser())
    for command, options in RELEASES[release]["flags"].items():
        assert set(options) <= set(now[command])


def test_the_modules_that_released_manuals_import_are_still_there():
    from shrinkage.base.fit import Fit
    from shrinkage.posterior.gaussian import GaussianPosterior

    posterior = GaussianPosterior(np.array([1.0, 2]), np.ones(2), np.empty((2, 0)))
    res = sh.Results(sh.NormalNormal([1, 2], 1), Fit(posterior, "Exact", "Known.", {"tau2": 1}))
    assert res.params.tolist() == [1, 2]
