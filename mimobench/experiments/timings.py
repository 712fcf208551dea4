"""The times of a figure's detectors, taken side by side in one run and then remembered."""

from dataclasses import replace
from typing import Any

from mimobench.experiments.datasets import PlannedSet
from mimobench.experiments.memory import Memory
from mimobench.inspection.complexity import complexity, time_on_slots
from mimobench.report.quantities import times_in
from mimobench.running.subjects import estimator_subject, subjects_of
from mimobench.scoring.results.result import Result


def times_of(sets: dict[Result, PlannedSet], memory: Memory) -> dict[Result, float]:
    """In milliseconds, for the results that can be timed. `sets` has the dataset of each."""
    times: dict[Result, float] = {}
    for dataset in dict.fromkeys(sets.values()):
        results = [result for result in sets if sets[result] is dataset]
        key: list[object] = ["times", dataset.name, dataset.recipe.as_dict(), results[0].measure]
        key += [[result.detector, result.metadata.detector.identity, result.passes] for result in results]
        rows = memory.recall(key)
        if rows is None:
            rows = _timed(results, dataset)
            memory.keep(key, rows, {})
        times |= times_in(rows, results)
    return times


def _timed(results: list[Result], dataset: PlannedSet) -> list[dict[str, Any]]:
    recipe = dataset.recipe
    if not recipe.slot:
        names = [result.detector for result in results]
        return complexity(names, sizes=[f"{recipe.rx}x{recipe.tx}"], qam=recipe.qam, soft=results[0].goal.measure.soft)
    chains = []
    for result in results:
        (subject,) = subjects_of(result.detector)
        ahead = estimator_subject(result.estimator) if result.estimator else None
        chains.append((replace(subject, estimator=ahead), result.passes))
    if dataset.official:
        return time_on_slots(chains, dataset.name)
    if dataset.auto:
        dataset = dataset.at((min(min(result.counts) for result in results),))
    return time_on_slots(chains, dataset.made())
