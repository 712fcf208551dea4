"""Make every table, figure and page from result files alone."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2

from mimobench import text
from mimobench.data.catalogue import SUITES
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path, refuse_overwrite, slug, write_bytes
from mimobench.leaderboard.board import Board, make_boards
from mimobench.leaderboard.collection import Collection, collect
from mimobench.leaderboard.ranking import base_name
from mimobench.progress import progress_bar
from mimobench.report import cells, charts, escaping
from mimobench.report.claim_pages import claim_sections
from mimobench.report.csv_tables import curves_csv, standings_csv
from mimobench.report.curves import panels_of
from mimobench.report.detector_pages import detector_pages
from mimobench.report.styles import featured
from mimobench.scoring.results import wording

# The front page's picture is of the first of these that has rows.
_LEADING_SETS = ("uma-64x32-qam16",)
_FIGURE_KINDS = (".png", ".pdf")


def build_leaderboard(
    results: PathLike | Iterable[PathLike] = (),
    output: PathLike = "leaderboard",
    *,
    published: bool = True,
    check: bool = False,
    force: bool = False,
) -> list[Path]:
    """Write Markdown, CSV, LaTeX, figures and a site under `output`, from the published results and `results`.

    With `check`, write nothing, and raise if a table or page there differs from what the results give.
    """
    root = local_path(output)
    collection = collect([results] if isinstance(results, str | Path) else results, published)  # type: ignore[arg-type]
    boards = make_boards(collection)
    files = {root / name: content.encode() for name, content in _texts(collection, boards, published).items()}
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


def _earlier_pages(root: Path) -> list[Path]:
    """The files of the detectors and boards that an earlier run wrote here, known by having both kinds of page."""
    paths = []
    for page in (root / "detectors").glob("*.md"):
        if (twin := root / "site" / f"detector-{page.stem}.html").is_file():
            paths += [page, twin]
    for page in (root / "tables").glob("*.md"):
        if (twin := root / "site" / f"{page.stem}.html").is_file():
            figures = [root / "figures" / f"{page.stem}{ending}" for ending in ("-cost.svg", *_FIGURE_KINDS)]
            paths += [page, twin, root / "latex" / f"{page.stem}.tex", *figures]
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
    environment.globals.update(
        cells=cells, wording=wording, text=text, charts=charts, page_of=lambda row: slug(base_name(row.result))
    )
    return environment


class _Verbatim(str):
    """Text that is safe as it is, such as one line of an indented code block."""


def _texts(collection: Collection, boards: list[Board], published: bool) -> dict[str, str]:
    markdown = _environment(escaping.markdown)
    latex = _environment(escaping.latex)
    html = _environment()
    suites: dict[str, list[Board]] = {suite: [] for suite in (*SUITES[::-1], "other")}
    for board in boards:
        suites[board.frozen.suite if board.frozen and board.is_published_goal else "other"].append(board)
    charted = [board for board in boards if charts.cost_chart(board)]
    lead = min(charted, key=lambda board: cells.title(board) not in _LEADING_SETS, default=None)
    shared = {
        "suites": {suite: members for suite, members in suites.items() if members},
        "lead": lead,
        "news": cells.what_is_open(lead, boards),
        "claims": claim_sections(collection) if published else [],
        "detectors": detector_pages(boards),
    }
    texts = {"standings.csv": standings_csv(boards), "curves.csv": curves_csv(boards)}

    def add(template: str, markdown_page: str, site_page: str, **values: Any) -> None:
        texts[f"{markdown_page}.md"] = markdown.get_template(f"{template}.md.jinja").render(shared, **values)
        texts[f"site/{site_page}.html"] = html.get_template(f"{template}.html.jinja").render(shared, **values)

    add("front", "README", "index")
    add("grid", "grid", "grid")
    if shared["claims"]:
        add("claims", "claims", "claims")
    for page in detector_pages(boards):
        add("detector", f"detectors/{page.file}", f"detector-{page.file}", page=page)
    for board in boards:
        add("board", f"tables/{cells.file_of(board)}", cells.file_of(board), board=board)
        texts[f"latex/{cells.file_of(board)}.tex"] = latex.get_template("board.tex.jinja").render(board=board)
    for board in charted:
        texts[f"figures/{cells.file_of(board)}-cost.svg"] = html.get_template("cost.svg.jinja").render(board=board)
    return texts | {f"site/{name}": html.get_template(name).render() for name in ("site.css", "site.js")}


def _figures(boards: list[Board]) -> dict[str, bytes]:
    from mimobench.report import figures

    files: dict[str, bytes] = {}
    with progress_bar("figures") as show:
        for index, board in enumerate(board for board in boards if board.rows):
            show(index / len(boards))
            results = [row.result for row in board.rows]
            figure = figures.draw(panels_of(featured(results) or results[:1], {}, None, "snr", None))
            for kind in ("png", "pdf"):
                files[f"figures/{cells.file_of(board)}.{kind}"] = figures.encode(
                    figure, kind, figures.SIZES["screen"].dpi
                )
    return files
