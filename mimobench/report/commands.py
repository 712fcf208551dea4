"""The commands that a board's page prints, and the plug-ins that they need."""

import io
import zipfile
from functools import cache
from pathlib import Path

from mimobench.files import shipped
from mimobench.inspection.listing import built_in_facts
from mimobench.leaderboard.board import Board, Row
from mimobench.leaderboard.ranking import base_name
from mimobench.text import printable


def command_of(row: Row) -> str:
    return row.result.metadata.command or "(scored from Python)"


@cache
def _built_in() -> frozenset[str]:
    return frozenset(built_in_facts())


@cache
def _our_plugins() -> dict[str, Path]:
    return {path.parent.name: path.parent for path in shipped("detectors").glob("*/pyproject.toml")}


def plugins_of(board: Board) -> list[str]:
    """The installed plug-ins that its rows name. One that is named by its file needs no installing."""
    names = {base_name(row.result) for row in board.checkable} - _built_in()
    return sorted(name for name in names if ".py:" not in name)


def archive_of(plugin: str) -> str | None:
    """The name under which the site offers it, if it is one of ours."""
    return f"mimobench-{plugin}.zip" if plugin in _our_plugins() else None


def commands_of(board: Board, on_the_site: bool) -> list[str]:
    """Those that repeat its rows. Markdown pages are read in a clone, and the site stands alone."""
    lines = []
    for plugin in plugins_of(board):
        if archive := archive_of(plugin):
            lines.append(f"pip install ./{archive}" if on_the_site else f"pip install ./detectors/{plugin}")
        else:
            lines.append(f"# First install the plug-in that has the detector {printable(plugin)}.")
    return lines + [row.result.metadata.command for row in board.rows if row.result.metadata.command]


def plugin_archives(boards: list[Board]) -> dict[str, bytes]:
    plugins = {plugin for board in boards for plugin in plugins_of(board)}
    return {archive: _zipped(_our_plugins()[plugin]) for plugin in plugins if (archive := archive_of(plugin))}


def _zipped(folder: Path) -> bytes:
    """With no dates and no compression, so that the same source gives the same bytes everywhere."""
    buffer = io.BytesIO()
    sources = {
        path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.suffix in (".py", ".toml")
    }
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(sources):
            entry = zipfile.ZipInfo(f"{folder.name}/{name}")
            entry.create_system = 3
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, sources[name].read_text(encoding="utf-8"))
    return buffer.getvalue()
