"""``--crossed``, and ``--unit`` with several columns."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from outside import run_r

import shrinkage as sh
from shrinkage.cli import main
from shrinkage.terms import Factor


def ratings():
    rng, unit = np.random.default_rng(0), np.arange(240) % 12
    rater, x = rng.integers(8, size=240), rng.normal(size=240)
    y = rng.normal(rng.normal(size=12)[unit] + rng.normal(size=8)[rater] + x)
    columns = {"y": y, "ok": (y > 0) * 1, "x": x, "unit": unit, "rater": rater}
    return pd.DataFrame(columns | {"area": unit // 3, "seat": unit % 3})


def plots():
    rng, (variety, site) = np.random.default_rng(0), np.divmod(np.arange(30), 5)
    y = rng.normal(rng.normal(size=6)[variety] + rng.normal(size=5)[site])
    columns = {"y": y, "se": 0.5, "variety": variety, "site": site, "x": rng.normal(size=30)}
    return pd.DataFrame(columns | {"k": rng.binomial(80, 1 / (1 + np.exp(-y / 2))), "n": 80})


ROWS, PLOTS, N = ratings(), plots(), sh.NormalNormal
BY_RATER = "--value y --unit unit --crossed rater"


def written(run, table, columns, *options):
    status, out, err = run(table.to_csv(index=False), *options, "--output", "-", columns=columns)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out), index_col=0), " ".join(err.split())


@pytest.mark.parametrize(
    ("columns", "formula", "options"),
    [
        (BY_RATER, "y ~ (1 | rater)", {}),
        (f"{BY_RATER} --pooled --family normal", "y ~ (1 | rater)", {}),
        (f"{BY_RATER} --adjust x --group area", "y ~ x + (1 | rater)", {"groups": "area"}),
        ("--value ok --unit unit --crossed rater", "ok ~ (1 | rater)", {"family": "binomial"}),
        ("--value y --unit area seat --crossed rater", "y ~ (1 | rater)", {}),
    ],
)
def test_the_effects_of_rows_are_taken_out(run, columns, formula, options):
    table, said = written(run, ROWS, columns)
    res = N.from_rows(formula, ROWS, "unit", **options).fit()
    assert_allclose(table["estimate"], res.params, rtol=1e-6)
    assert "rater." in said.partition("after allowing for differences in")[2][:14]
    assert "in common" not in said


@pytest.mark.parametrize(
    ("columns", "build"),
    [
        ("--estimate y --se se", lambda **x: N(PLOTS["y"], 0.5, **x)),
        ("--formula y~x --se se", lambda **x: N.from_formula("y ~ x", PLOTS, "se", **x)),
        ("--successes k --trials n", lambda **x: N.from_binomial(PLOTS["k"], 80, **x)),
    ],
)
def test_the_effects_of_units_stay_in(run, columns, build):
    table, said = written(run, PLOTS, f"{columns} --crossed site --group variety")
    res = build(groups=PLOTS["variety"], structure=Factor(PLOTS["site"])).fit()
    assert_allclose(table["estimate"], res.params, rtol=1e-6)
    assert list(table)[-3:] == ["flag", "in_variety", "in_site"]
    assert "what units share by site" in said


@pytest.mark.parametrize("name", ["the rater", "it's (a | b) + `c`", "a:b/c", "1", "évalué~"])
def test_any_name_of_a_column_will_do(run, name):
    table = ROWS.rename(columns={"rater": name, "y": f"y {name}"})
    found, _ = written(run, table, "--unit unit", "--value", f"y {name}", "--crossed", name)
    pd.testing.assert_frame_equal(found, written(run, ROWS, BY_RATER)[0])


def test_several_columns_name_a_unit(run):
    table, _ = written(run, ROWS, "--value y --unit area seat")
    assert (table.index.name, *table.index[:4]) == ("area/seat", "0/0", "0/1", "0/2", "1/0")
    assert_allclose(table["estimate"], N.from_long(ROWS["y"], ROWS["unit"]).fit().params)


@pytest.mark.parametrize(
    "line",
    [
        "--value y --unit unit in.csv",
        "--unit unit in.csv --value y --unit unit",
        "--unit unit in.csv --group area --value y",
        "--value y --unit area seat --crossed rater in.csv",
        "--value y --unit unit --group area in.csv",
    ],
)
def test_the_file_may_follow_a_list_of_columns(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    ROWS.to_csv("in.csv", index=False)
    assert main(["fit", "--model", "normal-normal", *line.split()]) == 0
    assert capsys.readouterr().out.startswith("There are 12 units.")


def test_the_file_is_still_needed(capsys):
    assert main(["fit", "--value", "y", "--unit", "unit"]) == 2
    assert "required: FILE" in capsys.readouterr().err


def test_sets_with_no_rater_in_common_are_named_at_the_start(run):
    _, said = written(run, ROWS.assign(rater=ROWS["rater"] + 8 * (ROWS["area"] > 1)), BY_RATER)
    assert "2 sets that have no rater in common" in said.partition("The columns used")[0]


GAP = ROWS.assign(rater=ROWS["rater"].mask(ROWS.index == 3))


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (ROWS, f"{BY_RATER} --model npmle", "npmle cannot take --crossed. These models can: auto"),
        (PLOTS, "--estimate y --se se --crossed site --model sure", "sure cannot take --crossed"),
        (GAP, BY_RATER, "'rater' is missing in line 5. Fill it in, or add --missing drop"),
        (ROWS, "--value y --unit unit --crossed unit", "'unit', which is the unit itself"),
        (ROWS, f"{BY_RATER} --adjust rater", "'rater', which another option uses"),
        (ROWS, f"{BY_RATER} area --group area", "'area', which another option uses"),
        (ROWS, f"{BY_RATER} --crossed area", "--crossed is given twice"),
        (ROWS.assign(rater=1), BY_RATER, "All rows are in one rater. Leave that column out"),
        (
            pd.DataFrame({"y": [1, 2], "a": ["p/q", "p"], "b": ["r", "q/r"]}),
            "--value y --unit a b",
            "Two different units would have one name",
        ),
    ],
)
def test_mistakes_are_put_in_the_commands_words(run, table, columns, message):
    status, _, err = run(table.to_csv(index=False), *columns.split(), columns="")
    assert status == 2
    assert message in err


def test_gaps_can_be_dropped(run):
    found, _ = written(run, GAP, BY_RATER, "--missing", "drop")
    assert_allclose(
        found["estimate"], written(run, ROWS.drop(3), BY_RATER)[0]["estimate"][found.index]
    )
    gap = PLOTS.assign(site=PLOTS["site"].mask(PLOTS.index == 3))
    columns = "--estimate y --se se --crossed site --covariates x --missing drop"
    assert len(written(run, gap, columns)[0]) == 29


@pytest.mark.parametrize(
    ("table", "columns"), [(ROWS, BY_RATER), (PLOTS, "--estimate y --se se --crossed variety site")]
)
def test_compare_takes_it(table, columns, tmp_path, capsys):
    table.to_csv(path := tmp_path / "in.csv", index=False)
    models = ["--models", "normal-normal", "sure", "--seed", "1", "--output", "-"]
    assert main(["compare", str(path), *columns.split(), *models]) == 0
    out, err = capsys.readouterr()
    risks = pd.read_csv(io.StringIO(out), index_col=0)
    assert risks["risk"].notna().all()
    assert table is ROWS or risks["structure"].to_dict() == {"normal-normal": True, "sure": False}
    assert "crossed with" in " ".join(err.split())


def test_the_lecturers_of_insteval_are_ranked_as_by_lmer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = f"""
    write.csv(InstEval, "{tmp_path.as_posix()}/in.csv", row.names = FALSE)
    found <- coef(lmer(y ~ (1 | d) + (1 | s), InstEval))$d
    send("d", rownames(found))
    send("estimate", found[[1]])
    """
    peer = run_r(script, ["lme4"])
    line = "fit in.csv --value y --unit d --crossed s --report out.html --output out.csv"
    assert main(line.split()) == 0
    table = pd.read_csv("out.csv", index_col="d").loc[peer["d"].astype(int)]
    # The default prior is learned, and lmer's is normal.
    assert (np.abs(table["estimate"] - peer["estimate"]) < table["bse"]).all()
    assert np.corrcoef(table["rank"], pd.Series(-peer["estimate"]).rank())[0, 1] > 0.99
    assert "What was allowed for: s" in Path("out.html").read_text(encoding="utf-8")
