"""Names for the types that recur in signatures."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

# A list, array, Series or DataFrame from the user, not yet checked.
Values: TypeAlias = Any
Seed: TypeAlias = int | float | np.random.Generator | np.random.SeedSequence | None
Missing: TypeAlias = Literal["raise", "drop"]
LikelihoodChoice: TypeAlias = Literal["exact", "normal"] | None
