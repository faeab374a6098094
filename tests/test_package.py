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
    {"_public"},
    {"__init__", "__main__", "from_r"},
]
#: `Results.save` and `Results.report` import these when they are called.
UPWARDS = {("results/core.py", "storage"), ("results/core.py", "report")}
LEVEL = {name: number for number, layer in enumerate(LAYERS) for name in layer}
MOST_LINES = 700


def imported(source):
    """Yield the package's top-level modules that some source imports, in whatever way."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "Imports are absolute."
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for package, *rest in (f"{prefix}{x.name}".split(".") for x in node.names):
                if package == "shrinkage":
                    # A name that is no module, such as sh.Auto, comes from the package itself.
                    yield rest[0] if rest and rest[0] in LEVEL else "__init__"


def test_every_form_of_import_is_seen():
    lines = ["import shrinkage.cli.parser", "from shrinkage import storage, Auto"]
    lines += ["from shrinkage.models.auto import Auto", "import numpy, shrinkage as sh"]
    assert list(imported("\n".join(lines))) == ["cli", "storage", "__init__", "models", "__init__"]


def test_imports_run_one_way():
    upwards = {
        (path.as_posix(), name)
        for path in (x.relative_to(SOURCE) for x in SOURCE.rglob("*.py"))
        for name in imported((SOURCE / path).read_text(encoding="utf-8"))
        if LEVEL[name] > LEVEL[path.parts[0].removesuffix(".py")]
    }
    assert upwards == UPWARDS


def test_no_source_file_is_long():
    root = Path(__file__).parents[1]
    paths = [*SOURCE.rglob("*.py"), *root.glob("_ext/*.p[xy][dxi]"), *root.glob("r/R/*.R")]
    lines = {str(x): len(x.read_bytes().splitlines()) for x in paths}
    assert not {path: count for path, count in lines.items() if count > MOST_LINES}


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
