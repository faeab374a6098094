"""`read_table`: the command's reader, for scripts."""

from collections.abc import Collection
from os import PathLike
from typing import IO, Any, Literal

import pandas as pd

from shrinkage._typing import Names, Values
from shrinkage.errors import InputError
from shrinkage.inputs.options import as_choice, as_count


def read_table(
    file: str | PathLike[str] | IO[Any],
    columns: Names | None = None,
    *,
    text: Names | None = None,
    numbers: Names | None = None,
    counts: Names | None = None,
    na: str | float | Collection[str | float] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip: int | Collection[int] | None = None,
) -> pd.DataFrame:
    r"""Read a table from a file as people save it, and refuse to guess where it is unclear.

    It reads delimited text, workbooks, Parquet, Feather, Stata and SAS files, compressed or not.
    It finds the header under a title, passes over notes, reads numbers such as ``1.200,5`` and
    ``($45.00)``, and warns of totals and hidden rows. ``docs/files.md`` has the rules.

    Parameters
    ----------
    file : path or open file
        The kind of file is found from its content.
    columns : list of str, optional
        The columns to read, in any letter case; by default all. Naming them helps to find the
        header, and spares you faults in the others.
    text, numbers, counts : list of str, optional
        Columns that are labels, numbers, or whole numbers. Any other is numbers if all of its
        cells are, unless they look like codes, such as ``007``.
    na : list of str, optional
        More codes for a gap, such as ``"<5"`` or ``-999``. Among text, only these and an empty cell
        are gaps.
    decimal : {"point", "comma"}, optional
        The decimal mark, if the file leaves doubt.
    encoding : str, optional
        For text that is not Unicode, such as ``"latin2"``.
    sheet : str, optional
        The sheet of a workbook, if several have the columns.
    skip : list of int, optional
        Rows to leave out, such as a total, by the numbers that the messages and the index use.

    Returns
    -------
    DataFrame
        Indexed by the line of the file, so that a model's messages point there. Gaps are NaN.

    Raises
    ------
    InputError
        With the cause and the line, if the file is broken, unclear, or past a limit.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Deaths in 2023\n\nward;deaths;rate\n007;1.200;0,5\n012;<5;0,25\n")
    >>> sh.read_table(file, na=["<5"])
         ward  deaths  rate
    line
    4     007  1200.0  0.50
    5     012     NaN  0.25
    """
    # pyarrow is slow to import.
    from shrinkage.reading.frame import as_frame
    from shrinkage.reading.table import read_columns

    if decimal is not None:
        as_choice(decimal, "decimal", ("point", "comma"))
    for name, value in {"encoding": encoding, "sheet": sheet}.items():
        if not isinstance(value, str | None):
            raise InputError(f"{name} must be a name; got {value!r}.")
    roles: dict[str, str] = {}
    for role, names in {"text": text, "number": numbers, "count": counts}.items():
        for name in _listed(names):
            if roles.setdefault(name, role) != role:
                raise InputError(
                    f"Column {name!r} is in more than one of text, numbers and counts."
                )
    wanted = list(dict.fromkeys([*_listed(columns), *roles]))
    if columns is not None and not wanted:
        raise InputError("columns is empty. Name at least one.")
    lines = [as_count(x, "skip", minimum=0) for x in _items(skip)]
    options: dict[str, Any] = {"encoding": encoding, "sheet": sheet, "skip": lines}
    table = read_columns(file, wanted, every=columns is None, codes=_listed(na), **options)
    return as_frame(table, roles, decimal, wanted)


def _listed(names: Values) -> list[str]:
    return [str(x) for x in _items(names)]


def _items(values: Values) -> list[Any]:
    if values is None:
        return []
    return list(values) if pd.api.types.is_list_like(values) else [values]
