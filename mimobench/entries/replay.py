"""Score a stored result again, and judge the difference."""

import math
import random
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mimobench.data.cache import open_dataset
from mimobench.entries.entry_files import ENTRY_FILE, counts_digest, read_entry
from mimobench.entries.twin import score_twin, suspicions
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path
from mimobench.plugins.spec import Spec, require_findable
from mimobench.plugins.weights_lookup import shipped_weights
from mimobench.running.journal import Journal
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.running.subjects import Subject
from mimobench.scoring.counting import CERTIFICATES, PER_USER, PLACES
from mimobench.scoring.request import Request
from mimobench.scoring.result import Result
from mimobench.scoring.result_files import read_result, result_files
from mimobench.scoring.schedule import PointPlan, units_of
from mimobench.scoring.scorer import Job, Scorer, open_scorer

# Rounding differs between processors, and an iterative detector can carry that into a decision.
TOLERANCE_DB = 0.02
_SIGMAS = 3
# The best scale of the LLRs belongs to a whole point, so part of one gives another.
_OF_WHOLE_POINTS = ("loss", "llr_scale")
Counts = dict[float, np.ndarray]


def replay(
    results: PathLike | Iterable[PathLike],
    *,
    quick: bool = False,
    blocks: int = 1,
    sample: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    timeout: float = DEFAULT_TIMEOUT,
) -> dict[Path, str | None]:
    """Map each result file, or a random `sample` of them, to None if it replays, or else to what differs.

    The two points around the target are scored afresh in full, and an entry's on a new twin too. Each other point
    gets its first `blocks`, and one of them a later block at random; with `quick`, that is all that any point gets.
    This runs the detector that the file names. Self-reported results and skips have nothing to replay.
    """
    sources = [results] if isinstance(results, str | Path) else results
    paths, chance = [path for source in sources for path in result_files(local_path(source))], random.Random(seed)  # type: ignore[union-attr]
    stored = [result for result in map(read_result, paths) if result.counts and result.record["detector"].get("spec")]
    if not stored:
        raise MimobenchError("there is nothing to replay; name results that `mimobench evaluate` or `submit` wrote")
    findings = {}
    with open_scorer(jobs, timeout=timeout) as scorer:
        for result in chance.sample(stored, sample) if sample and sample < len(stored) else stored:
            assert result.path is not None
            try:
                findings[result.path] = _replay(scorer, result, result.path.parent, quick, blocks, chance)
            except MimobenchError as error:
                findings[result.path] = str(error)
    return findings


def _replay(
    scorer: Scorer, result: Result, folder: Path, quick: bool, blocks: int, chance: random.Random
) -> str | None:
    if not result.record["dataset"]["official"]:
        return f"{result.dataset} is not a frozen set; repeat its command instead: {result.record.get('command')}"
    subject, goal = Subject(result.detector, _pinned(result)).found_in(folder), result.goal
    assert subject.spec is not None
    require_findable(subject.spec)
    request = Request(csi_aware=bool(result.record.get("csi_aware")), **goal.as_dict())
    job = scorer.job(subject, open_dataset(result.dataset), request, reuse=False)
    if job.description.declined:
        return f"the detector now declines this set: {job.description.declined}"
    whole = [] if quick else _deciding_points(result)
    units, lucky = {}, chance.choice([snr_db for snr_db in result.counts if snr_db not in whole] or whole)
    for snr_db, counts in result.counts.items():
        every = units_of(result.recipe, snr_db, len(counts))
        later = [chance.choice(every[blocks:])] if snr_db == lucky and every[blocks:] else []
        units[snr_db] = every if snr_db in whole else every[:blocks] + later

    def counts_of(job: Job) -> Counts:
        return dict(zip(units, map(job.counts_of, job.run(list(map(PointPlan, units.values())))), strict=True))

    if judge(result, found := counts_of(job), whole):
        shaken = counts_of(replace(job, journal=Journal(None), jitter=True))
        if finding := judge(result, found, whole, shaken):
            return finding
    if not (folder / ENTRY_FILE).exists():
        return None
    if read_entry(folder)["counts_digests"].get(result.dataset) != counts_digest(result):
        return "its counts are not those that `mimobench submit` wrote; submit again"
    flags = (
        suspicions(result, score_twin(scorer, subject, result, whole))
        if whole and not result.record.get("flagged")
        else []
    )
    return f"it does better on the frozen set than on a new twin ({flags[0]})" if flags else None


def _pinned(result: Result) -> Spec:
    """With the weights that it was scored with, since a later release may have better ones for its set."""
    detector = result.record["detector"]
    spec, chosen_by_rule = Spec.parse(detector["spec"]), detector["parameters"].get("weights") == ""
    if chosen_by_rule and result.weights.get("name") in shipped_weights():
        return replace(spec, parameters=spec.parameters | {"weights": result.weights["name"]})
    return spec


def _deciding_points(result: Result) -> list[float]:
    """Those that bracket the target, or else the one that comes nearest to it."""
    if result.crossing and result.crossing.bracket:
        return list(result.crossing.bracket)
    measure = result.goal.measure
    estimates = {point.snr_db: estimate for point in result.points if (estimate := point.estimate(measure))}
    return [min(estimates, key=lambda snr_db: abs(measure.shortfall(estimates[snr_db].value, result.target)))]


def judge(result: Result, found: Counts, whole: list[float], shaken: Counts | None = None) -> str | None:
    """`found` has all the rows of the points in `whole`, and some of each other point's.

    `shaken` has the same rows from inputs that were moved by a few roundings. An iteration that fails to converge, as
    AMP's does, makes whole vectors of those, and is allowed what they are seen to do.
    """
    claimed, shaken = result.crossing, shaken or found
    if claimed and claimed.bracket and set(claimed.bracket) <= set(whole):
        # On the line through the two points, which still has a crossing if rounding moves it past one of them.
        again, other = (
            replace(claimed, bracket={snr: rows[snr] for snr in claimed.bracket}) for rows in (found, shaken)
        )
        unsteady = min(_SIGMAS * again.paired(other).std(), (claimed.high - claimed.low) / 2)
        if abs(again.on_line - claimed.on_line) > TOLERANCE_DB + unsteady:
            return f"it needs {claimed.snr_db:.3f} dB on file and {again.on_line:.3f} dB in the replay"
    for snr_db, counts in found.items():
        stored = result.counts[snr_db][counts["channel"]]
        passed_over = (*PLACES, *CERTIFICATES[1:], PER_USER, *_OF_WHOLE_POINTS)
        for name in (name for name in stored.dtype.names or () if name not in passed_over):
            if name not in (counts.dtype.names or ()) or not is_rounding(
                stored[name], counts[name], _unsteadiness(found, shaken, name)
            ):
                return (
                    f"at {snr_db:g} dB, {name} comes to {stored[name].sum():g} on file and "
                    f"{counts[name].sum():g} in the replay of {len(counts)} channels"
                )
    return None


def _unsteadiness(found: Counts, shaken: Counts, column: str) -> float:
    """Over all points, since one block may by chance show none."""
    return math.sqrt(sum(np.square(found[snr][column] - shaken[snr][column], dtype=float).sum() for snr in found))


def is_rounding(stored: np.ndarray, found: np.ndarray, unsteadiness: float) -> bool:
    """Whether the changes add up to little beside the sampling error, or go both ways, as by chance."""
    changes = stored.astype(float) - found
    # A few vectors' worth, for counts that hardly vary; a thousandth, for a mean loss.
    least = 2.0 if found.dtype.kind == "i" else 1e-3 * len(found)
    total, error = abs(changes.sum()), np.sqrt(len(found)) * found.std(dtype=float)
    by_chance = total <= min(4 * np.sqrt(np.square(changes).sum()), 0.6 * np.abs(changes).sum(), 6 * error)
    return bool(total <= max(error / 2, least, _SIGMAS * unsteadiness) or by_chance)
