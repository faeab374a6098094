"""Names beside the points of a plot. This module imports matplotlib, so import it on first use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from shrinkage._typing import Floats

#: Where a name may go, as offsets from its point in typographic points, the nearest first.
OFFSETS = [(x * r, y * r) for r in (1, 3, 5) for x, y in [(4, 3), (4, -3), (-4, 3), (-4, -3)]]

#: The room that is kept around a name, in typographic points. It is about a marker's radius.
CLEARANCE = 2.5


class PointNames(Artist):
    """Names for some points, of which those that cover no point and no other name are shown.

    They are placed each time the figure is drawn, because its layout may change after plotting.

    Parameters
    ----------
    ax : Axes
    names : sequence of (text, (x, y), colour)
        In order of importance.
    points : ndarray
        All the points that are drawn, as rows of x and y.
    note : str
        Shown in a corner, with the count in place of ``{}``, if fewer than `total` are named.
    most, total : int
    families : list of str
        The fonts.
    """

    # It is drawn first, so that the names are in place when their own turn comes.
    zorder = -1

    def __init__(
        self,
        ax: Axes,
        names: Sequence[tuple[str, tuple[float, float], str]],
        points: Floats,
        *,
        note: str,
        most: int,
        total: int,
        families: list[str],
    ) -> None:
        super().__init__()
        self._ax, self._points, self._most, self._total = ax, points, most, total
        # A white edge keeps a name legible where a line passes behind it.
        look: dict[str, Any] = {"textcoords": "offset points", "in_layout": False}
        look["path_effects"] = [withStroke(linewidth=2, foreground="white")]
        self._names = [
            ax.annotate(
                text,
                point,
                OFFSETS[0],
                color=colour,
                family=families,
                fontsize="small",
                annotation_clip=False,
                arrowprops={"arrowstyle": "-", "lw": 0.5, "color": colour, "shrinkA": 0},
                **look,
            )
            for text, point, colour in names
        ]
        self._template = note
        corner: dict[str, Any] = {"xycoords": "axes fraction", "ha": "right", "va": "bottom"}
        self._note = ax.annotate("", (1, 0), (0, 2), fontsize="x-small", **corner, **look)
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        """Move each name to the nearest free place, or hide it."""
        self._note.set(text=self._template.format(self._most), visible=True)
        taken = [self._note.get_window_extent(renderer)]
        points, shown = self._ax.transData.transform(self._points), 0
        for name in self._names:
            box = self._placed(name, points, taken, renderer) if shown < self._most else None
            name.set_visible(box is not None)
            if box is not None:
                taken.append(box)
                shown += 1
        self._note.set(text=self._template.format(shown), visible=shown < self._total)

    def _placed(
        self, name: Annotation, points: Floats, taken: list[Bbox], renderer: Any
    ) -> Bbox | None:
        """Put a name in the first free place and return its box; None if there is no place."""
        pixels, frame = renderer.points_to_pixels(1.0), self._ax.bbox
        name.set_visible(True)
        # An annotation's own extent would include the line to its point.
        size = Text.get_window_extent(name, renderer).size
        anchor = self._ax.transData.transform(name.xy)
        for offset in map(np.array, OFFSETS):
            corner = anchor + pixels * offset - np.multiply(size, offset < 0)
            box = Bbox([corner, corner + size])
            room = box.padded(CLEARANCE * pixels)
            inside = frame.contains(*box.min) and frame.contains(*box.max)
            if inside and not room.count_overlaps(taken) and not room.count_contains(points):
                name.xyann = tuple(offset)
                name.set_horizontalalignment("left" if offset[0] > 0 else "right")
                name.set_verticalalignment("bottom" if offset[1] > 0 else "top")
                assert name.arrow_patch is not None
                name.arrow_patch.set_visible(abs(offset[0]) > OFFSETS[0][0])
                return box
        return None
