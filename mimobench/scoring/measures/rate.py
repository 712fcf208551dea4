"""The achievable rate of the LLRs: the generalised mutual information of a bit-wise decoder.

With z the LLR, signed so that positive is right, R(c) = 1 - mean log2(1 + exp(-c z)). The figure is the largest R(c).
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from mimobench.scoring.measures.base import LLR_LIMIT, Answers, Measure, Shape

_OCTAVES = np.arange(-16, 9) / 4  # c from 1/16 to 4
_AS_GIVEN = 16
_BINS_A_UNIT = 64
_ENOUGH_BITS = 1 << 20


def _loss(evidence: np.ndarray) -> np.ndarray:
    return np.log1p(np.exp(-evidence)) / math.log(2)


@cache
def _losses() -> np.ndarray:
    """For each bin of z and each c. A histogram times this table spares 24 of every 25 logarithms."""
    reach = int(LLR_LIMIT * _BINS_A_UNIT)
    return _loss(np.arange(-reach, reach + 1)[:, None] / _BINS_A_UNIT * 2.0**_OCTAVES)


class AchievableRate(Measure):
    name, title, meaning, default_target = "rate", "rate", "Achievable rate, as a share of the bits", 0.8
    columns = ("loss", "loss_as_given", "llr_scale")  # 1 - R at the point's best c, 1 - R(1), and that c
    higher_is_better = soft = True

    def count(self, answers: Answers) -> dict[str, np.ndarray]:
        evidence, table = answers.evidence.reshape(len(answers.sent), -1), _losses()
        bins = np.rint(evidence * _BINS_A_UNIT).astype(np.intp) + len(table) // 2
        losses = np.stack([np.bincount(row, minlength=len(table)) @ table for row in bins]) / evidence.shape[1]
        losses[:, _AS_GIVEN] = _loss(evidence.astype(float)).mean(1)
        return {"losses": losses}

    def settle(self, counted: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        losses = counted.pop("losses").astype(float)
        means = losses.mean(0)
        at = _AS_GIVEN if means[_AS_GIVEN] <= means.min() else int(means.argmin())
        best, scale = losses[:, at], 2.0 ** _OCTAVES[at]
        if 0 < at < len(means) - 1 and (bend := means[at - 1] - 2 * means[at] + means[at + 1]) > 0:
            # The vertex of the parabola through three neighbours.
            step = (means[at - 1] - means[at + 1]) / (2 * bend)
            best = losses[:, at - 1 : at + 2] @ [step * (step - 1) / 2, 1 - step**2, step * (step + 1) / 2]
            scale *= 2.0 ** (step * (_OCTAVES[1] - _OCTAVES[0]))
        if means[at] > 1:
            best, scale = np.ones_like(best), 0.0
        # Half precision is ample for one channel's mean, and halves a result file.
        best, as_given = np.maximum(best, 0).astype(np.float16), losses[:, _AS_GIVEN].astype(np.float16)
        best = min(best, as_given, key=lambda values: values.sum(dtype=float))
        return counted | {"loss": best, "loss_as_given": as_given, "llr_scale": np.full(len(best), scale)}

    def outcomes(self, counts: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        return counts["loss"].astype(float) * math.prod(shape), np.full(len(counts), math.prod(shape))

    def burst(self, counts: np.ndarray, shape: Shape) -> int:
        return shape.users * shape.bits

    def enough(self, totals: Mapping[str, float], shape: Shape) -> bool:
        return totals["rows"] * math.prod(shape) >= _ENOUGH_BITS

    def details(self, counts: np.ndarray, shape: Shape) -> dict[str, Any]:
        return {
            "rate_as_given": 1 - float(counts["loss_as_given"].mean(dtype=float)),
            "llr_scale": round(float(counts["llr_scale"][0]), 4),
        }
