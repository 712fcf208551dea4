"""Notices and progress bars, both on standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

log = logging.getLogger("mimobench")
_NOTEBOOK_SECONDS = 0.5
Item = TypeVar("Item")


class Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


def show_notices() -> None:
    log.handlers = [Notices()]
    log.propagate = False
    log.setLevel(logging.INFO)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


if _in_notebook() and not log.hasHandlers():
    show_notices()


@contextmanager
def progress_bar(title: str, hidden: bool = False) -> Iterator[Callable[..., None]]:
    """Yield `show(fraction, note="")`. The bar is drawn only on a terminal or in a notebook."""
    if hidden or not (_in_notebook() or (sys.stderr and sys.stderr.isatty())):
        yield lambda fraction, note="": None
    else:
        yield from _line(title) if _in_notebook() else _bar(title)


def tracked(title: str, items: Sequence[Item]) -> Iterator[Item]:
    """The items, behind a progress bar."""
    with progress_bar(title) as show:
        for index, item in enumerate(items):
            show(index / len(items))
            yield item


def _bar(title: str) -> Iterator[Callable[..., None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[note]}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(title, total=1.0, note="")
        yield lambda fraction, note="": progress.update(task, completed=fraction, note=note)


def _line(title: str) -> Iterator[Callable[..., None]]:
    """One line that rewrites itself, which needs no widgets."""
    shown = 0.0

    def show(fraction: float, note: str = "") -> None:
        nonlocal shown
        if time.monotonic() - shown >= _NOTEBOOK_SECONDS:
            shown = time.monotonic()
            print(f"\r{title}: {fraction:4.0%} {note:20}", end="", file=sys.stderr, flush=True)

    yield show
    if shown:
        print(f"\r{title}: done {'':20}", file=sys.stderr, flush=True)
