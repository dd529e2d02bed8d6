"""Links in the docs lead somewhere, and so do the pages that the source names."""

import re
from functools import cache
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FOLDERS = ("devices", "dsp", "stream", "tests", "tools")
SUFFIXES = (".py", ".pyi", ".js", ".html", ".ino")


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from the headings. A repeated one gets a number."""
    slugs = [
        re.sub(r"[^\w -]", "", "".join(part.content for part in text.children))
        .lower()
        .replace(" ", "-")
        for opening, text in zip(tokens(page), tokens(page)[1:], strict=False)
        if opening.type == "heading_open"
    ]
    return {*slugs, *(f"{slug}-{n}" for slug in slugs for n in range(1, slugs.count(slug)))}


def resolves(link, page):
    path, _, anchor = unquote(link).partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_relative_links_resolve(page):
    parts = [part for token in tokens(page) for part in token.children or ()]
    links = [link for part in parts if (link := part.attrGet("href") or part.attrGet("src"))]
    assert [link for link in links if not (urlsplit(link).scheme or resolves(link, page))] == []


def test_pages_named_in_the_source_exist():
    files = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*")]
    files = [path for path in files if path.suffix in SUFFIXES]
    named = [
        (path.relative_to(ROOT).as_posix(), link)
        for path in (*files, ROOT / "Makefile", ROOT / "pyproject.toml")
        for link in re.findall(r"\bdocs/[\w/-]+\.md(?:#[\w-]+)?", path.read_text("utf-8"))
    ]
    assert named
    assert [(path, link) for path, link in named if not resolves(link, ROOT / "README.md")] == []
