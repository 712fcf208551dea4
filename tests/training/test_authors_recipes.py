"""`--recipe paper`, against what the authors' training scripts do."""

from collections import Counter
from unittest.mock import Mock

import pytest
import scipy.stats
import torch

import mimobench
from mimobench import MimobenchError, Scenario, load_detector
from mimobench.training import loop
from mimobench.training.draws import Draws, stream
from mimobench.weights.files import read_weights, write_weights


def batches_seen(name, users, count, channels=1):
    """The (H, y, noise_var) that the recipe hands to the network in `count` steps."""
    seen = []

    def network(H, y, noise_var, *compiled):
        seen.append((H, y, noise_var))
        shape = (H.shape[2] // 2, 4) if name == "re-mimo" else (H.shape[2], 2)
        logits = torch.zeros(1, *y.shape[:2], *shape, requires_grad=True)
        return (logits, None) if name == "amp-gnn" else logits

    network.side = 2
    detector = load_detector(name)
    batch = Draws(Scenario(rx=users, tx=users, qam=4), (0, 0)).batch(channels, 1, stream(0, "test"))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        for _ in range(count):
            detector.recipes["paper"].differentiate(detector, network, batch)
    return seen


@pytest.mark.parametrize("name", ["amp-gnn", "gepnet", "re-mimo"])
def test_plain_adam_with_no_clipping(name):
    recipe = load_detector(name).recipes["paper"]
    assert (recipe.optimizer, recipe.max_gradient_norm) == ("adam", None)


@pytest.mark.parametrize(("name", "counts"), [("gepnet", [4, 8]), ("re-mimo", range(16, 33))])
def test_a_number_of_users_is_drawn_in_proportion_to_itself(name, counts):
    drawn = Counter(H.shape[2] // 2 for H, _, _ in batches_seen(name, counts[-1], 800))
    assert sorted(drawn) == list(counts)
    expected = [800 * count / sum(counts) for count in counts]
    assert scipy.stats.chisquare([drawn[count] for count in counts], expected).pvalue > 1e-3


def test_fewer_users_have_the_same_snr():
    H, y, noise_var = min(batches_seen("re-mimo", 8, 20, channels=2000), key=lambda seen: seen[0].shape[2])
    users = H.shape[2] // 2
    # At 0 dB the noise is half of what is received. The mean of 32,000 squares is good to about 1%.
    assert users < 8 and noise_var.mean().item() == pytest.approx(users / 16)
    assert y.square().mean().item() == pytest.approx(2 * users / 16, rel=0.04)


@pytest.mark.parametrize("name", ["amp-gnn", "gepnet"])
def test_only_the_last_layer_has_a_loss(name):
    logits = torch.zeros(3, 1, 1, 2, 2, requires_grad=True)
    detector = load_detector(name)
    batch = Draws(Scenario(rx=2, tx=1, qam=4), (0, 0)).batch(1, 1, stream(0, "test"))
    detector.recipes["paper"].differentiate(detector, lambda *_: logits, batch)
    assert [bool(layer.any()) for layer in logits.grad] == [False, False, True]


def test_a_checkpoint_of_the_uncorrected_recipe_resumes_with_a_notice(tmp_path, monkeypatch, caplog):
    options = {"recipe": "paper", "rx": 4, "tx": 2, "snr": "10:12", "steps": 3, "channels": 2}
    name, path = "re-mimo[blocks=1]", tmp_path / "run"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop, "CHECKPOINT_SECONDS", 0)
        patch.setattr(loop.Run, "_validate", Mock(side_effect=[None, KeyboardInterrupt]))
        mimobench.train(name, path, **options)
    saved = read_weights(tmp_path / "run.checkpoint")
    del saved.record["recipe"]["revision"], saved.record["recipe"]["users"], saved.record["device"]
    saved.record["recipe"].update(max_gradient_norm=1.0, informed_start=True)
    write_weights(saved.path, saved.tensors(), saved.record)

    with pytest.raises(MimobenchError, match="another recipe"):
        mimobench.train(name, path, **options, rate=0.5)
    record = read_weights(mimobench.train(name, path, **options)).record
    assert "has been corrected" in caplog.text and (record["steps"], record["recipe"]["max_gradient_norm"]) == (3, None)
    assert record["earlier_recipe"] == saved.record["recipe"] | {"until_step": 1}
