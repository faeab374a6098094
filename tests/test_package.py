"""Rules that hold for the package as a whole."""

import ast
import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import shrinkage as sh

SOURCE = Path(sh.__file__).parent
LAYERS = [
    {"_chunks", "_threads", "_ext", "_typing", "_version", "catalogue", "errors", "limits"},
    {"likelihoods", "numerics"},
    {"inputs", "posterior", "terms"},
    {"inference", "sampling", "reading"},
    {"output", "plots", "priors"},
    {"results"},
    {"base", "latent", "rules"},
    {"models", "datasets", "designs"},
    {"study", "storage", "report"},
    {"cli", "rbridge"},
]


def test_imports_run_one_way():
    level = {name: number for number, layer in enumerate(LAYERS) for name in layer}
    for path in SOURCE.glob("*/**/*.py"):
        own = level[path.relative_to(SOURCE).parts[0]]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("shrinkage."):
                assert level[node.module.split(".")[1]] <= own, f"{path} imports {node.module}"


def test_slow_libraries_are_imported_when_first_used():
    slow = {
        "matplotlib",
        "statsmodels",
        "formulaic",
        "tqdm",
        "python_calamine",
        "pyarrow.csv",
        "joblib",
        "rpy2",
        "scipy.stats",
        "scipy.optimize",
    }
    script = f"import shrinkage, sys; shrinkage.Auto; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_a_source_folder_without_kernels_says_what_to_do(tmp_path):
    shutil.copytree(SOURCE, tmp_path / "shrinkage", ignore=shutil.ignore_patterns("_ext"))
    command = [sys.executable, "-S", "-c", "import shrinkage"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in done.stderr.splitlines()[-1]


def test_everything_public_is_documented():
    for name in sh.__all__:
        if inspect.isclass(public := getattr(sh, name)):
            assert public.__doc__, name
            for member, value in inspect.getmembers(public, callable):
                assert member.startswith("_") or inspect.getdoc(value), f"{name}.{member}"
