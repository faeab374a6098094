"""Cutting large arrays into pieces, so that temporary ones stay in cache."""

from collections.abc import Iterator

#: Elements in one temporary array.
CHUNK = 2**18


def chunks(length: int, width: int = 1) -> Iterator[slice]:
    """Cut `length` rows of `width` elements into pieces of about `CHUNK` elements."""
    step = max(1, CHUNK // max(width, 1))
    return (slice(start, start + step) for start in range(0, length, step))
