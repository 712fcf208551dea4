"""Machines unlike this one, by stand-ins."""

import ast
import errno
import io
import json
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import mimobench
from mimobench import MimobenchError, files, machine
from mimobench.plugins.spec import Spec, parse_specs
from mimobench.running import processes
from mimobench.running.pool import LocalPool
from mimobench.running.subjects import Subject
from support import ROOT, copy_package, plugin, run

SMALL_SET = "rayleigh-8x8-qam16"
# Root may write anywhere, so a hook refuses for it what the modes of a read-only disk would.
READ_ONLY = """
import os, sys
def refuse(event, given):
    writes = event == "os.mkdir" or (event == "open" and given[2] & (os.O_WRONLY | os.O_RDWR))
    if writes and str(given[0]).startswith(tuple(os.environ["READ_ONLY"].split(os.pathsep))):
        raise OSError(30, "Read-only file system", given[0])
sys.addaudithook(refuse)
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package, and the environment that runs it."""
    folder = tmp_path / "site"
    copy_package(folder / "mimobench")
    (folder / "datasets").symlink_to(ROOT / "datasets")
    return folder, {"PYTHONPATH": str(folder), "MIMOBENCH_HOME": str(tmp_path / "home"), "NUMBA_CACHE_DIR": ""}


def test_an_upgrade_that_changes_only_a_shared_file_compiles_anew(install, tmp_path):
    folder, env = install
    kernels = folder / "mimobench" / "kernels"
    (kernels / "shared.py").write_text(
        "from mimobench.kernels.simd import helper\n@helper\ndef gain():\n    return 1\n"
    )
    (kernels / "user.py").write_text(
        "from mimobench.kernels.cache import kernel\nfrom mimobench.kernels.shared import gain\n"
        "@kernel\ndef answer():\n    return gain()\n"
    )

    def answer():
        code = "from mimobench.progress import *; show_notices(); from mimobench.kernels.user import *; print(answer())"
        finished = subprocess.run(
            [sys.executable, "-Bc", code], env=os.environ | env, cwd=tmp_path, capture_output=True
        )
        return int(finished.stdout), b"Compiling kernels" in finished.stderr

    assert [answer(), answer()] == [(1, True), (1, False)]
    (kernels / "shared.py").write_text((kernels / "shared.py").read_text().replace("return 1", "return 2"))
    assert answer() == (2, True) and not list(folder.rglob("*.nbi"))


@pytest.mark.slow
@pytest.mark.long
def test_a_read_only_install_and_home(install, small, tmp_path):
    folder, env = install
    (folder / "sitecustomize.py").write_text(READ_ONLY)
    read_only = [folder, tmp_path / "home", tmp_path / "me"]
    env |= {"HOME": str(tmp_path / "me"), "READ_ONLY": os.pathsep.join(map(str, read_only))}
    finished = run(
        "evaluate", "--detector", "zf", "--dataset", small.path, "--json", "--jobs", 1, env=env, cwd=tmp_path
    )
    assert json.loads(finished.stdout)[-1]["ser"] < 0.01 and "is read-only" in finished.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["site"]


@pytest.mark.slow
def test_a_filled_read_only_cache_is_used_as_it_is(empty_cache, tmp_path):
    path = mimobench.open_dataset(SMALL_SET).path
    (tmp_path / "sitecustomize.py").write_text(READ_ONLY)
    env = {"PYTHONPATH": str(tmp_path), "READ_ONLY": str(empty_cache)}
    finished = run("evaluate", "--detector", "zf", "--dataset", SMALL_SET, "--snr", 17, "--jobs", 1, env=env)
    assert finished.returncode == 0 and "Making" not in finished.stderr, finished.stderr
    assert [found for found in empty_cache.rglob("*") if found.is_file() and found.suffix != ".lock"] == [path]


def test_a_file_system_without_locks(empty_cache, monkeypatch):
    fcntl = pytest.importorskip("fcntl")

    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    assert mimobench.open_dataset(SMALL_SET).official


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in reads /proc")
@pytest.mark.long
def test_nothing_is_deleted_while_a_process_has_it_open(tmp_path, monkeypatch):
    """NFS and Windows would refuse."""
    unlink, refused, deleted = os.unlink, [], []

    def strict_unlink(path, *, dir_fd=None):
        whole = Path(f"/proc/self/fd/{dir_fd}" if dir_fd else "", path).resolve()
        for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
            with suppress(psutil.Error):
                refused.extend(file.path for file in process.open_files() if file.path == str(whole))
        deleted.append(whole.name)
        unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", strict_unlink)
    mimobench.submit("zf", tmp_path / "entry", dataset=SMALL_SET, max_vectors=64, jobs=1)
    assert "twin.h5" in deleted and any(name.startswith("mimobench-trace") for name in deleted) and refused == []


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@pytest.mark.long
def test_a_launcher_as_the_interpreter(small, tmp_path, monkeypatch):
    """As in a Windows venv, the process that is started is not the one that does the work."""
    (launcher := tmp_path / "launcher").write_text(f'#!/bin/sh\n{sys.executable} "$@"\nexit $?\n')
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))
    monkeypatch.setattr(processes, "CAN_FORK", False)
    body = f"open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid()))\nkept = np.ones(150_000_000)\ntime.sleep(600)"
    with pytest.raises(MimobenchError, match="used over 1 GB"):
        mimobench.evaluate(plugin(tmp_path, body), small, jobs=1, max_memory=1, timeout=60)
    with suppress(psutil.NoSuchProcess):
        assert psutil.Process(int((tmp_path / "pid").read_text())).status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
@pytest.mark.long
def test_a_package_that_shadows_the_standard_library_harms_no_worker(small, tmp_path, monkeypatch):
    (tmp_path / "enum.py").write_text("raise ImportError('a backport')")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    assert mimobench.evaluate("zf", small, snr=[4], max_vectors=16, jobs=1, fresh=True)[0].points


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000", "job/memory.max": "2e9"}),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {"cpu/job/cpu.cfs_quota_us": "250000", "cpu/job/cpu.cfs_period_us": "100000"}
            | {"memory/job/memory.limit_in_bytes": "2e9"},
        ),
    ],
)
def test_workers_are_counted_from_the_jobs_cgroup(tmp_path, monkeypatch, membership, limits):
    for name, text in (limits | {"membership": membership}).items():
        files.write_text(tmp_path / name, text.replace("2e9", "2100000000"))
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    with LocalPool() as pool:
        assert (machine.available_cores(), machine.available_bytes(), pool.capacity) == (3, 2.1e9, 2)


def test_a_plugins_path_may_hold_commas_and_brackets(tmp_path):
    (folder := tmp_path / "Smith, J [draft]").mkdir()
    name = plugin(folder, "pass")
    assert [str(spec) for spec in parse_specs(f"zf,{name}[a=1,b=2],ep")] == ["zf", f"{name}[a=1,b=2]", "ep"]


def test_a_windows_path_is_found_on_a_linux_worker(tmp_path):
    plugin(tmp_path, "pass")
    moved = Subject("mine", Spec.parse(r"C:\Users\me\mine.py:Mine")).found_in(tmp_path)
    assert moved.spec.file == tmp_path / "mine.py"


def test_suggested_commands_are_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert files.command_line("import", r"C:\my data\x.mat", "--axes", "rx,user") == (
        r'mimobench import "C:\my data\x.mat" --axes "rx,user"'
    )


def test_no_module_needs_unix_to_be_imported():
    unix_only = {"fcntl", "resource", "pwd", "grp", "termios", "pty", "tty"}
    found = []
    for path in (path for part in ("mimobench", "tests", "detectors") for path in (ROOT / part).rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        if any(name in source for name in unix_only):
            for node in ast.parse(source).body:
                if isinstance(node, ast.Import | ast.ImportFrom):
                    names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                    found += [(path.name, name) for name in names if name in unix_only]
    assert found == []


def test_no_workflow_hides_a_failure():
    workflows = list((ROOT / ".github" / "workflows").glob("*.yml"))
    assert workflows and not any("continue-on-error" in path.read_text() for path in workflows)


@pytest.fixture
def refusing(monkeypatch):
    """Makes a folder refuse new entries as on Windows, where os.access allows them and tempfile tries other names."""
    attempts = []

    def refuse_in(folder, *functions):
        def guarded(function):
            def call(path, *arguments, **options):
                if isinstance(path, str | Path) and folder in Path(path).parents and not Path(path).is_dir():
                    attempts.append(path)
                    assert len(attempts) < 10, "it keeps trying"
                    raise PermissionError(errno.EACCES, "Access is denied", path)
                return function(path, *arguments, **options)

            return call

        for module, name in functions:
            monkeypatch.setattr(module, name, guarded(getattr(module, name)))
        windows = type(os)("os")
        vars(windows).update(vars(os), name="nt")
        monkeypatch.setattr(tempfile, "_os", windows)
        monkeypatch.setattr(tempfile, "TemporaryFile", tempfile.NamedTemporaryFile)

    return refuse_in


@pytest.mark.parametrize("functions", [[(os, "open"), (io, "open"), (os, "mkdir")], [(os, "mkdir")]])
def test_a_read_only_cache_on_windows_is_tried_once_and_replaced(empty_cache, refusing, functions):
    (empty_cache / "tuning").mkdir(parents=True)
    refusing(empty_cache, *functions)
    with tempfile.TemporaryDirectory(dir=files.scratch("tuning")) as folder:
        assert empty_cache not in Path(folder).parents
    assert not list((empty_cache / "tuning").iterdir())


class Started(Exception):
    pass


@pytest.mark.parametrize(("inherited", "expected"), [("65536", str(256 << 20)), ("4096", "4096")])
def test_a_worker_keeps_its_memory_under_dask_unless_the_user_says_otherwise(monkeypatch, inherited, expected):
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", inherited)
    assert environment_of_a_worker(monkeypatch)["MALLOC_TRIM_THRESHOLD_"] == expected


def test_a_worker_falls_back_to_the_processor_for_what_apples_gpu_lacks(monkeypatch):
    monkeypatch.delenv("PYTORCH_ENABLE_MPS_FALLBACK", raising=False)
    assert environment_of_a_worker(monkeypatch)["PYTORCH_ENABLE_MPS_FALLBACK"] == "1"


def environment_of_a_worker(monkeypatch):
    def refuse(command, env, **options):
        raise Started(env)

    monkeypatch.setattr(subprocess, "Popen", refuse)
    processes._template_for.cache_clear()
    with pytest.raises(Started) as started:
        processes.start_worker([])
    return started.value.args[0]
