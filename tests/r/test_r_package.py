"""``R CMD check``, which runs the R package's own tests through reticulate."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from outside import need_r, need_reticulate

import shrinkage as sh
from shrinkage import from_r

PACKAGE = Path(__file__).parents[2] / "r"


def test_r_cmd_check_is_clean(tmp_path):
    need_reticulate()
    need_r("testthat", "broom", "lme4", "metafor")
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    options["env"] = os.environ | {"RETICULATE_PYTHON": sys.executable, "CI": "true"}
    # The check runs beside a folder named shrinkage, which would hide an editable install.
    options["env"]["PYTHONPATH"] = str(Path(sh.__file__).parents[1])
    # The user's own set-up, from install_shrinkage, is kept out of it.
    options["env"]["R_USER_DATA_DIR"] = str(tmp_path / "data")
    subprocess.run(["R", "CMD", "build", PACKAGE], check=True, **options)
    # With no repositories, the check does not go looking for one on the network.
    (tmp_path / "profile").write_text("options(repos = character())\n")
    options["env"]["R_PROFILE_USER"] = str(tmp_path / "profile")
    archive = f"shrinkage_{sh.__version__}.tar.gz"
    done = subprocess.run(["R", "CMD", "check", "--no-manual", archive], **options)
    assert "Status: OK" in done.stdout, done.stdout + done.stderr


def test_the_calls_of_the_first_r_package_still_work():
    exog = {"values": [1.0] * 4, "rows": 4, "names": "one"}
    data = {"endog": [-2.0, 0.0, float("nan"), 2.0], "se": 1.0, "labels": list("abcd")}
    data |= {"missing": "drop", "exog": exog}
    found = from_r.fit("normal-normal", "estimates", data, [], 1)["value"]
    assert found["kept"] == [True, True, False, True]
    table = from_r.ask(found["results"], "params", [])["value"]
    assert (table["rows"], table["columns"]) == (["a", "b", "d"], ["estimate"])
    assert table["values"] == pytest.approx([-1.5, 0, 1.5])
    assert from_r.ask(found["results"], "converged", [])["value"] is True
    assert "NormalNormal" in from_r.ask(found["results"], "summary", {"alpha": 0.1})["value"]
    assert "ProductPartition" in from_r.ask(found["results"], "comembership", [])["error"]


def test_integer_labels_past_r_s_limit_cross_through_to_dict():
    need_reticulate()
    script = """
    reticulate::py_run_string("import shrinkage as sh")
    fit <- "sh.NormalNormal([1, 3, 5], 1, labels=[7, 2**31, 2**40]).fit()"
    labels <- reticulate::py_eval(paste0(fit, ".to_dict()"))$label
    cat(sprintf("%.0f", as.numeric(unlist(labels))))
    """
    environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(
        ["Rscript", "-"], input=script, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["7", str(2**31), str(2**40)], done.stderr
