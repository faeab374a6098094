"""Build the Cython kernels, and install ``_ext`` and ``data`` inside the package."""

import os
import sys
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

NUMPY_INCLUDE = Path(numpy.get_include())
# numpy's samplers, as static libraries.
NUMPY_LIBRARIES = [NUMPY_INCLUDE.parent / "lib", NUMPY_INCLUDE.parents[1] / "random" / "lib"]
CHECK_BOUNDS = bool(os.environ.get("SHRINKAGE_CHECK_BOUNDS"))
OPTIMISED = [] if "CFLAGS" in os.environ else ["-O3", "-g0"]

# These change no result, but without them a loop with a root or a comparison is not vectorised.
VECTORISABLE = ["-fno-math-errno", "-fno-trapping-math"]

# Cython's support for memoryviews is most of a small kernel, so it is compiled only once.
SUPPORT = "shrinkage._ext._support"


def extension(name: str, source: str) -> Extension:
    """Describe one compiled module."""
    return Extension(
        name,
        [source],
        include_dirs=[str(NUMPY_INCLUDE), "_ext"],
        library_dirs=[str(folder) for folder in NUMPY_LIBRARIES],
        libraries=["npyrandom", "npymath", *([] if os.name == "nt" else ["m"])],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=[] if os.name == "nt" else [*OPTIMISED, *VECTORISABLE],
        depends=["_ext/vector_math.h"],
    )


kernels = [
    extension(f"shrinkage._ext.{source.stem}", source.as_posix())
    for source in sorted(Path("_ext").glob("*.pyx"))
]

setup(
    packages=[
        *find_packages(include=["shrinkage", "shrinkage.*"], exclude=["shrinkage._ext"]),
        "shrinkage._ext",
        "shrinkage.data",
    ],
    package_dir={"shrinkage._ext": "_ext", "shrinkage.data": "data"},
    package_data={
        "shrinkage": ["py.typed"],
        "shrinkage._ext": ["*.pyi"],
        "shrinkage.report": ["page.css", "page.js"],
        "shrinkage.rbridge": ["scripts/*.R"],
        "shrinkage.data": ["*.csv", "README.md"],
    },
    include_package_data=False,
    options={"build_ext": {"parallel": os.cpu_count()}},
    ext_modules=cythonize(
        [*kernels, extension(SUPPORT, "_ext/_support.c")],
        shared_utility_qualified_name=SUPPORT,
        include_path=["_ext"],
        build_dir="build/cython",
        # Elsewhere a worker process would run this whole script again.
        nthreads=os.cpu_count() if sys.platform == "linux" and sys.version_info < (3, 14) else 0,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECK_BOUNDS,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
        },
    ),
)
