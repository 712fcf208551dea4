"""ChannelNet's kernel for GPUs, run on the processor by Triton's interpreter. This needs Triton, and no GPU."""

import math
import os
import subprocess
import sys
from importlib.util import find_spec

import pytest
import torch

from mimobench import Scenario, load_detector
from mimobench.training.draws import Draws, stream

CASES = {
    "channelnet-mlp[iterations=3]": Scenario(rx=5, tx=3, qam=16),
    "channelnet-conv[iterations=3]": Scenario(rx=9, tx=3, qam=64),
    "channelnet-conv[iterations=2,activation=relu,taps=5,features=4]": Scenario(rx=16, tx=8, qam=4),
}


def gradient_of(loss, network):
    return torch.cat([part.flatten() for part in torch.autograd.grad(loss, list(network.parameters()))])


def compare(name, scenario):
    torch.manual_seed(0)
    detector = load_detector(name)
    network = detector.build(scenario)
    detector.initialise(network, scenario)
    batch = Draws(scenario, (10, 10)).batch(2, 2, stream(0, "test"))
    for limit in (math.inf, 0.1):
        losses = network._gpu_loss(batch, limit), network.compiled_loss(batch, limit)
        gradient, expected = (gradient_of(loss, network) for loss in losses)
        assert losses[0].item() == pytest.approx(losses[1].item(), rel=1e-5), name
        assert (gradient - expected).norm() < 1e-5 * expected.norm(), name


@pytest.mark.slow
@pytest.mark.skipif(not (find_spec("triton") or os.environ.get("MIMOBENCH_REQUIRE_TOOLS")), reason="Triton is absent")
def test_it_gives_the_loss_and_the_gradient_of_the_processors_kernel():
    """In a process of its own, since Triton chooses the interpreter as it is imported."""
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    finished = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


if __name__ == "__main__":
    for name, scenario in CASES.items():
        compare(name, scenario)
