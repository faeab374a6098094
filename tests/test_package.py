"""Rules that hold for the package as a whole."""

import ast
import importlib
import inspect
import pkgutil
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import shrinkage as sh
from shrinkage.posterior.base import Posterior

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


def test_no_class_name_is_defined_twice():
    names = Counter(
        node.name
        for path in SOURCE.rglob("*.py")
        if path.parent != SOURCE / "latent" and path != SOURCE / "likelihoods/factors.py"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def subclasses(cls):
    return {y for x in cls.__subclasses__() for y in (x, *subclasses(x))}


def test_the_table_of_posterior_forms_lists_every_one():
    for module in pkgutil.walk_packages([str(SOURCE)], "shrinkage."):
        if module.name.split(".")[1] in {"posterior", "priors", "latent", "rules", "models"}:
            importlib.import_module(module.name)
    own = [x for x in subclasses(Posterior) if x.__module__.startswith("shrinkage.")]
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
    section = page.partition("## Posterior forms")[2].partition("\n## ")[0]
    listed = re.findall(r"^\| `(\w+)` \|", section, flags=re.MULTILINE)
    assert sorted(listed) == sorted(x.__name__ for x in own if not inspect.isabstract(x))
    assert {x.__module__.split(".")[1] for x in own} <= {"posterior", "latent"}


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
