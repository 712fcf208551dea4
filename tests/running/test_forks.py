"""A worker that is forked from the template is as good as a new process."""

import os
import signal
import sys
import time
from functools import partial
from types import SimpleNamespace

import psutil
import pytest

from mimobench import MimobenchError
from mimobench.running import processes
from mimobench.running.pool import LocalPool
from mimobench.running.subjects import Subject

pytestmark = pytest.mark.skipif(not processes.CAN_FORK, reason="only Linux forks its workers")


def task(expression):
    code = f"(lambda os, random, numpy, torch: {expression})(*map(__import__, ('os', 'random', 'numpy', 'torch')))"
    return SimpleNamespace(subject=Subject("expression"), perform=partial(eval, code, {}))


def in_a_new_worker(expression):
    with LocalPool(1) as pool:
        return pool.call(task(expression))


def test_workers_share_a_template_but_no_random_numbers_and_no_changes():
    draws = "random.random(), numpy.random.random(), torch.rand(1, dtype=float).item()"
    report = f"(os.getppid(), hasattr(torch, 'marked'), setattr(torch, 'marked', 1), os.getpid(), {draws})"
    first = in_a_new_worker(report)
    second = in_a_new_worker(report)
    assert first[0] == second[0] != os.getpid()
    assert not first[1] and not second[1]
    assert all(mine != theirs for mine, theirs in zip(first[3:], second[3:], strict=True))
    assert not psutil.pid_exists(first[3])


def test_a_worker_has_the_folder_cache_and_standard_error_of_the_moment(tmp_path, monkeypatch, empty_cache, capfd):
    monkeypatch.chdir(tmp_path)
    report = "(os.getcwd(), os.environ['MIMOBENCH_HOME'], print('chatter'))"
    assert in_a_new_worker(report) == (str(tmp_path), str(empty_cache), None)
    assert "chatter" in capfd.readouterr().err


def test_whatever_a_new_process_would_meet_differently_needs_a_new_template(tmp_path, monkeypatch):
    libraries = tmp_path / "site-packages"
    libraries.mkdir()
    os.utime(libraries, (0, 0))
    changes = [
        partial(monkeypatch.setenv, "CUDA_VISIBLE_DEVICES", "7"),
        partial(monkeypatch.setattr, sys, "path", [*sys.path, str(libraries)]),
        (libraries / "new-1.dist-info").mkdir,
        partial(monkeypatch.setattr, sys, "executable", "other"),
        partial(monkeypatch.setattr, os, "sched_getaffinity", lambda process: {999}),
    ]
    for change in changes:
        before = processes._circumstances()
        change()
        assert processes._circumstances() != before, change


def test_workers_that_are_ended_at_once_say_nothing_and_leave_nothing(capfd):
    template = psutil.Process(in_a_new_worker("os.getppid()"))
    others = template.children()
    for _ in range(10):
        with LocalPool(2) as pool:
            pool.start()
    assert in_a_new_worker("os.getppid()") == template.pid
    assert template.children() == others
    assert capfd.readouterr().err == ""


@pytest.mark.slow
def test_a_dead_template_is_replaced_and_its_workers_are_still_ended():
    with LocalPool(1, timeout=3) as pool:
        template, worker = map(psutil.Process, pool.call(task("(os.getppid(), os.getpid())")))
        template.send_signal(signal.SIGKILL)
        with pytest.raises(MimobenchError, match="no answer within 3 s"):
            pool.call(task("__import__('time').sleep(600)"))
        assert pool.call(task("os.getppid()")) != template.pid
    deadline = time.monotonic() + 60
    while worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
def test_without_forks_a_worker_is_a_new_process_whose_end_is_named(monkeypatch):
    monkeypatch.setattr(processes, "CAN_FORK", False)
    with LocalPool(1) as pool:
        assert pool.call(task("os.getppid()")) == os.getpid()
        with pytest.raises(MimobenchError, match="exit status 3"):
            pool.call(task("os._exit(3)"))
