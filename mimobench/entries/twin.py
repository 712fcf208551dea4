"""A frozen set's twin: the same recipe with a fresh seed. Our labels are public, and a twin's are not."""

import math
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from mimobench.data.dataset import Dataset
from mimobench.data.simulation import can_simulate, redraw
from mimobench.data.writing import shipped_bank_of, write_dataset
from mimobench.files import scratch
from mimobench.running.subjects import Subject
from mimobench.scoring.request import Request
from mimobench.scoring.result import Result
from mimobench.scoring.scorer import Scorer

# With about 250 points in all, an honest detector is flagged about one time in a hundred, at worst.
FLAG_SIGMAS = 4.0


def score_twin(scorer: Scorer, subject: Subject, frozen: Result, snr_db: list[float]) -> Result:
    """At the points `snr_db`, on no more channels than `frozen` has there."""
    channels, goal = max(point.channels for point in frozen.points if point.snr_db in snr_db), frozen.goal
    with _twin_of(frozen, channels) as twin:
        request = Request(snr_db, measure=goal.measure.name, target=goal.target, code_rate=goal.code_rate)
        return scorer.score(subject, twin, request, reuse=False)


@contextmanager
def _twin_of(frozen: Result, channels: int) -> Iterator[Dataset]:
    recipe, bank = replace(frozen.recipe, seed=secrets.randbits(62), channels=channels), shipped_bank_of(frozen.recipe)
    with tempfile.TemporaryDirectory(prefix="twin-", dir=scratch("twins")) as folder:
        if bank and "simulation" in bank.provenance and can_simulate():
            drops = len(set(bank.drops[:channels].tolist()))
            # The name stays, so that the detector meets the same scenario and takes the same weights.
            bank = redraw(bank, Path(folder, bank.path.name), drops=drops, seed=recipe.seed)
            recipe = replace(recipe, bank_digest=bank.digest)
        write_dataset(recipe, Path(folder, "twin.h5"), f"twin of {frozen.dataset}", bank)
        with closing(Dataset(Path(folder, "twin.h5"))) as twin:
            yield twin


def suspicions(frozen: Result, twin: Result) -> list[str]:
    """A line for each point at which the detector did significantly better on the frozen set."""
    measure, fresh, lines = frozen.goal.measure, {point.snr_db: point for point in twin.points}, []
    for point in frozen.points:
        ours, theirs = point.estimate(measure), fresh[point.snr_db].estimate(measure) if point.snr_db in fresh else None
        if ours and theirs:
            lower, upper = (theirs, ours) if measure.higher_is_better else (ours, theirs)
            if (
                upper.value - lower.value
                > FLAG_SIGMAS * math.hypot(lower.high - lower.value, upper.value - upper.low) / 1.96
            ):
                lines.append(
                    f"{frozen.dataset} at {point.snr_db:g} dB: {measure.title} {ours.value:.2e}, "
                    f"but {theirs.value:.2e} on fresh draws"
                )
    return lines
