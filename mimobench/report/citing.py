"""BibTeX entries."""

from mimobench.leaderboard.board import Board
from mimobench.report.escaping import latex
from mimobench.scoring.results import wording
from mimobench.version import __version__

_TITLE = "mimobench: frozen test sets and leaderboards for {MIMO} detection"


def bibtex(repository: str, board: Board | None = None) -> str:
    """For the benchmark, or for one of its sets."""
    fields = {"author": "{The mimobench authors}", "title": _TITLE, "note": f"Version {__version__}"}
    key = "mimobench"
    if board:
        key += f"-{board.sample.digest[:8]}"
        fields["note"] = latex(wording.citation(board.sample))
    if repository:
        fields["url"] = repository
    lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
    return f"@misc{{{key},\n{lines}}}\n"
