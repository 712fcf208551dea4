import json
import subprocess
import sys

import pytest

import mimobench
from support import FIXTURES, assert_one_line_error, plugin, run


def test_help_imports_nothing_heavy():
    code = (
        "import sys\nfrom mimobench.cli import cli\n"
        "for name in [[], *([name] for name in cli.commands)]: cli.main([*name, '--help'], standalone_mode=False)\n"
        "print(sorted({'torch', 'numba', 'numpy', 'h5py'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("[]\n")


def test_every_public_name_resolves_and_has_a_docstring():
    assert all(getattr(mimobench, name).__doc__ for name in mimobench.__all__)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("evalute", "did you mean 'evaluate'"),
        ("evaluate", "--detector"),
        ("evaluate --detector chanelnet-mlp", "did you mean 'channelnet-mlp'"),
        ("evaluate --detector mmse --dataset raleigh-64x32-qam16", "did you mean 'rayleigh-64x32-qam16'"),
        ("evaluate --detector mmse --dataset absent.h5", "does not exist"),
        ("evaluate --detector mmse --plot figure.bmp", ".png or .pdf"),
        (f"evaluate --detector mmse --dataset {FIXTURES}/quadriga/a_array_v7.mat", "mimobench import"),
        (f"evaluate --detector mmse --dataset {FIXTURES}/stored-v1/bank.h5", "is a bank"),
        ("generate --snr 18:10:1 -o x.h5", "is empty"),
        ("generate --rx many", "--rx"),
        ("generate --rx 8", "-o FILE.h5"),
        ("generate -o x.csv", ".h5, .zarr or .mat"),
        ("generate --qam bpsk -o x.h5", "bpsk is not supported"),
        ("generate --qam 8PSK -o x.h5", "not supported"),
        ("generate --qam 1024 -o x.h5", "not supported"),
        ("generate --k-factor 3 -o x.h5", "add --channel rician"),
        ("generate --power-spread -1 -o x.h5", "from 0 to 60"),
        ("generate --snr 3 --ebn0 3 -o x.h5", "keep one"),
        ("generate hard", "is a suite"),
        ("evaluate --detector mmse --measure bleh", "did you mean"),
        ("evaluate --detector mmse --target 2", "between 0 and 1"),
        ("evaluate --detector mmse --measure bler --code-rate 1.2", "from 0.2 to 0.95"),
        ("simulate cdl -o x.h5", "unknown scenario"),
        ("simulate uma --array 40x40 -o x.h5", "over the limit"),
        ("plot -o x.pdf", "nothing to plot"),
        ("download", "--all"),
        ("verify uma-64x32-qam16", "not in the cache"),
        (f"import {FIXTURES}/README.md -o x.h5", "no row of numbers"),
        (f"leaderboard {FIXTURES}/README.md", "not a whole result file"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, empty_cache, arguments, words):
    assert_one_line_error(run(*arguments.split(), cwd=tmp_path), words)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.long
def test_evaluate_on_real_channels_says_which_weights_it_used():
    finished = run(
        "evaluate",
        "--detector",
        "channelnet-mlp",
        "--dataset",
        "uma-64x32-qam16",
        "--snr",
        32,
        "--max-vectors",
        128,
        "--jobs",
        1,
    )
    assert "Weights: channelnet-mlp-uma-qam16, trained on bank uma-nlos-64x32-train" in finished.stdout


@pytest.mark.slow
@pytest.mark.long
def test_check_reports_each_finding(tmp_path):
    finished = run("check", plugin(tmp_path, "obs.H.mul_(1.01)\nreturn obs.y @ obs.H.conj()"))
    assert finished.returncode == 1
    assert [line.split(":")[0] for line in finished.stdout.splitlines()] == [
        "ok      shapes and finite values",
        "FAILED  inputs left alone",
        "ok      the same answer twice",
        "ok      no state between calls",
        "ok      no memory of another SNR",
        "ok      no use of other vectors",
        "ok      the same answer in any batch",
        "ok      uses only what its card declares",
        "ok      a possible cost",
    ]


@pytest.mark.slow
@pytest.mark.long
def test_complexity_counts_and_times():
    rows = json.loads(
        run("complexity", "--detector", "zf,amic-net,bound", "--sizes", "8x4", "--qam", 4, "--json").stdout
    )
    assert [row["detector"] for row in rows] == ["mmse", "zf", "amic-net", "bound"] and rows[0]["speed"] == 1
    assert (
        rows[2]["multiplications"] == 2 * 8 * 4 * 5 + 4 * 8 * 4 + 20 * 64
        and "training_ms" in rows[2]
        and "note" in rows[3]
    )


def test_list_shows_the_sets_and_banks():
    assert len(run("list", "datasets").stdout.splitlines()) == 1 + 29
    assert run("list", "banks").stdout.count("512 of 64 x 32") == 3


def test_what_people_type(tmp_path):
    typed = ["--snr", "-10:2:10", "--qam", "16QAM", "--rx", 4, "--tx", 2, "--channels", 2, "--output=~/x.h5"]
    finished = run("generate", *typed, cwd=tmp_path, env={"HOME": str(tmp_path / "me")})
    assert "for MATLAB's reading write -10:10:2" in finished.stderr
    assert [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.h5")] == ["me/x.h5"]


def test_a_home_folder_and_lmmse_from_python(small, monkeypatch):
    monkeypatch.setenv("HOME", str(small.path.parent))
    assert mimobench.open_dataset("~/small.h5").digest == small.digest
    assert type(mimobench.load_detector("lmmse")) is type(mimobench.load_detector("mmse"))


@pytest.mark.slow
@pytest.mark.long
def test_debug_stops_at_a_breakpoint_and_shows_the_traceback(small, tmp_path):
    name = plugin(tmp_path, "breakpoint()\nreturn 1 / 0")
    finished = run("evaluate", "--detector", name, "--dataset", small.path, "--debug", input="p obs.H.shape\nc\n")
    assert "(Pdb) torch.Size([64, 8, 4])" in finished.stdout
    assert finished.returncode == 1 and "return 1 / 0" in finished.stderr


@pytest.mark.slow
@pytest.mark.long
def test_list_and_a_repeated_evaluate_start_neither_torch_nor_a_worker(small):
    arguments = ["evaluate", "--detector", "zf,channelnet-mlp", "--dataset", str(small.path), "--snr", "4"]
    code = (
        "import sys\nfrom mimobench.cli import cli\n"
        "sys.addaudithook(lambda event, given: event == 'subprocess.Popen' and print(given))\n"
        f"for arguments in ({arguments}, ['list']): cli.main(arguments, standalone_mode=False)\n"
        "print(sorted({'torch', 'numba', 'pandas'} & set(sys.modules)))"
    )
    assert run(*arguments, "--jobs", 1).returncode == 0
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.endswith("[]\n") and "running.worker" not in printed
