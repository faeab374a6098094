"""What was released keeps working: its names, their arguments, and the command's options."""

import json
import re

import pytest
from released_api import FOLDER, flags, names

from shrinkage.cli.parser import parser

RELEASES = {x.stem: json.loads(x.read_text()) for x in sorted(FOLDER.glob("*.json"))}
POSITIONAL, VARIABLE = "01", "24"


def parsed(text):
    """Return each parameter's kind and default, by name."""
    return {x[0]: x[1:] for x in re.findall(r"(\w+):(\d)(?:=(.*?))?(?= \w+:\d|$)", text)}


def breaks(old, new):
    """Yield the ways in which a call that suited the old parameters could fail or change."""
    before, now = ([x for x in own if own[x][0] in POSITIONAL] for own in (old, new))
    if now[: len(before)] != before:
        yield f"the positions of {before}"
    for name, (kind, default) in old.items():
        if kind in VARIABLE:
            continue
        if name not in new:
            yield f"{name} is gone"
        # None stands for a default that depends on the data.
        elif default and new[name][1] not in (default, "None"):
            yield f"the default of {name}"
    for name, (kind, default) in new.items():
        if name not in old and kind not in VARIABLE and not default:
            yield f"{name} is required"


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_takes_the_arguments_that_it_took(release):
    now, found = names(), []
    for name, old in RELEASES[release]["names"].items():
        if name not in now:
            found.append(f"{name} is gone")
        elif old is not None:
            found += [f"{name}: {x}" for x in breaks(parsed(old), parsed(now[name]))]
    assert not found


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_option_of_the_command_remains(release):
    now = flags(parser())
    for command, options in RELEASES[release]["flags"].items():
        assert set(options) <= set(now[command])
