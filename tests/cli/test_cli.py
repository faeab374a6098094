import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import shrinkage as sh
from shrinkage.cli import main

TOXOPLASMOSIS = Path(__file__).parents[2] / "data" / "toxoplasmosis.csv"
MAIN_JOB = ["fit", str(TOXOPLASMOSIS), "--estimate", "rate", "--se", "se", "--label", "city"]
GOOD = "name,y,se\na,1,1\nb,5,1\nc,9,1\nd,2,1\n"


@pytest.mark.parametrize("name", ["auto", "product-partition"])
def test_the_main_job_gives_the_librarys_results(name, tmp_path, capsys):
    output, plot = tmp_path / "out.csv", tmp_path / "out.png"
    options = ["--model", name, "--seed", "3", "--output", str(output), "--plot", str(plot)]
    assert main([*MAIN_JOB, *options]) == 0
    d = sh.datasets.load("toxoplasmosis")
    if name == "auto":
        res = sh.Auto(d["rate"], d["se"], labels=d["city"]).fit()
    else:
        res = sh.ProductPartition(d["rate"], d["se"], labels=d["city"]).fit(rng=3)
    written = pd.read_csv(output, index_col="city")
    pd.testing.assert_frame_equal(written.iloc[:, :-5], res.summary_frame())
    assert written.columns[-5:].tolist() == ["size", "rank", "prob_best", "prob_exceeds", "flag"]
    assert_allclose(written["prob_best"], res.prob_best())
    flags = res.discoveries()
    assert written["flag"].fillna("").tolist() == flags["flag"].tolist()
    assert_allclose(written["prob_exceeds"], res.prob_exceeds(flags.attrs["threshold"]))
    assert (np.diff(res.rank_summary()["expected_rank"].iloc[written["rank"].argsort()]) >= 0).all()
    printed = capsys.readouterr().out
    assert str(res.summary()).rpartition("=\n")[0] in printed
    assert f"{res.prob_best().max():.3f}" in printed.split("Most likely best")[1]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert sorted(tmp_path.iterdir()) == [output, plot]


def test_labels_stay_as_typed_and_cannot_run_in_a_spreadsheet(run):
    content = '\ufeffname,y,se\r\n007,1,1\r\nNA,5,1\r\n=1+1,9,1\r\n\r\n"a,b",2,1\r\n-3,0,1\r\n'
    status, out, err = run(content, "--label", "name", "--output", "-")
    table = pd.read_csv(io.StringIO(out), dtype={"name": str}, keep_default_na=False)
    assert (status, table["name"].tolist()) == (0, ["007", "NA", "'=1+1", "a,b", "-3"])
    assert "NormalNormal Results" in err


CLEAN = "name,y,se\n007,-1.5,0.25\nNA,1200.5,1\nZoë,9,1.5\n"


def workbook(*sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number}")
        for row in rows:
            sheet.append(row)
        sheet["A4"].number_format = "000"
    book.save(content)
    return content.getvalue()


ROWS = [["Title"], [], ["name", "y", "se"], [7, -1.5, 0.25], ["NA", 1200.5, 1], ["Zoë", 9, "1,5"]]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(x) for x in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        CLEAN.replace(",", "\t").replace("\n", "\r"),
        "sep=;\r\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        'A title, with "quotes\n\n,,\n' + CLEAN.replace("\n", ",\n\n") + "Source: us\n",
        CLEAN.replace(",", " , ").replace("name", " NAME").replace("se\n", "SE\n"),
        CLEAN.replace("-", "\N{MINUS SIGN}").replace("1200.5", '"1,200.5"').replace("0.25", "25%"),
        workbook([["notes"]], ROWS),
    ],
    ids=lambda content: repr(content[:4]),
)
def test_files_as_people_save_them_give_the_clean_result(run, content):
    options = "--label", "name", "--output", "-"
    assert run(content, *options)[:2] == run(CLEAN, *options)[:2]
    assert [line.split(",")[0] for line in run(content, *options)[1].splitlines()[1:]] == [
        "007",
        "NA",
        "Zoë",
    ]


def test_what_is_guessed_or_doubtful_is_said(run):
    assert "read as cp1252: line 4 has 'Zoë'" in run(CLEAN.encode("cp1252"), "--label", "name")[2]
    assert "'Total', is read as a unit" in run(GOOD + "Total,4,1\n", "--label", "name")[2]
    assert "sheets 'S0', 'S1' have those columns" in run(workbook(ROWS, ROWS))[2]
    assert run(workbook(ROWS, ROWS), "--sheet", "S1")[0] == 0
    assert "1234.0" in run("y;se\n1.234;2\n5;1\n", "--decimal", "comma", "--output", "-")[1]


def test_row_names_as_r_writes_them(run):
    named = '"name"\t"y"\t"se"\n"1"\t"a"\t1\t1\n"2"\t"b"\t5\t1\n"3"\t"c"\t9\t1\n"4"\t"d"\t2\t1\n'
    _, out, err = run(named, "--label", "name", "--output", "-")
    assert out == run(GOOD, "--label", "name", "--output", "-")[1]
    assert "taken as a row name" in err
    assert "Line 2 of in.csv has 3 fields" in run("y,se\n1,5,2\n2,5,1\n")[2]


def test_an_extra_field_is_a_row_name_only_if_the_user_says_so(run):
    bare = GOOD.removeprefix("name,").replace(",", "\t")
    status, _, err = run(bare)
    assert (status, "Line 2 of in.csv has 3 fields" in err, "--label ''" in err) == (2, True, True)
    expected = run(GOOD.replace("name", "label"), "--label", "label", "--output", "-")[1]
    for content in [bare, GOOD.replace("name", '""')]:
        assert run(content, "--label", "", "--output", "-")[1] == expected


@pytest.mark.parametrize("formula", ["1~1", "~y"])
def test_a_formula_needs_a_response(run, formula):
    assert "must name a column of estimates" in run(GOOD, columns=f"--formula {formula} --se se")[2]


def test_auto_can_be_kept_from_learning_from_se(run):
    sample = sh.designs.sinha_hart(3, 60)(np.random.default_rng(0))
    content = pd.DataFrame({"y": sample.endog, "se": sample.se}).to_csv()
    for word, choice in [("yes", True), ("no", False)]:
        out = run(content, "--model", "auto", "--depends-on-se", word, "--output", "-")[1]
        expected = sh.Auto(sample.endog, sample.se, depends_on_se=choice).fit().params
        assert_allclose(pd.read_csv(io.StringIO(out))["estimate"], expected)


@pytest.mark.parametrize("content", ['k,n\n3,"2,581"\n40,900\n', "k;n\n3;2.581\n40;900\n"])
def test_a_count_settles_the_decimal_mark(run, content):
    def table(text):
        return run(text, "--output", "-", columns="--successes k --trials n")[:2]

    assert table(content) == table("k,n\n3,2581\n40,900\n")


def test_percent_signs_in_one_column_only_are_doubted(run):
    assert "'y' has percent signs" in run("y,se\n15%,0.7\n18%,0.9\n")[2]
    assert run("y,se\n15%,0.7%\n18%,0.9%\n")[2] == ""
    content = "y,se,a.b\n15%,1%,1\n18%,1%,2\n11%,1%,4\n19%,1%,3\n"
    assert run(content, columns="--formula y~a.b --se se")[2] == ""


def test_standard_input(capsys, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(GOOD.encode("utf-16"))))
    assert main(["fit", "-", "--estimate", "y", "--se", "se"]) == 0
    assert "Auto Results" in capsys.readouterr().out


TABLE = pd.DataFrame(
    {
        "a": [3, 9, 4, 12, 1, 7],
        "b": [20, 21, 9, 30, 14, 11],
        "c": [7, 8, 9] * 2,
        "g": list("uvuvuv"),
    }
)
AB = TABLE["a"], TABLE["b"]


@pytest.mark.parametrize(
    ("columns", "build"),
    [
        ("--successes a --trials b", lambda m: m.from_binomial(TABLE["a"], TABLE["b"])),
        ("--mean a --sd b --n c", lambda m: m.from_summary(TABLE["a"], TABLE["b"], TABLE["c"])),
        ("--value a --unit c --pooled", lambda m: m.from_long(TABLE["a"], TABLE["c"], pooled=True)),
        ("--formula a~np.log(b)+g --se c", lambda m: m.from_formula("a~np.log(b)+g", TABLE, "c")),
        ("--estimate a --variance b", lambda m: m(TABLE["a"], TABLE["b"] ** 0.5)),
        ("--estimate a --t c", lambda m: m(TABLE["a"], TABLE["a"] / TABLE["c"])),
        ("--events a --exposure b", lambda m: m.from_poisson(TABLE["a"], TABLE["b"])),
        ("--events b", lambda m: m.from_poisson(TABLE["b"])),
        ("--lower a --upper b --level 0.9", lambda m: m.from_intervals(None, *AB, level=0.9)),
        ("--lower a --upper b --ratio", lambda m: m.from_intervals(None, *AB, ratio=True)),
        (
            "--replicates a b c --pooled",
            lambda m: m.from_replicates(TABLE[list("abc")], pooled=True),
        ),
        (
            "--successes a --trials b --covariates c+g",
            lambda m: m.from_binomial(*AB, exog=np.c_[np.ones(6), TABLE["c"], TABLE["g"] == "v"]),
        ),
        (
            "--value a --unit c --pooled --covariates 0+c",
            lambda m: m.from_long(TABLE["a"], TABLE["c"], pooled=True, exog=[7, 8, 9]),
        ),
    ],
)
def test_each_layout_gives_the_librarys_results(run, columns, build):
    out = run(TABLE.to_csv(index=False), "--output", "-", columns=columns)[1]
    written = pd.read_csv(io.StringIO(out), index_col=0)
    assert_allclose(written.iloc[:, :-5], build(sh.NormalNormal).fit().summary_frame())


def test_a_slip_in_a_covariate_is_not_a_category(run):
    err = run("y,se,x\n1,1,1\n2,1,2\n4,1,3o\n3,1,4\n", columns="--formula y~x --se se")[2]
    assert "'x' is not a number in line 4" in err


def test_na_is_a_category(run):
    status, _, err = run(
        "y,se,x\n1,1,EU\n2,1,NA\n4,1,EU\n3,1,NA\n", columns="--formula y~x --se se"
    )
    assert status == 0
    assert "NA in lines 3, 5, which is taken as a category" in err


def test_the_smallest_can_be_best(run):
    assert run(GOOD, "--smallest", "--label", "name")[1].split("true value):")[1].split()[0] == "a"


def test_the_report_stands_alone_and_keeps_labels_as_text(run):
    content = (
        "name,y,se\n<b>x,1,.3\n$x_1^{$,1.2,.3\n<b>x,9,.3\n<script>,9.1,.3\nk,1,0\nl,9,.3\nm,1,.3\n"
    )
    assert run(content, "--label", "name", "--model", "auto", "--report", "out.html")[0] == 0
    page = Path("out.html").read_text(encoding="utf-8")
    assert "<b>" not in page and page.count("<script") == 1 and "//" not in page.split("<h1>")[0]
    assert page.count('src="data:image/png') == page.count("src=") == 5
    assert page.index("&lt;script&gt;</th>") < page.index("$x_1^{$</th>")
    assert "se is 0 in row &#x27;k&#x27;" in page


def test_compare(run, capsys):
    sample = sh.designs.sinha_hart(7, 200)(np.random.default_rng(0))
    pd.DataFrame({"y": sample.endog, "se": sample.se}).to_csv("in.csv")
    options = "--estimate y --se se --seed 1 --models sure npmle --output out.csv --plot out.svg"
    assert main(["compare", "in.csv", *options.split()]) == 0
    expected = sh.compare(sample.endog, sample.se, [sh.SURE, sh.NPMLE], rng=1)
    assert_allclose(pd.read_csv("out.csv")["risk"], expected["risk"])
    assert "npmle" in capsys.readouterr().out.splitlines()[2]


def test_rows_can_be_dropped_and_are_named_by_line(run):
    _, out, err = run(GOOD + "e,NA,1\n", "--missing", "drop", "--output", "-")
    assert_allclose(pd.read_csv(io.StringIO(out))["line"], [2, 3, 4, 5])
    assert "row 6" in err


def test_no_unit_is_called_best_when_none_differs(run):
    _, out, _ = run("y,se\n-.3,1\n-.1,9\n0,.3\n.2,.3\n.1,.3\n")
    assert "No unit stands out" in out
    assert "Most likely best" not in out


def test_a_unit_with_no_data_is_not_called_best(run):
    _, out, _ = run("y,se\n-.3,1\n-.1,1\n0,1\n.2,1\n.4,1\n0,inf\n", "--model", "product-partition")
    assert "No unit stands out" in out


@pytest.mark.parametrize("name", ["james-stein", "efron-morris", "SURE", "GroupLinear"])
def test_other_models_by_name(run, name):
    status, out, _ = run(GOOD, "--model", name)
    assert status == 0
    assert f"{name.replace('-', '').lower()} results" in out.lower()


def test_a_warning_is_not_lost_to_a_later_error(run):
    status, _, err = run("name,y,se\na,1,-1\nb,5,1\nc,9,1\nSource: ours\n")
    assert status == 2
    assert [line.split(": ")[1] for line in err.splitlines()] == ["warning", "error"]


def test_a_warning_is_one_line(run):
    status, _, err = run(GOOD + "e,3,0\nf,4,0\n", "--model", "product-partition")
    assert (status, err.count("\n"), err.count("shrinkage: warning: ")) == (0, 2, 2)
    assert "warning: se is 0 in rows 6, 7" in err


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (GOOD, ["--label", "nme"], "no column 'nme'; it has columns 'name', 'y', 'se'"),
        (GOOD, ["--model", "normal"], "invalid choice: 'normal'"),
        (GOOD, ["--depends-on-se", "no"], "is for the model auto"),
        (GOOD, ["--seed", "-1"], "--seed: must be"),
        (GOOD, ["--sed", "1"], "unrecognized arguments"),
        (GOOD, ["--output", "./in.csv"], "it is the input file"),
        (GOOD, ["--output", "no/out.csv"], "its folder does not exist"),
        (GOOD, ["--output", "."], "it is a folder"),
        (GOOD, ["--output", "out.xlsx"], "--output must end in"),
        (GOOD, ["--se", "y"], "--se is given twice, as 'se' and as 'y'"),
        (GOOD, ["--df", "y"], "--estimate and --df name the same column"),
        (GOOD, ["--ratio"], "--ratio does not go with --estimate --se"),
        (GOOD, ["--fdr", "5"], "must be between 0 and 1"),
        (GOOD, ["--title", "A"], "needs --report"),
        (GOOD, ["--plot", "a.svg", "--save", "a.svg"], "two outputs have that name"),
        (GOOD, ["--plot", "out.txt"], "--plot must end in"),
        (GOOD + "e,x,1\n", [], "'y' is not a number in line 6"),
        (GOOD + "e,,1\n", [], "'y' is missing in line 6"),
        (GOOD + "e,1,-1\n", ["--label", "name"], "se is negative in row 'e'"),
        (GOOD + "e,1,5,1\n", [], "Line 6 of in.csv has 4 fields"),
        (GOOD + '"e,1,1\n', [], "not valid CSV"),
        ("y,y,se\n1,2,3\n", [], "more than one column named 'y'"),
        ("y:se\n1:2\n", [], "separated by commas"),
        ("y;se\n1.234;2\n5;1\n", [], "Line 2 has '1.234', whose mark could be"),
        ("y;se\n1.2;2\n5;1,5\n", [], "line 3 has a decimal comma"),
        ("y,se\n1,2\n3\n5,1\n", [], "Line 3 of in.csv has 1 field"),
        (GOOD + "e,1_0,1\n", [], "not a number in line 6"),
        ("y,se,é\n1,1,è\n".encode() + b"2,1,\xe9\n", [], "Line 3 of in.csv is not valid UTF-8"),
        (GOOD, ["--trials", "y"], "exactly one of these"),
        (GOOD, ["--model", "double-shrinkage"], "needs replicates"),
        (GOOD, ["--report", "in.csv"], "it is the input file"),
        (GOOD, ["--encoding", "klingon"], "is not known"),
        (b"PK\x03\x04 and no more", [], "not an xlsx workbook"),
        ("y,se\n1,1\n", [], "needs at least 2 units"),
        ("y,se\n", [], "no rows"),
        ("", [], "is empty"),
        (b"y,se\n\xff\xfe", ["--encoding", "utf-8"], "Line 2 of in.csv is not valid utf-8"),
    ],
)
def test_a_mistake_is_one_line(run, content, options, message):
    status, out, err = run(content, *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


def test_as_a_process(tmp_path):
    command = [
        sys.executable,
        "-m",
        "shrinkage",
        "fit",
        "absent.csv",
        "--estimate",
        "y",
        "--se",
        "s",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr == "shrinkage: error: Cannot read absent.csv: No such file or directory.\n"


def test_lines_can_be_skipped(run):
    with_total = GOOD + "Total,17,4\n"
    assert "--skip" in run(with_total, "--label", "name")[2]
    assert run(with_total, "--label", "name", "--skip", "6") == run(GOOD, "--label", "name")
    assert "--skip names line 60, where" in run(with_total, "--skip", "60")[2]
    assert sh.read_table(io.StringIO(with_total), skip=[2, 6]).index.tolist() == [3, 4, 5]
