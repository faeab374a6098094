"""Checks on options. Whole floats count as integers, because that is how R sends them."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Seed
from shrinkage.errors import InputError
from shrinkage.limits import refuse_past

Choice = TypeVar("Choice")


def is_number(value: Any) -> bool:
    """Say whether `value` is one real number; booleans are not."""
    return isinstance(value, Real) and not isinstance(value, bool)


def as_number(
    value: Any, name: str, *, low: float = -math.inf, high: float = math.inf, strict: bool = False
) -> float:
    """Return a finite number from `low` to `high`, which are excluded if `strict`."""
    if is_number(value) and math.isfinite(value):
        inside = low < value < high if strict else low <= value <= high
        if inside:
            return float(value)
    limits = [f"{'above' if strict else 'at least'} {low:g}"] if low > -math.inf else []
    limits += [f"{'below' if strict else 'at most'} {high:g}"] if high < math.inf else []
    wanted = f"a finite number{', ' if limits else ''}{' and '.join(limits)}"
    raise InputError(f"{name} must be {wanted}; got {value!r}.")


def as_numbers(values: Any, name: str, *, allow_infinite: bool = False) -> Floats:
    """Return one or more numbers, none negative, as an array."""
    listed = list(values) if pd.api.types.is_list_like(values) else [values]
    if not listed:
        raise InputError(f"{name} is empty. Give at least one number.")
    return np.array(
        [x if allow_infinite and x == math.inf else as_number(x, name, low=0) for x in listed]
    )


def as_probability(value: Any, name: str) -> float:
    """Return a number strictly between 0 and 1."""
    return as_number(value, name, low=0, high=1, strict=True)


def as_count(value: Any, name: str, minimum: int = 1, limit: int | None = None) -> int:
    """Return a whole number of at least `minimum`. A `limit` is for what sets an amount of work."""
    if is_number(value) and value >= minimum and value < math.inf and value == int(value):
        if limit is not None:
            refuse_past(int(value), limit, f"{name} is {{}}")
        return int(value)
    raise InputError(f"{name} must be a whole number, at least {minimum}; got {value!r}.")


def as_jobs(value: Any) -> int:
    """Return a number of workers, or -1 for all."""
    return -1 if value == -1 else as_count(value, "n_jobs, if not -1,")


def as_flag(value: Any, name: str) -> bool:
    """Return True or False, and refuse what is merely truthy."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"{name} must be True or False; got {value!r}.")


def as_choice(value: Choice, name: str, choices: Collection[str]) -> Choice:
    """Return `value` if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def as_generator(rng: Seed) -> np.random.Generator:
    """Return the generator for a seed, or the generator itself."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(rng)
    return np.random.default_rng(as_count(rng, "rng, if not a numpy Generator,", minimum=0))
