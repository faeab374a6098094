"""The funnel plot: observed values against their precision (Spiegelhalter 2005)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from shrinkage._typing import Floats
from shrinkage.inputs.observations import Observations
from shrinkage.output.text import number
from shrinkage.plots.figures import (
    MOST_DRAWN,
    OBSERVED,
    Scale,
    axes,
    is_narrow,
    say_shown,
    spread_over,
)
from shrinkage.plots.fonts import legible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The tail areas of the two funnels, and how each is drawn.
FUNNELS = {0.025: ("95%", "--"), 0.001: ("99.8%", ":")}
MARKS = {"": ("o", "#7f9db9"), "above": ("^", "#c55a11"), "below": ("v", "#6a4aa8")}

#: The most flagged units that are named.
MOST_NAMED = 40

#: If over three times that many are flagged, only this many at the top and at the bottom are.
NAMED_AT_EACH_END = 6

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
    drawn, size = [], 5 if total <= 300 else 3 if total <= 3000 else 1.2
    for flag, (marker, colour) in MARKS.items():
        own = table[table["flag"] == flag]
        own = own.iloc[spread_over(len(own), 4 * MOST_DRAWN)]
        drawn.append(own[["x", "y"]].to_numpy())
        if len(own):
            label = f"Flagged {flag}" if flag else ""
            look: dict[str, Any] = {"color": colour, "ms": size, "mew": 0, "clip_on": False}
            ax.plot(own["x"], own["y"], marker, label=label, rasterized=total > 3000, **look)
    legend: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1}
    legend |= {"markerscale": 5 / size, "ncols": 2 if is_narrow(ax) else 5}
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), handlelength=1.6, **legend)
    points = np.vstack(drawn)
    _name_flagged(ax, table[table["flag"] != ""], points)
    say_shown(ax, f"{len(points):,} of {total:,} units shown" * (len(points) < total))
    return ax


def _ends(values: Floats, log: bool) -> Floats:
    """Return axis limits a little beyond the finite values."""
    with np.errstate(divide="ignore"):
        values = np.log(values) if log else values
    values = values[np.isfinite(values)]
    ends = np.array([values.min(), values.max()]) + np.array([-0.07, 0.07]) * (np.ptp(values) or 1)
    return np.exp(ends) if log else ends


def _name_flagged(ax: Axes, flagged: pd.DataFrame, points: Floats) -> None:
    """Name the surest units, or of very many the furthest out, where there is room."""
    from shrinkage.plots.point_names import PointNames

    if not (total := len(flagged)):
        return
    if total > 3 * MOST_NAMED:
        # In a dense cloud, only the names at its edge could be read.
        order = np.argsort(flagged["y"].to_numpy(), kind="stable")
        flagged = flagged.iloc[np.r_[order[::-1][:NAMED_AT_EACH_END], order[:NAMED_AT_EACH_END]]]
    texts, families = legible(flagged.index, 24)
    units = zip(texts, flagged.itertuples(index=False), strict=True)
    names = [(text, (unit.x, unit.y), MARKS[unit.flag][1]) for text, unit in units]
    note = f"{{}} of {total:,} flagged units named"
    ax.add_artist(
        PointNames(ax, names, points, note=note, most=MOST_NAMED, total=total, families=families)
    )
