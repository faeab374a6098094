"""Plots of which unit is best: operating characteristic curves, and ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints
from shrinkage.plots.figures import (
    BAND,
    ESTIMATE,
    MOST_DRAWN,
    MOST_NAMED,
    axes,
    list_height,
    name_ticks,
    say_shown,
    spread_over,
)
from shrinkage.plots.fonts import legible

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def leaders(curves: pd.DataFrame, top: int) -> Ints:
    """Return the columns of the units that are likeliest at the smallest margin."""
    return np.argsort(-curves.to_numpy()[curves.index.argmin()], kind="stable")[:top]


def oc(
    curves: pd.DataFrame, top: int, name: str, ax: Axes | None, bands: Floats | None = None
) -> Axes:
    """Draw the curves of the `leaders`. `bands` is their bounds, as margins by units by 2."""
    ax, order = axes(ax), curves.index.argsort()
    shown = curves.iloc[order, leaders(curves, top)]
    lines = ax.plot(shown.index, shown.to_numpy(), marker="o" if len(shown) < 10 else "")
    if bands is not None:
        for line, (lower, upper) in zip(lines, bands[order].transpose(1, 2, 0), strict=True):
            ax.fill_between(shown.index, lower, upper, color=line.get_color(), alpha=0.2, lw=0)
    subject = "true value" if curves.index.name == "b" else "next result"
    (*texts, name), families = legible([*shown.columns, name], 45)
    units = "" if name == "value" else f", in {name}"
    ax.set_xlabel(f"Margin {curves.index.name}{units}", family=families)
    ax.set_ylabel(f"P({subject} is best by the margin)")
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    title = f"Likeliest {len(lines)} of {curves.shape[1]:,}" if curves.shape[1] > top else None
    # The space keeps matplotlib from hiding a label that starts with an underscore.
    ax.legend(
        lines, [f" {x}" for x in texts], title=title, frameon=False, prop={"family": families}
    )
    return ax


def heat_map(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw the probability of each rank for each unit."""
    from matplotlib.colors import PowerNorm

    n = len(table)
    ax = axes(ax, (6.8, max(list_height(n), 3.6)))
    table = table.iloc[np.argsort(table.to_numpy() @ np.arange(n), kind="stable")]
    # Among many units only the ends have large probabilities, which would wash out the rest.
    brightest = table.max(axis=None) if n <= MOST_NAMED else table.max(axis=1).quantile(0.9)
    norm = PowerNorm(1 if n <= 10 else 0.6, 0, brightest)
    extent = (0.5, n + 0.5, n - 0.5, -0.5)
    image = ax.imshow(table, cmap="Blues", norm=norm, aspect="auto", extent=extent)
    if n <= 10:
        for (row, column), value in np.ndenumerate(table.to_numpy()):
            ink = "white" if value > 0.6 * brightest else "black"
            ax.text(column + 1, row, f"{value:.2f}", ha="center", va="center", color=ink)
    _label_axes(ax, table.index)
    extend = "neither" if n <= MOST_NAMED else "max"
    ax.figure.colorbar(image, ax=ax, label="Probability", extend=extend)
    return ax


def league(table: pd.DataFrame, alpha: float, top: int | None, ax: Axes | None) -> Axes:
    """Draw each unit's expected rank and its interval, best first."""
    total, table = len(table), table.sort_values("expected_rank", kind="stable").iloc[:top]
    few, height = len(table) <= MOST_NAMED, spread_over(len(table), MOST_DRAWN)
    ax, shown = axes(ax, (6.4, list_height(len(table)))), table.iloc[height]
    name = f"{100 * (1 - alpha):g}% interval"
    ax.hlines(height, shown["lower"], shown["upper"], color=BAND, lw=4 if few else 1.2, label=name)
    size = 5 if few else 1.5
    ax.plot(shown["expected_rank"], height, "o", color=ESTIMATE, ms=size, label="Expected rank")
    _label_axes(ax, table.index)
    ax.set_ylim(len(table) - 0.3, -0.7)
    if len(table) < total:
        ax.set_xlabel(f"Rank among {total:,} (1 is best)")
    say_shown(ax, f"{len(shown):,} of {total:,} units shown" * (len(shown) < total))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _label_axes(ax: Axes, labels: pd.Index) -> None:
    ax.set_xlabel("Rank (1 is best)")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    if len(labels) <= MOST_NAMED:
        name_ticks(ax.yaxis, labels)
    else:
        ax.set_ylabel("Units, in order of expected rank")
