"""The code in the vignettes and the docs runs, and prints what the pages show."""

import re

import pytest
from outside import need_bridge, need_reticulate
from render import PAGES, ROOT, render

NUMBER = re.compile(r"-?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?")
WITH_CODE = [x for x in PAGES if re.search(r"```(python|r)\n", x.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_page_is_current(page, tmp_path):
    shown = page.read_text(encoding="utf-8")
    if "```r\n" in shown:
        need_reticulate()
    if page.name == "validating.md":
        for package in ("metafor", "rjags", "mixsqp"):
            need_bridge(package)
    fresh = render(page, tmp_path / "page")
    assert NUMBER.sub("#", fresh).split() == NUMBER.sub("#", shown).split()
    for new, old in zip(NUMBER.findall(fresh), NUMBER.findall(shown), strict=True):
        if new != old:
            # Rounding may differ between processors, by one in the last digit.
            last_digit = 10.0 ** -len(old.partition(".")[2])
            assert abs(float(new.replace(",", "")) - float(old.replace(",", ""))) < 1.5 * last_digit
