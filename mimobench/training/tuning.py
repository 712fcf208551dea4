"""Pick a detector's parameters on fresh draws of a training condition."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from mimobench.contract.scenario import scenario_of
from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import DEFAULT_SET, frozen_set, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.data.writing import write_recipe
from mimobench.errors import MimobenchError, unknown_name
from mimobench.files import PathLike, temporary_folder
from mimobench.progress import log
from mimobench.running.description_cache import cached_description
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.running.subjects import Subject, subjects_of
from mimobench.running.tasks import Describe
from mimobench.scoring.goal import Goal, goal_for
from mimobench.scoring.request import Request
from mimobench.scoring.results.result import Result
from mimobench.scoring.scorer import Scorer, open_scorer
from mimobench.signal.snr import SnrList, parse_snr
from mimobench.training.conditions import training_recipe
from mimobench.training.draws import stream_seed
from mimobench.training.trials import best_first, gaining_edges

MAX_COMBINATIONS = 256


@dataclass(frozen=True)
class Tuned:
    """`detector` is the name to score, with the `parameters` that were chosen. `trials` are in order, best first."""

    detector: str
    parameters: dict[str, Any]
    trials: list[Result]


def tune(
    detector: str,
    dataset: PathLike = DEFAULT_SET,
    *,
    channel: PathLike | None = None,
    measure: str | None = None,
    target: float | None = None,
    code_rate: float | None = None,
    max_vectors: int = 32_768,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float | None = None,
    snr: SnrList | None = None,
    **changes: Any,
) -> Tuned:
    """Try each combination of the values in the detector's `tuning`, and pick the one that needs the least SNR.

    All get the same fresh draws of the training condition of `dataset`: its channel model or training bank, with
    exact CSI and Gaussian noise. Of the choices within 0.01 dB of the best, it takes the defaults, or else the one
    with the fewest multiplications. A notice says if the winner still gains at the end of a parameter's values.
    The same call resumes.

    `channel` and `changes` (rx, tx, qam, power_spread and the model's options) are those of `train`. `snr` replaces
    the dataset's points.
    """
    subjects = subjects_of(detector)
    if len(subjects) > 1 or subjects[0].spec is None:
        raise MimobenchError("tune takes one detector, by its name or as my.py:MyDetector; name them one at a time")
    data = frozen_set(str(dataset)) if is_frozen_name(dataset) else open_dataset(dataset)
    goal = goal_for(data.digest, measure, target, code_rate, recipe=data.recipe)
    with open_scorer(jobs, scheduler, device, timeout, max_memory) as scorer:
        return tune_with(scorer, subjects[0], dataset, goal, max_vectors, channel, seed, snr, **changes)


def tune_with(
    scorer: Scorer,
    subject: Subject,
    dataset: PathLike,
    goal: Goal,
    max_vectors: int,
    channel: PathLike | None = None,
    seed: int = 0,
    snr: SnrList | None = None,
    **changes: Any,
) -> Tuned:
    recipe, _, bank = training_recipe(dataset, channel, changes)
    if snr is not None:
        recipe = replace(recipe, snr_db=parse_snr(snr))
    channels = max(1, min(max_vectors // recipe.vectors, bank.shape[0] if bank else max_vectors))
    recipe = replace(recipe, seed=stream_seed(seed, "tuning"), channels=channels)
    facts = cached_description(
        Describe(subject, recipe, scenario=scenario_of(recipe, goal.measure.soft)), scorer.pool.call
    ).facts
    candidates = _candidates(subject, facts.tuning, facts.parameters)
    trials = list[Result]()
    request = Request(near_target=True, figure_only=True, mention_reuse=False, **goal.as_dict())
    with temporary_folder("tuning") as folder:
        write_recipe(recipe, folder / "draws.h5", "fresh draws", bank)
        with closing(Dataset(folder / "draws.h5")) as draws:
            for candidate in candidates:
                try:
                    trials.append(scorer.score(candidate, draws, request))
                except MimobenchError as error:
                    if not trials:
                        raise
                    log.warning("%s is left out: %s", candidate.name, error)
    if trials[0].skipped:
        raise MimobenchError(f"{trials[0].detector} declines this condition: {trials[0].skipped}")
    ordered = best_first(trials)
    best = ordered[0].metadata.detector
    for edge in gaining_edges(ordered, facts.tuning):
        if _takes(scorer, subject, edge.parameter, edge.beyond):
            log.warning(
                "Note: %s wins at the edge of its grid, and still gains %s there; declare %s values of %s in `tuning`.",
                best.name,
                f"{edge.gain_db:.2f} dB" if math.isfinite(edge.gain_db) else "enough to reach the target",
                edge.direction,
                edge.parameter,
            )
    return Tuned(best.name, {name: best.parameters[name] for name in facts.tuning}, ordered)


def _candidates(subject: Subject, tuning: dict[str, list[str]], defaults: dict[str, Any]) -> list[Subject]:
    """The detector as it was named, and then the others. A name shows only what differs from that."""
    assert subject.spec is not None
    free = {name: values for name, values in tuning.items() if name not in subject.spec.parameters}
    if not free:
        raise MimobenchError(
            f"{subject.name} has nothing to tune; declare values as in tuning = {{'damping': (0.7, 0.9)}}"
        )
    if unknown := free.keys() - defaults.keys():
        raise unknown_name(f"parameter in the tuning of {subject.name}", min(unknown), defaults)
    if (count := math.prod(map(len, free.values()))) > MAX_COMBINATIONS:
        raise MimobenchError(
            f"{subject.name} has {count:,} combinations, over the limit of {MAX_COMBINATIONS}; declare fewer values"
        )
    specs = {subject.name: subject.spec}
    for values in product(*free.values()):
        changes = {name: value for name, value in zip(free, values, strict=True) if not _same(value, defaults[name])}
        spec = replace(subject.spec, parameters=subject.spec.parameters | changes)
        specs[str(spec)] = spec
    return [Subject(name, spec) for name, spec in specs.items()]


def _same(text: str, default: Any) -> bool:
    return text.lower() in (str(default).lower(), str(default).removesuffix(".0"))


def _takes(scorer: Scorer, subject: Subject, parameter: str, value: float) -> bool:
    """Whether the detector accepts this value. If not, its grid ends where the parameter's range does."""
    assert subject.spec is not None
    spec = replace(subject.spec, parameters=subject.spec.parameters | {parameter: str(value)})
    try:
        scorer.pool.call(Describe(Subject(str(spec), spec)))
    except MimobenchError:
        return False
    return True
