"""The matrix that one side of a formula makes from a table, through formulaic."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from shrinkage import limits
from shrinkage.errors import DataWarning, InputError, name_rows, warn
from shrinkage.inputs.brackets import QUOTED

# A string; a name in backquotes; or a bare name, with any sign that it is called or is a keyword.
NAMES = re.compile(r"""'[^']*'|"[^"]*"|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)\s*(\(|=(?!=))?""")
NOT_COLUMNS = re.compile(r"(np|contr)\..*|True|False|None")

#: Code in which an integer is more than an amount: it names a level, or its digits or bits count.
NEEDS_INTEGERS = re.compile(r"\b(C|hashed)\(|[&|%~]|<<|>>|(?<!\bnp)\.[a-z_]\w*\(")

#: A column repeats earlier ones if they leave this share of its sum of squares.
ALIASED = 1e-11


def parsed(formula: str) -> Any:
    """Parse a formula, and refuse a ^ that is meant as a power."""
    from formulaic import Formula

    terms = _explained(lambda: Formula(formula), formula)
    sides = [terms.lhs, terms.rhs] if hasattr(terms, "lhs") else [terms]
    for factor in (x for side in sides if not isinstance(side, tuple) for x in _factors(side)):
        if factor.eval_method.value == "python" and _has_caret_power(factor.expr):
            raise InputError(
                f"In {factor.expr}, ^ is Python's exclusive or, and not a power. Write ** instead."
            )
    return terms


def warn_of_idle_powers(formula: str) -> None:
    """Warn of ``x**2`` outside a function, where it is x crossed with itself."""
    bare = QUOTED.sub("_", formula)
    while (shorter := re.sub(r"\([^()]*\)|\{[^{}]*\}", "#", bare)) != bare:
        bare = shorter
    if found := re.search(r"([^\W\d][\w.]*)\s*(?:\*\*|\^)\s*(\d+)", bare):
        warn(
            f"In a formula, {found[0]} is no power: it is just {found[1]}. For the power, write "
            f"I({found[1]}**{found[2]}).",
            DataWarning,
        )


def names_in(code: str) -> list[str]:
    """Return the names that stand for data. As in R they may hold dots, but ``x.abs()`` reads x."""
    names = [
        backquoted or (bare.rpartition(".")[0] if use else bare)
        for backquoted, bare, use in NAMES.findall(code)
        if not NOT_COLUMNS.fullmatch(bare)
    ]
    return list(dict.fromkeys(filter(None, names)))


def variables(terms: Any, table: pd.DataFrame) -> pd.Index:
    """Return the columns that the terms read; formulaic overlooks dots and center()."""
    names = [*map(str, terms.required_variables), *names_in(str(terms))]
    if len(repeated := table.columns[table.columns.duplicated()].intersection(names)):
        raise InputError(f"The table has more than one column named {repeated[0]!r}.")
    return table.columns.intersection(names)


def evaluate(terms: Any, table: pd.DataFrame, labels: pd.Index) -> tuple[pd.DataFrame, Any]:
    """Build a matrix with the table's index from terms or their spec, and return its spec too."""
    from formulaic.errors import DataMismatchWarning

    formula = getattr(terms, "formula", terms)
    numbered = _integers_as_floats(table.reset_index(drop=True), formula)
    if formula is terms:
        _refuse_wide(formula, numbered)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Otherwise an unseen level is silently coded as the reference level.
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            matrix = _explained(lambda: terms.get_model_matrix(numbered), formula)
        except DataMismatchWarning:
            warnings.simplefilter("ignore")
            spec = _explained(lambda: terms.get_model_matrix(numbered), formula).model_spec
            raise InputError(
                f"The formula '{formula}' cannot be evaluated: "
                f"{_unknown_category(spec, numbered, labels)}. Use only the categories that it has."
            ) from None
    if (lost := ~numbered.index.isin(matrix.index)).any():
        raise InputError(f"'{formula}' is missing or undefined in {name_rows(labels[lost])}.")
    return pd.DataFrame(matrix.__wrapped__).set_axis(table.index), matrix.model_spec


def without_empty_cells(design: pd.DataFrame, spec: Any) -> pd.DataFrame:
    """Drop the columns of crossed categories that repeat earlier ones, as an empty cell makes."""
    crossed = {
        name
        for term, _, names in spec.structure
        for name in names
        if len(term.factors) > 1 and name.count("[") > 0
    }
    if not crossed or not np.isfinite(matrix := design.to_numpy(dtype=float)).all():
        return design
    matrix = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
    # Cholesky's method, which passes over a column when nothing is left of it.
    gram = matrix.T @ matrix
    root, dropped = np.zeros_like(gram), []
    for k, name in enumerate(design.columns):
        left = gram[k:, k] - root[k:, :k] @ root[k, :k]
        if left[0] > ALIASED * gram[k, k]:
            root[k:, k] = left / np.sqrt(left[0])
        elif name in crossed:
            dropped.append(name)
    if dropped:
        warn(
            f"Some combinations of categories have too few units, so {name_rows(dropped, 'term')} "
            "cannot be estimated, and is left out of the fit.",
            DataWarning,
        )
    return design.drop(columns=dropped)


def _unknown_category(spec: Any, table: pd.DataFrame, labels: pd.Index) -> str:
    """Say which rows have a category that is not among the levels of a formulaic spec."""
    for code, (_, state) in spec.encoder_state.items():
        if "categories" in state and (name := _column_of(code)) in table:
            unknown = (table[name].notna() & ~table[name].isin(state["categories"])).to_numpy()
            if unknown.any():
                values = name_rows(table[name][unknown].unique().tolist(), "unknown value")
                return f"{name} has the {values} in {name_rows(labels[unknown])}"
    return "a term has an unknown category"


def _column_of(code: str) -> str:
    """Return the column in ``C(column, ...)``, and any other code as it is."""
    coded = re.match(r"C\(\s*`?([^`,()]+?)`?\s*[,)]", code)
    return coded[1] if coded else code


def _factors(terms: Any) -> list[Any]:
    return [factor for term in terms for factor in term.factors]


def _has_caret_power(code: str) -> bool:
    """Say whether a ^ stands between anything but two conditions."""
    try:
        tree = ast.parse(re.sub("`[^`]*`", "_", code), mode="eval")
    except SyntaxError:
        return False
    return any(
        isinstance(x, ast.BinOp)
        and isinstance(x.op, ast.BitXor)
        and not any(isinstance(side, ast.Compare) for side in (x.left, x.right))
        and not (isinstance(x.left, ast.Name) and isinstance(x.right, ast.Name))
        for x in ast.walk(tree)
    )


def _integers_as_floats(table: pd.DataFrame, terms: Any) -> pd.DataFrame:
    """Make integers floats, whose squares and products cannot wrap round."""
    codes = (x.expr for x in _factors(terms) if x.eval_method.value == "python")
    whole = {name for x in codes if NEEDS_INTEGERS.search(x) for name in names_in(x)}
    integers = (name for name, x in table.items() if x.dtype.kind in "iu" and x.dtype != np.uint64)
    unsigned = {
        name: float for name, x in table.items() if x.dtype == np.uint64 and name not in whole
    }
    return table.astype({x: np.int64 if x in whole else float for x in integers} | unsigned)


def _refuse_wide(terms: Any, table: pd.DataFrame) -> None:
    """Refuse a formula that would make too many columns, before they are built."""

    def levels(factor: Any) -> int:
        name = _column_of(factor.expr)
        if name in table and (name != factor.expr or table[name].dtype.kind == "O"):
            return int(table[name].nunique())
        return 1

    widths = {str(term): math.prod(map(levels, term.factors)) for term in terms}
    if widths:
        widest, width = max(widths, key=widths.__getitem__), sum(widths.values())
        remedy = f"Most are the levels of {widest}. Merge some, or leave it out."
        limits.refuse_past(width, limits.MOST_COEFFICIENTS, "The formula makes {} columns", remedy)
        what = "The formula makes a table of {} numbers"
        limits.refuse_past(width * len(table), 10 * limits.MOST_CELLS, what, remedy)


def _explained(action: Callable[[], Any], formula: Any) -> Any:
    """Call formulaic, and turn its errors into ours, with a hint for the usual slips."""
    from formulaic.errors import DataMismatchWarning, FormulaicError, FormulaicWarning

    try:
        return action()
    except DataMismatchWarning:
        raise
    except (FormulaicError, FormulaicWarning, SyntaxError, TypeError) as error:
        # formulaic wraps whatever is raised within a term such as C(x).
        if isinstance(error.__cause__, DataMismatchWarning):
            raise error.__cause__ from None
        cause = str(error).splitlines()[0]
        if "`|`" in cause:
            cause += (
                " Only from_rows takes effects in brackets; otherwise give groups or structure."
            )
        if "NameError" in cause:
            cause += " Check that name against the columns of the table."
        if "Missing operator" in cause:
            cause += " Put a name that has spaces in backquotes, as in `age in years`."
        if "xor" in cause or "for ^" in cause:
            cause += " For a power, write ** in place of ^."
        raise InputError(f"The formula '{formula}' cannot be evaluated: {cause}") from error
