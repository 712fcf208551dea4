"""The `mimobench` command. Each command imports its machinery only when it runs, so --help is quick."""

import _thread
import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from mimobench.errors import MimobenchError, one_line, unknown_name
from mimobench.progress import show_notices
from mimobench.version import __version__

_COMMANDS = (
    *("evaluate", "generate", "listing", "download", "verify", "mirror", "importing", "import_link", "simulate"),
    *("train", "tune", "new", "check", "score", "submit", "replay", "leaderboard", "plot", "complexity", "run"),
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-"):
            raise unknown_name("command", args[0], self.commands, "`mimobench --help` lists them.")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    commands=[importlib.import_module(f"mimobench.cli.{name}").command for name in _COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="mimobench")
def cli() -> None:
    """Frozen test sets, one scorer and leaderboards for MIMO detection."""


def _fail(message: str, status: int = 1) -> NoReturn:
    click.echo(f"Error: {' '.join(message.splitlines())}", err=True)
    sys.exit(status)


@contextmanager
def _reliable_interrupts() -> Iterator[None]:
    """Make Ctrl-C a KeyboardInterrupt, also where a library would swallow it or turn it into another error."""
    usual_hook = sys.unraisablehook

    def hook(unraisable: Any) -> None:
        if unraisable.exc_type is KeyboardInterrupt:
            # It fell in a finaliser, where Python would print it and go on. Send it again once that is over.
            threading.Timer(0.01, _thread.interrupt_main, [signal.SIGTERM]).start()
        else:
            usual_hook(unraisable)

    # A scheduler's SIGTERM then cleans up like Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = hook
    try:
        yield
    except Exception as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from error
        raise
    finally:
        sys.unraisablehook = usual_hook


def main(arguments: list[str] | None = None) -> NoReturn:
    show_notices()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # accents, under an ASCII locale
    # PyTorch then runs on the processor whatever Apple's GPU lacks. It reads this as it loads.
    os.environ.setdefault("PYTORCH_ENABLE_MPS_FALLBACK", "1")
    try:
        with _reliable_interrupts():
            sys.exit(cli.main(arguments, "mimobench", standalone_mode=False, windows_expand_args=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(0)
    except click.UsageError as error:
        _fail(f"{error.format_message()} See `{error.ctx.command_path if error.ctx else 'mimobench'} --help`.", 2)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted; finished work is kept, and the same command goes on from there", 130)
    except MimobenchError as error:
        _fail(str(error))
    except BrokenPipeError:
        os._exit(1)
    except OSError as error:
        _fail(f"{one_line(error)}; check the path and its permissions")
    except MemoryError:
        _fail("out of memory; use a smaller size or fewer --jobs")
