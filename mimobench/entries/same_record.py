"""Whether what a stored result says of its detector is what a replay finds."""

import math
from collections.abc import Iterator
from typing import Any

from mimobench.leaderboard.ranking import base_name
from mimobench.plugins.facts import DetectorFacts
from mimobench.scoring.results.result import Result

# What decides a row's rank, its label or its cost. A card's prose may be mended later, and is not held to.
_OF_THE_DETECTOR = ("qualifier", "trainable")
_OF_THE_COST = ("multiplications", "multiplications_basis")
_OF_THE_CARD = ("authors", "needs_noise_var", "randomised", "one_pass", "needs_decoder")
_OF_THE_WEIGHTS = ("count", "vectors", "trained_on", "trained_for", "study")
_OF_THE_RUN = ("certifies", "hard_llrs", "by_vector", "llr_mistake", "had_decoder")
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
    return (then or None) == (now or None)


def _facts(stored: Result, fresh: Result, whole: list[float]) -> Iterator[tuple[str, Any, Any]]:
    """Each fact's name, what the file says, and what the replay says."""
    then = stored.metadata
    now = fresh.metadata
    yield "kind", str(then.detector.kind), str(now.detector.kind)
    yield "role", str(then.detector.role), str(now.detector.role)
    yield "estimator", stored.estimator, fresh.estimator
    if then.detector.estimator and now.detector.estimator:
        yield from _facts_of_estimator(then.detector.estimator, now.detector.estimator)
    yield "family", (then.detector.family or stored.detector).partition("[")[0], base_name(fresh)
    for key in _OF_THE_CARD:
        yield f"the card's {key}", then.detector.card.get(key), now.detector.card.get(key)
    yield "the card's training", bool(then.detector.stated_training), bool(now.detector.stated_training)
    yield "the weights' digest", stored.weights.get("digest"), fresh.weights.get("digest")
    yield "its files", then.detector.file_digests, now.detector.file_digests
    for key in _OF_THE_RUN:
        yield key, bool(getattr(then, key)), bool(getattr(now, key))
    if then.true_noise_law:
        yield "true_noise_law", True, now.true_noise_law
    yield "the measures that it bounds", then.bounded_measures, now.bounded_measures
    yield "whether its cost was measured", bool(then.measured_multiplications), bool(now.measured_multiplications)
    if then.first_release:
        # It recorded less, and counted multiplications by another rule.
        return
    # A record that has no cost claims none.
    for key in (*_OF_THE_DETECTOR, *(_OF_THE_COST if then.detector.multiplications else ())):
        yield key, getattr(then.detector, key), getattr(now.detector, key)
    if then.detector.held_parameters:
        yield "its parameters", then.detector.parameter_count, now.detector.parameter_count
    if then.detector.channel_multiplications is not None:
        yield "channel_multiplications", then.detector.channel_multiplications, now.detector.channel_multiplications
    # A detector may since have learned to take a prior, which it is not given in one pass. With more, it would decline.
    yield "accepts", sorted({*then.detector.accepts} - {"prior"}), sorted({*now.detector.accepts} - {"prior"})
    for key in _OF_THE_WEIGHTS:
        yield f"the weights' {key}", stored.weights.get(key), fresh.weights.get(key)
    for key, value in then.detector.parameters.items():
        if key not in ("weights", *now.detector.file_digests, *now.detector.folders):
            yield f"the parameter {key}", value, now.detector.parameters.get(key)
    for point in (f"{snr_db:g}" for snr_db in whole):
        name = f"measured_multiplications at {point} dB"
        yield name, then.measured_multiplications.get(point), now.measured_multiplications.get(point)


def _facts_of_estimator(then: DetectorFacts, now: DetectorFacts) -> Iterator[tuple[str, Any, Any]]:
    yield "the estimator's files", then.file_digests, now.file_digests
    yield "the estimator's weights", (then.weights or {}).get("digest"), (now.weights or {}).get("digest")
    for key in _OF_THE_CARD:
        yield f"the {key} of the estimator's card", then.card.get(key), now.card.get(key)
    for key, value in then.portable_parameters.items():
        yield f"the estimator's parameter {key}", value, now.portable_parameters.get(key)
