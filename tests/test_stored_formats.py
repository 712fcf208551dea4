"""What a release stored opens whole in every later one."""

import shutil

import numpy as np
import pytest

import mimobench
from mimobench.plugins.weights import read_weights
from mimobench.scoring.complexity import read_complexity
from support import FIXTURES, decide, draw, table, whole

V1 = FIXTURES / "stored-v1"


@pytest.mark.parametrize("name", ["dataset.h5", "dataset.zarr", "dataset.mat"])
def test_dataset(name):
    dataset = mimobench.open_dataset(V1 / name)
    assert dataset.digest[:16] == "a910dc49e6d34595"
    assert all(np.array_equal(dataset.block(0)[key], values) for key, values in whole(dataset.recipe).items())


def test_bank_and_a_dataset_made_from_it(tmp_path):
    again = mimobench.generate(output=tmp_path / "x.h5", channel=V1 / "bank.h5", snr="10", vectors=2)
    assert again.digest in mimobench.verify(V1 / "from-bank.h5")


def test_result():
    result = mimobench.read_result(V1 / "result.parquet")
    assert [(point.vectors, point.symbol_errors, point.bit_errors) for point in result.points] == [
        (18, 19, 26),
        (18, 10, 10),
    ]


def test_weights():
    obs, sent = draw(16, channels=50, rx=8, tx=4)
    decided = decide(f"channelnet-conv[features=4,iterations=3,weights={V1 / 'weights.safetensors'}]", obs)
    assert abs((decided != sent).sum() - 104) <= 2


def test_checkpoint_resumes(tmp_path):
    shutil.copy(V1 / "run.checkpoint", tmp_path)
    used = read_weights(V1 / "run.checkpoint").record["processor_seconds"]
    record = read_weights(mimobench.train("amic-net[layers=3]", tmp_path / "run", rx=8, tx=4, steps=20)).record
    assert record["steps"] == 20 and record["processor_seconds"] > used


def test_checkpoint_serves_as_weights(tmp_path):
    spec, saved = f"amic-net[layers=3,weights={V1 / 'run.checkpoint'}]", read_weights(V1 / "run.checkpoint")
    detector, scenario = mimobench.load_detector(spec), saved.scenario
    detector.prepare(scenario)
    tensors = detector.network.state_dict()
    assert all(tensor.equal(saved.tensors()[f"network/{name}"]) for name, tensor in tensors.items())
    assert detector.describe_weights(scenario)["count"] == sum(tensor.numel() for tensor in tensors.values())
    record = read_weights(mimobench.train(spec, tmp_path / "more", rx=8, tx=4, steps=1)).record
    assert record["started_from"] == saved.record


def test_entry(tmp_path):
    mimobench.build_leaderboard(V1 / "entry", tmp_path, published=False)
    assert table(tmp_path / "standings.csv")[0]["status"] == "provisional"
    assert list(mimobench.replay(V1 / "entry", jobs=1).values()) == [None]
    assert read_complexity(V1 / "entry/complexity.json")["rows"][0]["speed"] == 1


def test_a_result_of_version_2():
    result = mimobench.read_result(FIXTURES / "stored-v2" / "result.parquet")
    assert (result.measure, result.target, result.goal.code_rate) == ("bler", 0.1, 0.5)
    assert [(point.codewords, point.block_errors, point.user_symbol_errors) for point in result.points] == [
        (4, 3, [62, 61]),
        (4, 0, [29, 37]),
    ]
    assert [point.rate for point in result.points] == pytest.approx([0.5085, 0.7436], abs=1e-4)


def test_released_rows_rank(tmp_path):
    mimobench.build_leaderboard(V1.glob("published-[eo]*.parquet"), tmp_path, published=False)
    rows = [(row["detector"], row["rank"], float(row["snr_at_target_db"])) for row in table(tmp_path / "standings.csv")]
    assert rows == [("ep", "1", pytest.approx(14.89, abs=0.006)), ("oampnet", "1", pytest.approx(22.99, abs=0.005))]
