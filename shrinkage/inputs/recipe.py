"""The right side of a formula, kept so that it can build the covariates of new units."""

import ast
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from shrinkage.errors import NotSupportedError
from shrinkage.inputs import design
from shrinkage.inputs.tables import settled

#: Besides the columns and numpy's elementwise functions, the names that a saved formula may use.
TRANSFORMS = {
    *("C", "I", "Q", "bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize", "hashed"),
    *("log", "log2", "log10", "exp", "exp2", "exp10", "abs", "Treatment", "Sum", "Helmert", "Diff"),
}
PLAIN_SYNTAX = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


@dataclass(frozen=True)
class Recipe:
    """A formula, and the columns that fixed its levels, centres and knots."""

    formula: str
    table: pd.DataFrame

    @classmethod
    def of(cls, formula: str, table: pd.DataFrame, spec: Any) -> "Recipe":
        """Return a recipe that reuses the formulaic spec which has just been built."""
        recipe = cls(formula, table)
        vars(recipe)["spec"] = spec
        return recipe

    @cached_property
    def spec(self) -> Any:
        """The formulaic spec. It is not saved, and so is built again after loading."""
        from formulaic import Formula

        terms = Formula(self.formula).rhs
        for factor in (x for term in terms for x in term.factors):
            # A formula is Python code, and one from a file must not be able to do anything else.
            if factor.eval_method.value == "python" and not self._is_plain(factor.expr):
                raise NotSupportedError(
                    f"The term {factor.expr!r} is not run from a saved file. Pass exog as an "
                    "array, with a column for each coefficient."
                )
        return design.evaluate(terms, self.table, self.table.index)[1]

    def applied_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """Build the covariates of new units."""
        # What was fitted as categories stays so, though its new values may all be numbers.
        categories = [name for name, x in self.table.items() if x.dtype.kind == "O"]
        used = table.loc[:, table.columns.isin(self.table.columns)]
        return design.evaluate(self.spec, settled(used, categories), table.index)[0]

    def _is_plain(self, code: str) -> bool:
        """Say whether a term uses only columns, arithmetic and the allowed functions."""
        for name in self.table.columns:
            code = code.replace(f"`{name}`", "I")
        try:
            nodes = list(ast.walk(ast.parse(code, mode="eval")))
        except SyntaxError:
            return False
        allowed = {*TRANSFORMS, "np", "contr", *self.table.columns}
        return all(
            _is_transform(x) if isinstance(x, ast.Attribute) else isinstance(x, PLAIN_SYNTAX)
            for x in nodes
        ) and all(x.id in allowed for x in nodes if isinstance(x, ast.Name))


def _is_transform(node: ast.Attribute) -> bool:
    owner = getattr(node.value, "id", None)
    if owner == "np":
        return node.attr in ("where", "clip") or isinstance(getattr(np, node.attr, None), np.ufunc)
    return owner == "contr" and not node.attr.startswith("_")
