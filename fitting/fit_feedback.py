"""Fit the scale of the decoder's extrinsic LLRs, and print it. It takes a few minutes of one core.

Every draw comes from `mimobench.training_data`, so no test data are used.
"""

import math
from typing import NamedTuple

import numpy as np
import torch

import mimobench
from mimobench.coding.feedback import decode_with_feedback
from mimobench.coding.words import ScrambledWords
from mimobench.scoring.measures.base import LLR_LIMIT
from mimobench.signal.qam import Qam

SCALES = (0.5, 0.65, 0.8, 0.9, 1.0)
DETECTORS = ("mmse-pic", "ep", "list-ep[k=32]")
PASSES = 4
# Of one word of 4096 bits.
CHANNELS = 64
VECTORS = 16


class Condition(NamedTuple):
    dataset: str
    changes: dict[str, int]
    code_rate: float
    snr_db: float  # where four passes lose some of the words, and not all
    groups: int


CONDITIONS = (
    Condition("coded-rayleigh-64x32-qam16", {"rx": 4, "tx": 4}, 0.5, 9.8, 48),
    Condition("coded-rayleigh-32x32-qam16", {}, 0.75, 13.2, 4),
    Condition("coded-uma-64x32-qam16", {}, 0.75, 13.3, 4),
)


def block_error_rates(condition: Condition, name: str) -> list[float]:
    """One for each of the scales, on the same draws."""
    channels = condition.groups * CHANNELS
    data = mimobench.training_data(
        condition.dataset, channels=channels, vectors=VECTORS, snr=[condition.snr_db], **condition.changes
    )
    batch = next(iter(data))
    qam = Qam(data.draws.scenario.qam)
    detector = mimobench.load_detector(name)
    shape = (-1, CHANNELS * VECTORS, batch["H"].shape[2], qam.bits)

    def detect(groups: np.ndarray, prior: np.ndarray | None) -> np.ndarray:
        chosen = (groups[:, None] * CHANNELS + np.arange(CHANNELS)).ravel()
        obs = mimobench.Observation(
            y=batch["y"][chosen],
            H=batch["H"][chosen],
            noise_var=float(batch["noise_var"][0, 0]),
            constellation=torch.tensor(qam.points),
            prior=None if prior is None else torch.from_numpy(prior).reshape(-1, VECTORS, *shape[2:]),
        )
        return np.asarray(detector.detect_soft(obs)).reshape(shape).clip(-LLR_LIMIT, LLR_LIMIT)

    words = ScrambledWords(qam.bits_of(batch["symbols"].numpy()).reshape(shape), condition.code_rate)
    first = detect(np.arange(condition.groups), None)
    return [words.wrong(decode_with_feedback(first, detect, words.decode, PASSES, scale)).mean() for scale in SCALES]


if __name__ == "__main__":
    torch.set_num_threads(1)
    print("Scales:", *SCALES)
    losses = np.zeros(len(SCALES))
    for condition in CONDITIONS:
        for name in DETECTORS:
            rates = block_error_rates(condition, name)
            print(condition.dataset, condition.changes, name, *(f"{rate:.3f}" for rate in rates), flush=True)
            # Under 0.02, a rate comes from a few words.
            losses += [math.log(0.02 + rate) for rate in rates]
    print(f"FEEDBACK_SCALE = {SCALES[losses.argmin()]}")
