"""Tell answers that stand in another order, or are descrambled, from those of a bad receiver.

Misplaced answers agree with the sent bits by chance alone, and agree well once they are put back.
"""

import math
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from mimobench.data.recipe import Recipe
from mimobench.errors import MimobenchError
from mimobench.progress import log
from mimobench.signal.qam import places_in_3gpp

_SIGMAS = 6
_LEAST_GAIN = 0.05


class Arrangement(NamedTuple):
    """How a file holds the answers of a slot. By default, as we do."""

    time_first: bool = False  # whether its elements count down each subcarrier first
    descrambled: bool = False
    in_3gpp_order: bool = False  # that of a symbol's bits, which descrambled LLRs must be matched in

    def undone(self, values: np.ndarray, recipe: Recipe) -> np.ndarray:
        """From (slots, data elements, users), with or without bits. The convention of the LLRs stays as it is."""
        if self.time_first:
            subcarriers = recipe.transmitter.grid.subcarriers
            by_subcarrier = values.reshape(len(values), subcarriers, -1, *values.shape[2:])
            values = by_subcarrier.swapaxes(1, 2).reshape(values.shape)
        if self.descrambled:
            _, elements, users, bits = values.shape
            signs = 1.0 - 2.0 * recipe.transmitter.scrambling.reshape(users, elements, bits).swapaxes(0, 1)
            values = values * (signs if self.in_3gpp_order else signs[..., places_in_3gpp(bits)])
        return values

    def __str__(self) -> str:
        findings = {"count the data elements along time first": self.time_first, "are descrambled": self.descrambled}
        return " and ".join(words for words, applies in findings.items() if applies)


AS_OURS = Arrangement()


def _beyond_chance(trials: int) -> float:
    return max(_LEAST_GAIN, _SIGMAS / math.sqrt(trials))


def _likeness(given: np.ndarray, sent: np.ndarray) -> float:
    """How well signs (..., bits) follow the sent ones, in whichever order and sign of a symbol's bits suits them."""
    bits = sent.shape[-1]
    products = given.reshape(-1, bits).T @ sent.reshape(-1, bits) / (sent.size // bits)
    return float(np.abs(products).max(1).mean())


def find_arrangement(
    values: np.ndarray, sent: np.ndarray, recipe: Recipe, signs_of: Callable[[np.ndarray], np.ndarray]
) -> Arrangement:
    """`sent` has +-1 for each bit of some slots, and `signs_of` makes the like of answers such as `values`."""
    if not recipe.slot:
        return AS_OURS
    scramblings = [(False, False), (True, True), (True, False)] if values.ndim == sent.ndim else [(False, False)]
    candidates = [Arrangement(first, *scrambling) for first, scrambling in product((False, True), scramblings)]
    likeness = {each: _likeness(signs_of(each.undone(values, recipe)), sent) for each in candidates}
    best = max(candidates, key=likeness.__getitem__)
    gain = likeness[best] - likeness[AS_OURS]
    return best if gain > _beyond_chance(sent.size // sent.shape[-1]) else AS_OURS


def require_users_in_order(given: np.ndarray, sent: np.ndarray, path: Path) -> None:
    """Both are signs (channels, vectors, users, bits)."""
    by_user = [np.moveaxis(signs, 2, 0).reshape(signs.shape[2], -1) for signs in (given, sent)]
    trials = by_user[0].shape[1]
    agreement = by_user[0] @ by_user[1].T / trials
    users, order = linear_sum_assignment(agreement, maximize=True)
    if (agreement[users, order] - agreement.diagonal()).max() > _beyond_chance(trials // 2):
        listed = ", ".join(map(str, order[:16])) + (", ..." if len(order) > 16 else "")
        raise MimobenchError(
            f"the answers in {path} are for the users {listed}, counted from 0; put them in the dataset's order"
        )
    if given.any() and agreement.diagonal().mean() < _SIGMAS / math.sqrt(sent.size) < _LEAST_GAIN:
        log.warning(
            "Warning: the answers in %s agree with what was sent no better than by chance, in any order that is "
            "known; check that they are for this dataset, and for its first channels.",
            path,
        )


def require_points_ascending(errors: list[int], path: Path, points: tuple[float, ...]) -> None:
    """`errors` has the wrong bits on the same channels at each of the file's points."""
    if errors == sorted(errors) and errors[-1] > 2 * errors[0] + _SIGMAS * math.sqrt(errors[-1]):
        descending = ",".join(f"{point:g}" for point in reversed(points))
        raise MimobenchError(
            f"the answers in {path} get worse from point to point, as if the highest SNR came first; "
            f"name the points in the file's order, as with --snr {descending}"
        )
