"""The report's table of all units."""

from collections.abc import Iterator

import numpy as np

from shrinkage.output.text import for_html, format_table, number, percent
from shrinkage.report.findings import Findings

#: A browser lays out this many rows at once. The rest are in the page, but folded away.
FIRST_ROWS = 1_000


def league(findings: Findings) -> Iterator[str]:
    """Yield the section's HTML. The script sorts by a cell's ``data-v``, or else by its text."""
    table, data = findings.table(), findings.data
    ranks = findings.ranks.set_axis(findings.seen).reindex(range(len(table)))
    shown = np.array(format_table(table.iloc[:, :6]), dtype=object).T
    observed = np.where(np.isfinite(table["se"]), shown[0], "")
    observed[np.isposinf(table["observed"])] = "\N{INFINITY}"
    rank, best = (table[x].to_numpy(float, na_value=np.nan) for x in ("rank", "prob_best"))
    above = f"Chance above {number(findings.threshold)}"
    columns = {
        "Rank": _cells([f"{x:,.0f}" for x in rank], rank),
        "Unit": [f'<th scope="row">{for_html(x)}</th>' for x in table.index],
        "Flag": [f'<td class="{x}">{x}</td>' if x else "<td></td>" for x in table["flag"]],
        "Estimate": _cells(shown[2], table["estimate"]),
        "95% interval": _cells(shown[4] + " to " + shown[5], table["lower"]),
        "Observed": _cells(observed, table["observed"].where(np.isfinite(table["se"]))),
    }
    if (size := data.likelihood.size) is not None:
        columns["Size"] = _cells([f"{x:,.0f}" if x >= 1e3 else f"{x:.4g}" for x in size], size)
    spans = [f"{a:,.0f} to {b:,.0f}" for a, b in zip(ranks["lower"], ranks["upper"], strict=True)]
    columns |= {
        "Plausible ranks": _cells(spans, ranks["lower"]),
        "Chance of best": _cells([percent(x, short=True) for x in best], best),
        above: _cells(
            [percent(x, short=True) for x in table["prob_exceeds"]], table["prob_exceeds"]
        ),
    }
    for name, labels in findings.groups.items():
        columns[f"In {name}"] = [f"<td>{for_html(x)}</td>" for x in labels]
    rows = [f"<tr>{''.join(x)}</tr>" for x in zip(*columns.values(), strict=True)]
    rows = [rows[k] for k in np.argsort(rank, kind="stable")]
    head = "".join(f'<th scope="col">{for_html(x)}</th>' for x in columns)

    def html(some: list[str], name: str) -> str:
        parts = [f'<div class="wide"><table id="{name}" class="league">', f"<thead><tr>{head}</tr>"]
        return "\n".join([*parts, "</thead><tbody>", *some, "</tbody></table></div>"])

    order = "estimate" if findings.by_estimate else "expected rank"
    yield (
        f"<p>Rank 1 is the best: the units are in order of {order}, with the {findings.extreme} "
        "first. A unit's true rank is 95% sure to lie among its plausible ranks. Where those "
        "overlap widely, the order means little.</p>"
    )
    yield html(rows[:FIRST_ROWS], "league")
    if rest := rows[FIRST_ROWS:]:
        yield f'<details id="folded"><summary>The other {len(rest):,} units</summary>'
        yield f"{html(rest, 'rest')}</details>"


def _cells(texts: object, values: object) -> list[str]:
    pairs = zip(np.asarray(texts, dtype=object), np.asarray(values, float).tolist(), strict=True)
    return [
        "<td></td>" if x != x else f'<td data-v="{min(x, 1e300):.12g}">{for_html(text)}</td>'
        for text, x in pairs
    ]
