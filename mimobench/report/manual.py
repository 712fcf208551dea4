"""The manual as pages of the site, which then needs nothing outside itself."""

import posixpath
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import PurePosixPath

from markdown_it import MarkdownIt
from markdown_it.token import Token

from mimobench.files import shipped

_FRONT = "README.md"
_OTHER_PAGES = {
    _FRONT: "manual.html",
    "CONTRIBUTING.md": "manual-contributing.html",
    "CHANGELOG.md": "manual-changelog.html",
}
_BOARD_PAGES = {
    "README.md": "index.html",
    "claims.md": "claims.html",
    "grid.md": "grid.html",
    "curves.csv": "files/curves.csv",
}
# Files that the manual links to, and that the site can offer as they are.
_OFFERED = (".cff", ".ipynb", ".m", ".md", ".png", ".toml", "")


@dataclass(frozen=True)
class ManualPage:
    file: str
    title: str
    body: str  # HTML, in which any markup of the source has been escaped


@dataclass
class Manual:
    pages: list[ManualPage] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)  # by their place in the site


def read_manual(site_files: Collection[str], repository: str) -> Manual:
    """A link leads into the site if it can, and else to the `repository`. With neither, its words stand alone."""
    sources = {f"docs/{path.name}": f"manual-{path.stem}.html" for path in sorted(shipped("docs").glob("*.md"))}
    sources = _OTHER_PAGES | sources
    manual = Manual()

    def destination(link: str, source: str) -> str | None:
        path, mark, anchor = link.partition("#")
        if not path or "://" in link:
            return link
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), path))
        page = sources.get(target) or _board_page(target)
        if page and (target in sources or page in site_files):
            return page + mark + anchor
        if not page and PurePosixPath(target).suffix in _OFFERED and shipped(target).is_file():
            offered = f"files/{PurePosixPath(target).name}"
            manual.files[offered] = shipped(target).read_bytes()
            return offered
        return f"{repository}/blob/main/{target}" if repository else None

    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    for source, file in sources.items():
        tokens = parser.parse(shipped(source).read_text(encoding="utf-8"))
        _name_headings(tokens)
        for token in tokens:
            token.children = token.children and _relinked(token.children, partial(destination, source=source))
        # The page has its own first heading.
        body = parser.renderer.render(tokens[3:], parser.options, {})
        body = body.replace("<table>", '<div class="scroll" tabindex="0"><table class="words">')
        body = body.replace("</table>", "</table></div>")
        manual.pages.append(ManualPage(file, "Manual" if source == _FRONT else _words(tokens[1]), body))
    return manual


def _board_page(target: str) -> str | None:
    folder, _, name = target.partition("/")
    if folder != "leaderboards":
        return None
    if name.startswith("tables/"):
        return f"{PurePosixPath(name).stem}.html"
    return _BOARD_PAGES.get(name)


def _words(inline: Token) -> str:
    return "".join(child.content for child in inline.children or ())


def anchor_of(heading: str) -> str:
    """As GitHub names it, so that one link serves both."""
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def _name_headings(tokens: list[Token]) -> None:
    for token, inline in pairwise(tokens):
        if token.type == "heading_open":
            token.attrSet("id", anchor_of(_words(inline)))


def _relinked(children: list[Token], destination: Callable[[str], str | None]) -> list[Token]:
    kept = []
    unlinked = False
    for child in children:
        if child.type in ("link_open", "image"):
            key = "href" if child.type == "link_open" else "src"
            target = destination(str(child.attrs[key]))
            if target is None:
                unlinked = child.type == "link_open"
                continue
            child.attrSet(key, target)
        elif child.type == "link_close" and unlinked:
            unlinked = False
            continue
        kept.append(child)
    return kept
