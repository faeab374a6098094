import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import shrinkage as sh
from shrinkage.cli import main

TOXOPLASMOSIS = Path(__file__).parents[1] / "data" / "toxoplasmosis.csv"
MAIN_JOB = ["fit", str(TOXOPLASMOSIS), "--estimate", "rate", "--se", "se", "--label", "city"]
GOOD = "name,y,se\na,1,1\nb,5,1\nc,9,1\nd,2,1\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(content, *options):
        Path("in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        status = main(["fit", "in.csv", "--estimate", "y", "--se", "se", *options])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("name", ["normal-normal", "product-partition"])
def test_the_main_job_gives_the_librarys_results(name, tmp_path, capsys):
    output, plot = tmp_path / "out.csv", tmp_path / "out.png"
    options = ["--model", name, "--seed", "3", "--output", str(output), "--plot", str(plot)]
    assert main([*MAIN_JOB, *options]) == 0
    d = sh.datasets.load("toxoplasmosis")
    if name == "normal-normal":
        res = sh.NormalNormal(d["rate"], d["se"], labels=d["city"]).fit()
    else:
        res = sh.ProductPartition(d["rate"], d["se"], labels=d["city"]).fit(rng=3)
    pd.testing.assert_frame_equal(pd.read_csv(output, index_col="city"), res.summary_frame())
    printed = capsys.readouterr().out
    assert str(res.summary()) in printed
    assert f"{res.prob_best().max():.3f}" in printed.split("Most likely best")[1]
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert sorted(tmp_path.iterdir()) == [output, plot]


def test_labels_stay_as_typed_and_cannot_run_in_a_spreadsheet(run):
    content = '\ufeffname,y,se\r\n007,1,1\r\nNA,5,1\r\n=1+1,9,1\r\n\r\n"a,b",2,1\r\n-3,0,1\r\n'
    status, out, err = run(content, "--label", "name", "--output", "-")
    table = pd.read_csv(io.StringIO(out), dtype={"name": str}, keep_default_na=False)
    assert (status, table["name"].tolist()) == (0, ["007", "NA", "'=1+1", "a,b", "-3"])
    assert "NormalNormal Results" in err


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


@pytest.mark.parametrize("name", ["james-stein", "efron-morris", "sure", "group-linear"])
def test_other_models_by_name(run, name):
    status, out, _ = run(GOOD, "--model", name)
    assert status == 0
    assert out.split()[0].lower() == name.replace("-", "")


def test_a_warning_is_one_line(run):
    status, _, err = run(GOOD + "e,3,0\nf,4,0\n", "--model", "product-partition")
    assert (status, err.count("\n")) == (0, 1)
    assert err.startswith("shrinkage: warning: se is 0 in rows 6, 7")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (GOOD, ["--label", "nme"], "no column 'nme'; it has columns 'name', 'y', 'se'"),
        (GOOD, ["--model", "normal"], "invalid choice: 'normal'"),
        (GOOD, ["--seed", "-1"], "--seed must be"),
        (GOOD, ["--sed", "1"], "unrecognized arguments"),
        (GOOD, ["--output", "./in.csv"], "it is the input file"),
        (GOOD, ["--output", "no/out.csv"], "its folder does not exist"),
        (GOOD, ["--output", "."], "it is a folder"),
        (GOOD, ["--output", "out.xlsx"], "--output writes CSV"),
        (GOOD, ["--se", "y"], "the same column"),
        (GOOD, ["--plot", "out.txt"], "--plot must end in"),
        (GOOD + "e,x,1\n", [], "'y' is not a number in line 6"),
        (GOOD + "e,,1\n", [], "'y' is missing in line 6"),
        (GOOD + "e,1,-1\n", ["--label", "name"], "se is negative in row 'e'"),
        (GOOD + "e,1,5,1\n", [], "Line 6 of in.csv has 4 fields"),
        (GOOD + '"e,1,1\n', [], "not valid CSV"),
        ("y,y,se\n1,2,3\n", [], "more than one column named 'y'"),
        ("y;se\n1;2\n", [], "separated by commas"),
        ("y,se\n1,1\n", [], "needs at least 2 units"),
        ("y,se\n", [], "no rows"),
        ("", [], "is empty"),
        (b"y,se\n\xff\xfe", [], "not UTF-8"),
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
