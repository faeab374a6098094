"""Observations from counts: binomial in one arm or two, Poisson and multinomial."""

import numpy as np

from shrinkage._typing import Floats, Missing, Values
from shrinkage.errors import DataWarning, InputError, warn
from shrinkage.inputs.alignment import Rows
from shrinkage.inputs.observations import Observations, check_spreads, keep_complete
from shrinkage.inputs.options import as_choice, as_number
from shrinkage.inputs.tables import is_single
from shrinkage.likelihoods.binomial import USUAL_OFFSET, Binomial
from shrinkage.likelihoods.links import LINKS
from shrinkage.likelihoods.poisson import Multinomial, Poisson
from shrinkage.likelihoods.two_arms import RateDifference, RateRatio

BINOMIAL_LINKS, POISSON_LINKS = ("arcsine", "logit"), ("sqrt", "log")
EFFECTS = ("difference", "ratio", "odds_ratio")

#: Floats hold every whole number up to here.
LARGEST_COUNT = 2.0**53


def observe_binomial(
    successes: Values,
    trials: Values,
    offset: float = USUAL_OFFSET,
    link: str = "arcsine",
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
) -> Observations:
    """Check binomial counts."""
    offset = as_number(offset, "offset", low=0)
    link = as_choice(link, "link", BINOMIAL_LINKS)
    rows = Rows.of({"successes": successes, "trials": trials}, labels)
    hits, tries = rows.numbers(successes, "successes"), rows.numbers(trials, "trials")
    rows, covariates = keep_complete(rows, {"successes": hits, "trials": tries}, exog, missing)
    check_counts(rows, hits, "successes", minimum=0)
    check_counts(rows, tries, "trials", minimum=0)
    rows.refuse(hits > tries, "successes exceeds trials", "Check the order of the two.")
    counts = Binomial(hits[rows.kept].round(), tries[rows.kept].round(), offset, LINKS[link])
    return Observations(rows, counts, covariates)


def observe_poisson(
    counts: Values,
    exposure: Values,
    link: str = "sqrt",
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
) -> Observations:
    """Check counts and exposures."""
    link = as_choice(link, "link", POISSON_LINKS)
    rows = Rows.of({"counts": counts, "exposure": exposure}, labels)
    events, sizes = rows.numbers(counts, "counts"), rows.numbers(exposure, "exposure")
    rows, covariates = keep_complete(rows, {"counts": events, "exposure": sizes}, exog, missing)
    check_counts(rows, events, "counts", minimum=0)
    remedy = "Correct or remove those rows."
    rows.refuse((sizes < 0) | np.isinf(sizes), "exposure is negative or infinite", remedy)
    rows.refuse((sizes == 0) & (events > 0), "exposure is 0, but counts is not,", remedy)
    check_spreads(rows, sizes, "exposure")
    events, sizes = events[rows.kept].round(), sizes[rows.kept]
    rates = events[events > 0] / sizes[events > 0]
    highest = rates.max() if len(rates) else 1 / (sizes.max() or 1)
    return Observations(rows, Poisson(events, sizes, LINKS[link], float(highest)), covariates)


def observe_two_proportions(
    successes: Values,
    trials: Values,
    control_successes: Values,
    control_trials: Values,
    effect: str = "difference",
    *,
    labels: Values,
    missing: Missing,
    exog: Values,
) -> Observations:
    """Check the binomial counts of two arms."""
    effect = as_choice(effect, "effect", EFFECTS)
    given = {"successes": successes, "trials": trials}
    given |= {"control_successes": control_successes, "control_trials": control_trials}
    rows = Rows.of(given, labels)
    columns = {name: rows.numbers(x, name) for name, x in given.items()}
    rows, covariates = keep_complete(rows, columns, exog, missing)
    for name, x in columns.items():
        check_counts(rows, x, name, minimum=0)
    for hits, tries in [("successes", "trials"), ("control_successes", "control_trials")]:
        more = columns[hits] > columns[tries]
        rows.refuse(more, f"{hits} exceeds {tries}", "Check the order of the two.")
    a, n, c, m = (x[rows.kept].round() for x in columns.values())
    if effect == "difference":
        return Observations(rows, RateDifference(a, n, c, m).learned(), covariates)
    return Observations(rows, RateRatio(a, n, c, m, effect == "odds_ratio").learned(), covariates)


def observe_multinomial(counts: Values, *, labels: Values, missing: Missing) -> Observations:
    """Check the counts of categories."""
    checked = observe_poisson(counts, 1, labels=labels, missing=missing, exog=None)
    assert isinstance(checked.likelihood, Poisson)
    if (total := (events := checked.likelihood.events).sum()) == 0:
        raise InputError("counts are all 0. At least one observation is needed.")
    sample = Multinomial(events, np.full(len(events), total), LINKS["identity"])
    return Observations(checked.rows, sample)


def check_counts(rows: Rows, counts: Floats, name: str, minimum: int) -> None:
    """Refuse what is not a whole number of at least `minimum`."""
    whole = np.isfinite(counts) & np.isclose(counts, counts.round(), rtol=1e-12, atol=0)
    rows.refuse(
        ~whole,
        f"{name} is not a whole number",
        "Give counts, and check that the columns are not swapped.",
    )
    rows.refuse(counts < minimum, f"{name} is below {minimum}", "Correct or remove those rows.")
    rows.refuse(
        counts > LARGEST_COUNT, f"{name} exceeds 2^53", "Give estimates and errors instead."
    )


def warn_of_one_control(control_successes: Values, data: Observations) -> None:
    """Warn if several arms share one control, which correlates their errors."""
    if is_single(control_successes) and len(data) > 1:
        warn(
            "All arms have one control, so their errors are correlated, but they are taken as "
            "independent. That understates how sure the best arm is. To rank the arms, give them "
            "and the control to from_binomial; or give their differences with cov=.",
            DataWarning,
        )
