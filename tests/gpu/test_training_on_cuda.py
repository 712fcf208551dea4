"""Training on a real GPU, against the processor. Without one, these are skipped."""

import pytest
import torch

import mimobench
from mimobench import MimobenchError, Scenario, TrainableDetector, load_detector
from mimobench.plugins.registry import is_ours, registered
from mimobench.training import loop
from mimobench.training.draws import Draws, stream
from mimobench.weights.files import read_weights
from mimobench.weights.trainable import Batch
from support import GPU, needs_gpu

pytestmark = needs_gpu
TRAINABLE = [name for name in registered() if is_ours(name) and isinstance(load_detector(name), TrainableDetector)]
RECIPES = [(name, recipe) for name in TRAINABLE for recipe in load_detector(name).recipes]
TINY = {"rx": 8, "tx": 4, "qam": 4, "snr": "6:10", "channels": 64, "vectors": 1}
SHALLOW = "channelnet-mlp[iterations=3]"


def loss_and_gradient(detector, network, recipe, batch, device):
    network.to(device).zero_grad()
    torch.manual_seed(0)
    loss = recipe.differentiate(detector, network, Batch(*(part.to(device) for part in batch)))
    gradients = [part.grad.flatten().cpu() for part in network.parameters() if part.grad is not None]
    return loss.item(), torch.cat(gradients)


def assert_same_gradient(name, recipe, scenario):
    torch.manual_seed(0)
    detector = load_detector(name)
    network = detector.build(scenario)
    detector.initialise(network, scenario)
    batch = Draws(scenario, (10, 14)).batch(4, 2, stream(0, "test"))
    (loss, gradient), (expected_loss, expected) = (
        loss_and_gradient(detector, network, detector.recipes[recipe], batch, device) for device in (GPU, "cpu")
    )
    assert loss == pytest.approx(expected_loss, rel=1e-3)
    assert (gradient - expected).norm() < 1e-3 * expected.norm()


def tensors_of(path):
    return torch.cat([tensor.flatten() for _, tensor in sorted(read_weights(path).network_tensors().items())])


@pytest.mark.parametrize(
    ("name", "rx", "tx"),
    [
        ("channelnet-conv", 64, 32),
        ("channelnet-mlp", 64, 32),
        ("channelnet-mlp[activation=relu,features=6]", 21, 5),
        ("channelnet-mlp", 80, 8),
        ("channelnet-conv[kernel=false]", 8, 4),
    ],
)
def test_channelnets_gradient_at_other_sizes(name, rx, tx):
    for recipe in load_detector(name).recipes:
        assert_same_gradient(name, recipe, Scenario(rx=rx, tx=tx, qam=16))


@pytest.mark.parametrize(("name", "recipe"), RECIPES)
def test_every_recipe_has_the_processors_gradient_and_takes_steps(tmp_path, name, recipe):
    assert_same_gradient(name, recipe, Scenario(rx=8, tx=4, qam=16))
    record = read_weights(
        mimobench.train(name, tmp_path / "w", recipe=recipe, steps=6, device=GPU, **TINY | {"channels": 4})
    ).record
    assert record["steps"] == 6 and record["processor_seconds"] == 0
    assert list(record["accelerator_seconds"]) == [torch.cuda.get_device_name()]


@pytest.mark.parametrize(("recipe", "steps"), [("paper", 100), ("default", 20)])
@pytest.mark.parametrize("then", [GPU, "cpu"])
def test_a_run_that_is_cut_short_resumes(tmp_path, monkeypatch, recipe, steps, then):
    options = TINY | {"recipe": recipe, "steps": steps}
    straight = mimobench.train(SHALLOW, tmp_path / "straight", device=GPU, **options)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(loop, "CHECKPOINT_SECONDS", 0)
        patch.setattr(loop.Run, "_validate", lambda run: 1 / 0)
        mimobench.train(SHALLOW, tmp_path / "cut", device=GPU, **options)
    assert 0 < read_weights(tmp_path / "cut.checkpoint").record["steps"] < steps
    resumed = mimobench.train(SHALLOW, tmp_path / "cut", device=then, **options)
    assert torch.equal(tensors_of(resumed), tensors_of(straight)) == (then == GPU)
    first, second = (read_weights(path).record["validation"][-1]["ser"] for path in (straight, resumed))
    assert first == pytest.approx(second, abs=0.02)


def test_steps_that_diverge_are_stopped(tmp_path):
    with pytest.raises(MimobenchError, match="NaN or infinity"):
        mimobench.train(SHALLOW, tmp_path / "w", recipe="paper", rate=1e37, steps=1000, device=GPU, **TINY)


@pytest.mark.parametrize(
    "condition",
    [
        {"channel": "uma-nlos-64x32-train", "rx": 64, "power_spread": 3},
        {"channel": "uma-nlos-64x32-train", "rx": 64, "csi_snr": 20},
        {"channel": "correlated", "rho": 0.5},
        {"channel": "tdl"},
        {"vary": {"tx": "2,4"}},
    ],
)
def test_other_conditions(tmp_path, condition):
    options = TINY | condition | {"recipe": "paper", "steps": 150, "rate": 0.01, "device": GPU}
    validation = read_weights(mimobench.train(SHALLOW, tmp_path / "w", **options)).record["validation"]
    assert validation[-1]["ser"] < 0.5


@pytest.mark.parametrize("name", ["learned-rx", "new"])
def test_a_receiver_trains_as_on_the_processor(tmp_path, name):
    if name == "new":
        (source,) = mimobench.new_plugin("mine", tmp_path / "new", receiver=True, trainable=True).glob("*/__init__.py")
        name = f"{source}:Mine"
    rates = [
        read_weights(
            mimobench.train(
                name, tmp_path / f"w{index}", dataset="slot-umi-4x2-mcs14", steps=1, channels=1, device=device
            )
        ).record["validation"][-1]["ser"]
        for index, device in enumerate((GPU, "cpu"))
    ]
    assert rates[0] == pytest.approx(rates[1], rel=0.02)


def test_an_experiment_trains_and_scores_there(tmp_path):
    (tmp_path / "paper.toml").write_text(
        '[datasets.small]\nrx = 8\ntx = 4\nsnr = "8:12:4"\nchannels = 16\n'
        '[training.ours]\ndetector = "oampnet"\ndataset = "small"\nsteps = 3\n'
        '[tables.main]\ndataset = "small"\ndetector = ["ours"]\n'
    )
    mimobench.run_experiment(tmp_path / "paper.toml", tmp_path / "out", device=GPU, jobs=1)
    (weights,) = (tmp_path / "out").rglob("*.safetensors")
    assert read_weights(weights).record["device"] == GPU


def test_training_leaves_the_callers_generator_alone(tmp_path):
    torch.cuda.manual_seed(5)
    before = torch.cuda.get_rng_state()
    for device in (GPU, "cpu"):
        mimobench.train("oampnet", tmp_path / device, steps=1, device=device, **TINY)
    assert torch.equal(torch.cuda.get_rng_state(), before)
