"""Labels in plots stay apart, in whatever room the figure leaves them."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import shrinkage as sh


def panel(width):
    figure = Figure((width, 4), layout="constrained")
    FigureCanvasAgg(figure)
    return figure.subplots()


def assert_apart(texts):
    # An annotation's own extent would include the line to its point.
    boxes = [Text.get_window_extent(x) for x in texts]
    assert len(boxes) > 1
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    return boxes


@pytest.fixture(scope="module")
def wards():
    rng = np.random.default_rng(0)
    se = rng.lognormal(-0.5, 0.5, 150)
    labels = ["", "$x^", *(f"Ward {k}" for k in range(148))]
    y = np.r_[4, -4, rng.normal(rng.normal(0, 0.8, 150), se)[2:]]
    return sh.NormalNormal(y, se, labels=labels).fit()


@pytest.mark.parametrize("width", [5, 9])
def test_names_in_a_funnel_cover_nothing_even_after_a_resize(wards, width):
    ax = wards.plot_funnel(panel(6.4))
    ax.figure.set_figwidth(width)
    ax.figure.canvas.draw()
    *names, note = (x for x in ax.texts if x.get_visible())
    flagged = (wards.discoveries()["flag"] != "").sum()
    assert note.get_text() == f"{len(names)} of {flagged} flagged units named"
    points = np.vstack([x.get_xydata() for x in ax.lines if x.get_linestyle() == "None"])
    boxes = assert_apart([x for x in names if x.get_text()])
    assert not any(x.count_contains(ax.transData.transform(points)) for x in boxes)


@pytest.mark.parametrize("suffix", ["pdf", "svg"])
def test_a_funnel_can_be_saved_as_vectors(wards, suffix, tmp_path):
    ax = wards.plot_funnel(panel(6.4))
    ax.figure.savefig(tmp_path / f"funnel.{suffix}", bbox_inches="tight")
    assert "Flagged above" in [x.get_text() for x in ax.get_legend().get_texts()]


@pytest.mark.parametrize("width", [3, 8])
def test_the_ticks_of_conditional_oc_do_not_touch(width):
    d = sh.datasets.load("toxoplasmosis")
    ax = sh.EfronMorris(d["rate"], d["se"]).fit().plot_conditional_oc(panel(width))
    ax.figure.canvas.draw()
    assert_apart(ax.get_xticklabels())
