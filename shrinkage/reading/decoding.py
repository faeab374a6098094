"""Text in any encoding, as UTF-8 with one kind of line end."""

import codecs
import re

from shrinkage.errors import InputError
from shrinkage.reading.source import not_a_table

MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]

#: Control characters, and the share of them past which a file is binary. Random bytes have a tenth.
CONTROL, MOST_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]"), 0.03

#: The bytes at the start of a file from which its encoding is judged.
SAMPLED = 4_000


def as_utf8(content: bytes, name: str, encoding: str | None) -> tuple[bytes, str | None]:
    """Return the text, and its encoding if nothing in the file settles that."""
    marked = next((x for mark, x in MARKS if content.startswith(mark)), None)
    if encoding is None and marked is None:
        marked = _unmarked_encoding(content[:SAMPLED].rstrip(b"\0"), name)
    used, guessed = encoding or marked or "utf-8", None
    try:
        utf8 = content if used == "utf-8" and content.isascii() else content.decode(used).encode()
    except (LookupError, UnicodeEncodeError):
        raise InputError(f"The encoding {encoding!r} is not known. Try cp1252 or latin2.") from None
    except UnicodeError as error:
        # Valid characters before or after the fault show that the file is damaged UTF-8.
        if encoding or marked or _is_mostly_utf8(content):
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"Line {line} of {name} is not valid {encoding or marked or 'UTF-8'}. "
                "Mend it, or give encoding=."
            ) from None
        utf8, guessed = content.decode("cp1252", "replace").encode(), "cp1252"
    utf8 = re.sub(rb"\A(?:\xef\xbb\xbf)+", b"", utf8).rstrip(b"\x1a\x00")
    return utf8.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), guessed


def _unmarked_encoding(start: bytes, name: str) -> str | None:
    """Recognise UTF-16 with no mark by its zeros, and refuse what is not text at all."""
    even, odd, encoding = start[::2].count(0), start[1::2].count(0), None
    if max(even, odd) > max(len(start) / 5, 5 * min(even, odd)):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    text = start.decode(encoding or "latin1", "replace")
    if len(CONTROL.findall(text)) > 1 + MOST_CONTROL * len(text):
        raise not_a_table(name, "a binary file of an unknown kind")
    return encoding


def _is_mostly_utf8(content: bytes) -> bool:
    text = content.decode("utf-8", "replace")
    faults = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * faults
