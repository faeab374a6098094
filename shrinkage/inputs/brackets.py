"""The effects that a formula puts in brackets, as lme4 does: ``y ~ x + (1 | rater)``."""

import re

from shrinkage.errors import InputError

#: Text in quotes, in which brackets and bars are only characters.
QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`""")
COLUMN = r"(?:`[^`]+`|[^\W\d][\w.]*)"


def split_brackets(formula: str) -> tuple[str, list[tuple[str, ...]]]:
    """Return the formula without its brackets, and the columns that name each of their factors.

    ``(1 | a:b)`` has an effect for each combination, and ``(1 | a/b)`` is that and ``(1 | a)``.
    """
    if not isinstance(formula, str):
        return formula, []
    masked = QUOTED.sub(lambda x: "_" * len(x[0]), formula)
    factors: list[tuple[str, ...]] = []
    for found in reversed(
        list(re.finditer(r"(?:(?<=~)|\+)\s*(\([^()]*\|[^()]*\))\s*(?=$|[-+])", masked))
    ):
        if masked.count("(", 0, found.start()) > masked.count(")", 0, found.start()):
            continue
        factors[:0] = _factors(formula[slice(*found.span(1))])
        kept = "" if masked[found.start()] == "+" else " 1 "
        formula = formula[: found.start()] + kept + formula[found.end() :]
    return formula, list(dict.fromkeys(factors))


def _factors(bracket: str) -> list[tuple[str, ...]]:
    found = re.fullmatch(rf"\(\s*1\s*\|\s*({COLUMN}(?:\s*[:/]\s*{COLUMN})*)\s*\)", bracket)
    if found is None:
        raise InputError(
            f"The formula's term {bracket} cannot be fitted. Brackets take an effect for each "
            "label of some columns, as in (1 | rater) or (1 | site:day), and no random slopes."
        )
    parts = re.findall(rf"({COLUMN})\s*([:/]?)", found[1])
    names = [name.strip("`") for name, _ in parts]
    return [tuple(names[: k + 1]) for k, (_, joint) in enumerate(parts) if joint != ":"]
