"""Ctrl-C at awkward moments is one line, and leaves nothing behind."""

import signal
import sys
import time
import weakref

import click
import pytest

from mimobench import cli
from mimobench.data import hdf5, writing


@pytest.fixture(autouse=True)
def _usual_signals(monkeypatch):
    monkeypatch.setattr(cli, "show_notices", lambda: None)
    monkeypatch.setenv("PYTORCH_ENABLE_MPS_FALLBACK", "1")
    before = {number: signal.signal(number, signal.default_int_handler) for number in (signal.SIGINT, signal.SIGTERM)}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def interrupt(*ignored):
    signal.raise_signal(signal.SIGINT)


def interrupt_in_a_finaliser():
    """Python prints and drops an exception there. h5py has a finaliser for every object."""
    watcher = weakref.ref({1}, interrupt)
    assert watcher() is None


def assert_interrupted(arguments, capsys):
    with pytest.raises(SystemExit) as ending:
        cli.main(arguments)
    (line,) = capsys.readouterr().err.strip().splitlines()
    assert ending.value.code == 130 and "interrupted" in line


@pytest.mark.parametrize("suffix", [".h5", ".zarr", ".mat"])
def test_as_generate_opens_its_file(tmp_path, monkeypatch, capsys, suffix):
    writer_for = writing.writer_for

    def interrupted_writer(path):
        def create(*arguments):
            interrupt_in_a_finaliser()
            return writer_for(path)(*arguments)

        return create

    monkeypatch.setattr(writing, "writer_for", interrupted_writer)
    assert_interrupted(["generate", "--rx", "4", "--tx", "2", "--channels", "8", "-o", f"{tmp_path}/x{suffix}"], capsys)
    assert not list(tmp_path.iterdir())


def test_hdf5_is_not_cut_short_inside_a_write(tmp_path, monkeypatch, capsys):
    write, begun, ended = hdf5._Sink.write, [], []

    def interrupted_write(sink, data):
        begun.append(len(data))
        if len(begun) == 1:
            interrupt()
        ended.append(len(data))
        return write(sink, data)

    monkeypatch.setattr(hdf5._Sink, "write", interrupted_write)
    assert_interrupted(["generate", "--rx", "4", "--tx", "2", "--channels", "200", "-o", f"{tmp_path}/x.h5"], capsys)
    assert begun == ended and not list(tmp_path.iterdir())


def swallowing():
    interrupt_in_a_finaliser()
    for _ in range(500):
        time.sleep(0.01)


def disguising():
    try:
        interrupt()
    except KeyboardInterrupt as error:
        raise ImportError("initialisation failed") from error


@pytest.mark.parametrize("library", [swallowing, disguising])
def test_in_any_command(monkeypatch, capsys, library):
    hook = sys.unraisablehook
    monkeypatch.setitem(cli.cli.commands, "work", click.Command("work", callback=library))
    assert_interrupted(["work"], capsys)
    assert sys.unraisablehook is hook
