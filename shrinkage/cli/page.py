"""The report: one HTML page that needs no other file."""

import base64
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from shrinkage._version import __version__
from shrinkage.cli.findings import Findings
from shrinkage.report import rank_plots
from shrinkage.report.text import for_html, format_table

MOST_ROWS, MOST_DRAWN, MOST_CLUSTERS, MOST_MEMBERS = 200, 40, 20, 12

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; }
body { max-width: 60em; margin: 2em auto; padding: 0 1em; }
h2 { border-bottom: 1px solid #ccd; margin-top: 1.8em; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15em 0.7em; text-align: right; border-bottom: 1px solid #e6e6ee; }
tr > :first-child, .words tr > :last-child { text-align: left; overflow-wrap: break-word; }
caption { display: none; }
img { max-width: 100%; }
pre { background: #f2f6fa; padding: 0.8em 1em; white-space: pre-wrap; }
.warning { background: #fff4e0; border-left: 4px solid #e0a030; padding: 0.5em 1em; }
.scroll { max-height: 36em; overflow: auto; margin-bottom: 2em; }
.scroll td + td { white-space: nowrap; }
.scroll th { position: sticky; top: 0; background: white; }
"""


def page(findings: Findings, title: str, warnings: list[str]) -> str:
    """Return the page."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    results, heading = findings.results, f"Estimates and ranks: {for_html(title)}"
    body = [
        f"<h1>{heading}</h1>",
        "<p>Noisy values overstate the differences between units. Each estimate here is drawn "
        "towards those of similar units, and more so the noisier it is.</p>",
        *(f'<p class="warning">{for_html(x)}</p>' for x in warnings),
        f"<pre>{'<br>'.join(map(for_html, findings.likely_best().splitlines()))}</pre>",
        *_league(findings),
        "<h2>Best by how much?</h2>",
        "<p>Each curve is the probability that a unit's true value beats all others by at least "
        f"the margin{findings.scope}.</p>",
        _image(results.plot_oc(**findings.contest), "The chance of being best by each margin"),
        *_clusters(findings),
        "<h2>Summary of the fit</h2>",
        _image(results.plot_shrinkage(), "Observed values and their estimates"),
        results.summary(max_rows=10).as_html(),
        f"<p><small>Made by shrinkage {__version__}.</small></p>",
    ]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f'<title>{heading}</title><link rel="icon" href="data:,"><style>{STYLE}</style>'
    return "\n".join(
        [f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>', *body, "</body></html>\n"]
    )


def _league(findings: Findings) -> Iterator[str]:
    results, ranks = findings.results, findings.results.rank_summary(**findings.contest)
    order = np.argsort(ranks["expected_rank"].to_numpy(), kind="stable")[:MOST_ROWS]
    table = results.summary_frame().iloc[findings.units[order], :6]
    rows = [
        [
            label,
            observed,
            estimate,
            f"{lower} to {upper}",
            f"{rank:.1f}",
            f"{low:.0f} to {high:.0f}",
            f"{best:.3f}",
        ]
        for label, (observed, _, estimate, _, lower, upper), (rank, low, high), best in zip(
            table.index,
            format_table(table),
            ranks.to_numpy()[order],
            findings.prob_best.iloc[order],
            strict=True,
        )
    ]
    header = [
        table.index.name or "Unit",
        "Observed",
        "Estimate",
        "95% interval",
        "Expected rank",
        "95% range",
        "P(best)",
    ]
    shown = f" The first {len(rows)} are listed." * (len(rows) < len(ranks))
    yield "<h2>League table</h2>"
    yield (
        f"<p>Rank 1 has the {findings.extreme} true value{findings.scope}. Where the ranges of "
        f"ranks overlap widely, the order means little.{shown}</p>"
    )
    yield f'<div class="scroll">{_table(header, rows)}</div>'
    yield _image(
        rank_plots.league(ranks, 0.05, MOST_DRAWN, None), "Expected ranks, with their intervals"
    )


def _clusters(findings: Findings) -> Iterator[str]:
    results = findings.results
    yield "<h2>Which are alike?</h2>"
    if not results.supports("partition"):
        yield f"<p>The model {type(results.model).__name__} has no clusters.</p>"
        return
    groups = results.params.groupby(results.partition().to_numpy())
    if len(groups) == 1:
        yield "<p>The data give no good reason to divide the units into groups.</p>"
        return
    largest = sorted(groups.size().nlargest(MOST_CLUSTERS).index, reverse=findings.largest)
    rows = [_cluster_row(k, groups.get_group(x)) for k, x in enumerate(largest, start=1)]
    shown = f" The largest {len(rows)} are listed." * (len(rows) < len(groups))
    yield f"<p>The best single guess has {len(groups):,} groups.{shown}</p>"
    yield f'<div class="words">{_table(["Group", "Units", "Mean estimate", "Members"], rows)}</div>'
    yield _image(results.plot_comembership(), "The probability that two units share a group")


def _cluster_row(number: int, estimates: pd.Series) -> list[Any]:
    members = ", ".join(map(str, estimates.index[:MOST_MEMBERS])) + ", ..." * (
        len(estimates) > MOST_MEMBERS
    )
    return [number, f"{len(estimates):,}", f"{estimates.mean():.4g}", members]


def _table(header: list[Any], rows: list[list[Any]]) -> str:
    def line(cells: list[Any], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{for_html(x)}</{tag}>' for x in cells)}</tr>"

    return "\n".join(["<table>", line(header, "th"), *(line(x, "td") for x in rows), "</table>"])


def _image(ax: Any, description: str) -> str:
    from matplotlib import pyplot

    ax.figure.savefig(content := io.BytesIO(), format="png", dpi=160)
    width = round(100 * ax.figure.get_figwidth())
    pyplot.close(ax.figure)
    source = f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
    return f'<img alt="{description}" width="{width}" src="{source}">'
