"""Intervals that are written in one cell, such as ``0.8-1.8`` or ``1.2 (0.8, 1.8)``."""

import re
from dataclasses import replace

from shrinkage.errors import InputError
from shrinkage.reading.cells import Column
from shrinkage.reading.numbers import LONGEST_NUMBER, MISSING, TIDY, coded_gaps, is_number, where

#: From the surest to the least sure: a dash may be a minus, and a comma a decimal mark.
SEPARATORS = [r"\s*(?:to|;|\.\.|~|\N{EM DASH})\s*", r",\s+", r"\s*-\s*", ",", r"\s+"]
BRACKETED = re.compile(r"(.*?)\s*[(\[](?:\s*(?:\d+(?:\.\d+)?\s*%)?\s*CI\b[:,]?)?(.*)[)\]]")


def interval_parts(column: Column, codes: list[str]) -> tuple[Column, Column, Column]:
    """Return the estimates, which may be empty, and the lower and the upper limits."""
    parts, gaps = [], coded_gaps(column, codes)
    for position, text in enumerate(column.labels()):
        found = ("", "", "") if gaps[position] or text.casefold() in MISSING else _parts(text)
        if found is None:
            raise InputError(
                f"Column {column.name!r} has {text!r:.60} in {where(column, [position])}, which is "
                "not clearly an interval. Write it as 0.8 to 1.8; or if it marks a gap, name it "
                "with na=."
            )
        parts.append(found)
    estimate, lower, upper = (
        replace(Column.of(column.name, column.lines, x), percent=column.percent)
        for x in zip(*parts, strict=True)
    )
    return estimate, lower, upper


def _parts(text: str) -> tuple[str, str, str] | None:
    if len(text) > LONGEST_NUMBER:
        return None
    text = text.translate(TIDY)
    bracketed = BRACKETED.fullmatch(text)
    estimate, text = (bracketed[1], bracketed[2].strip()) if bracketed else ("", text)
    for separator in SEPARATORS:
        cuts = [(text[: x.start()], text[x.end() :]) for x in re.finditer(separator, text)]
        # In "-2 -1" the dash is a sign, and not a separator.
        if "-" in separator and re.fullmatch(r"\S+\s+-\S+", text):
            continue
        if cuts := [x for x in cuts if all(map(is_number, x))]:
            return (estimate, *_with_shared_percent(*cuts[0])) if len(cuts) == 1 else None
    return None


def _with_shared_percent(lower: str, upper: str) -> tuple[str, str]:
    """In ``12-15%`` the sign is that of both limits."""
    return lower + "%" * (upper.endswith("%") and not lower.endswith("%")), upper
