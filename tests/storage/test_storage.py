"""Saved results: every model, every kind of label, old files and bad ones."""

import datetime
import importlib
import io
import json
import re
import shutil
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from battery import SE, Y
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from saved_cases import FOLDERS, SAVED, TABLE, answers
from scipy import stats

import shrinkage as sh
from shrinkage.storage.forms import FORMS

QUESTIONS = {
    "summary_frame": (0.2,),
    "sample": (3, 1),
    "prob_best_next": (),
    "get_prediction": (),
    "partition": (),
    "comembership": (),
    "assignment_probabilities": (),
    "conditional_oc": (),
    "variance_conf_int": (),
    "robust_oc_curve": (sh.QuantileClass([1], [0.5, 0.5]), [0]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.shrinkage"


@pytest.mark.usefixtures("few_draws")
def test_a_loaded_result_answers_as_the_original(case, res, path):
    if case.kind == "own":
        with pytest.raises(sh.NotSupportedError, match="hold a Gamma"):
            res.save(path)
        return
    res.save(path)
    loaded = sh.load(path)
    assert (type(loaded), str(loaded)) == (type(res), str(res))
    assert_frame_equal(loaded.plug_in.summary_frame(), res.plug_in.summary_frame())
    for name, arguments in QUESTIONS.items():
        assert loaded.supports(name) == res.supports(name)
        if res.supports(name) and name != "get_prediction":
            assert getattr(loaded, name)(*arguments).equals(getattr(res, name)(*arguments))
    if res.supports("get_prediction"):
        loaded.get_prediction(**case.new).save(path)
        assert str(sh.load(path)) == str(res.get_prediction(**case.new))


@pytest.mark.parametrize(("folder", "name"), [(x, name) for x in FOLDERS for name in FOLDERS[x]])
def test_saved_files_open_whole_and_can_be_saved_again(folder, name, path):
    (res := sh.load(SAVED / folder / f"{name}.shrinkage")).save(path)
    expected = json.loads((SAVED / folder / f"{name}.json").read_text())
    labels = expected.pop("labels", None)
    for found in (answers(x, folder) for x in (res, sh.load(path))):
        assert found.get("labels") == labels
        for question, values in expected.items():
            assert_allclose(found[question], values, rtol=1e-7, atol=1e-10, err_msg=question)
    assert res.prob_best().sum() == pytest.approx(1)
    assert "Results" in str(res)


def test_the_table_can_be_read_without_the_package(path):
    res = sh.NormalNormal(Y, SE, labels=["=1+1", *"bcde", "f,\n"]).fit()
    res.save(path)
    with zipfile.ZipFile(path) as archive, archive.open("table.csv") as file:
        table = pd.read_csv(file, index_col="label")
    assert table.index.tolist() == ["'=1+1", *"bcde", "f,\n"]
    assert_frame_equal(table.set_axis(res.params.index), res.summary_frame())


def test_the_docs_list_every_form_with_its_fields():
    text = (Path(__file__).parents[2] / "docs" / "format.md").read_text(encoding="utf-8")
    listed = {}
    for names, fields in re.findall(
        r"^\| ((?:`\w+`,? )+)\|([^|]*)\|", text.partition("## Forms")[2], re.MULTILINE
    ):
        for name in re.findall(r"`(\w+)`", names):
            listed[name] = set(re.findall(r"`(\w+)`", fields))
            listed[name] |= listed["fit"] if name.endswith("_fit") else set()
    assert listed == {name: set(form.fields) for name, form in FORMS.items()}


RENAMED = {
    "GaussianPosterior": "SharedNormals",
    "RulePosterior": "OfRule",
    "AveragedPrior": "Blend",
    "Observations": "Data",
    "LinearRule": "Rule",
    "Binomial": "Successes",
    "UnderAverage": "UnderBlend",
}
SAVE = """
import sys, shrinkage as sh
sh.NormalNormal([1.0, 3, 5, 9], 1).fit().save(sys.argv[1] + "/normal")
sh.Auto.from_binomial([1, 3, 5, 9], 12).fit().save(sys.argv[1] + "/auto")
print(type(sh.load(sys.argv[1] + "/auto").parts.fit.prior).__name__)
"""


@pytest.mark.slow
def test_renaming_a_class_or_moving_its_module_changes_no_file(tmp_path):
    source, contents = Path(sh.__file__).parent, []
    for folder, renamed in [(tmp_path / "same", {}), (tmp_path / "renamed", RENAMED)]:
        shutil.copytree(
            source,
            folder / "shrinkage",
            ignore=shutil.ignore_patterns("__pycache__", "_ext", "data"),
        )
        for name in ("_ext", "data"):
            (folder / "shrinkage" / name).symlink_to(
                Path(importlib.import_module(f"shrinkage.{name}").__file__).parent
            )
        if renamed:
            (folder / "shrinkage/posterior/gaussian.py").rename(
                folder / "shrinkage/posterior/moved.py"
            )
            for file in (folder / "shrinkage").glob("[a-ce-z]*/**/*.py"):
                text = file.read_text().replace(
                    "shrinkage.posterior.gaussian", "shrinkage.posterior.moved"
                )
                if file.name != "format1.py":
                    file.write_text(
                        re.sub(r"\w+", lambda x, new=renamed: new.get(x[0], x[0]), text)
                    )
            designs = folder / "shrinkage/designs.py"
            designs.write_text(designs.read_text().replace("Observations", "Data"))
        printed = subprocess.check_output(
            [sys.executable, "-c", SAVE, folder], cwd=folder, text=True
        )
        assert printed.strip() == renamed.get("AveragedPrior", "AveragedPrior")
        contents.append([members(folder / name) for name in ("normal", "auto")])
    assert contents[0] == contents[1]


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(["007", "NA", "é\n", "", "a", "a"], name="who"),
        pd.Index([1, "1", 2.5, None, (1, 2), datetime.date(2020, 1, 2)], tupleize_cols=False),
        pd.CategoricalIndex(list("abcabc"), list("cba"), ordered=True),
        pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]], names=["x", None]),
        pd.date_range("2020", periods=6, tz="Europe/Paris"),
        pd.date_range("2020", periods=6),
        pd.period_range("2020", periods=6, freq="Q"),
        pd.interval_range(0, 6),
        pd.Index([1, 2, None, 4, 5, 2**62], dtype="Int64"),
    ],
    ids=lambda labels: type(labels).__name__,
)
def test_labels_come_back_as_they_were(labels, path):
    res = sh.NormalNormal([*Y[:5], np.nan], SE, labels=labels, missing="drop").fit()
    res.save(path)
    assert_frame_equal(sh.load(path).summary_frame(), res.summary_frame(), check_freq=False)


def test_a_saved_formula_keeps_its_transforms_and_runs_nothing_else(path):
    res = sh.NormalNormal.from_formula("y ~ scale(np.sqrt(x)) + C(g)", TABLE, se="se").fit()
    res.save(path)
    assert sh.load(path).predict([1], 1, TABLE[4:5]).equals(res.predict([1], 1, TABLE[4:5]))
    sh.NormalNormal.from_formula("y ~ I(x.rank())", TABLE, se="se").fit().save(path)
    with pytest.raises(sh.NotSupportedError, match="not run from a saved file"):
        sh.load(path).predict(Y, SE, TABLE)


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewritten(path, change, **arrays):
    """Change the description, and replace the arrays that are named as form__field."""
    files = members(path)
    contents = json.loads(files["results.json"])
    change(contents)
    for name, content in arrays.items():
        form, field = name.split("__")
        number = next(x for x in contents["parts"] if x["form"] == form)["fields"][field][1]
        files[f"{number}.npy"] = content
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (files | {"results.json": json.dumps(contents)}).items():
            archive.writestr(name, content)


def npy(array, claimed=None):
    file, header = io.BytesIO(), np.lib.format.header_data_from_array_1_0(array)
    np.lib.format.write_array_header_1_0(file, header | {"shape": claimed or array.shape})
    return file.getvalue() + array.tobytes()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"normal__y": npy(Y, (10**12,))}, r"claims the shape \(1000000000000,\)"),
        ({"normal__se": npy(np.ones(5_000_000))}, "se of a normal is not float"),
        ({"normal__se": npy(np.ones(6, dtype=int))}, "se of a normal is not float"),
        ({"drawn_partitions__sd": npy(SE[:5])}, "sd of a drawn_partitions"),
        ({"rows__kept": npy(np.arange(6) > 0)}, "contradict"),
        ({"cluster_draws__labels": npy(np.full((80, 6), 99, np.uint8))}, "points beyond"),
    ],
    ids=range(6),
)
@pytest.mark.filterwarnings("ignore::shrinkage.ConvergenceWarning")
def test_arrays_that_disagree_are_refused_before_they_are_read(path, arrays, message):
    sh.ProductPartition(Y, SE).fit(draws=40, chains=2, rng=1).save(path)
    rewritten(path, lambda _: None, **arrays)
    tracemalloc.start()
    with pytest.raises(sh.InputError, match=f"damaged.*{message}"):
        sh.load(path)
    assert tracemalloc.get_traced_memory()[1] < 5_000_000
    tracemalloc.stop()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), "damaged or cut short"),
        (
            lambda path: path.write_bytes(path.read_bytes().replace(b"\x00", b"\x01", 40)),
            "damaged|not a file|Cannot read",
        ),
        (lambda path: path.write_text("y,se\n"), "not a file of saved results"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "not a file of saved results"),
        (lambda path: path.unlink(), "Cannot read"),
        (lambda path: rewritten(path, lambda x: x.update(version=4)), "format version 4.*Upgrade"),
        (
            lambda path: rewritten(path, lambda x: x["parts"][0].update(form="os:system")),
            "no form of this format",
        ),
        (
            lambda path: rewritten(path, lambda x: x["parts"][0]["fields"].pop("kept")),
            "lacks or adds",
        ),
        (lambda path: rewritten(path, lambda x: x["parts"].reverse()), "damaged"),
        (
            lambda path: rewritten(path, lambda x: x.update(root=["part", 0])),
            "not a set of results",
        ),
        (
            lambda path: (
                shutil.copy(SAVED / "v1" / "sure.shrinkage", path),
                rewritten(
                    path,
                    lambda x: x["objects"][0].update({"class": "base.sampling:ThreadPoolExecutor"}),
                ),
            ),
            "no class of format 1",
        ),
    ],
)
def test_a_bad_file_is_named(path, spoil, message):
    sh.NormalNormal(Y, SE).fit().save(path)
    spoil(path)
    with pytest.raises(sh.InputError, match=message):
        sh.load(path)


def test_a_save_that_fails_leaves_the_old_file(path, monkeypatch):
    class Own(stats.rv_continuous):
        _pdf = staticmethod(stats.expon.pdf)
        _ppf = staticmethod(stats.expon.ppf)

    path.write_text("old")
    with pytest.raises(sh.NotSupportedError, match="hold a Own"):
        sh.HierarchicalNormal(Y, SE, tau_prior=Own(a=0)()).fit().save(path)

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full)
    with pytest.raises(sh.InputError, match="No space left"):
        sh.NormalNormal(Y, SE).fit().save(path)
    assert [x.read_text() for x in path.parent.iterdir()] == ["old"]
