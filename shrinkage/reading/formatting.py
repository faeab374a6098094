"""What a workbook shows but calamine leaves out: hidden rows, percentages and leading zeros."""

import io
import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from xml.etree import ElementTree

Place = tuple[int, int]

#: The numbers of Excel's own formats for percentages.
BUILT_IN = {"9": "0%", "10": "0.00%"}
ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
ODS_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


@dataclass
class Formatting:
    """A sheet's formatting, with rows and columns counted from 0."""

    hidden: set[int] = field(default_factory=set)
    percent: list[Place] = field(default_factory=list)
    padded: dict[Place, int] = field(default_factory=dict)
    merged: list[tuple[Place, Place]] = field(default_factory=list)

    def note(self, place: Place, code: str) -> None:
        """Record a cell's number format, if it is one that matters."""
        if _is_percent(code):
            self.percent.append(place)
        elif _is_padded(code):
            self.padded[place] = len(code)


def formatting(content: bytes) -> Callable[[str], Formatting]:
    """Return a function that gives a sheet's formatting by its name. xlsb has none."""
    if not content.startswith(b"PK"):
        import xlrd

        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, logfile=io.StringIO()
        )
        return partial(_of_xls, book)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" in archive.namelist():
        return partial(_of_xlsx, archive, _xlsx_styles(archive))
    found = _of_ods(archive) if "content.xml" in archive.namelist() else {}
    return lambda name: found.get(name, Formatting())


def expanded_size(content: bytes) -> int:
    """Return the bytes in a workbook once it is unpacked."""
    if not content.startswith(b"PK"):
        # A cell of an xls file takes a tenth of the room that it does in XML.
        return 10 * len(content)
    return sum(x.file_size for x in zipfile.ZipFile(io.BytesIO(content)).infolist())


def _is_percent(code: str) -> bool:
    # A sign in quotes, or after a backslash, is only shown, and scales nothing.
    return "%" in code and "%" in re.sub(r'"[^"]*"|\\.', "", code)


def _is_padded(code: str) -> bool:
    return 1 < len(code) == code.count("0")


def _of_xls(book: Any, name: str) -> Formatting:
    sheet, shown = book.sheet_by_name(name), Formatting()
    shown.hidden = {row for row, x in sheet.rowinfo_map.items() if x.hidden}
    codes = [getattr(book.format_map.get(x.format_key), "format_str", "") for x in book.xf_list]
    for row in range(sheet.nrows):
        for column in range(sheet.row_len(row)):
            shown.note((row, column), codes[sheet.cell_xf_index(row, column)] or "")
    return shown


def _xlsx_styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """Return the number formats that matter, by the number of their style."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = root.iterfind("{*}numFmts/{*}numFmt")
    codes = BUILT_IN | {x.get("numFmtId", ""): x.get("formatCode", "") for x in own}
    used = (codes.get(x.get("numFmtId", ""), "") for x in root.iterfind("{*}cellXfs/{*}xf"))
    return {b"%d" % k: x for k, x in enumerate(used) if _is_percent(x) or _is_padded(x)}


def _xlsx_sheet(archive: zipfile.ZipFile, name: str) -> bytes:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = next(x for x in book.iterfind("{*}sheets/{*}sheet") if x.get("name") == name)
    key = next(x for attribute, x in sheet.attrib.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(x.get("Target", "") for x in links if x.get("Id") == key)
    path = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/").lower()
    return archive.read(next(x for x in archive.namelist() if x.lower() == path))


def _of_xlsx(archive: zipfile.ZipFile, styles: dict[bytes, str], name: str) -> Formatting:
    # A parser would take ten times as long as calamine does to read the values.
    xml, shown = _xlsx_sheet(archive, name), Formatting()
    if b"hidden=" in xml:
        hidden = rb'<(?:\w+:)?row(?=[^>]* hidden="(?:1|true)")[^>]* r="(\d+)"'
        shown.hidden = {int(x) - 1 for x in re.findall(hidden, xml)}
    if styles:
        styled = rb'<(?:\w+:)?c(?= )(?=[^>]* s="(%b)")[^>]* r="([A-Z]+)(\d+)"' % b"|".join(styles)
        for style, letters, row in re.findall(styled, xml):
            column = sum((x - ord("A") + 1) * 26**k for k, x in enumerate(reversed(letters)))
            shown.note((int(row) - 1, column - 1), styles[style])
    return shown


def _of_ods(archive: zipfile.ZipFile) -> dict[str, Formatting]:
    found, shown, row = {}, Formatting(), 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag == f"{ODS_TABLE}table":
            found[element.get(f"{ODS_TABLE}name", "")], shown, row = shown, Formatting(), 0
        elif element.tag == f"{ODS_TABLE}table-row":
            count = int(element.get(f"{ODS_TABLE}number-rows-repeated", 1))
            if any(map(len, element)) or any(f"{ODS_OFFICE}value" in x.attrib for x in element):
                _note_ods_rows(element, range(row, row + count), shown)
            row += count
            element.clear()
    return found


def _note_ods_rows(element: ElementTree.Element, rows: range, shown: Formatting) -> None:
    if element.get(f"{ODS_TABLE}visibility") in ("collapse", "filter"):
        shown.hidden.update(rows)
    column = 0
    for cell in element:
        count = int(cell.get(f"{ODS_TABLE}number-columns-repeated", 1))
        if cell.get(f"{ODS_OFFICE}value-type") == "percentage":
            shown.percent += [(rows[0], x) for x in range(column, column + count)]
        elif f"{ODS_OFFICE}value" in cell.attrib and re.fullmatch(
            r"0\d+", text := "".join(cell.itertext())
        ):
            shown.padded |= {(x, k): len(text) for x in rows for k in range(column, column + count)}
        if (height := int(cell.get(f"{ODS_TABLE}number-rows-spanned", 1))) > 1:
            shown.merged.append(((rows[0], column), (rows[0] + height - 1, column)))
        column += count
