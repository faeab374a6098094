"""Run the vignettes, and rewrite their output and figures: ``python vignettes/render.py [FILE]``.

A ```python block is run. What it prints goes into the ```text block that follows it, and what it
draws into the image that follows that. The ```r blocks of a page are run in one R session.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib
from matplotlib import pyplot

FOLDER = Path(__file__).resolve().parent
ROOT = FOLDER.parent
PAGES = sorted(
    [*FOLDER.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "README.md", ROOT / "data/README.md"]
)
BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```\n(?:\n```text\n.*?```\n)?(?P<image>\n!\[[^\]]*\]\((?P<path>[^)]+)\)\n)?",
    re.DOTALL,
)


R_BLOCK = re.compile(r"```r\n(?P<code>.*?)```\n(?:\n```text\n.*?```\n)?", re.DOTALL)


def shown(output):
    printed = "".join(f"{line.rstrip()}\n" for line in output.splitlines())
    return f"\n```text\n{printed}```\n" if printed else ""


def render_r(text):
    """Return the text with fresh output, from the R package installed in a temporary library."""
    if not (blocks := R_BLOCK.findall(text)):
        return text
    with tempfile.TemporaryDirectory() as library:
        libraries = os.pathsep.join([library, os.environ.get("R_LIBS", "")])
        environment = os.environ | {"RETICULATE_PYTHON": sys.executable, "R_LIBS": libraries}
        script = Path(library) / "page.R"
        script.write_text('cat("\\f")\n'.join(blocks), encoding="utf-8")
        for command in (
            ["R", "CMD", "INSTALL", "-l", library, ROOT / "r"],
            ["Rscript", script],
        ):
            done = subprocess.run(
                command, env=environment, cwd=FOLDER, capture_output=True, text=True
            )
            if done.returncode:
                raise RuntimeError(done.stderr)
    outputs = iter(done.stdout.split("\f"))
    return R_BLOCK.sub(lambda block: f"```r\n{block['code']}```\n{shown(next(outputs))}", text)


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
        text = shown(output.getvalue())
        return f"```python\n{block['code']}```\n{text}{block['image'] or ''}"

    return render_r(BLOCK.sub(run, page.read_text(encoding="utf-8")))


if __name__ == "__main__":
    matplotlib.use("agg")
    for page in map(Path, sys.argv[1:] or PAGES):
        page.write_text(render(page, page.parent), encoding="utf-8")
