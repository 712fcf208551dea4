import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import mimobench
from support import COMMAND, assert_one_line_error, plugin, run

FAULTS = {
    "raises": ("return 1 / 0", "ZeroDivisionError", True),
    "nan": ("return obs.y @ obs.H.conj() * float('nan')", "NaN or infinity", False),
    "shape": ("return obs.y", "returned the shape", False),
    "hangs": ("time.sleep(600)", "no answer within 6 s", True),
    "leaks": ("kept = np.ones(200_000_000)\ntime.sleep(600)", "used over 1.2 GB", True),
    "exits": ("os._exit(3)", "exit status 3", False),
    "crashes": ("os.abort()", "signal 6", True),
}


@pytest.mark.slow
def test_each_fault_is_named_and_the_others_finish(small, tmp_path):
    # Compiling its kernel must not count against the short timeout below.
    mimobench.evaluate("zf", small, snr=[10], max_vectors=48, debug=True)
    names = {kind: plugin(tmp_path, body, file=f"{kind}.py") for kind, (body, _, _) in FAULTS.items()}
    broken_import = plugin(tmp_path, "pass", preamble="import no_such_module", file="unloadable.py")
    meddler = plugin(
        tmp_path, "print('chatter')\ntorch.linalg.solve = None\nreturn obs.y @ obs.H.conj()", file="meddler.py"
    )
    *failed, unloadable, meddled, good = mimobench.evaluate(
        [*names.values(), broken_import, meddler, "zf"],
        small,
        snr=[10],
        max_vectors=48,
        jobs=1,
        timeout=6,
        max_memory=1.2,
    )
    for (kind, (_, message, traced)), result in zip(FAULTS.items(), failed, strict=True):
        assert not result.points and names[kind] in result.failure and message in result.failure
        if traced:
            assert f'{kind}.py", line' in Path(result.failure.split("traceback is in ")[1]).read_text()
    assert "no_such_module" in unloadable.failure
    assert good.points[0].ser < meddled.points[0].ser


@pytest.mark.slow
def test_the_command_fails_in_one_line(small, tmp_path):
    name = plugin(tmp_path, "raise ValueError('first\\nsecond')")
    assert_one_line_error(
        run("evaluate", "--detector", name, "--dataset", small.path, "--jobs", 1), "Mine", "first second"
    )


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
def test_ctrl_c_ends_the_workers_and_keeps_finished_work(small, tmp_path, empty_cache):
    calls, gate = tmp_path / "calls", tmp_path / "gate"
    body = f"open({str(calls)!r}, 'a').write('x')\n"
    body += f"if os.path.getsize({str(calls)!r}) > 2 and not os.path.exists({str(gate)!r}):\n"
    name = plugin(tmp_path, body + "    time.sleep(600)\nreturn obs.y @ obs.H.conj()")
    arguments = ["evaluate", "--detector", name, "--dataset", str(small.path), "--snr", "10", "--full", "--jobs", "1"]

    def listen():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        while process.poll() is None and not (calls.exists() and calls.stat().st_size > 2):
            time.sleep(0.05)
        time.sleep(0.5)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert "interrupted" in process.communicate(timeout=60)[1] and process.returncode == 130
    assert workers and not any(worker.is_running() for worker in workers)
    gate.touch()
    assert run(*arguments).returncode == 0 and calls.stat().st_size == 3 + 8


@pytest.fixture
def installed(tmp_path):
    """An environment with three more packages: one that kills its importer, and two that share a name."""
    for package, entry in {
        "fatal": "fatal = fatal:X",
        "first": "twice = first:X",
        "second": "twice = second:X",
    }.items():
        (info := tmp_path / f"{package}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[mimobench.detectors]\n{entry}\n")
    (tmp_path / "fatal.py").write_text("import os\nos._exit(1)\n")
    return {"PYTHONPATH": str(tmp_path)}


@pytest.mark.slow
def test_a_broken_installed_plugin_breaks_nothing_else(installed, small):
    listed = {row["name"]: row["error"] for row in json.loads(run("list", "detectors", "--json", env=installed).stdout)}
    assert listed["mmse"] is None and "killed its process" in listed["fatal"] and "both" in listed["twice"]
    finished = run("evaluate", "--detector", "fatal,zf", "--dataset", small.path, "--json", "--jobs", 1, env=installed)
    assert finished.returncode == 1 and {row["detector"] for row in json.loads(finished.stdout)} == {"zf"}


def test_two_plugins_with_one_name_are_both_named(installed):
    assert_one_line_error(run("evaluate", "--detector", "twice", env=installed), "first (first:X)", "second (second:X)")
