"""Settings that cannot be meant, inputs that must not be lost, and what we assume of the system."""

import errno
import os
import shutil
import subprocess
import sys
import threading
import time

import psutil
import pytest

import mimobench
from mimobench import MimobenchError
from mimobench.data.bank import grid_from_options
from mimobench.data.recipe import Recipe
from mimobench.files import file_lock
from mimobench.machine import is_running
from mimobench.running.processes import _environment
from mimobench.weights.files import read_weights, write_weights
from support import FIXTURES, plugin

V1 = FIXTURES / "stored-v1"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"channel": "tdl", "delay_spread": 300e-9}, "in nanoseconds"),
        ({"channel": "cdl", "delay_spread": 0.3}, "in nanoseconds"),
        ({"channel": "uma", "mast_height": 150}, "at most 50 m"),
        ({"channel": "umi", "mast_height": 40}, "at most 25 m"),
        ({"channel": "tdl", "slots": 1, "delay_spread": 10_000}, "cyclic prefix"),
        ({"channel": "tdl", "slots": 1, "carrier": 100, "speed": 300}, "Doppler shift of 100,069 Hz"),
    ],
)
def test_a_slipped_unit_or_a_setting_past_the_model_is_refused(tmp_path, options, words):
    with pytest.raises(MimobenchError, match=words):
        mimobench.generate(output=tmp_path / "set.h5", rx=4, tx=2, **options)
    if "slots" not in options:
        with pytest.raises(MimobenchError, match=words):
            mimobench.train("oampnet", tmp_path / "weights", rx=4, tx=2, snr="0:10", **options)
        # A set that an earlier release made with them still opens.
        assert Recipe.from_dict({"rx": 4, "tx": 2} | options).channel == options["channel"]


@pytest.mark.parametrize(("symbol_time", "spacing"), [(35.7e-6, 0.03), (0.0357, 0.03), (35.7, 3e-5), (35.7, 30e3)])
def test_so_is_a_grids_step_in_another_unit(symbol_time, spacing):
    with pytest.raises(MimobenchError, match="is impossible"):
        grid_from_options(14, 48, symbol_time, spacing)


COMMANDS = {
    "train --channel": (
        "bank.h5",
        lambda path, out: mimobench.train("oampnet", out, channel=path, snr="0:9", force=True),
    ),
    "train --dataset": ("dataset.h5", lambda path, out: mimobench.train("oampnet", out, dataset=path, force=True)),
    "train from weights": (
        "weights.safetensors",
        lambda path, out: mimobench.train(f"channelnet-conv[features=4,iterations=3,weights={path}]", out, force=True),
    ),
    "generate": ("bank.h5", lambda path, out: mimobench.generate(output=out, channel=path, force=True)),
    "import": ("bank.h5", lambda path, out: mimobench.import_bank(path, out, force=True)),
    "import-link": ("dataset.h5", lambda path, out: mimobench.import_link(path, out, describe="x", force=True)),
    "complexity": ("dataset.h5", lambda path, out: mimobench.complexity("mmse", dataset=path, output=out, force=True)),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_replaces_its_own_input_under_any_name(tmp_path, command):
    name, call = COMMANDS[command]
    path = shutil.copy(V1 / name, tmp_path / name)
    os.link(path, tmp_path / "link.h5")
    for output in (path, tmp_path / "link.h5", tmp_path):
        with pytest.raises(MimobenchError, match="would replace its own source"):
            call(path, output)
    assert path.read_bytes() == (V1 / name).read_bytes()


def test_nor_a_plug_in_or_a_result(tmp_path):
    name = plugin(tmp_path, "return obs.y")
    with pytest.raises(MimobenchError, match="would replace its own source"):
        mimobench.complexity(name, output=tmp_path / "mine.py", force=True)
    result = shutil.copy(V1 / "result.parquet", tmp_path / "result.csv")
    with pytest.raises(MimobenchError, match="would replace its own source"):
        mimobench.plot(result, result, force=True)


def test_without_flock_nobody_waits_for_a_holder_that_died_elsewhere(tmp_path, monkeypatch):
    def no_flock(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def go_on():
        with file_lock(tmp_path / "set.h5"):
            passed.set()

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_flock)
    (tmp_path / ".set.h5.lock").write_text("12345\nanother-host\n")
    passed = threading.Event()
    threading.Thread(target=go_on, daemon=True).start()
    assert passed.wait(20)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no zombies")
def test_a_zombie_is_not_running():
    with subprocess.Popen([sys.executable, "-c", "pass"]) as child:
        while psutil.Process(child.pid).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)
        assert is_running(os.getpid()) and not is_running(child.pid)


def test_a_worker_has_one_thread_of_numbas_too(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "8")
    assert _environment()["NUMBA_NUM_THREADS"] == "1"


def test_complex_weights_can_be_stored(tmp_path):
    weights = read_weights(V1 / "weights.safetensors")
    tensors = {name: tensor * (1 + 2j) for name, tensor in weights.tensors().items()}
    write_weights(tmp_path / "complex.safetensors", tensors, weights.record)
    stored = read_weights(tmp_path / "complex.safetensors").tensors()
    assert all(stored[name].equal(tensor) for name, tensor in tensors.items())
