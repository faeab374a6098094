"""Newton's method with damping, and the search for the highest of several maxima."""

from collections.abc import Callable, Iterator
from itertools import combinations, islice
from typing import Any, TypeVar

import numpy as np

from shrinkage._typing import Floats

#: A function of rows of coordinates, which are scaled so that a step of 1 is a large one.
Objective = Callable[[Floats], Floats]

Found = TypeVar("Found", bound=tuple[Any, ...] | Floats)
Local = TypeVar("Local", bound=tuple[Any, ...])

#: The step of finite differences, whose error in a coordinate is about its square.
DIFFERENCE = 1e-3

#: The longest Newton step, as the quadratic model holds only nearby. The steps of `maximised` end
#: when the next would be under `SHORTEST`.
LONGEST, SHORTEST, MOST_STEPS = 1.5, 1e-6, 100

#: A Hessian changes by about as large a share as the step is long, so over this much it is kept.
NEARBY = 0.05


def ascent(
    evaluate: Callable[[Floats], Found],
    newton: Callable[[Floats, Found], Local],
    x: Floats,
    *,
    cut: float = 0.4,
    growth: float = np.inf,
    least: float = 1e-3,
    slack: float = 0.0,
) -> Iterator[tuple[Floats, Found, Local]]:
    """Take damped Newton steps, and yield the best point before each, until the caller stops.

    What `evaluate` finds starts with the height, and what `newton` makes of that with the full
    step. A step that does not rise, but for `slack`, is `cut`, and the search ends below the share
    `least`. After one that does, the share is multiplied by `growth`, up to 1.
    """
    found, share = evaluate(x), 1.0
    local = newton(x, found)
    while share > least:
        yield x, found, local
        trial = x + local[0] * (share / max(np.abs(local[0]).max() / LONGEST, 1))
        if (there := evaluate(trial))[0] > found[0] - slack:
            x, found, share = trial, there, min(growth * share, 1.0)
            local = newton(x, found)
        else:
            share *= cut


def global_maximum(objective: Objective, x: Floats, grids: Floats) -> tuple[Floats, Floats]:
    """Scan each coordinate and maximise, until a scan from the maximum finds nothing higher."""
    top, hessian = -np.inf, np.empty((0, 0))
    for _ in range(len(x) + 1):
        moved = False
        for k, grid in enumerate(grids):
            rows = np.tile(x, (len(grid) + 1, 1))
            rows[1:, k] = grid
            logs = objective(rows)
            moved |= logs.max() > top + 1e-6 + 1e-12 * abs(logs.max())
            x = rows[logs.argmax()] if moved else x
        if not moved:
            break
        x, hessian = maximised(objective, x)
        top = objective(x[None])[0]
    return x, hessian


def maximised(objective: Objective, x: Floats, *, frugal: bool = False) -> tuple[Floats, Floats]:
    """Take Newton steps to a local maximum, by finite differences; return it and the Hessian there.

    If `frugal`, a Hessian is kept over short steps, and the maximum has one digit fewer.
    """
    hessian, travelled, last = np.empty((0, 0)), np.inf, x

    def newton(x: Floats, found: Floats) -> tuple[Floats, bool]:
        nonlocal hessian, travelled, last
        travelled, last = travelled + np.abs(x - last).max(), x
        if frugal and travelled < NEARBY:
            # One side is enough, since the Hessian corrects it.
            rises = objective(x + DIFFERENCE * np.eye(len(x))) - found[0]
            slope = rises / DIFFERENCE - DIFFERENCE * hessian.diagonal() / 2
        else:
            (slope, hessian), travelled = _derivatives(objective, x, found[0], frugal), 0.0
        values, vectors = np.linalg.eigh(-hessian)
        step = vectors @ (slope @ vectors / np.maximum(np.abs(values), 1e-6))
        length = np.abs(step).max()
        return step, length * (length + travelled) < SHORTEST * (1 + 9 * frugal) and values[0] > 0

    path = ascent(lambda x: objective(x[None]), newton, x)
    for here, _, (step, settled) in islice(path, MOST_STEPS * bool(len(x))):
        if settled:
            return here + step, hessian
    return last, hessian


def _derivatives(
    objective: Objective, x: Floats, here: float, frugal: bool
) -> tuple[Floats, Floats]:
    """Return the gradient and the Hessian, by central differences but for `frugal` pairs."""
    d, pairs = len(x), list(combinations(range(len(x)), 2))
    moves = DIFFERENCE * np.vstack([np.eye(d), *(np.eye(d)[a] + np.eye(d)[b] for a, b in pairs)])
    rises = objective(x + np.vstack([moves, -moves[: d if frugal else None]])) - here
    up, down = np.split(rises, [len(moves)])
    slope = (up[:d] - down[:d]) / (2 * DIFFERENCE)
    second = (2 * (up - moves @ slope) if frugal else up + down) / DIFFERENCE**2
    hessian = np.diag(second[:d])
    for (a, b), along in zip(pairs, second[d:], strict=True):
        hessian[a, b] = hessian[b, a] = (along - second[a] - second[b]) / 2
    return slope, hessian
