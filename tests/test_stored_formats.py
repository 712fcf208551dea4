"""What a release stored opens whole in every later one."""

import shutil

import numpy as np
import pytest

import mimobench
from mimobench.channels.rays.grid import Grid
from mimobench.data.bank import open_bank
from mimobench.inspection.complexity import read_complexity
from mimobench.weights.files import read_weights
from support import FIXTURES, decide, draw, table, whole

V1, SECOND, THIRD = FIXTURES / "stored-v1", FIXTURES / "stored-0.2", FIXTURES / "stored-0.3"


@pytest.mark.parametrize("name", ["dataset.h5", "dataset.zarr", "dataset.mat"])
def test_dataset(name):
    dataset = mimobench.open_dataset(V1 / name)
    assert dataset.digest[:16] == "a910dc49e6d34595"
    assert all(np.array_equal(dataset.block(0)[key], values) for key, values in whole(dataset.recipe).items())


def test_bank_and_a_dataset_made_from_it(tmp_path):
    again = mimobench.generate(output=tmp_path / "x.h5", channel=V1 / "bank.h5", snr="10", vectors=2)
    assert again.digest in mimobench.verify(V1 / "from-bank.h5")


def test_bank_with_a_grid():
    bank = open_bank(THIRD / "grid-bank.h5")
    assert bank.digest[:16] == "9c42902b632513e0" and bank.grid == Grid(3, 4, 250e-6, 30e3)
    assert np.array_equal(bank.read_grid(range(2)), np.arange(1, 97).reshape(2, 3, 4, 2, 2) * (1 - 0.5j))


@pytest.mark.parametrize(("name", "digest"), [("uma", "8220d075829a1cca"), ("adc", "2659ab234c67d09f")])
def test_dataset_of_a_3gpp_model_or_with_a_stage(name, digest):
    dataset = mimobench.open_dataset(THIRD / f"{name}-dataset.h5")
    assert dataset.digest[:16] == digest
    assert all(np.array_equal(dataset.block(0)[key], values) for key, values in whole(dataset.recipe).items())


def test_dataset_of_a_users_link():
    assert "168a0ad5f55a0dcb" in mimobench.verify(THIRD / "link-dataset.h5")
    dataset = mimobench.open_dataset(THIRD / "link-dataset.h5")
    assert dataset.recipe.description == "Two users on antennas of their own"
    assert dataset.recipe.given_noise_var == (0.5,)


def test_result_with_two_passes():
    result = mimobench.read_result(THIRD / "result.parquet")
    (point,) = result.points
    assert (result.passes, point.symbol_errors, point.figures["codewords"]) == (2, 12, 2)
    assert point.figures["rate"] == pytest.approx(0.974899, abs=1e-6)


def test_weights_of_a_3gpp_model():
    scenario = read_weights(THIRD / "uma-weights.safetensors").scenario
    assert (scenario.channel, dict(scenario.parameters)["array"]) == ("uma", "1x2")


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


def test_a_result_of_version_3_has_its_one_scale_at_every_point():
    result = mimobench.read_result(FIXTURES / "stored-v3" / "result.parquet")
    assert [(row["decoder_llr_scale"], row["block_errors"]) for row in result.rows()] == [(0.46, 4), (0.46, 0)]


def test_a_result_of_version_4():
    result = mimobench.read_result(FIXTURES / "stored-v4" / "result.parquet")
    assert [(row["decoder_llr_scale"], row["block_errors"]) for row in result.rows()] == [(0.55, 4), (0.46, 0)]


def test_released_rows_rank(tmp_path):
    mimobench.build_leaderboard(V1.glob("published-[eo]*.parquet"), tmp_path, published=False)
    rows = [(row["detector"], row["rank"], float(row["snr_at_target_db"])) for row in table(tmp_path / "standings.csv")]
    assert rows == [("ep", "1", pytest.approx(14.89, abs=0.006)), ("oampnet", "1", pytest.approx(22.99, abs=0.005))]


@pytest.mark.parametrize("name", ["dataset.h5", "dataset.zarr", "dataset.mat"])
def test_a_dataset_of_the_second_release(name):
    dataset = mimobench.open_dataset(SECOND / name)
    assert dataset.digest[:16] == "3dc12ecba5ecbcde"
    assert all(np.array_equal(dataset.block(0)[key], values) for key, values in whole(dataset.recipe).items())


def test_a_simulated_bank_of_the_second_release(tmp_path):
    again = mimobench.generate(output=tmp_path / "x.h5", channel=SECOND / "bank.h5", snr="10", vectors=2)
    assert again.digest in mimobench.verify(SECOND / "from-bank.h5")


def test_a_soft_result_and_a_complexity_table_of_the_second_release():
    points = mimobench.read_result(SECOND / "result.parquet").points
    assert [point.symbol_errors for point in points] == [7, 2]
    figures = [figure for point in points for figure in (point.rate, point.rate_as_given, point.llr_scale)]
    assert figures == pytest.approx([0.6614, 0.6604, 1.0779, 0.7911, 0.7904, 1.057], abs=1e-4)
    assert [row["multiplications"] for row in read_complexity(SECOND / "complexity.json")["rows"]] == [613, 554]


def test_a_checkpoint_of_the_second_release_ends_in_the_weights_that_it_gave_then(tmp_path, caplog):
    shutil.copy(SECOND / "run.checkpoint", tmp_path)
    options = {"channel": "rician", "rx": 8, "tx": 4, "snr": "10:16", "steps": 24}
    with caplog.at_level("INFO", "mimobench"):
        finished = read_weights(mimobench.train("oampnet[layers=3]", tmp_path / "run", **options)).tensors()
    assert "Resuming from step 12" in caplog.text
    for name, tensor in read_weights(SECOND / "weights.safetensors").tensors().items():
        assert finished[name].tolist() == pytest.approx(tensor.tolist(), abs=1e-3)


@pytest.mark.slow
def test_an_entry_with_soft_outputs_ranks_and_its_replay_names_the_release_that_repeats_it(tmp_path):
    mimobench.build_leaderboard(SECOND / "entry", tmp_path, published=False)
    needed = [float(row["snr_at_target_db"]) for row in table(tmp_path / "standings.csv")]
    assert needed == pytest.approx([19.92, 24.55], abs=0.005)
    findings = mimobench.replay(SECOND / "entry", quick=True, jobs=1, seed=0).values()
    assert len(findings) == 2 and all(finding is None or "mimobench 0.2.0 wrote it" in finding for finding in findings)
