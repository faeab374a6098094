"""Run the vignettes, and rewrite their output and figures: ``python vignettes/render.py [FILE]``.

A ```python block is run. What it prints goes into the ```text block that follows it, and what it
draws into the image that follows that.
"""

import contextlib
import io
import re
import sys
from pathlib import Path

import matplotlib
from matplotlib import pyplot

FOLDER = Path(__file__).parent
PAGES = sorted(
    [*FOLDER.glob("*.md"), FOLDER.parent / "README.md", *FOLDER.parent.glob("docs/*.md")]
)
BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```\n(?:\n```text\n.*?```\n)?(?P<image>\n!\[[^\]]*\]\((?P<path>[^)]+)\)\n)?",
    re.DOTALL,
)


def render(page, figure_root):
    """Return the page with fresh output, and save its figures under `figure_root`."""
    namespace = {}

    def run(block):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(block["code"], str(page), "exec"), namespace)
        if bool(pyplot.get_fignums()) != bool(block["image"]):
            raise ValueError(f"{page}: a figure and an image link must go together:\n{block[0]}")
        if block["image"]:
            path = figure_root / block["path"]
            path.parent.mkdir(parents=True, exist_ok=True)
            pyplot.savefig(path, dpi=90)
            pyplot.close("all")
        printed = "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())
        text = f"\n```text\n{printed}```\n" if printed else ""
        return f"```python\n{block['code']}```\n{text}{block['image'] or ''}"

    return BLOCK.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    matplotlib.use("agg")
    for page in map(Path, sys.argv[1:] or PAGES):
        page.write_text(render(page, page.parent), encoding="utf-8")
