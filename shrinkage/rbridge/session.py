"""Calls into an embedded R, one at a time, that leave nothing behind.

Only rpy2's low-level interface is used: it has no conversion state, so any thread can call it.
"""

import os
import shutil
import threading
from functools import cache
from importlib import import_module, resources
from typing import Any, NamedTuple

import numpy as np

from shrinkage._typing import Floats
from shrinkage.errors import ShrinkageError

_LOCK = threading.RLock()

REMEDIES = {
    "edgeR": 'install.packages("BiocManager"); BiocManager::install("edgeR")',
    "rjags": 'install.packages("rjags"), after installing JAGS itself',
}


class RUnavailableError(ShrinkageError, ImportError):
    """R, rpy2 or an R package is missing, or they do not fit together."""


class RError(ShrinkageError):
    """The R code stopped with an error."""


class Reply(NamedTuple):
    """What an R function returned, the version of its package, and its warnings."""

    values: dict[str, Floats]
    version: str
    warnings: tuple[str, ...]


def call(script: str, package: str, **arguments: Any) -> Reply:
    """Apply the function in ``scripts/<script>.R`` to numbers and strings, passed as values."""
    with _LOCK:
        r = _started()
        values = _vector(r, arguments)
        reply = _named(_function("guard")(_function(script), _vector(r, package), values))
        if "missing" in reply:
            remedy = REMEDIES.get(package, f'install.packages("{package}")')
            raise RUnavailableError(f"The R package {package} cannot be loaded. In R: {remedy}.")
        if "error" in reply:
            raise RError(f"R stopped: {reply['error'][0]}")
        found = {name: np.array(list(x), float) for name, x in _named(reply["values"]).items()}
        return Reply(found, reply["version"][0], tuple(reply["warnings"]))


def has_package(package: str) -> bool:
    """Say whether R is there and can load a package."""
    with _LOCK:
        try:
            r = _started()
        except RUnavailableError:
            return False
        return bool(r.baseenv["nzchar"](r.baseenv["system.file"](package=_vector(r, package)))[0])


@cache
def _started() -> Any:
    if not (os.environ.get("R_HOME") or shutil.which("R")):
        raise RUnavailableError(
            "R was not found. Install it (on Debian or Ubuntu: apt-get install r-base), or set "
            "R_HOME; then run: pip install rpy2"
        )
    try:
        import_module("rpy2")
    except ImportError:
        raise RUnavailableError("rpy2 is not installed. Run: pip install rpy2") from None
    libraries = os.environ.get("LD_LIBRARY_PATH")
    try:
        interface = import_module("rpy2.rinterface")
        interface.initr()
    # A mismatch surfaces as any of several errors, some of them cffi's own.
    except Exception as error:
        raise RUnavailableError(_diagnosis(error)) from None
    finally:
        # R's own path would make a Python that we start later load the system's libpython.
        os.environ.pop("LD_LIBRARY_PATH", None)
        os.environ.update({} if libraries is None else {"LD_LIBRARY_PATH": libraries})
    return interface


def _diagnosis(error: Exception) -> str:
    if "symbol" in str(error):
        return (
            "This rpy2 needs a newer R than the one installed. Upgrade R to 4.5 or later, or run: "
            "pip install rpy2 'rpy2-rinterface<3.6.6'"
        )
    return (
        f"rpy2 cannot start R ({error}). Set R_HOME to what 'R RHOME' prints; then run: "
        "pip install --force-reinstall --no-cache-dir rpy2"
    )


@cache
def _function(script: str) -> Any:
    r = _started()
    folder = resources.files(__package__) / "scripts"
    code = "".join((folder / f"{x}.R").read_text(encoding="utf-8") for x in ("common", script))
    # Evaluated beside the base package, the function cannot see or be masked by the user's objects.
    return r.baseenv["eval"](r.parse(code), r.baseenv["new.env"](parent=r.baseenv))


def _vector(r: Any, value: Any) -> Any:
    if isinstance(value, dict):
        values = r.ListSexpVector([_vector(r, x) for x in value.values()])
        values.names = r.StrSexpVector(list(value))
        return values
    if isinstance(value, str):
        return r.StrSexpVector([value])
    return r.FloatSexpVector(np.ravel(np.asarray(value, dtype=float), order="F").tolist())


def _named(values: Any) -> dict[str, Any]:
    return dict(zip(values.names, values, strict=True))
