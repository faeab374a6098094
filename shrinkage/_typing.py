"""Names for the types that recur in signatures.

Other libraries' objects are described by protocols. Without stubs, their classes are ``Any`` to a
type checker, and a union that held one would accept everything.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, SupportsFloat, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray


class Array(Protocol):
    """An array, column or table of numpy, pandas, polars or xarray."""

    def __array__(self) -> object: ...


class ArrowStream(Protocol):
    """A column or table in Arrow's format."""

    def __arrow_c_stream__(self) -> object: ...


class LazyTable(Protocol):
    """A lazy frame of polars."""

    def collect_schema(self) -> object: ...


class PartitionedTable(Protocol):
    """A frame of Dask."""

    @property
    def columns(self) -> Any: ...
    def __getitem__(self, columns: Any, /) -> Any: ...
    def to_delayed(self) -> Any: ...


class Sparse(Protocol):
    """A sparse matrix of scipy."""

    def tocsr(self) -> object: ...


class Distribution(Protocol):
    """A frozen continuous distribution of scipy, such as ``stats.norm(0, 1)``."""

    def logpdf(self, x: Any, /) -> Any: ...
    def cdf(self, x: Any, /) -> Any: ...
    def sf(self, x: Any, /) -> Any: ...
    def median(self) -> Any: ...


class MultivariateNormal(Protocol):
    """A frozen ``scipy.stats.multivariate_normal``."""

    @property
    def cov(self) -> Any: ...
    def logpdf(self, x: Any, /) -> Any: ...


class Regression(Protocol):
    """The results of a regression, as statsmodels gives them."""

    @property
    def params(self) -> Any: ...
    def cov_params(self) -> Any: ...


Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

#: One number per unit, with None for a gap; or one number for all.
Numbers: TypeAlias = SupportsFloat | Sequence[SupportsFloat | None] | Array | ArrowStream
#: One label per unit, or the labels of some units.
Labels: TypeAlias = Collection[Hashable] | Array | ArrowStream
#: Named columns.
Table: TypeAlias = Mapping[Any, object] | Array | ArrowStream | LazyTable
#: A row of numbers per unit, or a single column.
Matrix: TypeAlias = Sequence[Numbers | None] | Table
#: A label per unit, or a column of labels for each level.
Levels: TypeAlias = Labels | Sequence[Labels] | Table
#: The names of one or more columns.
Names: TypeAlias = str | Sequence[str]

#: Any of those, inside the code that finds out which it is. Not for public signatures.
Values: TypeAlias = Any
Seed: TypeAlias = int | float | np.random.Generator | np.random.SeedSequence | None
Missing: TypeAlias = Literal["raise", "drop"]
LikelihoodChoice: TypeAlias = Literal["exact", "normal"] | None


class Naming(TypedDict, total=False):
    """How the rows that were given become units."""

    labels: Labels | None
    missing: Missing
