"""Results on disk: a ZIP archive of a CSV table, JSON and arrays, as in ``docs/format.md``."""

import json
import os
import tokenize
import zipfile
import zlib
from typing import Any

import numpy as np

from shrinkage._version import __version__
from shrinkage.errors import InputError
from shrinkage.output.atomic import replacing
from shrinkage.storage.archive import Arrays
from shrinkage.storage.format1 import Migration
from shrinkage.storage.reading import Reader
from shrinkage.storage.writing import Writer

FORMAT, VERSION = "shrinkage results", 3

#: What a damaged archive, or a damaged description in it, can raise.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    AttributeError,
    ArithmeticError,
    # NumPy parses an array's header as Python.
    SyntaxError,
    tokenize.TokenError,
)


def write(results: Any, path: str | os.PathLike[str]) -> None:
    """Save results."""
    # pyarrow is slow to import.
    from shrinkage.output.delimited import write_csv

    writer = Writer()
    root, table = writer.node(results), results.summary_frame()
    contents = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    text = json.dumps(contents | {"root": root, "parts": writer.parts}, allow_nan=False)
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("results.json", text)
        with archive.open("table.csv", "w", force_zip64=True) as file:
            write_csv(table, file)
        for number, array in enumerate(writer.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Any:
    """Read results that `Results.save` wrote, in this version of the package or an earlier one.

    Raises
    ------
    InputError
        If the file is damaged, is of another kind, or comes from a later version.

    Examples
    --------
    >>> import tempfile
    >>> path = f"{tempfile.mkdtemp()}/fit.shrinkage"
    >>> sh.NormalNormal([1.0, 3.0, 5.0], 1.0).fit().save(path)
    >>> sh.load(path).params.round(6).tolist()
    [1.5, 3.0, 4.5]
    """
    try:
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise InputError(f"{path} is not a file of saved results.")
            with zipfile.ZipFile(file) as archive:
                arrays, contents = Arrays(archive), _contents(archive, path)
                root = contents["root"]
                if contents["version"] == 1:
                    migration = Migration(contents["objects"], root, arrays)
                    root, contents["parts"] = migration.node(root), migration.parts
                return Reader(contents["parts"], arrays).results(root)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except DAMAGE as error:
        raise InputError(f"{path} is damaged or cut short: {error}.") from None


def _contents(archive: zipfile.ZipFile, path: object) -> dict[str, Any]:
    ours = "results.json" in archive.namelist()
    contents = json.loads(archive.read("results.json")) if ours else None
    if not isinstance(contents, dict) or contents.get("format") != FORMAT:
        raise InputError(f"{path} is not a file of saved results.")
    if contents["version"] > VERSION:
        raise InputError(
            f"{path} has format version {contents['version']}, from shrinkage "
            f"{contents['written_by']}. This is shrinkage {__version__}, which reads up to "
            f"version {VERSION}. Upgrade it."
        )
    return contents
