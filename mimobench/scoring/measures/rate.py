"""The achievable rate of the LLRs: the generalised mutual information of a bit-wise decoder.

With z the LLR, signed so that positive is right, R(c) = 1 - mean log2(1 + exp(-c z)), where c z is clipped to +-20.
The figure is the largest R(c), so no positive scale of the LLRs changes it.

A point's best c is known only once all its blocks are in. So each row keeps its loss 1 - R(c) on a window of scales,
which is placed by the size of its block's LLRs, and the loss between those scales is interpolated.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from mimobench.scoring.measures.base import LLR_LIMIT, Answers, Measure, Shape

# The window: c times the block's typical LLR runs from 2^-8 to 2^14, in steps of half an octave.
_STEP = 0.5
_WINDOW = np.arange(-8, 14.1, _STEP)
_NODES = np.arange(6)
_LAGRANGE = np.linalg.inv(np.vander(_NODES))
# The histogram of LLRs reaches so many octaves either side of the typical one.
_REACH = 24
_BINS_AN_OCTAVE = 32
_BINS = 2 * _REACH * _BINS_AN_OCTAVE + 1
# A scale must gain this much to be preferred to a smaller one, or to 1.
_LEAST_GAIN = 1e-6
_MEDIAN_SAMPLE = 8192
_ENOUGH_BITS = 1 << 20
_LEAST_WRONG_BITS = 20


def _loss(evidence: np.ndarray) -> np.ndarray:
    return np.log1p(np.exp(-evidence.clip(-LLR_LIMIT, LLR_LIMIT))) / math.log(2)


@cache
def _losses_of_bins() -> np.ndarray:
    """For each bin, the right ones first, and each scale of the window. The end bins are zero and infinity."""
    sizes = 2 ** np.linspace(-_REACH, _REACH, _BINS)
    sizes[[0, -1]] = 0, np.inf
    return _loss(np.r_[sizes, -sizes][:, None] * 2**_WINDOW)


def _window_losses(evidence: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's loss at the window's scales, and the octave of the typical LLR. A histogram spares the logarithms."""
    with np.errstate(divide="ignore"):
        octaves = np.log2(np.abs(evidence))
    ordinary = octaves[np.isfinite(octaves)]
    if not ordinary.size:
        # Infinities and zeros alone are hard decisions and erasures, whose size is free.
        octaves = octaves.clip(None, 0)
    # It only places the window, so a sample will do. A step of 6n + 1 meets every bit of a symbol.
    step = 6 * (ordinary.size // (6 * _MEDIAN_SAMPLE)) + 1
    typical = float(np.median(ordinary[::step])) if ordinary.size else 0.0
    bins = np.rint(((octaves - typical).clip(-_REACH, _REACH) + _REACH) * _BINS_AN_OCTAVE).astype(np.intp)
    bins += _BINS * (evidence < 0)
    histograms = np.stack([np.bincount(row, minlength=2 * _BINS) for row in bins])
    return histograms @ _losses_of_bins() / evidence.shape[1], typical


def _losses_at(octave: float, losses: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Each row's loss at c = 2^octave, from the polynomial through the nearest scales of its window."""
    place = ((octave + typical - _WINDOW[0]) / _STEP).clip(0, len(_WINDOW) - 1)
    first = (place.astype(int) + 1 - len(_NODES) // 2).clip(0, len(_WINDOW) - len(_NODES))
    weights = np.vander(place - first, len(_NODES)) @ _LAGRANGE
    return (weights * np.take_along_axis(losses, first[:, None] + _NODES, 1)).sum(1).clip(0)


def _best_scale(losses: np.ndarray, typical: np.ndarray) -> float:
    """The c with the least mean loss, or 0 if none does better than knowing nothing."""
    octaves, groups = np.unique(typical, return_inverse=True)
    sums = np.stack([losses[groups == group].sum(0) for group in range(len(octaves))])

    def best_of(candidates: np.ndarray, margin: float) -> tuple[float, float]:
        means = np.array([_losses_at(octave, sums, octaves).sum() for octave in candidates]) / len(losses)
        first = np.flatnonzero(means <= means.min() + margin)[0]
        return candidates[first], means[first]

    coarse, _ = best_of(np.arange(_WINDOW[0] - octaves[-1], _WINDOW[-1] - octaves[0] + _STEP, _STEP), _LEAST_GAIN / 2)
    octave, loss = best_of(coarse + np.linspace(-_STEP, _STEP, 33), 0)
    return float(2.0**octave) if loss < 1 else 0.0


def scales_of_words(evidence: np.ndarray) -> np.ndarray:
    """For each row of (words, bits) its own best c, or NaN if it has too few wrong bits to show one."""
    losses, typical = _window_losses(evidence)
    least = losses.argmin(1).clip(1, len(_WINDOW) - 2)
    below, at, above = (np.take_along_axis(losses, (least + step)[:, None], 1)[:, 0] for step in (-1, 0, 1))
    vertex = ((below - above) / np.maximum(2 * (below + above - 2 * at), 1e-12)).clip(-1, 1)
    scales = 2 ** (_WINDOW[least] + _STEP * vertex - typical)
    return np.where((evidence < 0).sum(1) >= _LEAST_WRONG_BITS, scales, np.nan)


class AchievableRate(Measure):
    name = title = "rate"
    meaning = "Achievable rate, as a share of the bits"
    default_target = 0.8
    columns = ("loss", "loss_as_given", "llr_scale")  # 1 - R at the point's best c, 1 - R(1), and that c
    higher_is_better = soft = True

    def target_for(self, code_rate: float | None) -> float:
        """About where the code starts to decode: 0.05 above its rate, or halfway to 1 if that is nearer."""
        if code_rate is None:
            return self.default_target
        return round(min(code_rate + 0.05, (1 + code_rate) / 2), 6)

    def count(self, answers: Answers) -> dict[str, np.ndarray]:
        evidence = answers.evidence.reshape(len(answers.sent), -1)
        losses, typical = _window_losses(evidence)
        return {
            "window_losses": losses,
            "typical_octave": np.full(len(losses), typical),
            "loss_as_given": _loss(evidence).mean(1, dtype=float),
        }

    def settle(self, counted: dict[str, np.ndarray], stored: np.ndarray | None = None) -> dict[str, np.ndarray]:
        losses = counted.pop("window_losses").astype(float)
        typical = counted.pop("typical_octave").astype(float)
        as_given = counted.pop("loss_as_given")
        scale = _best_scale(losses, typical) if stored is None else float(stored["llr_scale"][0])
        best = _losses_at(math.log2(scale), losses, typical) if scale > 0 else np.ones(len(losses))
        if stored is None and as_given.mean(dtype=float) < best.mean() + _LEAST_GAIN:
            scale = 1.0
        if scale == 1:
            best = as_given
        # Half precision is ample for one channel's mean, and halves a result file.
        best = best.astype(np.float16)
        as_given = as_given.astype(np.float16)
        if stored is None and best.sum(dtype=float) > as_given.sum(dtype=float):
            best = as_given
        scales = np.full(len(best), min(scale, float(np.finfo(np.float32).max)))
        return counted | {"loss": best, "loss_as_given": as_given, "llr_scale": scales}

    def outcomes(self, counts: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        return counts["loss"].astype(float) * math.prod(shape), np.full(len(counts), math.prod(shape))

    def burst(self, counts: np.ndarray, shape: Shape) -> int:
        return shape.users * shape.bits

    def enough(self, totals: Mapping[str, float], shape: Shape) -> bool:
        return totals["rows"] * math.prod(shape) >= _ENOUGH_BITS

    def details(self, counts: np.ndarray, shape: Shape) -> dict[str, Any]:
        scale = float(counts["llr_scale"][0])
        return {
            "rate_as_given": 1 - float(counts["loss_as_given"].mean(dtype=float)),
            "llr_scale": round(scale, 4) if scale > 0.05 else float(f"{scale:.3g}"),
        }
