"""Writers of one table in every kind of file that is read."""

import bz2
import csv
import gzip
import io
import lzma
import tempfile
import zipfile
from pathlib import Path

import openpyxl


def delimited(table, separator, quoting=csv.QUOTE_MINIMAL, decimal="."):
    return table.to_csv(
        sep=separator, index=False, quoting=quoting, decimal=decimal, lineterminator="\n"
    )


def markdown(table):
    def line(cells):
        return "| " + " | ".join(str(x).replace("|", r"\|") for x in cells) + " |\n"

    rows = [table.columns, [":---"] * table.shape[1], *table.itertuples(index=False)]
    return "".join(map(line, rows))


def aligned(table):
    rows = [table.columns, *table.itertuples(index=False)]
    return "".join("  ".join(f"{x!s:<24}" for x in row) + "\n" for row in rows)


def through_a_path(write):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "table"))
        return path.read_bytes()


def workbook(*sheets, change=None):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(list(row))
    if change:
        change(book)
    book.save(content)
    return content.getvalue()


def xls(table):
    import xlwt

    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("S")
    for number, row in enumerate([table.columns, *table.itertuples(index=False)]):
        for column, cell in enumerate(row):
            sheet.write(number, column, cell)
    book.save(content)
    return content.getvalue()


def ods(table):
    table.to_excel(content := io.BytesIO(), engine="odf", index=False)
    return content.getvalue()


def xport(table):
    import pyreadstat

    return through_a_path(lambda x: pyreadstat.write_xport(table, x, file_format_version=5))


def zipped(*contents):
    with zipfile.ZipFile(whole := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"folder/table{number}", content)
    return whole.getvalue()


def with_part(book, name, change):
    """Return a workbook with one of its parts changed."""
    with (
        zipfile.ZipFile(io.BytesIO(book)) as old,
        zipfile.ZipFile(whole := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part == name else old.read(part))
    return whole.getvalue()


TEXT = {
    "commas": lambda x: delimited(x, ","),
    "all quoted": lambda x: delimited(x, ",", csv.QUOTE_ALL),
    "tabs": lambda x: delimited(x, "\t"),
    "semicolons": lambda x: delimited(x, ";", decimal=","),
    "bars": lambda x: delimited(x, "|"),
    "spaces": lambda x: delimited(x, " ", csv.QUOTE_NONNUMERIC),
    "aligned": aligned,
    "markdown": markdown,
}
BINARY = {
    "xlsx": lambda x: workbook([x.columns, *x.itertuples(index=False)]),
    "xls": xls,
    "ods": ods,
    "parquet": lambda x: x.to_parquet(),
    "feather": lambda x: through_a_path(x.to_feather),
    "stata": lambda x: through_a_path(lambda p: x.to_stata(p, write_index=False, version=118)),
    "xport": xport,
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gb18030"]
PACKINGS = [bytes, gzip.compress, bz2.compress, lzma.compress, zipped]
