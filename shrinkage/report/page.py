"""The report: one HTML page that needs no other file, no network and no script."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from importlib.resources import files
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._typing import Values
from shrinkage._version import __version__
from shrinkage.errors import NotSupportedError, collected_warnings
from shrinkage.inputs.observations import Positions
from shrinkage.output.atomic import replacing
from shrinkage.output.text import for_html, number, one_line
from shrinkage.posterior.differences import DifferencePosterior
from shrinkage.report.findings import Findings
from shrinkage.report.league import league
from shrinkage.report.sentences import conclusions, listed, threshold_name

#: The clusters that are listed, the members named in each, and the groups listed at one level.
MOST_CLUSTERS, MOST_MEMBERS, MOST_GROUPS = 20, 12, 60

#: A forest plot has this many units from the top of the league.
MOST_IN_FOREST = 30

#: The browser may fetch nothing for the page, whatever a label holds.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"


def write(
    findings: Findings,
    path: str | PathLike[str],
    title: str | None = None,
    *,
    source: str | None = None,
    warnings: Sequence[str] = (),
    reworded: Callable[[str], str] = str,
) -> None:
    """Write the page. `source` names the columns, and `reworded` adapts the library's messages."""
    quantity = findings.data.quantity
    heading = for_html(title if title is not None else f"Estimates and ranks: {quantity}")
    # Its reader has not seen the warnings, so the page must carry them.
    with collected_warnings(silent=False) as later:
        answers = [f"<p>{for_html(x)}</p>" for x in conclusions(findings, source)]
        sections = [
            *_funnel(findings),
            "<h2>League table</h2>",
            *league(findings),
            *_forest(findings),
            *_margins(findings),
            *_groups(findings),
            *_clusters(findings),
            *_method(findings, reworded),
        ]
    cautions = dict.fromkeys(reworded(x) for x in [*warnings, *later])
    style, script = (
        files(__package__).joinpath(x).read_text("utf-8") for x in ["page.css", "page.js"]
    )
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        f'<title>{heading}</title><link rel="icon" href="data:,">',
        f"<style>\n{style}</style></head><body>\n<h1>{heading}</h1>",
        '<div class="answer">',
        *answers,
        "</div>",
        *(f'<p class="warning"><strong>Caution.</strong> {for_html(x)}</p>' for x in cautions),
        *sections,
        f"<p><small>Made by shrinkage {__version__}.</small></p>",
        f"<script>\n{script}</script></body></html>\n",
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(lines), encoding="utf-8", errors="backslashreplace")


def _funnel(findings: Findings) -> Iterator[str]:
    if not findings.data.noisy.any():
        return
    threshold = findings.threshold if findings.kind == "given" else None
    yield "<h2>Which units stand out?</h2>"
    yield (
        "<p>Each point is a unit's observed value, and those on the right have the most data. If "
        f"every true value were {for_html(threshold_name(findings))}, chance would keep 95% of the "
        "points inside the inner funnel, and 99.8% inside the outer one. A triangle is a unit that "
        "is flagged as probably above or below that line. The flags also weigh what the other "
        "units show, so they need not match the funnel.</p>"
    )
    yield _image(
        lambda ax: findings.results.plot_funnel(ax, threshold=threshold, fdr=findings.fdr),
        "Funnel plot of the observed values against their precision",
        height=4.6,
    )


def _forest(findings: Findings) -> Iterator[str]:
    top = findings.seen[np.argsort(findings.places)[:MOST_IN_FOREST]]
    options: dict[str, Any] = {"threshold": findings.threshold, "largest": findings.largest}
    yield "<h2>How sure is each estimate?</h2>"
    which = " at the top of the table" * (len(top) < len(findings.seen))
    yield (
        f"<p>The bars are 95% intervals for the true values{which}. The crosses are the values "
        "that were observed.</p>"
    )
    among: Values = Positions(top)
    yield _image(
        lambda ax: findings.results.plot_forest(ax, among=among, **options),
        "Estimates with their intervals",
        height=1.5 + 0.19 * len(top),
    )


def _margins(findings: Findings) -> Iterator[str]:
    results = findings.results
    if len(findings.seen) < 2:
        return
    yield "<h2>Best by how much?</h2>"
    yield (
        "<p>Each curve is the chance that a unit's true value beats all others by at least the "
        "margin. Find the smallest margin that would matter to you, and read off "
        "the chances there.</p>"
    )
    yield _image(lambda ax: results.plot_oc(ax, **findings.contest), "Chances of being truly best")
    sizes = findings.data.likelihood.source.repeat
    try:
        image = _image(
            lambda ax: results.plot_oc(ax, n_new=sizes, **findings.contest),
            "Chances of having the best next result",
        )
    except NotSupportedError:
        return
    yield (
        "<p>Luck also plays a part in what is seen next. These are the chances of coming first by "
        "each margin, if every unit were measured again with as much data as now. Units that "
        "tie for first share the chance.</p>"
    )
    yield image


def _groups(findings: Findings) -> Iterator[str]:
    link = findings.data.link
    scale = (
        ""
        if link.linear
        else f" These are differences on the {link.scale} scale, and not in {link.noun}s."
    )
    if isinstance(findings.results.parts.fit.posterior, DifferencePosterior):
        scale = " These are log odds ratios."
    if findings.data.groups:
        yield "<h2>How do the groups differ?</h2>"
    for name, basis, nested, taken_out, table in findings.effects:
        table = table[:: 1 if findings.largest else -1]
        text = f"This is how far each {name} lies above or below {basis}.{scale}"
        if taken_out:
            yield f"<h2>What was allowed for: {for_html(name)}</h2>"
            text = (
                f"This is how much higher or lower than average each {name} scores, for the same "
                f"unit.{scale} These differences were taken out before the units were compared."
            )
        elif not nested:
            yield f"<h2>What difference does {for_html(name)} make?</h2>"
            text += " These differences are part of the units' true values."
        if len(table) > MOST_GROUPS:
            text += f" Of {len(table):,}, the {MOST_GROUPS // 2} at each end are shown."
            table = pd.concat([table[: MOST_GROUPS // 2], table[-MOST_GROUPS // 2 :]])
        yield f'<p>{for_html(text)}</p><table class="groups">'
        yield f"<tr><th>{for_html(name)}</th><th>Difference</th><th>95% interval</th></tr>"
        for label, estimate, _, lower, upper in table.itertuples():
            cells = [one_line(label), number(estimate), f"{number(lower)} to {number(upper)}"]
            yield f"<tr>{''.join(f'<td>{for_html(x)}</td>' for x in cells)}</tr>"
        yield "</table>"


def _clusters(findings: Findings) -> Iterator[str]:
    results = findings.results
    # Where the true values share effects, those say which units are alike.
    if len(findings.seen) < 2 or not all(x.taken_out for x in findings.effects):
        return
    # A fit with raters may give no clusters although its prior has several peaks.
    if findings.effects and not results.supports("partition"):
        return
    yield "<h2>Which are alike?</h2>"
    if not results.supports("partition"):
        yield "<p>The model that was used takes the units as one population, with no groups.</p>"
        return
    groups = results.params.groupby(results.partition().to_numpy())
    if len(groups) == 1:
        several = results.n_clusters.loc[2:].sum() > 0.5
        yield (
            "<p>The units are probably of more than one kind, but the data are too noisy to say "
            "which unit is of which.</p>"
            if several
            else "<p>The data give no good reason to divide the units into groups.</p>"
        )
        return
    largest = sorted(groups.size().nlargest(MOST_CLUSTERS).index, reverse=findings.largest)
    shown = f" The largest {len(largest)} are listed." * (len(largest) < len(groups))
    yield (
        f"<p>The best single guess has {len(groups):,} groups.{shown} Units share a group if their "
        "true values seem to come from one population, which may be narrow or wide: the units that "
        "differ from no effect can form one group, though some are above it and some below.</p>"
    )
    yield '<table class="groups"><tr><th>Group</th><th>Units</th><th>Estimates</th>'
    yield "<th>Members</th></tr>"
    for place, group in enumerate(largest, start=1):
        cells = _cluster_row(place, groups.get_group(group), findings.largest)
        yield f"<tr>{''.join(f'<td>{for_html(x)}</td>' for x in cells)}</tr>"
    yield "</table>"
    yield _image(results.plot_comembership, "The chance that two units share a group", height=5.4)


def _cluster_row(place: int, estimates: pd.Series, largest: bool) -> list[Any]:
    names = list(map(one_line, estimates.sort_values(ascending=not largest).index[:MOST_MEMBERS]))
    members = ", ".join(names) + ", ..." * (len(estimates) > MOST_MEMBERS)
    span = " to ".join(dict.fromkeys([number(estimates.min()), number(estimates.max())]))
    return [place, f"{len(estimates):,}", span, members]


def _method(findings: Findings, reworded: Callable[[str], str]) -> Iterator[str]:
    results, data = findings.results, findings.data
    if "given prior" in results.model.features:
        basis = "what was expected beforehand, which the analyst supplied"
    else:
        like = " with the same background" * (data.covariates is not None)
        if near := [x.name for x in (*data.groups[-1:], *data.terms[len(data.groups) :])]:
            like += f", above all those of its own {for_html(listed(near))}"
        basis = f"what is usual for the other units{like}"
    summary = results.summary(max_rows=10)
    summary.notes = list(map(reworded, summary.notes))
    yield "<h2>How this was worked out</h2>"
    yield (
        "<p>An observed value is a true value plus luck. The units that look best and worst have "
        "usually had the most luck, good or bad, and so their results do not hold up. Each "
        f"estimate here therefore blends the unit's own data with {basis}. A unit with much data "
        "keeps nearly its own value, and one with little is drawn further in.</p>"
    )
    if data.crossed:
        names = for_html(listed([x.name for x in data.crossed]))
        yield (
            f"<p>A unit's results also depend on which {names} it happened to have. Those effects "
            "were estimated from all the rows together, and taken out, so each estimate is for "
            f"an average {names}. The intervals allow for the error in that correction.</p>"
        )
    yield (
        "<p>The chances allow for luck, but not for faults in the data, or for any unfairness in "
        "comparing these units. A flag is a reason to look closer. It does not say why the unit "
        "differs.</p>"
    )
    yield "<details><summary>Details of the fit, for a statistician</summary>"
    yield f'<div class="wide">{summary.as_html()}</div></details>'


def _image(draw: Callable[[Any], Any], description: str, height: float = 3.8) -> str:
    # A figure of its own leaves the user's pyplot, and its backend, alone.
    from matplotlib.figure import Figure

    figure = Figure((6.4, height), layout="constrained")
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    draw(ax)
    figure.savefig(content := io.BytesIO(), format="png", dpi=180, facecolor="white")
    source = f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
    return f'<img alt="{description}" width="720" src="{source}">'
