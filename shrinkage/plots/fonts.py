"""Fonts for users' labels, in whatever script they are written."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

from shrinkage.errors import DataWarning, warn
from shrinkage.output.text import for_plot


def legible(labels: Iterable[Any], width: int = 30) -> tuple[list[str], list[str]]:
    """Return labels ready for a plot, and the font families that together have their characters."""
    from matplotlib import font_manager, rcParams

    texts, families = [for_plot(x, width) for x in labels], list(rcParams["font.family"])
    lacking = {ord(x) for text in texts for x in text if not x.isascii()}
    if lacking:
        lacking -= _characters(str(font_manager.findfont(font_manager.FontProperties())))
    upright = (x for x in font_manager.fontManager.ttflist if x.style == "normal")
    # Last Resort has a placeholder box for every character.
    fonts = [x for x in upright if "Last Resort" not in x.name and "Emoji" not in x.name]
    for font in sorted(fonts, key=lambda x: ("Sans" not in x.name, x.weight != 400, x.name)):
        if lacking and lacking & (own := _characters(font.fname)):
            families.append(font.name)
            lacking -= own
    if lacking:
        warn(
            f"No installed font has {''.join(map(chr, sorted(lacking)[:8]))}, so the plots show ? "
            "in place of such characters. Install one that does, such as a Noto font.",
            DataWarning,
        )
    return [x.translate(dict.fromkeys(lacking, "?")) for x in texts], families


@cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    with suppress(OSError, RuntimeError):
        return frozenset(FT2Font(path).get_charmap())
    return frozenset()
