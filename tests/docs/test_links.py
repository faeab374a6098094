"""Every link in the docs leads to a file and a heading, and every page can be reached."""

import re
from pathlib import Path

import pytest
from render import PAGES, ROOT

LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")
#: A path of the project, as prose or a docstring would name it.
PATH = re.compile(r"(?<![\w/.(])(?:shrinkage|_ext|docs|vignettes|benchmarks|tests)/[\w/]+\.\w+")


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", x.lower()).replace(" ", "-") for x in headings}


def broken_links(page):
    broken = []
    for path, anchor in LINK.findall(prose(page)):
        target = page.parent / path if path else page
        if not target.is_file() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    return broken


def test_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# A `b`: c/d\n[1](a.md#a-b-cd) [2](#a-b-cd) [3](b.md) [4](a.md#e)")
    assert broken_links(page) == ["b.md#", "a.md#e"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_the_readme_lists_every_page():
    contents = prose(ROOT / "README.md").partition("## Documentation")[2]
    listed = {ROOT / path for path, _ in LINK.findall(contents)}
    assert set(PAGES) - listed == {ROOT / "README.md"}


def test_the_files_that_docs_and_code_name_exist():
    code = [*ROOT.glob("shrinkage/**/*.py"), *ROOT.glob("_ext/*.pyx"), *ROOT.glob("r/*/*.R*")]
    named = {
        Path(path): source.name
        for source in [*PAGES, *code, *ROOT.glob("benchmarks/*.py")]
        for path in PATH.findall(source.read_text(encoding="utf-8"))
    }
    assert Path("docs/auto.md") in named
    assert {path: source for path, source in named.items() if not (ROOT / path).exists()} == {}
