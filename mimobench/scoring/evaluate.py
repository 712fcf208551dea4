"""Score detectors on datasets."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mimobench.data.cache import open_dataset
from mimobench.data.catalogue import DEFAULT_SET, catalogue, frozen_set, is_frozen_name
from mimobench.data.dataset import Dataset
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, home
from mimobench.plugins.registry import require_findable
from mimobench.progress import log
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.scoring.result import Result
from mimobench.scoring.result_files import dataset_record, result_path, write_result
from mimobench.scoring.scorer import Request, Scorer, open_scorer
from mimobench.scoring.tasks import Subject, subjects_of
from mimobench.signal.snr import SnrList

Datasets = PathLike | Dataset | Sequence[PathLike | Dataset]


def dataset_sources(datasets: Datasets) -> list[PathLike | Dataset]:
    """From one source, a list, a comma list or "all". Every name is checked before any work begins."""
    if isinstance(datasets, str) and not Path(datasets).exists():
        datasets = list(catalogue()) if datasets == "all" else datasets.split(",")
    sources = list(datasets) if isinstance(datasets, list | tuple) else [datasets]
    for source in sources:
        if not is_frozen_name(source):
            open_dataset(source)  # type: ignore[arg-type]
    return [frozen_set(str(source)).name if is_frozen_name(source) else source for source in sources]  # type: ignore[misc]


def findable_subjects(detector: Any) -> list[Subject]:
    subjects = subjects_of(detector)
    for subject in subjects:
        if subject.spec:
            require_findable(subject.spec)
    return subjects


def evaluate(
    detector: Any,
    dataset: Datasets = DEFAULT_SET,
    *,
    snr: SnrList | None = None,
    full: bool = False,
    max_vectors: int | None = None,
    csi_aware: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float | None = None,
    output: PathLike | None = None,
    force: bool = False,
) -> list[Result]:
    """Return one result for each dataset and detector, and write it under `output`, by default in the cache.

    `detector` is a name as on the command line, a `Detector` or its class, or a list of these. One that declines or
    fails leaves a result with `skipped` or `failure` and no points; if none gives any points, that is an error.
    """
    subjects, sources = findable_subjects(detector), dataset_sources(dataset)
    request, results = Request(snr, full, max_vectors, csi_aware), []
    with open_scorer(jobs, scheduler, device, timeout, max_memory) as scorer:
        for source in sources:
            opened = open_dataset(source)
            request.plans(opened)
            if not is_frozen_name(source):
                # Also when every unit is known already: a damaged file must never look good.
                opened.verify()
            for subject in subjects:
                result = _attempt(scorer, subject, opened, request)
                if not result.failure:
                    write_result(result, result_path(Path(output or home() / "results"), result), force or not output)
                results.append(result)
    problems = [
        result.failure or f"{result.detector} skips {result.dataset}: {result.skipped}"
        for result in results
        if not result.counts
    ]
    problems = list(dict.fromkeys(problems))
    nothing = not any(result.counts for result in results)
    for problem in problems[: -1 if nothing else None]:
        log.warning("%s", problem)
    if nothing:
        raise MimobenchError(problems[-1])
    return results


def _attempt(scorer: Scorer, subject: Subject, dataset: Dataset, request: Request) -> Result:
    try:
        return scorer.score(subject, dataset, request)
    except MimobenchError as error:
        message = str(error) if subject.name in str(error) else f"{subject.name}: {error}"
        return Result({"dataset": dataset_record(dataset), "detector": {"name": subject.name}}, failure=message)
