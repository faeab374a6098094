"""The findings in plain sentences."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd
from scipy.special import ndtri

from shrinkage.errors import NotSupportedError
from shrinkage.output.text import number, one_line, percent
from shrinkage.report.findings import Findings

#: The units that are named in a sentence, and those that are listed as likely best.
NAMED, LISTED = 6, 5

#: A unit, or a set of them, is clearly best at this probability.
CLEAR = 0.9

#: The flags' error rate is an average, so sure flags make room for doubtful ones. Under this
#: probability a flag is not called clear.
SURE_FLAG = 0.8

#: A share of real spread under this is called little, and one within this of 1 nearly all.
SLIGHT_SHARE = 0.05

#: A unit's chance of being best needs explaining if it is at least this, and its rank is worse than
#: that chance suggests by this many places and this share of the league.
NOTABLE, PLACES, SHARE = 0.03, 2, 0.05

#: Words of the data's note that some units are linked to the others by no rater.
DISCONNECTED = "sets that have no"


def conclusions(findings: Findings, source: str | None = None) -> list[str]:
    """Return a short paragraph for each question. `source` says which columns were used."""
    overall = chain(_average(findings), _spread(findings), _covariates(findings), _groups(findings))
    paragraphs = [_measured(findings, source), overall, _flags(findings), _best(findings)]
    return [text for x in paragraphs if (text := " ".join(x))]


def likely_best(findings: Findings) -> str:
    """List the few units that are most likely to be best, if any stands out."""
    if len(findings.seen) < 2 or not findings.has_a_leader:
        return ""
    top = findings.prob_best.nlargest(LISTED)
    top = top[top >= min(0.0005, top.iloc[0])]
    names = [one_line(label) for label in top.index]
    width = max(map(len, names))
    rows = (f"  {name:<{width}}  {value:.3f}" for name, value in zip(names, top, strict=True))
    heading = f"Most likely best (probability of the {findings.extreme} true value):"
    return "\n".join([heading, *rows])


def threshold_name(findings: Findings) -> str:
    """Return the threshold, and what it stands for."""
    value = number(findings.threshold)
    average = findings.kind in ("average", "overall rate")
    return f"the {findings.kind} of {value}" if average else value


def listed(columns: list[str]) -> str:
    """Return the names of some columns or terms, for a sentence."""
    return _names(pd.Index(columns, name="column"))


def _measured(findings: Findings, source: str | None) -> Iterator[str]:
    data, count = findings.data, len(findings.data)
    what = "" if data.quantity == "value" else f" The measure is {one_line(data.quantity)}."
    good = f" {findings.extreme.capitalize()} is taken as best." * (count > 1)
    yield f"There {'is 1 unit' if count == 1 else f'are {count:,} units'}.{what}{good}"
    recipe = data.records and data.records.recipe
    if allowed := [*(recipe.table.columns if recipe else ()), *(x.name for x in data.crossed)]:
        yield f"Units are compared after allowing for differences in {listed(allowed)}."
    if kept := [x.name for x in data.terms if not x.nested]:
        yield (
            f"The estimates allow for what units share by {listed(kept)}, which counts as part of "
            "their true values."
        )
    yield from (one_line(x) for x in data.notes if DISCONNECTED in x)
    if source:
        yield source
    if len(dropped := data.rows.labels[~data.rows.kept]):
        yield f"{_units(len(dropped), 'more unit')} left out for missing values: {_names(dropped)}."
        yield "If values are missing because they were low or high, the rest are a biased sample."
    if len(unseen := data.labels[~data.informative]):
        yield f"{_units(len(unseen))} not ranked, as there are no data: {_names(unseen)}."


def _average(findings: Findings) -> Iterator[str]:
    rate = findings.data.likelihood.source.overall_rate(findings.results.params.to_numpy())
    if len(findings.data) == 1:
        row = findings.results.summary_frame().iloc[0]
        yield f"The estimate is {_with_interval(*row[['lower', 'estimate', 'upper']])}."
    elif findings.pooled is not None:
        yield (
            "The pooled estimate, which is the average for all units of this kind, is "
            f"{_with_interval(*findings.pooled)}."
        )
        try:
            low, high = map(number, findings.results.prediction_interval())
        except NotSupportedError:
            # A likelihood of the user's own cannot describe a unit with no data.
            return
        yield f"The 95% prediction interval, for the true value of a new unit, is {low} to {high}."
    elif len(findings.seen) > 1 and rate is None:
        yield (
            f"The average true value of these {len(findings.seen):,} units is "
            f"{_with_interval(*findings.average)}. That describes these units alone, and not all "
            "units of their kind."
        )


def _with_interval(low: float, middle: float, high: float) -> str:
    # A term's effects average to 0, but for rounding.
    middle = 0.0 if abs(middle) < 1e-9 * (high - low) < np.inf else middle
    digits = int(np.clip(2 + np.log10(abs(middle) / (high - low) + 1), 3, 12)) if high > low else 3
    limits = f"from {number(low, digits)} to {number(high, digits)}"
    return f"{number(middle, digits)}, with a 95% interval {limits}"


def _covariates(findings: Findings) -> Iterator[str]:
    covariates, table = findings.data.covariates, findings.results.parts.fit.coefficients
    if covariates is None or table is None:
        return
    varying = pd.Index(covariates.names)[np.ptp(covariates.matrix, axis=0) > 0]
    slopes = table.loc[table.index.intersection(varying)]
    sides = {
        "higher": slopes.index[slopes["lower"] > 0],
        "lower": slopes.index[slopes["upper"] < 0],
    }
    for side, names in sides.items():
        if len(names):
            yield f"True values tend to be {side} with {_names(names)}."
    if len(slopes) and not any(map(len, sides.values())):
        yield "No covariate is clearly related to the true values."


def _groups(findings: Findings) -> Iterator[str]:
    for name, basis, _, taken_out, own in findings.effects:
        if taken_out:
            yield from _taken_out(findings, name)
            continue
        # Among many groups, some 95% intervals would miss 0 by chance.
        name, basis, z = one_line(name), one_line(basis), ndtri(1 - findings.fdr / 2 / len(own))
        sides = {
            "above": own.index[own["estimate"] > z * own["bse"]],
            "below": own.index[own["estimate"] < -z * own["bse"]][::-1],
        }
        for side, labels in sides.items():
            if len(labels):
                yield f"By {name}, clearly {side} {basis}: {_names(labels.rename(name))}."
        if not any(map(len, sides.values())):
            yield f"No {name} is clearly above or below {basis}, of the {len(own)} compared."


def _taken_out(findings: Findings, name: str) -> Iterator[str]:
    """Say how large the effects are, without naming any: they are not what is being judged."""
    variance = findings.results.parts.fit.hyperparams.get(f"tau2_{name}")
    if variance and findings.data.link.linear:
        yield (
            f"The effects of {listed([name])}, which were taken out, have a standard deviation of "
            f"about {number(np.sqrt(variance), 2)}."
        )


def _spread(findings: Findings) -> Iterator[str]:
    if findings.real_share is None:
        return
    low, middle, high = findings.real_share
    fit = findings.results.parts.fit
    no_spread = fit.hyperparams.get("tau2") == 0 and findings.data.covariates is None
    if high < SLIGHT_SHARE or (no_spread and not findings.data.structures):
        yield "The observed values differ little more than chance would make them."
        return
    if low > 1 - SLIGHT_SHARE:
        yield "Nearly all of the spread in the observed values is real, and little is chance."
        return
    # A fit that widens its intervals does so because its draws lack the error in the spread.
    has_a_range = fit.calibration is None and bool(high - low > SLIGHT_SHARE)
    plausible = f" (plausibly {low:.0%} to {high:.0%})" * has_a_range
    yield (
        f"Among units with a typical amount of data, about {middle:.0%} of the spread in the "
        f"observed values is real{plausible}, and the rest is chance."
    )


def _flags(findings: Findings) -> Iterator[str]:
    flags, line = findings.flags["flag"].to_numpy(), threshold_name(findings)
    estimates, prob = findings.results.params, findings.flags["prob"].to_numpy()
    if len(flags) == 1:
        if findings.kind != "overall rate":
            above = findings.table()["prob_exceeds"].iloc[0]
            yield f"The chance that its true value is above {line} is {percent(above)}."
        return
    null = findings.results.parts.fit.null
    if findings.kind == "average" and not np.isnan(null):
        value = float(findings.data.link.forward(np.array(null)))
        side = "above" if findings.threshold > value else "below"
        yield f"All units are clearly {side} {value:g}."
    clear = np.where(prob >= min(SURE_FLAG, 1 - findings.fdr), flags, "")
    if not (clear != "").any():
        yield f"No unit is clearly above or below {line}."
        return
    for side in ("below", "above") if (clear == "below").all() else ("above", "below"):
        own = estimates[clear == side].sort_values(ascending=side == "below")
        where, line = f"clearly {side} {line}", "it"
        if len(own) == len(flags):
            yield f"All units are {where}."
            break
        yield (
            f"{_units(len(own))} {where}: {_names(own.index)}."
            if len(own)
            else f"No unit is {where}."
        )
    if (least := prob[clear != ""].min()) < 0.99:
        yield f"The least sure of those has a chance of {percent(least)}."
    if (doubtful := flags != clear).any():
        chances = dict.fromkeys(percent(x) for x in (prob[doubtful].min(), prob[doubtful].max()))
        yield (
            f"{_units(int(doubtful.sum()), 'more unit')} flagged with less certainty "
            f"({' to '.join(chances)}): {_names(estimates.index[doubtful])}."
        )
    yield f"On average, at most {100 * findings.fdr:g}% of all the flags are wrong."


def _best(findings: Findings) -> Iterator[str]:
    if len(findings.seen) < 2:
        return
    if not findings.has_a_leader:
        yield "No unit stands out as the likely best."
        return
    best, falling = findings.prob_best.nlargest(1), np.sort(findings.prob_best)[::-1]
    leader, chance = _names(best.index[:1]), percent(best.iloc[0])
    if best.iloc[0] >= CLEAR:
        yield f"Clearly the best is {leader}, with a chance of {chance}."
        return
    needed = min(int(np.searchsorted(falling.cumsum(), CLEAR)) + 1, len(falling))
    yield f"No unit is clearly best. The likeliest is {leader}, with a chance of {chance}."
    yield f"To be {CLEAR:.0%} sure of including the best, you would need the {needed:,} likeliest."
    yield from _long_shot(findings)


def _long_shot(findings: Findings) -> Iterator[str]:
    """Explain the first leading unit whose chance is high only because it is uncertain."""
    best, bse = findings.prob_best.to_numpy(), findings.results.working.bse.to_numpy()
    rank = findings.spread_out(findings.places)
    gap = max(PLACES, SHARE * len(findings.seen))
    for place, position in enumerate(pd.Series(best).nlargest(3).index, start=1):
        unit = findings.seen[position]
        noisier = bse[unit] > np.median(bse[rank < rank[unit]]) if rank[unit] > 1 else False
        if best[position] >= NOTABLE and rank[unit] >= place + gap and noisier:
            yield (
                f"The chance for {_names(findings.data.labels[[unit]])} is "
                f"{percent(best[position])}, although its rank is only {rank[unit]:,.0f}. That is "
                "because less is known of it: it could be the best, but it could as easily be far "
                "down the table."
            )
            return


def _units(count: int, noun: str = "unit") -> str:
    return f"1 {noun} is" if count == 1 else f"{count:,} {noun}s are"


def _names(labels: pd.Index) -> str:
    # A bare number would read as a count.
    noun = labels.name if isinstance(labels.name, str) and labels.name else "unit"
    names = [one_line(x) for x in labels[: NAMED + (len(labels) == NAMED + 1)]]
    names = [f"{one_line(noun)} {x}" if x.isdecimal() else x or "(no name)" for x in names]
    if len(labels) > len(names):
        names.append(f"{len(labels) - NAMED:,} more")
    between = "; " if any("," in x for x in names[:NAMED]) else ", "
    return f"{between.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
