"""Estimate, rank and cluster many noisy estimates.

Examples
--------
>>> import shrinkage as sh
>>> d = sh.datasets.load("toxoplasmosis")
>>> res = sh.NormalNormal(d["rate"], d["se"], labels=d["city"]).fit()
>>> res.params.round(2).loc[[1, 2]].tolist()
[0.02, 0.19]
"""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING

from shrinkage._version import __version__ as __version__

if _find_spec("shrinkage._ext") is None:
    raise ImportError(
        f"shrinkage was imported from its source folder, {__path__[0]}, which has no compiled "
        "kernels. Run 'pip install -e .' in the checkout, or start Python in another folder."
    )

if TYPE_CHECKING:
    from shrinkage._public import *  # noqa: F403
else:
    # Importing numpy and the models takes a second. The command must be able to answer Ctrl-C
    # before then, and the process that reads a workbook needs none of them.
    def __getattr__(name: str) -> object:
        if name.isidentifier() and _find_spec(f"shrinkage.{name}") is not None:
            return _import_module(f"shrinkage.{name}")
        if name == "__all__" or not name.startswith("_"):
            public = _import_module("shrinkage._public")
            globals().update({x: getattr(public, x) for x in ["__all__", *public.__all__]})
        if name not in globals():
            raise AttributeError(f"module 'shrinkage' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
