"""A real scheduler and two worker processes on loopback. Each worker has a cache and a folder of its own."""

import json
import logging
import os
import socket
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import Mock

import pytest

import mimobench
from mimobench.running import processes
from mimobench.running.cluster import Cluster
from support import COMMAND, assert_one_line_error, plugin, run

DASK = str(Path(sys.executable).with_name("dask"))


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@pytest.fixture
def cluster(tmp_path):
    from distributed import Client

    port = free_port()
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    processes = [subprocess.Popen([DASK, "scheduler", "--port", str(port), *quiet], stderr=subprocess.DEVNULL)]
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        command, env = (
            [DASK, "worker", address, "--nthreads", "1", "--no-nanny", *quiet],
            os.environ | {"MIMOBENCH_HOME": "home"},
        )
        processes.append(subprocess.Popen(command, cwd=tmp_path / name, env=env, stderr=subprocess.DEVNULL))
    try:
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def counts(printed):
    return [
        (row["dataset"], row["detector"], row["vectors"], row["symbol_errors"], row["bit_errors"])
        for row in json.loads(printed)
    ]


@pytest.mark.slow
@pytest.mark.long
def test_counts_equal_the_local_runs_also_when_a_worker_is_killed(cluster, small, tmp_path):
    (address, workers), desk = cluster, tmp_path / "desk"
    desk.mkdir()
    (desk / "helper.py").write_text("GAIN = 1.1\n")
    (desk / "card.toml").write_text('summary = "mine"\n')
    preamble = "import helper, pathlib\ncard = Card.read(pathlib.Path(__file__).with_name('card.toml'))"
    plugin(desk, "time.sleep(0.1)\nreturn helper.GAIN * obs.y @ torch.linalg.pinv(obs.H).mT", preamble=preamble)
    mimobench.train("mmnet-iid", desk / "own.safetensors", rx=8, tx=4, steps=5)
    (desk / "own.h5").write_bytes(small.path.read_bytes())
    detectors = "mine.py:Mine,mmnet-iid[weights=own.safetensors]"
    arguments = [
        "evaluate",
        "--detector",
        detectors,
        "--dataset",
        "own.h5,csi20-64x32-qam16",
        "--snr",
        "12,14,18",
        "--max-vectors",
        "8192",
        "--json",
    ]
    env, journal = os.environ | {"MIMOBENCH_HOME": "remote"}, desk / "remote" / "journal"
    with subprocess.Popen(
        [*COMMAND, *arguments, "--scheduler", address], cwd=desk, env=env, stdout=subprocess.PIPE
    ) as process:
        while process.poll() is None and not any(len(path.read_bytes().splitlines()) > 6 for path in journal.glob("*")):
            time.sleep(0.05)
        workers[0].kill()
        remote = process.communicate(timeout=300)[0]
    assert process.returncode == 0 and len(counts(remote)) == 12
    assert counts(remote) == counts(run(*arguments, cwd=desk).stdout)
    assert {path.name for path in (tmp_path / "second/home/received").glob("*/*")} >= {
        "mine.py",
        "helper.py",
        "own.safetensors",
    }


@pytest.mark.slow
@pytest.mark.long
def test_slots_get_the_local_counts_also_when_a_worker_is_killed(cluster, tmp_path):
    address, workers = cluster
    mimobench.generate(output=tmp_path / "own.h5", slots=160, channel="tdl", rx=4, tx=2, snr="6:10:2", interferers=1)
    arguments = ["evaluate", "--detector", "mmse,joint", "--dataset", "own.h5,slot-umi-4x2-mcs14"]
    arguments += ["--snr", "6,8", "--max-vectors", "60000", "--json"]
    env = os.environ | {"MIMOBENCH_HOME": "remote"}
    journal = tmp_path / "remote" / "journal"
    command = [*COMMAND, *arguments, "--scheduler", address]
    with subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE) as process:
        while process.poll() is None and not any(len(path.read_bytes().splitlines()) > 4 for path in journal.glob("*")):
            time.sleep(0.05)
        assert process.poll() is None
        workers[0].kill()
        remote = json.loads(process.communicate(timeout=300)[0])
    assert len(remote) == 8 and sum(row["block_errors"] for row in remote) > 100
    local = json.loads(run(*arguments, cwd=tmp_path).stdout)
    assert [row | {"result_file": None} for row in remote] == [row | {"result_file": None} for row in local]


@pytest.mark.slow
@pytest.mark.long
def test_an_experiment_gives_the_local_numbers_on_a_cluster(cluster, tmp_path):
    (tmp_path / "paper.toml").write_text(
        '[datasets.small]\nrx = 4\ntx = 2\nsnr = "8,12"\nchannels = 128\n'
        '[tables.main]\ndataset = "small"\ndetector = "mmse"\n'
    )
    for name, scheduler in (("remote", cluster[0]), ("local", None)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("MIMOBENCH_HOME", str(tmp_path / f"{name}-home"))
            mimobench.run_experiment(tmp_path / "paper.toml", tmp_path / name, scheduler=scheduler)
    assert (tmp_path / "remote/main.csv").read_text() == (tmp_path / "local/main.csv").read_text()


@pytest.mark.slow
def test_an_unreachable_scheduler_is_one_clear_line(small):
    finished = run(
        "evaluate", "--detector", "zf", "--dataset", small.path, "--scheduler", f"tcp://127.0.0.1:{free_port()}"
    )
    assert_one_line_error(finished, "cannot reach", "dask scheduler")


@pytest.mark.parametrize("failure", [None, OSError("refused")])
def test_the_callers_dask_logger_is_left_as_it_was(monkeypatch, caplog, failure):
    import distributed

    client = Mock(side_effect=failure)
    monkeypatch.setattr(distributed, "Client", client)
    logger = logging.getLogger("distributed")
    with caplog.at_level(logging.DEBUG, "distributed"):
        with pytest.raises(mimobench.MimobenchError) if failure else nullcontext(), Cluster("a stand-in", 1, None):
            assert logger.level == logging.CRITICAL
        assert logger.level == logging.DEBUG
    assert client.return_value.close.called == (failure is None)


def test_the_trim_threshold_that_workers_ignore_is_dasks():
    import dask
    import distributed  # noqa: F401, since it brings these settings

    settings = dask.config.get("distributed.nanny.pre-spawn-environ")
    assert str(settings["MALLOC_TRIM_THRESHOLD_"]) == processes._DASK_TRIM_THRESHOLD
