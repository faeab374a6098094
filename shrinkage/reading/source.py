"""The bytes of a file, out of any compression, and what kind of file they are."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from os import PathLike
from typing import IO, Any, Literal, NamedTuple

from shrinkage import limits
from shrinkage.errors import InputError, TooLargeError, name_rows

Kind = Literal["text", "workbook", "parquet", "feather", "stata", "xport", "sas7bdat"]

KINDS: dict[bytes, Kind] = {
    rb"\xd0\xcf\x11\xe0|PK\x03\x04": "workbook",
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"ARROW1\x00|FEA1\x00|\xff\xff\xff\xff...\x00": "feather",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00\x01]": "stata",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"\x00{12}\xc2\xea\x81\x60": "sas7bdat",
}
UNREAD_KINDS = {
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"\$FL[23]@": "an SPSS file",
    rb"RD[XA][23]\n|X\n\x00\x00\x00": "an R data file",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"\x89HDF": "an HDF5 file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\x00 ]": "an archive other than zip",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}
COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

#: The bytes that are unpacked between checks on the size.
CHUNK = 2**24


class Source(NamedTuple):
    """A file's `content`, and the `name` by which messages call it."""

    content: bytes
    name: str
    kind: Kind


def source(file: str | PathLike[str] | IO[Any]) -> Source:
    """Read a path, an open file, or standard input for ``-``."""
    if isinstance(file, str | PathLike):
        name = "standard input" if file == "-" else str(file)
    elif hasattr(file, "read"):
        name = str(getattr(file, "name", "the file"))
    else:
        raise InputError(f"Expected a path or an open file; got {file!r:.60}.")
    try:
        content = _content(file, name)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from None
    room = limits.room_to_expand(len(content))
    # A zip may hold a gzip or a workbook. One that holds itself must come to an end.
    for _ in range(3):
        if (inner := _unpacked(content, name, room)) is None:
            break
        content = inner
    if unread := _by_start(content, UNREAD_KINDS):
        raise not_a_table(name, unread)
    return Source(content, name, _by_start(content, KINDS) or "text")


def not_a_table(name: str, kind: str) -> InputError:
    """Return the error for a kind of file that is not read."""
    return InputError(f"{name} is {kind}, which is not read. Save the table as CSV or as xlsx.")


def _content(file: Any, name: str) -> bytes:
    if hasattr(file, "read"):
        content = file.read()
        return content.encode("utf-8", "replace") if isinstance(content, str) else content
    if file == "-":
        return _whole(sys.stdin.buffer, name)
    if "\0" in name:
        raise InputError(f"{name!r} is not a path.")
    with open(file, "rb") as stream:
        return _whole(stream, name)


def _whole(stream: IO[bytes], name: str) -> bytes:
    """Read to the end, unless the start shows one line that may never end."""
    start = stream.read(4 * limits.LONGEST_LINE + 1)
    endless = len(start) > 4 * limits.LONGEST_LINE and b"\n" not in start and b"\r" not in start
    if endless and not (_by_start(start, KINDS) or _by_start(start, COMPRESSIONS)):
        raise TooLargeError(f"Line 1 of {name} is past the limit of {limits.LONGEST_LINE:,} bytes.")
    return start + stream.read()


def _by_start(content: bytes, table: dict[bytes, Any]) -> Any:
    return next((x for start, x in table.items() if re.match(start, content, re.DOTALL)), None)


def _unpacked(content: bytes, name: str, room: int) -> bytes | None:
    """Return what a compressed file holds, or None if it is not one."""
    try:
        if opener := _by_start(content, COMPRESSIONS):
            return _expanded(opener(io.BytesIO(content)), name, room)
        if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return None
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_expansion(sum(x.file_size for x in archive.infolist()), name, room)
            if WORKBOOK_PARTS & set(archive.namelist()):
                return None
            return _expanded(archive.open(_only_member(archive, name)), name, room)
    except InputError:
        raise
    except RuntimeError:
        raise InputError(f"{name} is encrypted, or packed in a rare way. Unpack it.") from None
    except DAMAGE:
        kind = "an xlsx workbook or a zip archive" if content[:2] == b"PK" else "a whole archive"
        raise InputError(f"{name} is not {kind}: it is damaged or cut short.") from None


def _only_member(archive: zipfile.ZipFile, name: str) -> str:
    # macOS adds hidden files of its own.
    members = [x for x in archive.namelist() if not re.search(r"/$|(^|/)(\.[^./]|__MACOSX)", x)]
    if "results.json" in members:
        raise InputError(f"{name} holds saved results, and not data. Python's sh.load opens it.")
    if "[Content_Types].xml" in members:
        raise not_a_table(name, "an Office document other than a workbook")
    if len(members) != 1:
        held = name_rows(members, "file") if members else "no file"
        raise InputError(f"{name} holds {held}. A zip archive must hold just one table.")
    return members[0]


def _expanded(stream: IO[bytes], name: str, room: int) -> bytes:
    whole = io.BytesIO()
    with stream:
        while chunk := stream.read(CHUNK):
            whole.write(chunk)
            _check_expansion(whole.tell(), name, room)
    return whole.getvalue()


def _check_expansion(size: int, name: str, room: int) -> None:
    if size > room:
        raise TooLargeError(
            f"{name} expands past {room / 1e6:,.0f} MB, the limit for a compressed file of its "
            "size. If it is sound, unpack it first, or save it as CSV."
        )
