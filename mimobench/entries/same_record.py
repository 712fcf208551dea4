"""Whether what a stored result says of its detector is what a replay finds."""

import math
from collections.abc import Iterator
from typing import Any

from mimobench.leaderboard.ranking import base_name
from mimobench.scoring.result import Result

# What decides a row's rank, its label or its cost. A card's prose may be mended later, and is not held to.
_OF_THE_DETECTOR = ("kind", "qualifier", "trainable", "multiplications", "multiplications_basis")
_OF_THE_CARD = ("authors", "needs_noise_var", "randomised")
_OF_THE_WEIGHTS = ("digest", "count", "vectors", "trained_on", "trained_for", "study")
_OF_THE_RUN = ("certifies", "hard_llrs", "by_vector", "llr_mistake")
# A search's cost follows its rounding a little.
_MEASURED_TOLERANCE = 0.05


def record_difference(stored: Result, fresh: Result, whole: list[float]) -> str | None:
    """The first fact that differs. `fresh` has all the rows of the points in `whole`."""
    for name, then, now in _facts(stored, fresh, whole):
        if not _same(then, now, _MEASURED_TOLERANCE if name.startswith("measured") else 1e-6):
            return f"its record has {then!r:.80} for {name}, and the replay gives {now!r:.80}"
    return None


def _same(then: Any, now: Any, tolerance: float) -> bool:
    if isinstance(then, float | int) and isinstance(now, float | int):
        return math.isclose(then, now, rel_tol=tolerance)
    # A record leaves out what is false or empty, and JSON has no tuples.
    return (then or None) == ((list(now) if isinstance(now, tuple) else now) or None)


def _facts(stored: Result, fresh: Result, whole: list[float]) -> Iterator[tuple[str, Any, Any]]:
    then, now = stored.record["detector"], fresh.record["detector"]
    # Release 0.1 recorded less, and counted multiplications by another rule.
    first_release = "goal" not in stored.record
    for key in _OF_THE_DETECTOR:
        if key == "kind" or not first_release:
            yield key, then.get(key), now.get(key)
    yield "family", then.get("family", stored.detector).partition("[")[0], base_name(fresh)
    for key in _OF_THE_CARD:
        yield f"the card's {key}", then.get("card", {}).get(key), now["card"][key]
    yield "the card's training", bool(then.get("card", {}).get("training")), bool(now["card"]["training"])
    for key in _OF_THE_WEIGHTS:
        if key == "digest" or not first_release:
            yield f"the weights' {key}", stored.weights.get(key), fresh.weights.get(key)
    named_files = {"weights", *now["file_digests"], *now["folders"]}
    for key, value in then.get("parameters", {}).items():
        if key not in named_files and not first_release:
            yield f"the parameter {key}", value, now["parameters"].get(key)
    yield "its files", then.get("file_digests"), now["file_digests"]
    for key in _OF_THE_RUN:
        yield key, bool(stored.record.get(key)), bool(fresh.record.get(key))
    if stored.record.get("true_noise_law"):
        yield "true_noise_law", True, fresh.record.get("true_noise_law")
    measured = stored.record.get("measured_multiplications", {})
    measured_now = fresh.record.get("measured_multiplications", {})
    yield "whether its cost was measured", bool(measured), bool(measured_now)
    for point in (f"{snr_db:g}" for snr_db in whole if not first_release):
        yield f"measured_multiplications at {point} dB", measured.get(point), measured_now.get(point)
