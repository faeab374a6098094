"""Results on disk: a ZIP archive of JSON and numpy arrays. ``docs/format.md`` describes it."""

import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from shrinkage._version import __version__
from shrinkage.errors import InputError
from shrinkage.storage.atomic import replacing
from shrinkage.storage.decoding import Decoder
from shrinkage.storage.encoding import Encoder

FORMAT, VERSION = "shrinkage results", 1

#: What a damaged archive, or a damaged description in it, can raise.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
)


def write(results: Any, path: str | os.PathLike[str]) -> None:
    """Save results."""
    encoder = Encoder()
    root = encoder.encode(results)
    contents = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    text = json.dumps(contents | {"root": root, "objects": encoder.objects}, allow_nan=False)
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("results.json", text)
        for number, array in enumerate(encoder.arrays):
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
                contents = _contents(archive, path)
                return Decoder(contents["objects"], archive).decode(contents["root"])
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
