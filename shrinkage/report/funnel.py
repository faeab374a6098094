"""The funnel plot: observed values against their precision (Spiegelhalter 2005)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.report.fonts import legible
from shrinkage.report.plots import MOST_DRAWN, OBSERVED, Scale, axes, say_shown, spread_over
from shrinkage.report.text import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The tail areas of the two funnels, and how each is drawn.
FUNNELS = {0.025: ("95%", "--"), 0.001: ("99.8%", ":")}
MARKS = {"": ("o", "#7f9db9"), "above": ("^", "#c55a11"), "below": ("v", "#6a4aa8")}

#: The most flagged units that are named, and the places around its point that a name may take.
MOST_NAMED = 40
PLACES = [(x * r, y * r) for r in (1, 2.5, 4.5) for x, y in [(4, 3), (4, -3), (-4, 3), (-4, -3)]]

#: Precisions that span this ratio go on a log axis.
WIDE = 30


def funnel(table: pd.DataFrame, data: Observations, scale: Scale, ax: Axes | None) -> Axes:
    """Draw the units of `table`, which has their ``observed`` values, ``flag`` and ``prob``."""
    assert scale.reference is not None
    likelihood = data.likelihood.source
    ax, (precision, name), total = axes(ax, (6.4, 4.6)), likelihood.precision(), len(table)
    if column := data.rows.columns.get(name.lower()):
        (name,), families = legible([f"{name}: {column}"], 60)
        ax.xaxis.label.set_fontfamily(families)
    table = table.assign(x=precision)[(precision > 0) & np.isfinite(precision)]
    table = table[table["observed"].notna()].sort_values("prob", ascending=False, kind="stable")
    if table.empty:
        return ax
    low, high = table["x"].min() / 1.25, table["x"].max() * 1.25
    grid = np.geomspace(low, high, 200)
    ax.set(xscale="log" if high > WIDE * low else "linear", xlim=(low, high), xlabel=name)
    scale.apply(ax.yaxis)
    ax.axhline(scale.reference, color="#444444", linewidth=0.9, label=number(scale.reference))
    for tail, (label, style) in FUNNELS.items():
        limits = likelihood.chance_limits(grid, scale.reference, np.array([tail, 1 - tail]))
        lines = ax.plot(grid, limits.T, style, color=OBSERVED, linewidth=1.1, zorder=3)
        lines[0].set_label(f"{label} limits")
    inner = likelihood.chance_limits(
        table["x"].median()[None], scale.reference, np.array([0.001, 0.999])
    )
    ends = _ends(np.r_[table["observed"], inner.ravel(), scale.reference], scale.log)
    ax.set_ylim(*ends)
    # A ratio of 0 or infinity has no place on the axis, and sits on its edge.
    table = table.assign(y=table["observed"].clip(*ends))
    drawn = 0
    for flag, (marker, colour) in MARKS.items():
        own = table[table["flag"] == flag]
        own = own.iloc[spread_over(len(own), 4 * MOST_DRAWN)]
        size, drawn = 5 if total <= 300 else 3 if total <= 3000 else 1.2, drawn + len(own)
        if len(own):
            label = f"Clearly {flag}" if flag else ""
            look: dict[str, Any] = {"color": colour, "ms": size, "mew": 0, "clip_on": False}
            ax.plot(own["x"], own["y"], marker, label=label, rasterized=total > 3000, **look)
    legend: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1}
    legend["markerscale"] = 5 / size
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, handlelength=1.6, **legend)
    flagged = table[table["flag"] != ""]
    ax.set_xlabel(f"{name}\n")
    named = _name_points(ax, flagged)
    ax.set_xlabel(name)
    notes = [f"{drawn:,} of {total:,} units shown"] * (drawn < total)
    notes += [f"{named} of {len(flagged):,} flagged units named"] * (named < len(flagged))
    say_shown(ax, "; ".join(notes))
    return ax


def _ends(values: Floats, log: bool) -> Floats:
    with np.errstate(divide="ignore"):
        values = np.log(values) if log else values
    values = values[np.isfinite(values)]
    ends = np.array([values.min(), values.max()]) + np.array([-0.07, 0.07]) * (np.ptp(values) or 1)
    return np.exp(ends) if log else ends


def _name_points(ax: Axes, flagged: pd.DataFrame) -> int:
    """Name the surest units, or of very many the furthest out, where there is room; count them."""
    if len(flagged) > 3 * MOST_NAMED:
        # In a dense cloud, only the names at its edge could be read.
        order = np.argsort(flagged["y"].to_numpy(), kind="stable")
        flagged = flagged.iloc[np.r_[order[:-7:-1], order[:6]]]
    texts, families = legible(flagged.index, 24)
    if texts:
        ax.figure.draw_without_rendering()  # type: ignore[union-attr]
    frame = ax.get_window_extent().padded(4)
    taken: list[Any] = []
    for text, point in zip(texts, flagged.itertuples(index=False), strict=True):
        for offset in PLACES if len(taken) < MOST_NAMED else []:
            note = ax.annotate(
                text,
                (point.x, point.y),
                offset,
                textcoords="offset points",
                ha="left" if offset[0] > 0 else "right",
                va="bottom" if offset[1] > 0 else "top",
                family=families,
                fontsize="small",
                color=MARKS[point.flag][1],
                annotation_clip=False,
                in_layout=False,
            )
            box = note.get_window_extent()
            inside = frame.contains(*box.min) and frame.contains(*box.max)
            if inside and not box.count_overlaps(taken):
                taken.append(box)
                if abs(offset[0]) > 4:
                    line = {"arrowstyle": "-", "lw": 0.4, "color": OBSERVED, "shrinkA": 0}
                    ax.annotate("", note.xy, offset, textcoords="offset points", arrowprops=line)
                break
            note.remove()
    return len(taken)
