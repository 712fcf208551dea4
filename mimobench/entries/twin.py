"""A frozen set's twin: the same recipe with a fresh seed. Our labels are public, and a twin's are not.

The points of a frozen set share their draws, so a method that remembers one point could take the noise out of the next.
Each point of a twin has a seed of its own, and shares nothing. On slots, a twin also hides the code from a row that
claims to make one pass.

A row's own errors vary too much from draw to draw to show a small unearned gain. So the test is on its gap to a
reference detector that fails on the same channels, and that gap must be the same on the frozen set as on the twin.
"""

import math
import secrets
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mimobench.data.bank import Bank
from mimobench.data.cache import open_dataset
from mimobench.data.dataset import Dataset
from mimobench.data.simulation import can_simulate, redraw
from mimobench.data.writing import shipped_bank_of, write_recipe
from mimobench.files import remove, temporary_folder
from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.ranking import family, is_ranked, makes_one_pass
from mimobench.running.subjects import Subject, subjects_of
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.request import Request
from mimobench.scoring.results.result import Result
from mimobench.scoring.schedule import PointPlan
from mimobench.scoring.scorer import Scorer
from mimobench.scoring.statistics.paired import SIGNIFICANT_SIGMAS, in_sigmas

# With about 250 points in all, an honest detector is flagged at one of them about one time in a hundred, at worst.
POINT_SIGMAS = 4.0
# And by one of about 30 paired gaps less often than that.
GAP_SIGMAS = SIGNIFICANT_SIGMAS
# The cheapest first. A dearer one is taken only if it leaves this many times less unexplained.
REFERENCES = ("mmse", "ep", "kbest", "list-ep", "kbest[k=512]")
_WORTH_ITS_COST = 1.5
_LEAST_CHANNELS = 64


@dataclass(frozen=True)
class TwinTest:
    """`twins` are the detector's results on fresh draws: one, or two for a row that would lead its board."""

    frozen: Result
    twins: list[Result]
    reference: str
    sigmas: float  # by how much its gap to the reference is better on the frozen set

    @property
    def flags(self) -> list[str]:
        lines = [line for twin in self.twins for line in _better_points(self.frozen, twin)]
        if not lines and self.sigmas > GAP_SIGMAS:
            lines.append(
                f"{self.frozen.dataset}: its gap to {self.reference} is {self.sigmas:.1f} standard errors better "
                "than on fresh draws"
            )
        return lines

    def as_records(self) -> list[dict[str, Any]]:
        """As entry.json holds them."""
        keys = ("snr_db", "symbols", "symbol_errors", self.frozen.measure)
        return [
            {
                "dataset": self.frozen.dataset,
                "seed": twin.recipe.seed,
                "fresh_matrices": not twin.recipe.bank or twin.recipe.bank_digest != self.frozen.recipe.bank_digest,
                "points": [{key: getattr(point, key) for key in keys} for point in twin.points],
                "reference": self.reference,
                "sigmas": round(self.sigmas, 2),
            }
            for twin in self.twins
        ]


def pooled_flag(sigmas: list[float]) -> str | None:
    """A gain that is too small to show on any one set may still show on all together."""
    pooled = sum(sigmas) / math.sqrt(max(len(sigmas), 1))
    if len(sigmas) > 1 and pooled > GAP_SIGMAS:
        return f"over {len(sigmas)} sets, its gaps are {pooled:.1f} standard errors better than on fresh draws"
    return None


def deciding_points(result: Result) -> list[float]:
    """Those that bracket the target, or else the one that comes nearest to it."""
    if result.crossing and result.crossing.bracket:
        return list(result.crossing.bracket)
    measure = result.goal.measure
    estimates = {point.snr_db: estimate for point in result.points if (estimate := point.estimate(measure))}
    return [min(estimates, key=lambda snr_db: abs(measure.shortfall(estimates[snr_db].value, result.target)))]


def run_twin_test(scorer: Scorer, subject: Subject, frozen: Result, points: list[float]) -> TwinTest:
    """Score the detector on a twin at `points`, and the reference on both at those that decide its figure."""
    published = [row for row in published_results(frozen.dataset) if row.goal == frozen.goal and row.counts]
    deciding = deciding_points(frozen)
    name = choose_reference(frozen, published, deciding)
    (reference,) = subjects_of(name)
    # The reference must not share the estimator that is under test.
    plain = replace(frozen.protocol, estimator=None, passes=1) if frozen.recipe.slot else frozen.protocol
    baseline = _score_like(scorer, reference, plain, open_dataset(frozen.dataset), frozen, deciding)
    twins = []
    twin_baselines = []
    for _ in range(2 if _would_lead(frozen, published) else 1):
        own = []
        theirs = []
        for snr_db, twin in _twins_of(frozen, points):
            own.append(_score_like(scorer, subject, frozen.protocol, twin, frozen, [snr_db], scaled_as=frozen))
            if snr_db in deciding:
                theirs.append(_score_like(scorer, reference, plain, twin, frozen, [snr_db], scaled_as=baseline))
        twins.append(_as_one_curve(own))
        twin_baselines.append(_as_one_curve(theirs))
    return TwinTest(frozen, twins, name, gap_in_sigmas([frozen, *twins], [baseline, *twin_baselines]))


def _as_one_curve(results: list[Result]) -> Result:
    """The points of several twins, under the record of the first."""
    return Result(results[0].record, {snr_db: rows for result in results for snr_db, rows in result.counts.items()})


def _would_lead(result: Result, published: list[Result]) -> bool:
    rivals = [row.crossing.snr_db for row in published if is_ranked(row) and row.crossing and row.label != result.label]
    return is_ranked(result) and result.crossing is not None and result.crossing.snr_db < min(rivals, default=math.inf)


def _score_like(
    scorer: Scorer,
    subject: Subject,
    protocol: Protocol,
    data: Dataset,
    model: Result,
    points: list[float],
    scaled_as: Result | None = None,
) -> Result:
    """Under the goal of `model`, on as many channels as it has at each point. A twin is `scaled_as` the frozen set."""
    scale = scaled_as.decoder_scale if scaled_as else None
    request = Request(protocol=protocol, decoder_scale=scale, **model.goal.as_dict())
    job = scorer.job(subject, data, request, reuse=data.official)
    if scaled_as and data.recipe.slot and makes_one_pass(scaled_as):
        job.counter.secret = secrets.randbits(62)
    plans = [PointPlan(job.portions(snr_db, len(model.counts[snr_db]))) for snr_db in sorted(points)]
    return job.result_of(job.counter.run(plans))


def _twins_of(frozen: Result, points: list[float]) -> Iterator[tuple[float, Dataset]]:
    """For each point a dataset of its own, which lasts until the next is asked for."""
    # At least a portion, so that a short run's twin is not a dataset of one drop.
    channels = {snr_db: max(_LEAST_CHANNELS, len(frozen.counts[snr_db])) for snr_db in points}
    grid = frozen.recipe.snr_db
    seed = secrets.randbits(62)
    with temporary_folder("twins") as folder:
        bank = _bank_of_twin(frozen, max(channels.values()), seed, folder)
        for snr_db in sorted(points):
            # With the grid's ends, the method meets the scenario of the frozen set.
            own = {"snr_db": tuple(sorted({grid[0], snr_db, grid[-1]})), "channels": channels[snr_db]}
            recipe = replace(frozen.recipe, seed=seed, bank_digest=bank and bank.digest, **own)  # type: ignore[arg-type]
            write_recipe(recipe, folder / f"{seed}.h5", f"twin of {frozen.dataset}", bank)
            with closing(Dataset(folder / f"{seed}.h5")) as twin:
                yield snr_db, twin
            remove(twin.path)
            seed += 1


def _bank_of_twin(frozen: Result, channels: int, seed: int, folder: Path) -> Bank | None:
    """The frozen set's own, or new drops of its simulation where that can be run."""
    bank = shipped_bank_of(frozen.recipe)
    if not (bank and "simulation" in bank.provenance and can_simulate()):
        return bank
    # The name stays, so that the detector meets the same scenario and takes the same weights.
    return redraw(bank, folder / bank.path.name, drops=len(set(bank.drops[:channels].tolist())), seed=seed)


def choose_reference(frozen: Result, published: list[Result], points: list[float]) -> str:
    """The detector whose published failures best explain those of `frozen`, channel by channel."""
    best = REFERENCES[0]
    least = math.inf
    for name in REFERENCES:
        rows = [row for row in published if family(row) == name and row.is_plain]
        unexplained = min((_unexplained(frozen, row, points) for row in rows), default=math.inf)
        if unexplained * _WORTH_ITS_COST < least:
            best = name
            least = unexplained
    return best


def _unexplained(result: Result, other: Result, points: list[float]) -> float:
    """The share of the variance of the result's failures that those of `other` leave, at the points that both have."""
    shares = []
    for snr_db in set(points) & other.counts.keys():
        rows = min(len(result.counts[snr_db]), len(other.counts[snr_db]))
        ours, theirs = (_failures(each, snr_db, rows) for each in (result, other))
        if ours.var() > 0:
            shares.append(float((ours - theirs * ours.sum() / max(theirs.sum(), 1e-9)).var() / ours.var()))
    return float(np.mean(shares)) if shares else math.inf


def _failures(result: Result, snr_db: float, rows: int | None = None) -> np.ndarray:
    """For each independent unit, in order."""
    counts = result.counts[snr_db][:rows]
    return np.bincount(counts["unit"], result.goal.measure.outcomes(counts, result.shape)[0])


def gap_in_sigmas(results: list[Result], baselines: list[Result]) -> float:
    """By how many standard errors a detector's gap to a reference is better on the frozen set than on its twins.

    Both lists start with the frozen set. At each point, a unit's excess is the detector's failures less the multiple
    of the reference's that fits all the sets together. The points of a unit share its draws, so they are summed.
    """
    differences = np.zeros(1 + max(int(counts["unit"].max()) for counts in baselines[0].counts.values()))
    for snr_db in baselines[0].counts:
        ours = np.array([_failures(result, snr_db) for result in results])
        theirs = np.array([_failures(baseline, snr_db) for baseline in baselines])
        excess = ours - theirs * ours.sum() / max(theirs.sum(), 1e-9)
        difference = excess[1:].mean(0) - excess[0]
        # One failure is the least spread that counts, so that rounding between equal rows is no gap.
        differences[: len(difference)] += difference / math.sqrt(np.square(difference).sum() + 1)
    return in_sigmas(differences)


def _better_points(frozen: Result, twin: Result) -> list[str]:
    """A line for each point at which the detector's own figure is significantly better on the frozen set."""
    measure = frozen.goal.measure
    fresh = {point.snr_db: point.estimate(measure) for point in twin.points}
    lines = []
    for point in frozen.points:
        ours = point.estimate(measure)
        theirs = fresh.get(point.snr_db)
        if not (ours and theirs):
            continue
        lower, upper = (theirs, ours) if measure.higher_is_better else (ours, theirs)
        error = math.hypot(lower.high - lower.value, upper.value - upper.low) / 1.96
        if upper.value - lower.value > POINT_SIGMAS * error:
            lines.append(
                f"{frozen.dataset} at {point.snr_db:g} dB: {measure.title} {ours.value:.2e}, "
                f"but {theirs.value:.2e} on fresh draws"
            )
    return lines
