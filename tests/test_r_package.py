"""``R CMD check``, which runs the R package's own tests through reticulate."""

import os
import subprocess
import sys
from pathlib import Path

from outside import need_r, need_reticulate

import shrinkage as sh

PACKAGE = Path(__file__).parents[1] / "r"


def test_r_cmd_check_is_clean(tmp_path):
    need_reticulate()
    need_r("testthat")
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    options["env"] = os.environ | {"RETICULATE_PYTHON": sys.executable, "CI": "true"}
    # The check runs beside a folder named shrinkage, which would hide an editable install.
    options["env"]["PYTHONPATH"] = str(Path(sh.__file__).parents[1])
    subprocess.run(["R", "CMD", "build", PACKAGE], check=True, **options)
    # With no repositories, the check does not go looking for one on the network.
    (tmp_path / "profile").write_text("options(repos = character())\n")
    options["env"]["R_PROFILE_USER"] = str(tmp_path / "profile")
    archive = f"shrinkage_{sh.__version__}.tar.gz"
    done = subprocess.run(["R", "CMD", "check", "--no-manual", archive], **options)
    assert "Status: OK" in done.stdout, done.stdout + done.stderr
