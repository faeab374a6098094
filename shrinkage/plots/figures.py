"""Plots of tables that the results have computed. matplotlib is imported on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from shrinkage._typing import Floats, Ints
from shrinkage.errors import InputError
from shrinkage.likelihoods.links import Link
from shrinkage.plots.fonts import legible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.ticker import Locator

#: Up to this many units are named one by one; past the second, a spread of them is drawn.
MOST_NAMED, MOST_DRAWN = 50, 5_000
ESTIMATE, BAND, OBSERVED = "#1f5f99", "#b9d0e6", "#9a9a9a"

#: Axes narrower than this, in inches, have no room for a legend in one row or at their side.
NARROW = 4.5

#: The room that a tick's label of three digits needs along an axis, in inches.
TICK_ROOM = 0.8


class Scale(NamedTuple):
    """An axis of true values: their `name`, whether they are ratios, and a value to mark."""

    name: str = "value"
    log: bool = False
    reference: float | None = None

    def apply(self, axis: Axis, prefix: str = "") -> None:
        """Name an axis, and make it logarithmic for ratios."""
        from matplotlib import ticker

        (name,), families = legible([self.name], 60)
        text = f"{prefix} {name}" if prefix else "Value" if name == "value" else name
        axis.set_label_text(text + " (log scale)" * self.log, family=families)
        if self.log:
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
            axis.set_major_locator(_ratio_ticks())
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_locator(ticker.NullLocator())

    def mark(self, ax: Axes) -> None:
        """Draw the reference line across a horizontal axis."""
        if self.reference is not None:
            ax.axvline(self.reference, color="#444444", linewidth=0.8, zorder=0)


def _ratio_ticks() -> Locator:
    """Return ticks at round ratios, for a log axis of any span."""
    from matplotlib import ticker

    class RatioTicks(ticker.Locator):
        def __call__(self) -> Any:
            low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
            if high < 5 * low:
                return ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high)
            steps = [1.0, 2.0, 5.0] if high < 1000 * low else [1.0]
            return ticker.LogLocator(subs=steps, numticks=10).tick_values(low, high)

    return RatioTicks()


def _geometric_ticks() -> Locator:
    """Return ticks of three digits, evenly spaced in logs: as many as fit when they are drawn."""
    from matplotlib import ticker

    class GeometricTicks(ticker.Locator):
        def __call__(self) -> Any:
            axis: Any = self.axis
            count = int(np.clip(_inches(axis.axes) // TICK_ROOM, 2, 5))
            low, high = axis.get_view_interval()
            middles = np.geomspace(low, high, 2 * count + 1)[1::2]
            return [float(f"{x:.3g}") for x in middles]

    return GeometricTicks()


def is_narrow(ax: Axes) -> bool:
    """Say whether the axes are a narrow panel of a larger figure."""
    return _inches(ax) < NARROW


def _inches(ax: Axes) -> float:
    return float(ax.bbox.width / ax.figure.dpi)


def say_shown(ax: Axes, note: str) -> None:
    """Say under a plot that it has only some of the units."""
    if note:
        label = ax.xaxis.get_label_text()
        ax.xaxis.label.set_text(f"{label}\n({note})")


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    if ax is not None and not hasattr(ax, "hlines"):
        raise InputError(f"ax must be one matplotlib Axes; got {ax!r}. Pass other options by name.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def spread_over(count: int, most: int) -> Ints:
    """Return at most `most` evenly spread positions, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def name_ticks(axis: Axis, labels: pd.Index, rotation: float = 0) -> None:
    """Write the labels of a few units along an axis, and nothing for many."""
    named = labels if len(labels) <= MOST_NAMED else labels[:0]
    size = "small" if len(named) <= 20 else "x-small"
    texts, families = legible(named)
    axis.set_ticks(range(len(named)), texts, fontsize=size, rotation=rotation, family=families)


def list_height(count: int) -> float:
    """Return the height of a figure with one line per named unit."""
    return max(2.6, 1.2 + 0.16 * count) if count <= MOST_NAMED else 5.0


def shrinkage(table: pd.DataFrame, scale: Scale, ax: Axes | None) -> Axes:
    """Join each observed value to its estimate; for many units, plot one against the other."""
    ax, total = axes(ax), len(table)
    table = table[_placed(table, scale).notna()].sort_values("observed")
    table = table.iloc[spread_over(len(table), 4 * MOST_DRAWN)]
    observed, se, estimate = table[["observed", "se", "estimate"]].to_numpy().T
    varied = len(se) > 0 and np.ptp(se) > 1e-9 * se.max()
    colour = se if varied else np.full(len(se), ESTIMATE)
    if len(table) <= 2 * MOST_NAMED:
        ax.plot([observed, estimate], [1, 0], color=OBSERVED, linewidth=0.7, zorder=1)
        ax.scatter(observed, np.ones(len(se)), 22, colour)
        points = ax.scatter(estimate, np.zeros(len(se)), 22, colour)
        ax.set_yticks([0, 1], ["Estimate", "Observed"])
        ax.set_ylim(-0.15, 1.15)
        scale.apply(ax.xaxis)
        scale.mark(ax)
    else:
        points = ax.scatter(observed, estimate, 5, colour, rasterized=True)
        scale.apply(ax.xaxis, "Observed")
        scale.apply(ax.yaxis, "Estimated")
        if np.ptp(ends := np.array([estimate.min(), estimate.max()])) == 0:
            ends[1] += abs(ends[1]) or 1
        ax.axline((ends[0],) * 2, (ends[1],) * 2, color=OBSERVED, linestyle="--", zorder=0)
    say_shown(ax, f"{len(table):,} of {total:,} units shown" * (len(table) < total))
    if varied:
        ax.figure.colorbar(points, ax=ax, label="Standard error")
    return ax


def forest(
    table: pd.DataFrame, alpha: float, scale: Scale, largest: bool, total: int, ax: Axes | None
) -> Axes:
    """Draw the intervals of some of the `total` units, with the best estimate on top."""
    few = len(table) <= MOST_NAMED
    ax, position = axes(ax, (6.4, list_height(len(table)))), spread_over(len(table), MOST_DRAWN)
    table = table.sort_values(["estimate", "observed"], ascending=not largest).iloc[position]
    height = position if few else position + 1
    size, name = (4.5 if few else 1.5), f"Estimate and {100 * (1 - alpha):g}% interval"
    bar = ESTIMATE if few else BAND
    scale.apply(ax.xaxis)
    ax.hlines(height, table["lower"], table["upper"], color=bar, linewidth=1.2, zorder=1)
    observed = _placed(table, scale)
    ax.plot(observed, height, "x" if few else ".", color=OBSERVED, ms=size, label="Observed")
    ax.plot(table["estimate"], height, "o", color=ESTIMATE, ms=size, label=name)
    scale.mark(ax)
    if few:
        name_ticks(ax.yaxis, table.index)
    else:
        ax.set_ylabel("Units, in order of estimate")
    ax.set_ylim(height[-1] + 0.7, height[0] - 0.7)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    say_shown(ax, f"{len(table):,} of {total:,} units shown" * (len(table) < total))
    return ax


def _placed(table: pd.DataFrame, scale: Scale) -> pd.Series:
    """Return the observed values, with NaN for those that have no place on the axis."""
    observed = table["observed"]
    return observed.where(np.isfinite(observed + table["se"]) & ((observed > 0) | (not scale.log)))


def conditional_oc(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw risks and probabilities against the prior's variance, over its likelihood."""
    ax = axes(ax, (7.6, 4.2))
    table = table[np.isfinite(table.index) & (table.index > 0)].sort_index()
    if len(table) < 2:
        raise InputError("A plot needs at least two values of A that are positive and finite.")
    ax.fill_between(table.index, table["likelihood"], color="#e3e3e3", label="Relative likelihood")
    names = {"rule_risk": "Risk of the rule", "bayes_risk": "Bayes risk", "mle_risk": "MLE risk"}
    for column, name in names.items():
        ax.plot(table.index, table[column], label=name)
    names = {"prob_closer": "P(rule is closer)", "prob_orders_better": "P(rule orders better)"}
    for column, name in (names | {"prob_pair": "P(first of pair is larger)"}).items():
        if column in table:
            ax.plot(table.index, table[column], linestyle="--", label=name)
    ax.set(
        xscale="log",
        xlabel="Variance of the true values, A",
        ylabel="Relative risk, or probability",
    )
    ax.xaxis.set_major_locator(_geometric_ticks())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.set_ylim(0, min(ax.get_ylim()[1], 2))
    ax.margins(x=0)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
    if is_narrow(ax):
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "fontsize": "x-small"}
        place["ncols"] = 2
    ax.legend(frameon=False, **place)
    return ax


def comembership(together: Floats, labels: pd.Index, total: int, ax: Axes | None) -> Axes:
    """Draw the co-membership of ordered units as a heat map."""
    ax = axes(ax, (6.4, 5.4))
    image = ax.imshow(together, cmap="Blues", vmin=0, vmax=1)
    name_ticks(ax.xaxis, labels, rotation=90)
    name_ticks(ax.yaxis, labels)
    which = "Units" if len(labels) == total else f"{len(labels)} of {total:,} units"
    ax.set_xlabel(f"{which}, in order of estimate")
    ax.figure.colorbar(image, ax=ax, label="P(same cluster)", shrink=0.8)
    return ax


def prior_edges(observed: Floats, bse: Floats, link: Link) -> Floats:
    """Return a fine grid over the data and a little more."""
    room = max(0.1 * np.ptp(observed), 2 * np.median(bse)) or 1.0
    ends = link.forward(link.inverse(np.array([observed.min() - room, observed.max() + room])))
    return np.linspace(ends[0], ends[1], 301)


def prior(observed: Floats, edges: Floats, density: Floats, name: str, ax: Axes | None) -> Axes:
    """Draw the prior's density between `edges`, over a histogram of the data."""
    ax = axes(ax)
    bins = np.linspace(
        edges[0], edges[-1], int(np.clip(3 * np.sqrt(len(observed)), 10, 100))
    ).tolist()
    ax.hist(observed, bins, density=True, color="#d5d5d5", label="Observed values")
    heights = np.histogram(observed, bins, density=True)[0]
    ax.plot((edges[1:] + edges[:-1]) / 2, density, color=ESTIMATE, label="Fitted prior")
    # A spike would otherwise flatten everything else.
    top = max(1.3 * heights.max(), 2 * np.sort(density)[-len(density) // 50])
    Scale(name).apply(ax.xaxis)
    ax.set(ylabel="Density", ylim=(0, min(top, ax.get_ylim()[1])))
    ax.legend(frameon=False)
    return ax


def mark_atoms(ax: Axes, places: Floats, shares: Floats) -> Axes:
    """Mark the point masses of a prior whose density has been drawn."""
    for place, share in zip(places, shares, strict=True):
        ax.axvline(place, color="#c0504d", linewidth=2, label=f"Point mass of {share:.3g}")
    ax.legend(frameon=False)
    return ax


def atoms(observed: Floats, values: Floats, shares: Floats, name: str, ax: Axes | None) -> Axes:
    """Draw a discrete prior's shares as spikes, over the data's shares in bins."""
    ax, n = axes(ax), len(observed)
    bins = int(np.clip(3 * np.sqrt(n), 10, 100))
    ax.hist(observed, bins, weights=np.full(n, 1 / n), color="#d5d5d5", label="Observed values")
    ax.vlines(values, 0, shares, color=ESTIMATE, linewidth=2, label="Fitted values")
    Scale(name).apply(ax.xaxis)
    ax.set_ylabel("Share of units")
    ax.legend(frameon=False)
    return ax


def joint_density(table: pd.DataFrame, means: Floats, variances: Floats, ax: Axes | None) -> Axes:
    """Draw the regions that hold most of a density, given as variances by means, under points."""
    ax = axes(ax)
    # On a log axis, mass per area is the density times the variance.
    height = table.to_numpy() * table.index.to_numpy()[:, None]
    falling = np.sort(height, axis=None)[::-1]
    shares = [0.99, 0.9, 0.5]
    levels = falling[np.searchsorted(np.cumsum(falling), np.multiply(shares, falling.sum()))]
    colours = ["#e4edf6", BAND, "#7fa9d1"]
    for level, share, colour in zip(levels, shares, colours, strict=True):
        ax.contourf(table.columns, table.index, height, [level, np.inf], colors=colour)
        ax.fill([], [], color=colour, label=f"{share:.0%} of the mass")
    shown = spread_over(len(means), MOST_DRAWN)
    size = 4 if len(shown) <= 2 * MOST_NAMED else 1.5
    ax.plot(means[shown], variances[shown], ".", color="#222222", ms=size, label="Estimates")
    ax.set(xlabel="True value", ylabel="Variance", yscale="log")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")
    return ax


def risks(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each model's risk, the least at the top."""
    ax, paired = axes(ax, (6.4, list_height(2 * len(table)))), "excess_se" in table
    errors = 2 * table["excess_se" if paired else "risk_se"]
    ax.errorbar(table["risk"], range(len(table)), xerr=errors, fmt="o", color=ESTIMATE)
    if "raw" in table.attrs:
        ax.axvline(table.attrs["raw"], color=OBSERVED, linestyle="--", label="No shrinkage")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    name_ticks(ax.yaxis, table.index)
    bars = "2 standard errors" + " of the excess over the best" * paired
    ax.set(xlabel=f"Mean squared error, with {bars}", ylim=(len(table) - 0.5, -0.5))
    return ax


def trace(name: str, chains: Floats, ax: Axes | None) -> Axes:
    """Draw each chain's path."""
    ax = axes(ax, (6.4, 3.2))
    draws = spread_over(chains.shape[1], 300)
    for number, chain in enumerate(chains, start=1):
        ax.plot(draws, chain[draws], linewidth=0.7, alpha=0.8, label=f"Chain {number}")
    ax.set(xlabel="Stored draw", ylabel=name)
    ax.locator_params(axis="y", integer=chains.dtype.kind in "iu", min_n_ticks=1)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return ax
