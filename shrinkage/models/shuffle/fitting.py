"""The options of a shuffled fit, and the choice of a method for each block."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shrinkage._typing import Floats, Ints, Seed, Values
from shrinkage.errors import InputError, TooLargeError, name_rows
from shrinkage.inputs.observations import Observations
from shrinkage.inputs.options import as_choice, as_count, as_generator, as_number
from shrinkage.likelihoods.poisson import Poisson
from shrinkage.limits import MOST_REPEATS
from shrinkage.models.shuffle import exact, stochastic
from shrinkage.models.shuffle.assembly import ShuffleBlock, ShuffleFit, assemble
from shrinkage.models.shuffle.units import BlockFit, BlockUnits, Settings

#: "auto" is exact up to here, where that takes about a second.
MOST_AUTO_EXACT = 18

#: The stored draws hold about this many labels, within the limits that follow.
STORED_LABELS, FEWEST_DRAWS, MOST_DRAWS = 20_000_000, 400, 20_000

#: The noise in the psi of "saem" dwarfs that of this many draws.
MOST_SAEM_DRAWS = 4_000


@dataclass(frozen=True)
class ShuffleOptions:
    """The checked arguments of `Shuffle.fit`."""

    method: str
    iterations: int
    restarts: int
    sweeps: int | None
    tol: float
    maxiter: int
    tolerance: float

    @classmethod
    def checked(
        cls,
        method: str,
        iterations: float,
        restarts: float,
        sweeps: float | None,
        tol: float,
        maxiter: float,
        tolerance: float,
    ) -> Self:
        """Check the arguments of `Shuffle.fit`."""
        return cls(
            as_choice(method, "method", ("auto", "exact", "saem", "sweeps")),
            as_count(iterations, "iterations", limit=MOST_REPEATS),
            as_count(restarts, "restarts", limit=MOST_REPEATS),
            None if sweeps is None else as_count(sweeps, "sweeps", limit=MOST_REPEATS),
            as_number(tol, "tol", low=0, strict=True),
            as_count(maxiter, "maxiter"),
            as_number(tolerance, "tolerance", low=0),
        )

    def route(self, n_units: int) -> str:
        """Return the method for a block."""
        if self.method == "exact" and n_units > exact.MOST_UNITS:
            raise TooLargeError(
                f"method='exact' would need 2^{n_units:,} sums in memory for a block of "
                f"{n_units:,} units; its limit is {exact.MOST_UNITS}. Use method='auto'."
            )
        if self.method != "auto":
            return self.method
        return "exact" if n_units <= MOST_AUTO_EXACT else "sweeps"


def fit_blocks(
    data: Observations,
    members: dict[object, Ints],
    options: ShuffleOptions,
    start: Values,
    rng: Seed,
) -> ShuffleFit:
    """Fit each block on its own. A known unit takes no part, which is the limit as se goes to 0."""
    generator, starts = as_generator(rng), _checked_start(data, start, options.method)
    noisy, informative = data.noisy, data.informative
    most = MOST_SAEM_DRAWS if options.method == "saem" else MOST_DRAWS
    draws = int(np.clip(STORED_LABELS // len(data), FEWEST_DRAWS, most))
    routes = {name: options.route(noisy[rows].sum()) for name, rows in members.items()}
    # Nothing in an exact fit should depend on a seed.
    blocks, fixed = [], np.random.default_rng(6)
    for name, rows in members.items():
        fitted, unseen = rows[noisy[rows]], rows[~informative[rows]]
        if len(fitted) == 0:
            if len(unseen):
                lost = name_rows(data.labels[unseen])
                raise InputError(f"se is infinite in {lost}, and block {name!r} has no other data.")
            continue
        units = BlockUnits.of(data.likelihood[fitted])
        fitted = fitted[units.order]
        own_start = None if starts is None else (starts[fitted] - units.origin) / units.scale
        source = fixed if routes[name] == "exact" else generator
        settings = Settings(options.tol, options.maxiter, options.tolerance, draws, source)
        fit = _fit_block(units, routes[name], options, own_start, settings)
        blocks.append(ShuffleBlock(name, fitted, unseen, units, fit))
    names = {"exact": "Exact EM", "saem": "SAEM", "sweeps": "EM by sweeps"}
    method = ", ".join(sorted({names[routes[block.name]] for block in blocks}))
    return assemble(data, blocks, method, fixed)


def _fit_block(
    units: BlockUnits, route: str, options: ShuffleOptions, start: Floats | None, settings: Settings
) -> BlockFit:
    if route == "exact":
        return exact.fit_exact(units, settings)
    if route == "saem":
        return stochastic.fit_saem(units, start, options.iterations, options.restarts, settings)
    return stochastic.fit_sweeps(
        units, options.sweeps or stochastic.default_sweeps(len(units)), settings
    )


def _checked_start(data: Observations, start: Values, method: str) -> Floats | None:
    if start is None:
        return None
    if method != "saem":
        raise InputError("start is an option of method='saem'.")
    values = data.to_working_scale(data.per_unit(start, "start"), "start")
    if isinstance(data.likelihood, Poisson) and (bad := values <= 0).any():
        raise InputError(
            f"start must be positive for counts; it is not in {name_rows(data.labels[bad])}."
        )
    return values
