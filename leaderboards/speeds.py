"""Time the detectors of the published rows, for score.py."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import mimobench
from mimobench.inspection.complexity import read_complexity, time_on_slots, write_complexity
from mimobench.leaderboard.collection import published_results
from mimobench.leaderboard.ranking import base_name, competes
from mimobench.progress import log
from mimobench.running.subjects import estimator_subject, subjects_of


def time_together(path: Path, names: set[str], **options: Any) -> None:
    """Times differ from run to run, so they are taken only if the table lacks a detector, and then all anew."""
    if not path.exists() or not names <= {row["detector"] for row in read_complexity(path)["rows"]}:
        log.info("Timing %d detectors for %s.", len(names), path)
        mimobench.complexity(sorted(names), output=path, force=True, **options)


def time_rows(folder: Path, built_in: Collection[str]) -> None:
    """One table for each size and modulation, with the LLRs' times if a set of that size is scored by them."""
    soft = set()
    wanted = defaultdict[tuple[int, str], set[str]](set)
    for result in published_results():
        if competes(result) and base_name(result) in built_in and not result.recipe.slot:
            shape = result.recipe.qam, f"{result.recipe.rx}x{result.recipe.tx}"
            wanted[shape].add(result.detector)
            if result.goal.measure.soft:
                soft.add(shape)
    for (qam, size), names in sorted(wanted.items()):
        time_together(
            folder / f"complexity-{size}-qam{qam}.json", names, sizes=[size], qam=qam, soft=(qam, size) in soft
        )


def time_slots(folder: Path, built_in: Collection[str]) -> None:
    """One table for each set of slots."""
    wanted = defaultdict[str, set[tuple[str, str | None, int]]](set)
    for result in published_results():
        if competes(result) and base_name(result) in built_in and result.recipe.slot:
            wanted[result.dataset].add((result.detector, result.estimator, result.passes))
    for dataset, rows in sorted(wanted.items()):
        path = folder / f"complexity-{dataset}.json"
        timed = read_complexity(path)["rows"] if path.exists() else []
        if not rows <= {(row["detector"], row.get("estimator"), row.get("passes")) for row in timed}:
            log.info("Timing %d rows for %s.", len(rows), path)
            chains = [
                (replace(subjects_of(name)[0], estimator=estimator_subject(ahead) if ahead else None), passes)
                for name, ahead, passes in sorted(rows, key=str)
            ]
            write_complexity(time_on_slots(chains, dataset), path)
