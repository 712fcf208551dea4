"""Score detectors on datasets."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from mimobench.contract.kinds import Role
from mimobench.data.cache import open_dataset, open_unchecked
from mimobench.data.catalogue import DEFAULT_SET, expand_suites, frozen_set, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, local_path
from mimobench.plugins.facts import DetectorFacts
from mimobench.progress import log
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.running.subjects import Subject, estimator_subjects, subjects_of
from mimobench.running.sweeps import expand_sweeps
from mimobench.scoring.protocol import Protocol
from mimobench.scoring.request import Request
from mimobench.scoring.results.files import store_result
from mimobench.scoring.results.record import Record
from mimobench.scoring.results.result import Result, Results
from mimobench.scoring.results.rises import why_it_rises
from mimobench.scoring.scorer import Scorer, open_scorer
from mimobench.scoring.waterfall import at_points, find_points, is_auto, require_movable_points, with_own_goal
from mimobench.signal.snr import SnrList, parse_snr

Datasets = PathLike | Dataset | Sequence[PathLike | Dataset]


def dataset_sources(datasets: Datasets) -> list[str | Dataset]:
    """From one source, a list or a comma list: frozen sets by name, and files opened. All are checked at once."""
    if isinstance(datasets, str) and not os.path.exists(local_path(datasets)):  # noqa: PTH110, which never raises
        datasets = [part.strip() for part in datasets.split(",")]
    given = list(datasets) if isinstance(datasets, list | tuple) else [datasets]
    expanded = [one for source in given for one in (expand_suites([source]) if isinstance(source, str) else [source])]
    sources = [frozen_set(str(source)).name if is_frozen_name(source) else open_dataset(source) for source in expanded]  # type: ignore[arg-type]
    distinct = {source if isinstance(source, str) else (source.name, source.digest): source for source in sources}
    return _told_apart(list(distinct.values()))


def _told_apart(sources: list[str | Dataset]) -> list[str | Dataset]:
    """Different sets of one name, as in k8/test.h5 and k16/test.h5, get their digests beside it."""
    names = Counter(source.name for source in sources if isinstance(source, Dataset))
    for index, source in enumerate(sources):
        if isinstance(source, Dataset) and names[source.name] > 1:
            sources[index] = copy = Dataset(source.path)
            copy.name += f"-{copy.digest[:8]}"
            log.info("%s is shown as %s, since another dataset has its name.", copy.path, copy.name)
    return sources


def evaluate(
    detector: Any,
    dataset: Datasets = DEFAULT_SET,
    *,
    snr: SnrList | None = None,
    measure: str | None = None,
    target: float | None = None,
    code_rate: float | None = None,
    full: bool = False,
    near_target: bool = False,
    max_vectors: int | None = None,
    csi_aware: bool = False,
    estimator: Any = None,
    per_user: bool = False,
    fresh: bool = False,
    debug: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float | None = None,
    output: PathLike | None = None,
    force: bool = False,
    **protocol: Any,
) -> list[Result]:
    """Return one result for each dataset and detector, and write it under `output`, by default in the cache.

    `detector` is a name as on the command line, a `Detector`, a `Receiver` or its class, or a list of these. One that
    declines or fails leaves a result with `skipped` or `failure` and no points; if none gives any points, that is an
    error. `dataset` is a frozen set, a suite, a file, or a list of these. On slots, `estimator` goes ahead of each
    detector: a name, an `Estimator` or its class, or a list of these. `protocol` takes the command's other options
    that change a result, such as `llr_scale` and `passes`. A range or a list in a name's brackets, as in
    "ep[iterations=1:8]", gives a result for each value. `snr="auto"` makes the set again with points on each
    detector's waterfall.
    """
    estimators = [] if estimator is None else estimator_subjects(estimator)
    subjects = subjects_of(detector)
    sources = dataset_sources(dataset)
    results = Results()
    points = None if snr is None or is_auto(snr) else parse_snr(snr)
    request = Request(
        points,
        full=full,
        max_vectors=max_vectors,
        protocol=Protocol.from_arguments(protocol | {"csi_aware": csi_aware}),
        measure=measure,
        target=target,
        code_rate=code_rate,
        near_target=near_target,
        per_user=per_user,
        fresh=fresh,
    )
    request.require_sensible()
    errors: dict[str, MimobenchError] = {}
    with open_scorer(jobs, scheduler, device, timeout, max_memory, debug) as scorer:
        subjects = expand_sweeps(subjects, scorer.pool.call)
        score_all = _on_waterfalls if is_auto(snr) else _on_dataset
        chains: list[Subject | None] = [*expand_sweeps(estimators, scorer.pool.call)] or [None]
        for source, ahead in product(sources, chains):
            own = replace(request, protocol=replace(request.protocol, estimator=ahead.name if ahead else None))
            for result in score_all(scorer, [replace(one, estimator=ahead) for one in subjects], source, own, errors):
                # A whole receiver gives the same result whatever the estimator.
                if ahead is not chains[0] and result.metadata.detector.role == Role.RECEIVER:
                    continue
                if not result.failure:
                    store_result(result, output, force)
                if mistake := result.metadata.llr_mistake:
                    log.warning("Warning: %s gave LLRs that %s.", result.detector, mistake)
                if rise := why_it_rises(result):
                    log.warning("Warning: %s", rise)
                results.append(result)
    unscored = (result for result in results if not result.counts)
    problems = list(dict.fromkeys(r.failure or f"{r.detector} skips {r.dataset}: {r.skipped}" for r in unscored))
    nothing = not any(result.counts for result in results)
    # If nothing was scored, the last problem is the error.
    for problem in problems[:-1] if nothing else problems:
        log.warning("%s", problem)
    if nothing:
        raise errors.get(problems[-1]) or MimobenchError(problems[-1])
    return results


def _attempt(
    scorer: Scorer, subject: Subject, dataset: Dataset, request: Request, errors: dict[str, MimobenchError]
) -> Result:
    try:
        return scorer.score(subject, dataset, request)
    except MimobenchError as error:
        return _failed(error, subject, dataset, request, errors)


def _failed(
    error: MimobenchError, subject: Subject, dataset: Dataset, request: Request, errors: dict[str, MimobenchError]
) -> Result:
    error.args = (str(error) if subject.name in str(error) else f"{subject.name}: {error}",)
    errors[str(error)] = error
    record = Record.of(dataset, DetectorFacts(name=subject.name), request.goal(dataset), request.protocol)
    return Result(record.as_dict(), failure=str(error))


def _on_waterfalls(
    scorer: Scorer, subjects: list[Subject], source: str | Dataset, request: Request, errors: dict[str, MimobenchError]
) -> list[Result]:
    """Each detector at its own points of one new set, so that all can be compared in pairs."""
    original = open_dataset(source)
    require_movable_points(original)
    request.require_possible(original)
    points = {}
    results = {}
    for subject in subjects:
        try:
            points[subject.name] = find_points(scorer, subject, original, request)
        except MimobenchError as error:
            results[subject.name] = _failed(error, subject, original, request, errors)
    if points:
        dataset = at_points(original, sorted(set().union(*points.values())))
        for subject in subjects:
            if subject.name in points:
                own_request = replace(with_own_goal(request, original), snr=points[subject.name])
                results[subject.name] = _attempt(scorer, subject, dataset, own_request, errors)
    return [results[subject.name] for subject in subjects]


def _on_dataset(
    scorer: Scorer, subjects: list[Subject], source: str | Dataset, request: Request, errors: dict[str, MimobenchError]
) -> list[Result]:
    if dataset := open_unchecked(source):
        request.require_possible(dataset)
        results = [_attempt(scorer, subject, dataset, request, errors) for subject in subjects]
        try:
            # Workers check what they read, and this is the rest: a damaged file must never look good.
            dataset.verify(scorer.checked.pop(dataset.path, ()))
            return results
        except MimobenchError:
            if isinstance(source, Dataset):
                raise
    scorer.pool.start()
    dataset = open_dataset(source)
    request.require_possible(dataset)
    return [_attempt(scorer, subject, dataset, request, errors) for subject in subjects]
