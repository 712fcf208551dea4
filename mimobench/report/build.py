"""Make every table, figure and page from result files alone."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2

from mimobench import text
from mimobench.data.catalogue import DEFAULT_SET, DEFAULT_SLOT_SET
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path, read_toml, refuse_overwrite, shipped, slug, write_bytes
from mimobench.leaderboard.board import Board, make_boards
from mimobench.leaderboard.collection import Collection, collect
from mimobench.leaderboard.ranking import base_name
from mimobench.progress import log, tracked
from mimobench.report import cells, charts, columns, commands, escaping, grid
from mimobench.report.citing import bibtex
from mimobench.report.claim_pages import claim_sections
from mimobench.report.csv_tables import curves_csv, standings_csv
from mimobench.report.curves import panels_of
from mimobench.report.detector_pages import detector_pages
from mimobench.report.manual import anchor_of, read_manual
from mimobench.report.styles import featured
from mimobench.scoring.results import wording

# The front page's picture is of the first of these that has rows.
_LEADING_SETS = (DEFAULT_SLOT_SET, "uma-64x32-qam16")
_SUITE_ORDER = ("slot", "coded", "wide", "adc", "hard", "paper", "other")
_OFFERED = (".csv", "-standings.csv", ".tex", ".pdf")
_FEW_SETS = 2  # take a few seconds
_FIGURE_KINDS = (".png", ".pdf")


def build_leaderboard(
    results: PathLike | Iterable[PathLike] = (),
    output: PathLike = "leaderboard",
    *,
    published: bool = True,
    check: bool = False,
    force: bool = False,
    repository: str | None = None,
    all_boards: bool = False,
) -> list[Path]:
    """Write Markdown, CSV, LaTeX, figures and a site under `output`, from the published results and `results`.

    With `results`, only the boards that they are on are made, unless `all_boards` is set.
    With `check`, write nothing, and raise if a table or page there differs from what the results give.
    `repository` is the https address that the site links to, in place of that in leaderboards/site.toml.
    """
    root = local_path(output)
    repository = _repository(repository)
    sources = [results] if isinstance(results, str | Path) else results
    collection = collect(sources, published, all_boards)  # type: ignore[arg-type]
    sets = len({result.digest for result in collection.results})
    if sets > _FEW_SETS and not check:
        log.info(
            "Ranking %s results on %d sets, then making their pages and figures", f"{len(collection.results):,}", sets
        )
    boards = make_boards(collection)
    files = {root / name: content for name, content in _pages(collection, boards, repository).items()}
    if not check:
        files |= {root / name: content for name, content in _figures(boards).items()}
    stale = [path for path, content in files.items() if not (path.is_file() and path.read_bytes() == content)]
    withdrawn = [path for path in _earlier_pages(root) if path not in files and path.exists()]
    if check:
        withdrawn = [path for path in withdrawn if path.suffix not in _FIGURE_KINDS]
        stale += withdrawn
    if check and stale:
        raise MimobenchError(
            f"{len(stale)} files differ from the results, the first {stale[0]}; "
            f"run `mimobench leaderboard -o {root} --force`"
        )
    for path in stale + withdrawn:
        refuse_overwrite(path, force)
    for path in stale:
        write_bytes(path, files[path])
    for path in withdrawn:
        path.unlink()
    return list(files)


def _repository(given: str | None) -> str:
    address = read_toml(shipped("leaderboards/site.toml"))["repository"] if given is None else given
    if address and not re.fullmatch(r"https://[\w.-]+(:\d+)?(/[\w.~-]+)*/?", address, re.ASCII):
        raise MimobenchError(f"the repository {address!r:.80} is no plain https address; give one, or none")
    return address.rstrip("/")


def _earlier_pages(root: Path) -> list[Path]:
    """The files of the detectors and boards that an earlier run wrote here, known by having both kinds of page."""
    paths = []
    for page in (root / "detectors").glob("*.md"):
        if (twin := root / "site" / f"detector-{page.stem}.html").is_file():
            paths += [page, twin]
    for page in (root / "tables").glob("*.md"):
        if (twin := root / "site" / f"{page.stem}.html").is_file():
            figures = [root / "figures" / f"{page.stem}{ending}" for ending in ("-cost.svg", *_FIGURE_KINDS)]
            offered = [root / "site" / "files" / f"{page.stem}{ending}" for ending in _OFFERED]
            paths += [page, twin, root / "latex" / f"{page.stem}.tex", *figures, *offered]
    claims = [root / "claims.md", root / "site" / "claims.html"]
    return paths + claims if all(path.is_file() for path in claims) else paths


def _environment(escape: Any = None) -> jinja2.Environment:
    """Every value that a template prints is escaped: by `escape`, or as HTML."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mimobench.report"),
        autoescape=escape is None,
        finalize=escape and (lambda value: value if isinstance(value, _Verbatim) else escape(value)),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["code"] = lambda value: _Verbatim(text.printable(value))
    environment.filters["lines"] = _Verbatim  # of a macro, which has escaped its values already
    environment.globals.update(cells=cells, charts=charts, columns=columns, commands=commands, grid=grid)
    environment.globals.update(wording=wording, text=text, bibtex=bibtex, slug=slug, base_name=base_name)
    environment.filters["anchor"] = anchor_of
    return environment


class _Verbatim(str):
    """Text that is safe as it is, such as one line of an indented code block."""


def _pages(collection: Collection, boards: list[Board], repository: str) -> dict[str, bytes]:
    """Every file but the figures, by its place."""
    markdown = _environment(escaping.markdown)
    latex = _environment(escaping.latex)
    html = _environment()
    charted = [board for board in boards if charts.costed_rows(board)]
    lead = min(charted, key=_place_as_lead, default=None)
    shared = {
        "suites": _by_suite(boards),
        "lead": lead,
        "news": cells.what_is_open(lead, boards),
        "claims": claim_sections(collection) if collection.is_whole else [],
        "detectors": detector_pages(boards),
        "repository": repository,
        "default_set": DEFAULT_SET,
    }
    texts = {"standings.csv": standings_csv(boards), "curves.csv": curves_csv(boards)}
    texts |= {f"site/files/{name}": table for name, table in texts.items()}

    def add(template: str, markdown_page: str, site_page: str, **values: Any) -> None:
        texts[f"{markdown_page}.md"] = markdown.get_template(f"{template}.md.jinja").render(shared, **values)
        texts[f"site/{site_page}.html"] = html.get_template(f"{template}.html.jinja").render(shared, **values)

    add("front", "README", "index")
    add("reading", "reading", "reading")
    add("grid", "grid", "grid")
    if shared["claims"]:
        add("claims", "claims", "claims")
    for page in detector_pages(boards):
        add("detector", f"detectors/{page.file}", f"detector-{page.file}", page=page)
    for board in tracked("pages", boards):
        name = cells.file_of(board)
        add("board", f"tables/{name}", name, board=board)
        texts[f"latex/{name}.tex"] = latex.get_template("board.tex.jinja").render(board=board)
        texts[f"site/files/{name}.tex"] = texts[f"latex/{name}.tex"]
        texts[f"site/files/{name}.csv"] = curves_csv([board])
        texts[f"site/files/{name}-standings.csv"] = standings_csv([board])
    for board in charted:
        texts[f"figures/{cells.file_of(board)}-cost.svg"] = html.get_template("cost.svg.jinja").render(board=board)
    texts |= {f"site/{name}": html.get_template(name).render() for name in ("site.css", "site.js")}
    manual = read_manual([name.removeprefix("site/") for name in texts], repository)
    for chapter in manual.pages:
        texts[f"site/{chapter.file}"] = html.get_template("manual.html.jinja").render(shared, chapter=chapter)
    files = {name: content.encode() for name, content in texts.items()}
    files |= {f"site/{name}": content for name, content in manual.files.items()}
    return files | {f"site/files/{name}": content for name, content in commands.plugin_archives(boards).items()}


def _place_as_lead(board: Board) -> int:
    title = cells.title(board)
    return _LEADING_SETS.index(title) if title in _LEADING_SETS else len(_LEADING_SETS)


def _by_suite(boards: list[Board]) -> dict[str, list[Board]]:
    suites: dict[str, list[Board]] = {suite: [] for suite in _SUITE_ORDER}
    for board in boards:
        suites[board.frozen.suite if board.frozen and board.is_published_goal else "other"].append(board)
    return {suite: members for suite, members in suites.items() if members}


def _figures(boards: list[Board]) -> dict[str, bytes]:
    from mimobench.report import figures

    files: dict[str, bytes] = {}
    for board in tracked("figures", [board for board in boards if board.rows]):
        name = cells.file_of(board)
        results = [row.result for row in board.rows]
        figure = figures.draw(panels_of(featured(results) or results[:1], {}, None, "snr", None))
        for kind in ("png", "pdf"):
            files[f"figures/{name}.{kind}"] = figures.encode(figure, kind, figures.SIZES["screen"].dpi)
        files[f"site/files/{name}.pdf"] = files[f"figures/{name}.pdf"]
    return files
