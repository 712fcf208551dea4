"""An NVIDIA GPU beside one thread of the same machine's processor, by the clock. Without one it measures nothing."""

from timing import print_heading, print_row  # isort: skip

import tempfile
import time
from pathlib import Path

import torch

import mimobench
from mimobench.contract.answers import ask
from mimobench.signal.qam import Qam
from mimobench.weights.files import read_weights
from support import draw, scenario_for

DETECTORS = ("mmse", "ep", "kbest", "list-ep", "oampnet", "channelnet-mlp", "channelnet-conv", "amp-gnn", "re-mimo")
# The most that `evaluate` gives a detector at once.
CHANNELS, VECTORS = 64, 16


def detect(name, obs, device):
    """The decisions, and the vectors a second. The copies to the device and back are included."""
    detector = mimobench.load_detector(name)
    detector.prepare(scenario_for(obs), device)
    times = []
    while len(times) < 2 or sum(times[1:]) < 0.3:
        start = time.perf_counter()
        estimates, _ = ask(detector, obs._mapped(lambda tensor: tensor.to(device)))
        times.append(time.perf_counter() - start)
    return Qam(16).nearest(estimates), obs.y.shape[:2].numel() / min(times)


def detectors():
    print_heading("Detector", "Vectors a second", "One thread's", "Ratio", "Decisions that differ")
    for name in DETECTORS:
        obs, _ = draw(14, CHANNELS, VECTORS)
        (decided, speed), (expected, thread_speed) = (detect(name, obs, device) for device in ("cuda", "cpu"))
        ratio = f"{speed / thread_speed:.3g}"
        print_row(f"`{name}`", f"{speed:,.0f}", f"{thread_speed:,.0f}", ratio, (decided != expected).sum())


def step_milliseconds(detector, recipe, device):
    """Of the second of two runs, so that the kernels are compiled."""
    options = {"dataset": "uma-64x32-qam16", "recipe": recipe, "device": device, "force": True}
    with tempfile.TemporaryDirectory() as folder, torch.enable_grad():
        mimobench.train(detector, Path(folder, "weights"), steps=1, **options)
        record = read_weights(mimobench.train(detector, Path(folder, "weights"), minutes=0.04, **options)).record
    return 1e3 * record["elapsed_seconds"] / record["steps"]


def training():
    print_heading("Network", "Recipe", "Milliseconds a step", "One thread's", "Ratio", left=2)
    for name, recipe in (("channelnet-mlp", "paper"), ("channelnet-conv", "paper"), ("channelnet-conv", "default")):
        times = [step_milliseconds(name, recipe, device) for device in ("cuda", "cpu")]
        print_row(f"`{name}`", f"`{recipe}`", *(f"{value:.3g}" for value in times), f"{times[1] / times[0]:.3g}")


if __name__ == "__main__":
    if torch.cuda.is_available():
        print(f"{torch.cuda.get_device_name()}, PyTorch {torch.__version__}")
        detectors()
        training()
    else:
        print("There is no NVIDIA GPU here, so nothing is measured on one.")
