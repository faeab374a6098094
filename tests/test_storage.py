"""Saved results: every model, every kind of label, old files and bad ones."""

import datetime
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from battery import SE, Y
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from saved_cases import FITS, FOLDER, TABLE, answers
from scipy import stats

import shrinkage as sh

QUESTIONS = {
    "summary_frame": (0.2,),
    "sample": (3, 1),
    "prob_best_next": (),
    "get_prediction": (Y, SE),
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


def test_a_loaded_result_answers_as_the_original(res, path):
    res.save(path)
    loaded = sh.load(path)
    assert (type(loaded), str(loaded)) == (type(res), str(res))
    for name, arguments in QUESTIONS.items():
        assert loaded.supports(name) == res.supports(name)
        if res.supports(name):
            before, after = (getattr(x, name)(*arguments) for x in (res, loaded))
            assert str(after) == str(before) if name == "get_prediction" else after.equals(before)


@pytest.mark.parametrize("name", FITS)
def test_version_1_files_open_whole(name):
    res = sh.load(FOLDER / f"{name}.shrinkage")
    found = answers(res)
    for question, expected in json.loads((FOLDER / f"{name}.json").read_text()).items():
        assert_allclose(found[question], expected, rtol=1e-7, atol=1e-10, err_msg=question)
    assert res.prob_best().sum() == pytest.approx(1)
    assert "Results" in str(res)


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


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    contents = json.loads(members["results.json"])
    change(contents)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"results.json": json.dumps(contents)}).items():
            archive.writestr(name, content)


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
        (lambda path: rewritten(path, lambda x: x.update(version=3)), "format version 3.*Upgrade"),
        (
            lambda path: rewritten(
                path,
                lambda x: x["objects"][0].update({"class": "base.sampling:ThreadPoolExecutor"}),
            ),
            "no class of this package",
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
