"""Training over ranges of users, modulations and stages."""

import shlex
from collections import Counter

import pytest
import torch

import mimobench
from mimobench import MimobenchError, Scenario
from mimobench.training.loop import Run
from mimobench.weights.files import read_weights
from mimobench.weights.lookup import known_to_work

BASE = {"rx": 8, "tx": 2, "qam": 4, "snr": "10:10", "channels": 2, "vectors": 1}


class Network(torch.nn.Module):
    """It has one gain for each modulation, and uses that of its own."""

    def __init__(self, scenario):
        super().__init__()
        self.gains = torch.nn.Parameter(torch.zeros(3))
        self.scenario = scenario

    def forward(self, H, y, noise_var):
        return self.gains[(4, 16, 64).index(self.scenario.qam)] * y @ H


class Free(mimobench.TrainableDetector):
    recipes = {"default": mimobench.TrainingRecipe(optimizer="adam")}  # noqa: RUF012
    tied_to_modulation = False

    def build(self, scenario):
        return Network(scenario)


def test_each_combination_reaches_its_own_network_and_all_share_the_weights(tmp_path):
    seen = Counter()

    class Watched(Free):
        def loss(self, network, batch):
            users, qam = network.scenario.tx, network.scenario.qam
            assert batch.H.shape[2] == 2 * users and torch.isin(batch.x, network.scenario.levels).all()
            # The gap between levels, squared, over the noise of one user's share is the same for each modulation.
            assert batch.noise_var.mean() * (qam - 1) / users == pytest.approx(3 * 0.1 / 16, rel=0.002)
            seen[users, qam, bool(network.scenario.stages)] += 1
            return super().loss(network, batch)

    vary = {"tx": "2:3", "qam": [4, 16], "adc-bits": "2,none"}
    weights = read_weights(mimobench.train(Watched(), tmp_path / "w.safetensors", steps=60, vary=vary, **BASE))
    assert len(seen) == 8 and (weights.tensors()["gains"] > 0).tolist() == [True, True, False]
    assert known_to_work(weights, Scenario(rx=8, tx=3, qam=16, stages={"adc_bits": 2}))
    assert not any(known_to_work(weights, Scenario(rx=8, tx=tx, qam=qam)) for tx, qam in [(4, 16), (2, 64)])
    assert "adc_bits=2,none" in shlex.split(weights.record["command"]) and "qam=4,16" in weights.describe()


def test_a_resumed_run_ends_with_the_same_weights(tmp_path, monkeypatch):
    options = BASE | {"steps": 10, "vary": {"qam": "4,16"}}
    whole = mimobench.train(Free(), tmp_path / "whole.safetensors", **options)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("mimobench.training.loop.CHECKPOINT_SECONDS", 0)
        patch.setattr(Run, "_validate", lambda run: 1 / 0)
        mimobench.train(Free(), tmp_path / "cut.safetensors", **options)
    with pytest.raises(MimobenchError, match="another varied"):
        mimobench.train(Free(), tmp_path / "cut.safetensors", **options | {"vary": None})
    resumed = mimobench.train(Free(), tmp_path / "cut.safetensors", **options)
    assert torch.equal(read_weights(resumed).tensors()["gains"], read_weights(whole).tensors()["gains"])


@pytest.mark.parametrize(
    ("vary", "changes", "message"),
    [
        ({"qam": "4,16"}, {"tied_to_modulation": True}, "set tied_to_modulation = False"),
        ({"tx": "2:3"}, {"tied_to_size": True}, "tx cannot vary"),
        ({"tx": "2:3"}, {"build": lambda self, scenario: torch.nn.Linear(scenario.tx, 1)}, "other shapes"),
        ({"csi": "10"}, {}, "did you mean 'csi_snr'"),
        ({"tx": "few"}, {}, "cannot read tx=few"),
        ({"tx": "0:2"}, {}, "tx 0 is impossible"),
        ({"tx": "1:20", "rx": "1:20"}, {}, "over the limit of 256"),
    ],
)
def test_bad_ranges(tmp_path, vary, changes, message):
    with pytest.raises(MimobenchError, match=message):
        mimobench.train(type("Other", (Free,), changes)(), tmp_path / "w.safetensors", steps=1, vary=vary, **BASE)
    assert not list(tmp_path.iterdir())
