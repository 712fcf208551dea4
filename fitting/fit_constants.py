"""Fit the constants of `list-ep` and the LLR scale of `ep`, and print them. It takes a few minutes of one core.

Every draw comes from `mimobench.training_data`, so no test data are used.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

import mimobench
from mimobench.detectors.classical import ep
from mimobench.signal.qam import Qam

# Each set's training condition, at about the SNR where its leaders reach the target.
CODED = {
    "coded-rayleigh-64x32-qam16": 9.0,
    "coded-correlated-64x32-qam16": 12.7,
    "coded-rayleigh-32x32-qam16": 14.8,
    "coded-uma-64x32-qam16": 14.8,
}
UNCODED = {"uma-64x32-qam16": 17.0, "rayleigh-32x32-qam16": 18.0, "rayleigh-16x16-qam64": 25.0}
CHANNELS, VECTORS = 1024, 2
GRIDS: dict[str, tuple[float, ...]] = {
    "floor": (0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8),
    "damping": (0.0, 0.2, 0.4, 0.6),
    "iterations": (1, 2, 3, 4, 6),
}
# An iteration must lower the loss by this share to be worth its multiplications.
PRICE_OF_AN_ITERATION = 0.005
# Below this, a loss comes from a few vectors, and is mostly chance.
SMALL_LOSS = 0.02


class Sample(NamedTuple):
    obs: mimobench.Observation
    signs: Tensor  # of the sent bits


def draw(dataset: str, snr_db: float) -> Sample:
    data = mimobench.training_data(dataset, channels=CHANNELS, vectors=VECTORS, snr=[snr_db])
    batch = next(iter(data))
    qam = Qam(data.draws.scenario.qam)
    noise_var = float(batch["noise_var"][0, 0])
    obs = mimobench.Observation(y=batch["y"], H=batch["H"], noise_var=noise_var, constellation=torch.tensor(qam.points))
    return Sample(obs, torch.tensor(2.0 * qam.bits_of(batch["symbols"].numpy()) - 1))


def log_loss(llrs_of: Callable[[mimobench.Observation], Any], samples: list[Sample]) -> float:
    """The mean logarithm of 1 - rate_as_given, so that a gain counts alike at any rate that is not nearly 1."""
    total = 0.0
    for sample in samples:
        evidence = sample.signs * llrs_of(sample.obs).clamp(-20, 20)
        total += math.log(SMALL_LOSS + torch.nn.functional.softplus(-evidence).mean() / math.log(2))
    return total / len(samples)


def fit_list_ep(samples: list[Sample]) -> dict[str, float]:
    """Try each constant's values in turn, until none moves."""
    costs: dict[str, float] = {}

    def cost(constants: dict[str, float]) -> float:
        name = "list-ep[" + ",".join(f"{key}={value}" for key, value in constants.items()) + "]"
        if name not in costs:
            loss = log_loss(mimobench.load_detector(name).detect_soft, samples)
            costs[name] = loss + PRICE_OF_AN_ITERATION * constants["iterations"]
            print(f"{name}: {costs[name]:.4f}", flush=True)
        return costs[name]

    best = {name: values[len(values) // 2] for name, values in GRIDS.items()}
    while True:
        before = best
        for name, values in GRIDS.items():
            best = min([best | {name: value} for value in values], key=cost)
        if best == before:
            return best


def fit_ep_scale(samples: list[Sample]) -> float:
    detector = mimobench.load_detector("ep")
    unscaled = {id(sample.obs): detector.detect_soft(sample.obs) / ep.LLR_SCALE for sample in samples}
    scales = [tenths / 10 for tenths in range(3, 13)]
    return min(scales, key=lambda scale: log_loss(lambda obs: scale * unscaled[id(obs)], samples))


if __name__ == "__main__":
    torch.set_num_threads(1)
    coded = [draw(*condition) for condition in CODED.items()]
    uncoded = [draw(*condition) for condition in UNCODED.items()]
    print(f"ep: LLR_SCALE = {fit_ep_scale(coded)}")
    print(f"list-ep: {fit_list_ep(coded + uncoded)}")
