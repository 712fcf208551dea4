import subprocess
import time

import numpy as np
import pytest
import torch

import mimobench
from mimobench import MimobenchError, Scenario, TrainableDetector, load_detector
from mimobench.training import loop
from mimobench.training.conditions import condition_for
from mimobench.training.draws import Draws, stream
from mimobench.training.loop import learning_rate
from mimobench.weights.files import read_weights
from support import COMMAND, decide, draw

TINY = {"rx": 8, "tx": 4, "snr": "12:20"}


def same_tensors(first, second):
    first, second = read_weights(first).tensors(), read_weights(second).tensors()
    return first.keys() == second.keys() and all(torch.equal(first[name], second[name]) for name in first)


@pytest.mark.parametrize(
    ("name", "options", "steps"),
    [
        ("channelnet-mlp", "iterations=6,", 150),
        ("channelnet-conv", "iterations=6,", 150),
        ("oampnet", "layers=3,", 120),
        pytest.param("gepnet", "iterations=3,", 60, marks=pytest.mark.long),
        ("detnet", "", 120),
        ("amp-gnn", "layers=3,", 100),
        pytest.param("re-mimo", "", 80, marks=pytest.mark.long),
        ("mmnet-iid", "", 100),
        ("amic-net", "", 100),
    ],
)
@pytest.mark.slow
def test_a_short_training_lowers_the_error(tmp_path, name, options, steps):
    obs, sent = draw(16, channels=512, vectors=16, rx=8, tx=4, channel="correlated")
    wrong = []
    for count in (1, steps):
        path = mimobench.train(f"{name}[{options}]", tmp_path / f"{count}", steps=count, channel="correlated", **TINY)
        wrong.append((decide(f"{name}[{options}weights={path}]", obs) != sent).sum((1, 2)))
    gain = wrong[0] - wrong[1]
    assert gain.mean() > 3 * gain.std() / np.sqrt(len(gain))


class Linear(TrainableDetector):
    """A user's own detector. Its loss fails from step `breaks_at` on, in the way that `error` says."""

    def build(self, scenario):
        self.steps = 0
        return Scaled()

    def loss(self, network, batch):
        self.steps += 1
        if self.steps > getattr(self, "breaks_at", np.inf):
            return self.error(super().loss(network, batch))
        return super().loss(network, batch)


class Scaled(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.mix = torch.nn.Sequential(torch.nn.Linear(8, 8), torch.nn.Dropout(0.1))

    def forward(self, H, y, noise_var):
        return self.mix(y @ H)


def breaking(at, error):
    detector = Linear()
    detector.breaks_at, detector.error = at, error
    return detector


def interrupt(loss):
    raise KeyboardInterrupt


def test_an_interrupted_run_resumes_to_the_same_weights(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    straight = mimobench.train(Linear(), tmp_path / "straight", steps=30, **TINY)
    with pytest.raises(KeyboardInterrupt):
        mimobench.train(breaking(17, interrupt), tmp_path / "cut", steps=30, **TINY)
    with pytest.raises(MimobenchError, match="another seed"):
        mimobench.train(Linear(), tmp_path / "cut", steps=30, seed=1, **TINY)
    resumed = Linear()
    assert same_tensors(mimobench.train(resumed, tmp_path / "cut", steps=30, **TINY), straight)
    assert resumed.steps == 14 and not (tmp_path / "cut.checkpoint").exists()


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_a_killed_run_resumes_to_the_same_weights(tmp_path, recipe):
    arguments = [
        "train",
        "--detector",
        "channelnet-mlp[iterations=4]",
        "--rx",
        "8",
        "--tx",
        "4",
        "--steps",
        "900",
        "--recipe",
        recipe,
    ]
    eager = "import mimobench.training.loop as loop, mimobench.cli as cli; loop.CHECKPOINT_SECONDS = 0.05; cli.main()"
    checkpoint = tmp_path / "cut.checkpoint"
    with subprocess.Popen([COMMAND[0], "-c", eager, *arguments, "-o", "cut"], cwd=tmp_path) as process:
        while process.poll() is None and not (checkpoint.exists() and read_weights(checkpoint).record["steps"] > 20):
            time.sleep(0.02)
        process.kill()
    assert (
        "Resuming"
        in subprocess.run([*COMMAND, *arguments, "-o", "cut"], cwd=tmp_path, capture_output=True, text=True).stderr
    )
    subprocess.run([*COMMAND, *arguments, "-o", "straight"], cwd=tmp_path, check=True)
    assert same_tensors(tmp_path / "cut", tmp_path / "straight")


def test_a_nan_loss_stops_with_the_last_good_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)
    with pytest.raises(MimobenchError, match=r"NaN or infinity at step 9.*last good checkpoint"):
        mimobench.train(breaking(9, lambda loss: loss * torch.nan), tmp_path / "w", steps=30, **TINY)
    saved = read_weights(tmp_path / "w.checkpoint")
    assert saved.record["steps"] == 8 and all(tensor.isfinite().all() for tensor in saved.tensors().values())
    assert not (tmp_path / "w").exists()


def test_a_budget_of_minutes_ends_the_run(tmp_path):
    record = read_weights(mimobench.train(Linear(), tmp_path / "w", steps=10**9, minutes=0.003, **TINY)).record
    assert record["elapsed_seconds"] >= 0.18 and record["steps"] < 10**9


def test_starting_from_weights_adds_their_budget(tmp_path):
    first = mimobench.train("oampnet", tmp_path / "first", steps=3, **TINY)
    second = read_weights(mimobench.train(f"oampnet[weights={first}]", tmp_path / "second", steps=2, **TINY))
    assert second.total("vectors") == 5 * 256


def test_the_papers_schedule():
    recipe = load_detector("channelnet-mlp").recipes["paper"]
    assert (recipe.optimizer, recipe.channels * recipe.vectors, recipe.steps * 64) == ("adam", 64, 600 * 2_000_000)
    assert [learning_rate(recipe, 0, epoch / 600) for epoch in (0, 199, 201, 599)] == pytest.approx(
        [1e-3, 1e-3, 1e-4, 1e-5]
    )


def test_training_draws_follow_the_model():
    batch = Draws(Scenario(rx=8, tx=4, qam=16, channel="correlated", rho=0.6), (10, 10)).batch(
        8000, 2, stream(0, "test")
    )
    clean, H = batch.x @ batch.H.mT, batch.H[:, :8, :4]
    assert clean.square().mean() / (batch.y - clean).square().mean() == pytest.approx(10, rel=0.03)
    assert 16 * (H[:, 1:, 1:] * H[:, :-1, :-1]).mean() == pytest.approx(0.36, abs=0.02)


def test_a_users_bank_is_split_by_drop_and_scaled(tmp_path):
    values = 1e-6 * np.random.default_rng(0).normal(size=(32, 3, 8, 4, 2)).view(complex)[..., 0]
    np.save(tmp_path / "x.npy", values)
    options = {"axes": "drop,snapshot,rx,user", "snapshot": "all", "normalize": "none"}
    bank = mimobench.import_bank(tmp_path / "x.npy", tmp_path / "bank.h5", **options)
    condition = condition_for(None, bank.path, "10:20")
    assert (len(condition.training.matrices), len(condition.validation.matrices)) == (90, 6)
    assert condition.training.matrices.abs().square().mean() == pytest.approx(1 / 8, rel=0.02)
    path = mimobench.train(Linear(), tmp_path / "w", channel=bank.path, snr="10:20", steps=2)
    assert read_weights(path).record["bank_digest"] == bank.digest


@pytest.mark.parametrize(
    ("detector", "options", "message"),
    [
        ("mmse", {}, "no weights to train"),
        ("oampnet", {"channel": "uma-nlos-64x32", "snr": "20:28"}, "test bank"),
        ("oampnet", {"recipe": "papr"}, "did you mean 'paper'"),
        ("oampnet", {"steps": 0}, "--steps 0"),
        ("oampnet", {"qam": 64}, "--snr"),
        ("oampnet", {"device": "abacus"}, "--device cpu"),
    ],
)
def test_bad_requests(tmp_path, detector, options, message):
    with pytest.raises(MimobenchError, match=message):
        mimobench.train(detector, tmp_path / "w", **options)


def test_a_deeper_channelnet_starts_with_each_iteration_repeated(tmp_path):
    shallow = mimobench.train("channelnet-mlp[iterations=4]", tmp_path / "shallow", steps=1, **TINY)
    spec = f"channelnet-mlp[iterations=7,weights={shallow}]"
    deep = mimobench.train(spec, tmp_path / "deep", steps=1, rate=1e-9, **TINY)
    before, after = (read_weights(path).tensors() for path in (shallow, deep))
    for name, stack in before.items():
        assert torch.allclose(after[name], stack.repeat_interleave(2, 0) if len(stack) > 1 else stack, atol=1e-7)
    with pytest.raises(MimobenchError, match="add iterations=4"):
        mimobench.load_detector(spec).prepare(read_weights(shallow).scenario)


@pytest.mark.parametrize(("name", "depth"), [("detnet", "layers"), ("re-mimo", "blocks")])
def test_a_compact_network_takes_the_depth_and_the_cost_of_its_weights(tmp_path, name, depth):
    scenario, (obs, _) = Scenario(rx=8, tx=4, qam=16), draw(14, 2, 2, rx=8, tx=4)
    first = mimobench.train(f"{name}[{depth}=3]", tmp_path / "first.safetensors", steps=1, **TINY)
    path = mimobench.train(f"{name}[weights={first}]", tmp_path / "second.safetensors", steps=1, **TINY)
    assert read_weights(path).record["parameters"][depth] == 3
    silent, told = f"{name}[weights={path}]", f"{name}[{depth}=3,weights={path}]"
    assert (decide(silent, obs) == decide(told, obs)).all()
    costs = [load_detector(spec).multiplications(scenario) for spec in (silent, f"{name}[{depth}=3]", name)]
    assert costs[0] == costs[1] < costs[2]
    with pytest.raises(MimobenchError, match=f"add {depth}=3"):
        load_detector(f"{name}[{depth}=10,weights={path}]").prepare(scenario)
    with pytest.raises(MimobenchError, match=f"add {depth}=10"):
        load_detector(f"{name}[{depth}=3,weights={name}-rayleigh-qam16]").prepare(Scenario(rx=64, tx=32, qam=16))
    with pytest.raises(MimobenchError, match=f"leave out {depth}"):
        load_detector(f"{name}[size=published,{depth}=3]")


def test_rounded_weights_are_within_half_a_step_and_half_the_size(tmp_path):
    plain, rounded = (
        read_weights(mimobench.train("detnet", tmp_path / f"{places}.st", steps=2, binary_places=places, **TINY))
        for places in (None, 8)
    )
    for name, tensor in rounded.tensors().items():
        assert torch.equal(tensor.float() * 256, (plain.tensors()[name] * 256).round())
    assert rounded.path.stat().st_size < 0.55 * plain.path.stat().st_size
    assert "--binary-places 8" in rounded.record["command"] and "binary" not in plain.record["command"]
    with pytest.raises(MimobenchError, match="give 1 to 24"):
        mimobench.train("detnet", tmp_path / "none.st", binary_places=0, **TINY)
