"""What every reference uses: the units that R is given, the tolerances, and the common checks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from shrinkage._typing import Bools, Floats
from shrinkage.errors import NotSupportedError, TooLargeError, name_rows
from shrinkage.likelihoods.student import Student
from shrinkage.rbridge.report import Check, Kind, Report
from shrinkage.rbridge.session import Reply, call

#: Tolerances, as shares of a standard error: of closed forms, of two optimisers' answers, of two
#: quadratures', and of fits whose likelihood is nearly flat.
EXACT, OPTIMISER, QUADRATURE, FLAT = 1e-9, 1e-5, 1e-3, 1e-2

#: Monte Carlo answers may be this many of their standard errors away. Those errors come from a
#: dozen or two of chains, and the largest of many differences is judged.
ERRORS = 7


def usable(res: Any, reference: str, most: int) -> tuple[Bools, Floats, Floats]:
    """Refuse what R cannot check; return the units that it is given, their y and their se."""
    data = res.parts.data
    if (known := data.se == 0).any():
        rows = name_rows(data.labels[known])
        raise NotSupportedError(
            f"{reference} needs se above 0, and it is 0 in {rows}. Refit without."
        )
    if len(data) > most:
        raise TooLargeError(
            f"{reference} would be too slow, or need too much memory, for {len(data):,} units. "
            f"Validate a fit to at most {most:,} of them."
        )
    return data.informative, data.y[data.informative], data.likelihood.width[data.informative]


def data_set(res: Any, used: Bools) -> dict[str, Any]:
    """Describe the units' likelihood as ``scripts/common.R`` takes it."""
    own = res.parts.data.likelihood[used]
    form = own.standard_form()
    # One binomial count is only an approximation to rows with covariates.
    if form is None or (form["kind"] == "logit" and res.parts.data.records is not None):
        raise NotSupportedError(
            f"R has no reference for {type(res.model).__name__} with the exact {own.name} "
            "likelihood."
        )
    return {"y": own.y, "se": own.width} | form


def shows_mean_rates(res: Any) -> bool:
    """Say whether `params` are posterior means of rates, and not a transform of working means."""
    own = res.parts.data.likelihood
    return own is own.source and not (own.link.linear or own.link.geometric)


def estimates(res: Any, used: Bools) -> Floats:
    """Return what `params` shows of some units, on the working scale."""
    data = res.parts.data
    if shows_mean_rates(res):
        return np.asarray(res.working.params)[used]
    # A transform is followed back from the user's scale, except where it has cut the value off.
    shown, working = res.params.to_numpy(), res.working.params.to_numpy()
    return np.where(data.link.forward(working) == shown, working, data.link.inverse(shown))[used]


def hyperparams(
    res: Any, theirs: Mapping[str, Any], limits: Mapping[str, Any], kind: Any = "optimiser"
) -> list[Check]:
    """Compare R's hyperparameters with ours, but for those of the variances' prior."""
    ours = res.hyperparams.drop(list(res.parts.data.likelihood.hyperparams))
    assert set(ours.index) == set(theirs), (ours.index, theirs)
    return [Check(name, x, theirs[name], limits[name], kind) for name, x in ours.items()]


def posterior_checks(
    res: Any, used: Bools, found: Mapping[str, Floats], share: float, of: Any = None
) -> list[Check]:
    """Compare the estimates, the posterior sds of the results `of`, and the log-likelihood."""
    data, bse = res.parts.data, (res if of is None else of).working.bse.to_numpy()[used]
    limit = share * np.maximum(bse, np.median(data.likelihood.width[used]))
    checks = [
        Check("estimates", estimates(res, used), found["mean"], limit, "quadrature"),
        Check("bse", bse, found["sd"], limit, "quadrature"),
        Check("llf", res.llf, found["llf"], share * max(len(bse) / 100, 1), "quadrature"),
    ]
    if shows_mean_rates(res):
        shown = res.params.to_numpy()[used]
        limit = share * np.maximum(res.bse.to_numpy()[used], shown)
        checks.append(Check(f"{data.link.noun}s", shown, found["user"], limit, "quadrature"))
    return checks


def no_better(name: str, ours: float, theirs: Floats | float, slack: float) -> Check:
    """Check that R found no log-likelihood above ours."""
    return Check(name, ours, theirs, slack, "optimiser", at_least=True)


def reported(
    res: Any,
    against: str,
    kind: Kind,
    replies: Sequence[Reply],
    checks: Sequence[Check],
    notes: Sequence[str],
) -> Report:
    """Put a report together, with the checks of any prior for the errors' variances."""
    checks, notes, replies = list(checks), list(notes), list(replies)
    if isinstance(own := res.parts.data.likelihood, Student):
        replies.append(reply := _variance_prior(own, with_limma=against == "limma"))
        checks += _variance_checks(res, own, reply.values)
        notes.append("R also refitted the variances' prior, from the F distribution.")
    said = [f"R warned: {' '.join(x.split())}" for reply in replies for x in reply.warnings]
    version = replies[-1 if against == "limma" else 0].version
    return Report(type(res.model).__name__, against, version, tuple(checks), (*notes, *said), kind)


def _measured(errors: Student) -> Bools:
    return np.isfinite(errors.df) & np.isfinite(errors.given_se) & (errors.given_se > 0)


def _variance_prior(errors: Student, with_limma: bool) -> Reply:
    own = errors[_measured(errors)]
    assert own.prior is not None
    return call(
        "variances",
        "limma" if with_limma else "stats",
        squares=own.given_se**2,
        df=own.df,
        observations=1 if own.size is None else own.size,
        trend=0 if own.trend is None else own.trend,
        knots=own.prior.knots,
        of_means=own.size is not None,
        with_limma=with_limma,
    )


def _variance_checks(res: Any, errors: Student, found: Mapping[str, Floats]) -> list[Check]:
    rows, (df, scale) = _measured(errors), found["hyperparams"]
    width, ours = errors.width[rows], res.hyperparams
    checks = [
        Check("moderated se", width, found["width"], QUADRATURE * width, "optimiser"),
        Check("variance_df", ours["variance_df"], df, FLAT * df, "optimiser"),
    ]
    # Units that show no variance count in the mean scale, but R is not given them.
    if rows.sum() == np.sum(np.isfinite(errors.df) & ~np.isinf(errors.given_se)):
        checks.append(
            Check("variance_scale", ours["variance_scale"], scale, FLAT * scale, "optimiser")
        )
    if "limma" in found:
        name = "variances' llf, against limma's prior"
        checks.append(no_better(name, found["objective"].item(), found["limma"], FLAT))
    return checks
