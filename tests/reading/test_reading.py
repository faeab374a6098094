"""Files as people save them are read as they were meant, or refused by line."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from file_kinds import BINARY, ENCODINGS, PACKINGS, TEXT, with_part, workbook, zipped
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from outside import reference_path

import shrinkage as sh

GOOD = "name,y,se\na,1,1\nb,5,1\nc,9,1\nd,2,1\n"
COUNTS = "--successes k --trials n --label name"
WORDS = ["007", "NA", "Zoë", "東京", "a,b", "a;b", "St Mary's", 'say "hi" now', "x|y", "-3", "1e3"]


def read(content, *columns, **options):
    content = content.encode() if isinstance(content, str) else content
    return sh.read_table(io.BytesIO(content), list(columns) or None, **options)


def written(out):
    return pd.read_csv(io.StringIO(out), index_col=0)


@st.composite
def tables(draw):
    rng, size = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(2, 12))
    table = pd.DataFrame(
        {
            "name": rng.choice(WORDS, size),
            # An odd number of sixteenths has four decimals, and so shows its decimal mark.
            "y": (2 * rng.integers(-(10**5), 10**5, size) + 1) / 16,
            "count": rng.integers(-1, 10**6, size) * rng.integers(0, 2, size),
            "small": rng.integers(1, 999, size) * 2.0 ** rng.integers(-20, -10, size),
        }
    )
    return table[rng.permutation(table.columns)]


def assert_clean(content, table, **options):
    found = read(content, text=["name"], **options)
    assert found.columns.tolist() == table.columns.tolist()
    assert found["name"].tolist() == table["name"].tolist()
    assert_allclose(found.drop(columns="name"), table.drop(columns="name"), rtol=1e-14)


@pytest.mark.parametrize("kind", TEXT)
@settings(max_examples=25)
@given(tables(), st.sampled_from(ENCODINGS), st.sampled_from(PACKINGS), st.data())
def test_random_tables_come_back_from_any_text(kind, table, encoding, pack, data):
    title = data.draw(st.sampled_from(["", "Results for 2023, by site\n\n"]))
    text = (title + TEXT[kind](table)).replace(
        "\n", data.draw(st.sampled_from(["\n", "\r\n", "\r"]))
    )
    named = {} if encoding.startswith("utf") else {"encoding": encoding}
    assert_clean(pack(text.encode(encoding)), table, **named)


@pytest.mark.parametrize("kind", BINARY)
@settings(max_examples=5)
@given(tables(), st.sampled_from(PACKINGS))
def test_random_tables_come_back_from_any_other_file(kind, table, pack):
    assert_clean(pack(BINARY[kind](table)), table)


@pytest.mark.parametrize("rows", range(2, 12))
def test_short_labels_at_the_end_of_a_sas_transport_file_are_not_padding(rows):
    table = pd.DataFrame({"name": ["a name of 24 characters!", *"abcdefghij"][:rows]})
    table["y"] = np.arange(rows) + 0.5
    found = sh.read_table(io.BytesIO(BINARY["xport"](table)))
    assert found.to_dict("list") == table.to_dict("list")


@pytest.mark.parametrize("kind", [*TEXT, *BINARY])
def test_the_command_reads_every_kind_alike(run, kind):
    table = read(GOOD)
    content = TEXT[kind](table) if kind in TEXT else BINARY[kind](table)
    options = "--label", "name", "--output", "-"
    assert run(content, *options) == run(GOOD, *options)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.4\n%\xe2\xe3", "a PDF"),
        (b"\x89PNG\r\n\x1a\n", "an image"),
        (b"$FL2@(#) IBM SPSS", "an SPSS file"),
        (np.random.default_rng(0).bytes(3000), "a binary file"),
        (zipped(GOOD, GOOD), "must hold just one table"),
        (b"PAR1\x15\x00 cut short", "cannot be read as a Parquet file"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_any_other_file_is_named_in_one_line(run, content, kind):
    status, _, err = run(content)
    assert (status, err.count("\n"), kind in err, len(err) < 300) == (2, 1, True, True)


def test_variances_given_as_errors_are_doubted(run):
    content = GOOD.replace("y,se", "yi,vi")
    assert "use --variance" in run(content, columns="--estimate yi --se vi")[2]
    _, out, err = run(content, columns="--estimate yi --variance vi")
    assert err == ""
    assert "estimates 'yi'; variances 'vi'" in " ".join(out.split())


@pytest.mark.parametrize("model", ["auto", "normal-normal"])
def test_an_error_of_0_is_explained(run, model):
    err = run(GOOD + "e,0,0\n", "--model", model)[2]
    assert re.search("'se' is 0 in line 6.*known exactly.*--events", err)


@pytest.mark.parametrize("name", ["Total", "England", ""])
@pytest.mark.parametrize("first", [True, False])
def test_a_row_that_sums_the_others_is_named(run, name, first):
    rows, total = "a,10,100\nb,22,150\nc,31,300\n", f"{name},63,550\n"
    content = "name,k,n\n" + (total + rows if first else rows + total)
    message = f"Line {2 if first else 5}.* the sum of the others"
    assert re.search(message, run(content, columns=COUNTS)[2])
    with pytest.warns(sh.DataWarning, match=message):
        read(content)
    assert run("name,k,n\n" + rows + "d,63,551\n", columns=COUNTS)[2] == ""


def test_a_mark_that_could_part_thousands_is_asked_about_unless_in_a_count(run):
    content = "name\tk\tn\na\t100\t1.200\nb\t130\t2.450\nc\t70\t980\n"
    assert "Add --decimal" in run(content, columns="--estimate n --se k")[2]
    out = run(content, "--output", "-", columns=COUNTS)[1]
    assert written(out)["size"].tolist() == [1200, 2450, 980]
    assert read(content, decimal="point")["n"].tolist() == [1.2, 2.45, 980]


def test_na_among_units_is_doubted_or_dropped(run):
    content, columns = "u,v\na,1\na,2\nNA,4\nNA,6\nb,3\nb,5\n", "--value v --unit u --pooled"
    assert re.search("'u' has NA in lines 4, 5.*--na", run(content, columns=columns)[2])
    out = run(content, "--na", "NA", "--missing", "drop", "--output", "-", columns=columns)[1]
    assert written(out).index.tolist() == ["a", "b"]


ROWS = [["name", "y", "se"], ["a", 1, 1], ["b", 5, 1], ["c", 9, 1], ["d", 2, 1]]


def test_what_a_workbook_shows_counts(run):
    def hide(book):
        book["S0"].row_dimensions[3].hidden = True

    def as_percent(book):
        for cell in book["S0"]["B"]:
            cell.number_format = "0.0%"

    assert "hides line 3" in run(workbook(ROWS, change=hide))[2]
    assert "'y' has percent signs" in run(workbook(ROWS, change=as_percent))[2]


def test_a_chart_sheet_is_passed_over_and_nan_is_a_gap(run):
    assert run(workbook(ROWS, change=lambda book: book.create_chartsheet("Chart", 0)))[0] == 0
    part = "xl/worksheets/sheet1.xml"
    book = with_part(workbook(ROWS), part, lambda x: x.replace(b"<v>5</v>", b"<v>NaN</v>"))
    assert_array_equal(read(book)["y"], [1, np.nan, 9, 2])


def test_headings_in_two_rows():
    rows = [["", "2022", None, "2023", None], ["Site", "Deaths", "Cases", "Deaths", "Cases"]]
    book = workbook([*rows, ["a", 1, 10, 2, 20], ["b", 3, 30, 5, 50]])
    assert read(book, "2023 deaths", "Site").to_numpy().tolist() == [[2, "a"], [5, "b"]]
    with pytest.raises(sh.InputError, match="Choose '2022 Deaths' or '2023 Deaths'"):
        read(book, "Deaths")


@pytest.mark.parametrize(
    ("name", "column", "start"),
    [
        ("merged", "school", ["A", "A", "A"]),
        ("note", "est", [1.2, 0.4, 2.1]),
        ("tworow", "Deaths", [10, 12, 30]),
        ("tworow_dup", "2023 Deaths", [20, 30, 11]),
    ],
)
@pytest.mark.filterwarnings("ignore:Taken as notes")
def test_the_reference_workbooks(name, column, start):
    table = sh.read_table(reference_path(f"files/{name}.xlsx"))
    assert table[column].tolist()[:3] == start
    assert table.notna().all(axis=None)


def test_withheld_counts_are_gaps_once_they_are_named(run):
    content = "name,k,n\na,<5,90\nb,*,80\nc,[c],70\nd,9,60\ne,20,55\nf,7,65\n"
    status, _, err = run(content, "--missing", "drop", columns=COUNTS)
    assert (status, "lines 2, 3, 4" in err, "--na" in err) == (2, True, True)
    options = "--na", "<5", "*", "[c]", "--missing", "drop", "--output", "-"
    assert written(run(content, *options, columns=COUNTS)[1]).index.tolist() == list("def")


def test_money_footnotes_and_a_row_of_units():
    assert read("x\tz\n$1,200.50\ta\n($45.00)\tb\n")["x"].tolist() == [1200.5, -45]
    with pytest.warns(sh.DataWarning, match=r"footnote mark in line 2, such as '12\*'"):
        assert read("x,z\n12*,a\n3,b\n")["x"].tolist() == [12, 3]
    with pytest.warns(sh.DataWarning, match="Line 2 .* a row of units"):
        assert read("z,x,w\n,mg/L,kg\na,1,2\nb,4,7\n")["x"].tolist() == [1, 4]
    with pytest.raises(sh.InputError, match="mixes currencies.*lines 2, 3"):
        read("x,z\n$1,a\n€2,b\n")


@pytest.mark.parametrize("form", ["{}-{}", "({}, {})", "{} to {}", "[{}; {}]", "{}\N{EN DASH}{}"])
@pytest.mark.parametrize("shift", [0, -3])
def test_an_interval_in_one_cell(run, form, shift):
    limits = np.array([[0.75, 1.75], [0.25, 1.5], [2, 4.5]]) + shift
    content = "name\tci\n" + "".join(f"u\t{form.format(*x)}\n" for x in limits)
    out = run(content, "--output", "-", columns="--lower ci --upper ci")[1]
    expected = sh.NormalNormal.from_intervals(None, *limits.T).fit().params
    assert_allclose(written(out)["estimate"], expected)


def test_an_estimate_and_its_interval_in_one_cell(run):
    content = "s;OR (95% CI)\na;1.20 (0.80, 1.80)\nb;0.50 (0.25, 1.00)\nc;3.0 (2.0, 4.5)\n"
    name = "OR (95% CI)"
    out = run(content, "--lower", name, "--upper", name, "--output", "-", columns="--ratio")[1]
    assert_allclose(written(out)["observed"], [1.2, 0.5, 3])


def test_quotes_stay_as_typed():
    assert read('n\tx\n"Big" Joe\t1\nb\t2\n')["n"].tolist() == ['"Big" Joe', "b"]
    assert read('n,x\n"pipe 5"" , steel",1\n"a\nb",2\n')["n"].tolist() == [
        'pipe 5" , steel',
        "a\nb",
    ]


def test_what_r_writes_by_default(run):
    content = '"name" "y" "se"\n"1" "a" 1 1\n"2" "b" 5 1\n"3" "c" 9 1\n"4" "d" 2 1\n'
    options = "--label", "name", "--output", "-"
    assert run(content, *options)[1] == run(GOOD, *options)[1]


def test_stata_keeps_its_value_labels_and_small_integers_cannot_overflow(run):
    ages = np.array([20, 35, 50, 65, 80, 90, 45], np.int8)
    table = pd.DataFrame({"y": ages % 7 / 2, "se": 1.0, "age": ages})
    table["g"] = pd.Categorical(list("uvuvuvu"))
    formula = "y~age+I(age**2)+g"
    out = run(BINARY["stata"](table), "--output", "-", columns=f"--formula {formula} --se se")[1]
    expected = sh.NormalNormal.from_formula(formula, table.astype({"age": float}), "se").fit()
    assert_allclose(written(out)["estimate"], expected.params)
    assert read(BINARY["stata"](table))["g"].tolist() == list("uvuvuvu")


def test_control_characters_never_reach_a_terminal(run, monkeypatch):
    content = GOOD.replace("c,", "\x1b[2Jc\u202e,")
    assert r"\x1b[2Jc\u202e" in run(content, "--label", "name")[1]
    assert "\x1b[2Jc\u202e" in run(content, "--label", "name", "--output", "-")[1]
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    _, out, err = run(content, "--label", "name", "--output", "-")
    assert r"\x1b[2Jc\u202e" in out
    assert not {"\x1b", "\u202e"} & set(out + err)


@pytest.mark.parametrize(
    ("content", "columns", "expected"),
    [
        ("gain,err\n1,1\n2,-1\n", "--estimate gain --se err", "err is negative in row 3"),
        ("gain,err\ninf,1\n2,1\n", "--estimate gain --se err", "gain is infinite in row 2"),
        ("k,all\n9,5\n1,5\n", "--successes k --trials all", "k exceeds all in row 2"),
        ("died,py\n1.5,5\n1,5\n", "--events died --exposure py", "died is not a whole number"),
        ("a,b\n1,2\n3,1\n", "--lower a --upper b", "a is above b in row 3"),
        ("k\n0\n0\n1\n0\n", "--events k", "Use auto, or --likelihood exact"),
        ("y,se,x\n1,1,1\n2,1,1\n4,1,1\n5,1,1\n", "--formula y~x --se se", "the covariates"),
        ("y,se\n1,1\n", "--estimate y --se se", "normal-normal needs at least 2 units"),
        ("Auto,se\nna=,1\n2,1\n3,1\n", "--estimate Auto --se se", "'Auto' is not a number"),
    ],
)
def test_messages_use_the_commands_terms_and_the_users_columns(run, content, columns, expected):
    err = run(content, columns=columns)[2]
    assert expected in err
    assert not re.search(r"endog|exog|\w=|NormalNormal|\w\(\)", re.sub("'[^']*'", "", err))


def test_no_note_in_the_printout_has_the_librarys_words(run):
    table = sh.datasets.load("toxoplasmosis")
    content = pd.concat([table, table]).to_csv()
    _, out, err = run(content, "--model", "auto", columns="--estimate rate --se se")
    assert "--output has all" in " ".join(out.split())
    assert not re.search(r"depends_on_se|summary_frame", out + err)


def test_read_table_indexes_by_line_so_that_a_models_messages_point_there():
    table = read("Title\n\nname,y,se\n007,1,1\n012,2,-1\n")
    assert table["name"].tolist() == ["007", "012"]
    with pytest.raises(sh.InputError, match="se is negative in row 5"):
        sh.NormalNormal(table["y"], table["se"])
