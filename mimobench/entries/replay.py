"""Score some blocks of a stored result again, and compare the counts."""

import json
import random
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mimobench.data.cache import open_dataset
from mimobench.entries.submission import ENTRY_FILE, FORMAT_VERSION, counts_digest
from mimobench.errors import MimobenchError, one_line, require_readable_version
from mimobench.files import PathLike
from mimobench.leaderboard.collection import result_files
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.scoring.result import Result
from mimobench.scoring.result_files import read_result
from mimobench.scoring.schedule import PointPlan
from mimobench.scoring.scorer import Scorer, open_scorer
from mimobench.scoring.tasks import Unit, subjects_of

# Rounding differs between processors, and an iterative detector can carry that into a decision.
ALLOWED_VECTORS = 2
ALLOWED_SHARE = 0.02


def replay(
    results: PathLike | Iterable[PathLike],
    *,
    blocks: int = 1,
    sample: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    timeout: float = DEFAULT_TIMEOUT,
) -> dict[Path, str | None]:
    """Map each result file, or a random `sample` of them, to None if it replays, or else to what differs.

    The first `blocks` of every point are scored afresh, and one later block at random. This runs the detector
    that the file names. Self-reported results and skips have nothing to replay, and are left out.
    """
    sources = [results] if isinstance(results, str | Path) else results
    stored = [read_result(path) for source in sources for path in result_files(Path(source))]  # type: ignore[union-attr]
    stored = [result for result in stored if result.counts and result.record["detector"].get("spec")]
    if not stored:
        raise MimobenchError("there is nothing to replay; name results that `mimobench evaluate` or `submit` wrote")
    chance = random.Random(seed)
    chosen = chance.sample(stored, sample) if sample and sample < len(stored) else stored
    findings = {}
    with open_scorer(jobs, timeout=timeout) as scorer:
        for result in chosen:
            assert result.path is not None
            try:
                findings[result.path] = _difference(scorer, result, result.path, blocks, chance) or _edited(
                    result, result.path
                )
            except MimobenchError as error:
                findings[result.path] = str(error)
    return findings


def _edited(result: Result, path: Path) -> str | None:
    entry = path.with_name(ENTRY_FILE)
    if not entry.exists():
        return None
    try:
        facts = json.loads(entry.read_bytes())
        require_readable_version(entry, facts["format_version"], FORMAT_VERSION)
        same = facts["counts_digests"].get(result.dataset) == counts_digest(result)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        return f"{entry} is damaged ({one_line(error)}); submit again"
    return None if same else "its counts are not those that `mimobench submit` wrote; submit again"


def _difference(scorer: Scorer, result: Result, path: Path, blocks: int, chance: random.Random) -> str | None:
    if not result.record["dataset"]["official"]:
        return f"{result.dataset} is not a frozen set; repeat its command instead: {result.record.get('command')}"
    subject, dataset = (
        subjects_of(result.record["detector"]["spec"])[0].found_in(path.parent),
        open_dataset(result.dataset),
    )
    description, size = scorer.describe(subject, dataset), dataset.recipe.block_channels
    if description.declined:
        return f"the detector now declines this set: {description.declined}"
    plans, lucky = [], chance.choice(list(result.counts))
    for snr_db, counts in result.counts.items():
        units = [Unit(snr_db, start // size, min(size, len(counts) - start)) for start in range(0, len(counts), size)]
        later = [chance.choice(units[blocks:])] if snr_db == lucky and units[blocks:] else []
        plans.append(PointPlan(units[:blocks] + later, full=True))
    scorer.run(subject, dataset, description, plans, bool(result.record.get("csi_aware")), key=None)
    for plan in plans:
        for unit, outcome in zip(plan.units, plan.taken, strict=True):
            claimed = result.counts[unit.snr_db][unit.block * size :][: unit.channels]
            if not counts_agree(claimed, outcome.counts, dataset.recipe.tx):
                return (
                    f"block {unit.block} at {unit.snr_db:g} dB has {claimed['symbol_errors'].sum()} symbol errors "
                    f"on file and {outcome.counts['symbol_errors'].sum()} in the replay"
                )
    return None


def counts_agree(claimed: np.ndarray, found: np.ndarray, users: int) -> bool:
    """Either at most two vectors can have been decided otherwise, or the block's totals agree within 2%."""
    change = {
        name: claimed[name].astype(np.int64) - found[name] for name in ("wrong_vectors", "symbol_errors", "bit_errors")
    }
    vectors = np.maximum.reduce(
        [np.abs(change["wrong_vectors"]), -(-np.abs(change["symbol_errors"]) // users), change["bit_errors"] != 0]
    )
    return bool(
        vectors.sum() <= ALLOWED_VECTORS
        or all(abs(change[name].sum()) <= ALLOWED_SHARE * found[name].sum() for name in change)
    )
