"""The cost of any PyTorch code is true, or says what it leaves out."""

import math

import pytest
import torch
from torch import nn

import mimobench
from mimobench import Card, Detector, Estimator, Scenario, llrs_from_gaussian
from mimobench.contract.multiplications import AtLeast, count_multiplications
from mimobench.running.inside.costs import cost_of
from mimobench.signal import llrs
from mimobench.signal.qam import Qam
from support import table

X = torch.ones(5, 3, 8)  # steps, batch, features
LAYERS = {
    "product": (lambda: X @ torch.ones(8, 2), 15 * 16),
    "einsum": (lambda: torch.einsum("abi,ij->abj", X, torch.ones(8, 2)), 15 * 16),
    "broadcast": (lambda: (X[..., None] * torch.ones(8, 2)).sum(-2), 15 * 16),
    "linear": (lambda: nn.Linear(8, 2)(X), 15 * 16),
    "convolution": (lambda: nn.Conv1d(3, 4, 3)(X), 5 * 6 * 4 * 9),
    "solve": (lambda: torch.linalg.solve(torch.eye(3), X[0]), 9 + 72),
    "fft": (lambda: torch.fft.fft(X + 0j), 15 * 2 * 8 * 3),
    "real fft": (lambda: torch.fft.irfft(torch.fft.rfft(X)), 2 * 15 * 8 * 3),
    "lstm": (lambda: nn.LSTM(8, 4)(X), 15 * 4 * 4 * 12),
    "gru": (lambda: nn.GRU(8, 4, bidirectional=True)(X), 2 * 15 * 3 * 4 * 12),
    "transformer": (
        lambda: nn.TransformerEncoderLayer(8, 2, 16, batch_first=True).eval()(X),
        15 * (4 * 64 + 2 * 128 + 48),
    ),
    "gamma": (lambda: X.lgamma(), 0),
}


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("name", LAYERS)
def test_a_layers_count(name, mode):
    layer, expected = LAYERS[name]
    count = count_multiplications(mode()(layer))
    assert count == pytest.approx(expected) and not isinstance(count, AtLeast)


def test_our_own_demapper_keeps_a_count_complete():
    llrs._levels_by_value.cache_clear()
    points = torch.tensor(Qam(16).points)
    assert not isinstance(count_multiplications(lambda: llrs_from_gaussian(X + 0j, 1.0, points)), AtLeast)


class OwnLoop(Detector):
    def prepare(self, scenario, device="cpu"):
        self.layers = {"last": nn.Linear(2, 2)}

    def detect(self, obs):
        matched = obs.y @ torch.linalg.pinv(obs.H).mT
        return torch.view_as_complex(self.layers["last"](torch.view_as_real(matched)))


class Bilinear(OwnLoop):
    def detect(self, obs):
        nn.Bilinear(8, 8, 1)(X, X)
        return super().detect(obs)


class StopsEarly(OwnLoop):
    def detect(self, obs):
        for _ in range(math.ceil(-math.log10(obs.noise_var))):
            estimates = super().detect(obs)
        return estimates


class InNumPy(Detector):
    def detect(self, obs):
        return obs.y.numpy() @ obs.H.numpy().conj()


def cost(kind):
    scenario = Scenario(rx=8, tx=4, qam=16)
    (detector := kind()).prepare(scenario)
    return cost_of(detector, scenario, run_any=True)


def test_a_network_from_a_users_own_loop_is_counted_with_its_parameters():
    inverse = 4 * 11 * 8 * 4 * 4
    assert cost(OwnLoop) == {
        "multiplications": inverse + 4 * 32 + 16,
        "multiplications_basis": "counted",
        "channel_multiplications": inverse,
        "uncounted": None,
        "held_parameters": 6,
    }


@pytest.mark.parametrize(
    ("kind", "basis", "words"),
    [
        (Bilinear, "incomplete", "trilinear"),
        (StopsEarly, "incomplete", "follows the data"),
        (InNumPy, None, "Tensor.numpy"),
    ],
)
def test_a_count_that_is_not_whole_names_what_it_leaves_out(kind, basis, words):
    facts = cost(kind)
    assert facts["multiplications_basis"] == basis and words in facts["uncounted"]


class Convolving(Estimator):
    card = Card(training="a million slots")

    def prepare(self, scenario, device="cpu"):
        self.layer = nn.Conv2d(2 * scenario.rx, 2 * scenario.rx * scenario.tx, 3, padding=1)

    def estimate(self, slot):
        maps = self.layer(torch.view_as_real(slot.y).flatten(3).permute(0, 3, 1, 2))
        return torch.view_as_complex(maps.permute(0, 2, 3, 1).reshape(*slot.y.shape, -1, 2).contiguous()), 0.1


def test_an_estimators_cost_parameters_and_training_stand_in_its_row(tmp_path):
    dataset = mimobench.generate(output=tmp_path / "set.h5", slots=2, rx=4, tx=2, prbs=1, snr=10)
    (result,) = mimobench.evaluate("mmse", dataset, estimator=Convolving, debug=True, output=tmp_path / "results")
    (row,) = result.rows()
    of_mmse = mimobench.load_detector("mmse").multiplications(Scenario(rx=4, tx=2, qam=16))
    assert row["multiplications"] == pytest.approx(of_mmse + 8 * 16 * 9 * 14 / 12) and row["uncounted"] is None
    assert (row["parameters"], row["trained_on"]) == (8 * 16 * 9 + 16, "estimator: a million slots")
    mimobench.build_leaderboard(tmp_path / "results", tmp_path / "board", published=False)
    (standing,) = table(tmp_path / "board" / "standings.csv")
    assert (standing["parameters"], standing["training"]) == ("1168", "estimator: a million slots")


@pytest.mark.slow
def test_the_template_of_a_trainable_receiver_has_a_whole_count_before_it_is_trained(tmp_path):
    (source,) = mimobench.new_plugin("mine", tmp_path / "mine", receiver=True, trainable=True).glob("*/__init__.py")
    _, row = mimobench.complexity(f"{source}:Mine", dataset="slot-umi-4x2-mcs14")
    assert (row["multiplications_basis"], row["uncounted"]) == ("counted", None)
    assert row["multiplications"] > row["parameters"] > 1000
