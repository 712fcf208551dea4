"""Make every table, figure and page from result files alone."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2

from mimobench.errors import MimobenchError
from mimobench.files import PathLike, refuse_overwrite, write_bytes
from mimobench.leaderboard.board import COLUMNS, Board, make_boards, overview
from mimobench.leaderboard.claims import judge_claims
from mimobench.leaderboard.collection import Collection, collect
from mimobench.progress import progress_bar
from mimobench.report import charts, escaping, figures, wording
from mimobench.report.csv_tables import curves_csv, standings_csv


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
    root = Path(output)
    collection = collect([results] if isinstance(results, str | Path) else results, published)  # type: ignore[arg-type]
    boards = make_boards(collection)
    files = {root / name: text.encode() for name, text in _texts(collection, boards, published).items()}
    if not check:
        files |= {root / name: content for name, content in _figures(boards).items()}
    stale = [path for path, content in files.items() if not (path.is_file() and path.read_bytes() == content)]
    if check and stale:
        raise MimobenchError(
            f"{len(stale)} files differ from the results, the first {stale[0]}; "
            f"run `mimobench leaderboard -o {root} --force`"
        )
    for path in stale:
        refuse_overwrite(path, force)
    for path in stale:
        write_bytes(path, files[path])
    return list(files)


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
    environment.filters["code"] = lambda text: _Verbatim(wording.printable(text))
    environment.globals.update(columns=COLUMNS, wording=wording, charts=charts)
    return environment


class _Verbatim(str):
    """One line of an indented code block, or a name that the program made."""


def _texts(collection: Collection, boards: list[Board], published: bool) -> dict[str, str]:
    markdown, latex, html = _environment(escaping.markdown), _environment(escaping.latex), _environment()
    matrix, reasons = overview(boards)
    claims = judge_claims(collection) if published else []
    shared = {"boards": boards, "matrix": matrix, "reasons": reasons, "claims": claims}
    texts = {
        "README.md": markdown.get_template("overview.md.jinja").render(shared),
        "site/index.html": html.get_template("overview.html.jinja").render(shared),
        "standings.csv": standings_csv(boards),
        "curves.csv": curves_csv(boards),
    }
    if claims:
        texts["claims.md"] = markdown.get_template("claims.md.jinja").render(shared)
        texts["site/claims.html"] = html.get_template("claims.html.jinja").render(shared)
    for board in boards:
        texts[f"tables/{board.file}.md"] = markdown.get_template("board.md.jinja").render(shared, board=board)
        texts[f"latex/{board.file}.tex"] = latex.get_template("board.tex.jinja").render(shared, board=board)
        texts[f"site/{board.file}.html"] = html.get_template("board.html.jinja").render(shared, board=board)
    return texts


def _figures(boards: list[Board]) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    with progress_bar("figures") as show:
        for index, board in enumerate(board for board in boards if board.rows):
            show(index / len(boards))
            figure = figures.draw(
                {board.name: [row.result for row in board.rows]}, [quoted for quoted, _ in board.quoted]
            )
            files |= {f"figures/{board.file}.{kind}": figures.encode(figure, kind) for kind in ("png", "pdf")}
    return files
