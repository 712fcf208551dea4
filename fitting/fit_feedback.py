"""Fit the scale of the decoder's extrinsic LLRs, and then the weight that `mmse-pic` gives them, and print both.

It takes about a minute of one core. Every draw comes from `mimobench.training_data`, so no test data are used.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

import mimobench
from mimobench.coding.feedback import FEEDBACK_SCALE, decode_with_feedback
from mimobench.coding.words import ScrambledWords
from mimobench.scoring.measures.base import LLR_LIMIT
from mimobench.signal.qam import Qam

SCALES = (0.6, 0.8, 1.0, 1.2)
WEIGHTS = (0.4, 0.55, 0.7, 0.85, 1.0)
PASSES = 4
# Of one word of 4096 bits.
CHANNELS = 64
VECTORS = 16


class Condition(NamedTuple):
    detector: str
    dataset: str
    changes: dict[str, Any]
    code_rate: float
    snr_db: float  # where four passes lose some of the words, and not all
    groups: int


SMALL = {"rx": 4, "tx": 4}
CONDITIONS = (
    Condition("ep", "coded-rayleigh-64x32-qam16", SMALL, 0.5, 9.7, 32),
    Condition("list-ep[k=32]", "coded-rayleigh-64x32-qam16", SMALL, 0.5, 9.5, 32),
    Condition("ep", "coded-uma-64x32-qam16", {}, 0.75, 15.5, 6),
    Condition("list-ep[k=32]", "coded-uma-64x32-qam16", {}, 0.75, 14.05, 6),
)
# The iterations of `mmse-pic` return part of a bit's prior to it, so it has a weight of its own on top of the scale.
CANCELLING = (
    Condition("mmse-pic", "coded-rayleigh-64x32-qam16", SMALL, 0.5, 9.8, 32),
    Condition("mmse-pic", "coded-uma-64x32-qam16", {}, 0.75, 15.5, 6),
)


def decoder_scale(evidence: np.ndarray) -> float:
    """As the scorer's: the one that gives the first pass its highest rate."""
    return min(np.arange(3, 16) / 10, key=lambda scale: np.logaddexp(0, -scale * evidence).mean())


def block_error_rates(condition: Condition, scales: tuple[float, ...]) -> list[float]:
    """One for each of the scales, on draws that the condition decides."""
    channels = condition.groups * CHANNELS
    data = mimobench.training_data(
        condition.dataset, channels=channels, vectors=VECTORS, snr=[condition.snr_db], **condition.changes
    )
    batch = next(iter(data))
    qam = Qam(data.draws.scenario.qam)
    detector = mimobench.load_detector(condition.detector)
    shape = (-1, CHANNELS * VECTORS, batch["H"].shape[2], qam.bits)

    def ask(groups: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
        chosen = (groups[:, None] * CHANNELS + np.arange(CHANNELS)).ravel()
        obs = mimobench.Observation(
            y=batch["y"][chosen],
            H=batch["H"][chosen],
            noise_var=float(batch["noise_var"][0, 0]),
            constellation=torch.tensor(qam.points),
            prior=None if prior is None else torch.from_numpy(prior).reshape(-1, VECTORS, *shape[2:]),
        )
        return np.asarray(detector.detect_soft(obs)).reshape(shape)

    bits = qam.bits_of(batch["symbols"].numpy()).reshape(shape)
    words = ScrambledWords(bits, condition.code_rate)
    unscaled = ask(np.arange(condition.groups), None)
    llr_scale = decoder_scale(unscaled * (2.0 * bits - 1))
    first = (llr_scale * unscaled).clip(-LLR_LIMIT, LLR_LIMIT)

    def detect(groups: np.ndarray, prior: np.ndarray) -> np.ndarray:
        return (llr_scale * ask(groups, prior)).clip(-LLR_LIMIT, LLR_LIMIT)

    return [words.wrong(decode_with_feedback(first, detect, words.decode, PASSES, scale)).mean() for scale in scales]


def over_weights(condition: Condition) -> list[float]:
    weighted = (condition._replace(detector=f"mmse-pic[prior_weight={weight}]") for weight in WEIGHTS)
    return [block_error_rates(one, (FEEDBACK_SCALE,))[0] for one in weighted]


def best_of(
    values: tuple[float, ...], conditions: tuple[Condition, ...], rates_of: Callable[[Condition], list[float]]
) -> float:
    print("Values:", *values)
    losses = np.zeros(len(values))
    for condition in conditions:
        rates = rates_of(condition)
        print(*condition[:3], *(f"{rate:.3f}" for rate in rates), flush=True)
        # Under 0.02, a rate comes from a few words.
        losses += [math.log(0.02 + rate) for rate in rates]
    return values[losses.argmin()]


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(f"FEEDBACK_SCALE = {best_of(SCALES, CONDITIONS, partial(block_error_rates, scales=SCALES))}")
    print(f"prior_weight = {best_of(WEIGHTS, CANCELLING, over_weights)}")
