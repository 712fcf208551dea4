"""Training on whole slots."""

import shlex

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

import mimobench
from mimobench import MimobenchError
from mimobench.channels.rays.grid import Grid
from mimobench.cli import cli
from mimobench.contract.scenario import scenario_of
from mimobench.contract.slot_conformance import run_slot_checks
from mimobench.data.bank import write_bank
from mimobench.training.conditions import condition_for
from mimobench.weights.files import read_weights
from support import slot_recipe

NAME = "slot-umi-4x2-mcs14"


def test_training_slots_follow_their_own_truth_and_are_new_at_each_step():
    data = mimobench.training_data(NAME, channels=3, snr="20:30", prbs=1, mcs=3)
    batches = iter(DataLoader(data, batch_size=None))
    first = next(batches)
    slot = first["slot"]
    x = slot.pilots.repeat(3, 1, 1, 1)
    x[:, slot.data] = slot.constellation[first["symbols"]]
    noise = first["y"] - (first["H"] @ x[..., None])[..., 0]
    assert noise.abs().square().mean() == pytest.approx(first["noise_var"], rel=4 / noise.numel() ** 0.5)
    assert 0.5e-3 <= first["noise_var"] <= 0.5e-2
    decoded = slot.decode(20 * first["bits"] - 10)
    assert decoded.passed.all() and torch.equal(decoded.messages, first["messages"])
    assert (
        torch.equal(next(iter(data))["y"], first["y"])
        and not torch.isin(next(batches)["H"].real, first["H"].real).all()
    )


def test_a_training_bank_keeps_its_last_drop_for_validation(tmp_path):
    H = np.arange(1, 5, dtype=np.complex64)[:, None, None, None, None] * np.ones((14, 12, 2, 2), np.complex64)
    write_bank(tmp_path / "bank.h5", [(H, np.arange(4))], 2, 2, {"normalize": "none"}, Grid(14, 12))
    condition = condition_for(NAME, tmp_path / "bank.h5", "0:9", prbs=1)
    scale = np.sqrt(2 * np.mean(np.arange(1, 5) ** 2))
    for draws, drops in ((condition.training, {1, 2, 3}), (condition.validation, {4})):
        assert set((scale * draws.of_step(24, 0, 0).H.real).round().unique().tolist()) == drops


def test_the_template_learns_keeps_the_contract_and_its_command_repeats_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (source,) = mimobench.new_plugin("mine", receiver=True, trainable=True).glob("*/__init__.py")
    name = f"{source}:Mine"
    options = {"channel": "tdl", "speed": "30", "rx": 2, "tx": 1, "snr": "10:12"}
    record = read_weights(mimobench.train(name, source.parent / "weights/w.safetensors", steps=15, **options)).record
    assert record["vectors"] == 15 * 2 * 576 and record["format_version"] == 2
    recipe = slot_recipe(channel="tdl", speed="30", rx=2, tx=1, snr_db=(10, 30), mcs=20)
    assert not any(run_slot_checks(lambda: mimobench.load_detector(name), recipe).values())
    receiver = mimobench.load_detector(name)
    scenario = read_weights(source.parent / "weights/w.safetensors").scenario
    receiver.prepare(scenario)
    batch = condition_for(NAME, "tdl", "11", speed="30", rx=2, tx=1).training.of_step(16, 99, 0)
    assert receiver.loss(receiver.network, batch) < receiver.loss(receiver.build(scenario), batch)
    assert "trained_for" in receiver.describe_weights(scenario_of(recipe)) and receiver.multiplications(scenario) > 0
    words = shlex.split(record["command"].replace("--steps 15", "--steps 1"))[2:]
    cli.commands["train"].main(words, standalone_mode=False)
    assert read_weights(tmp_path / "w.safetensors").scenario == scenario


def test_a_detector_trains_on_the_flat_channels_of_a_set_of_slots():
    scenario = condition_for("slot-interference-16x4-mcs14", of_slots=False).training.scenario
    assert (scenario.channel, scenario.tx, scenario.qam, scenario.slot, scenario.stages) == ("uma", 4, 16, {}, {})


@pytest.mark.parametrize(
    ("detector", "options", "words"),
    [
        ("learned-rx", {"dataset": "uma-64x32-qam16"}, "a receiver trains on whole slots"),
        ("learned-rx", {"vectors": 4}, "give the slots of a batch as --channels"),
        ("learned-rx", {"channels": 10**4}, "a batch holds 1 to 1,560 of these slots"),
        ("learned-rx", {"qam": 64}, "give --mcs in its place"),
        ("learned-rx", {"prbs": 3}, "raise --prbs"),
        ("oampnet", {"prbs": 3}, "--prbs applies to whole slots alone"),
    ],
)
def test_options_that_do_not_fit_get_one_line(tmp_path, detector, options, words):
    with pytest.raises(MimobenchError, match=words):
        mimobench.train(detector, tmp_path / "w.safetensors", **options)
