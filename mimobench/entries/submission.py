"""Check and score a detector, and write the entry that goes into a pull request."""

import hashlib
import json
import math
import secrets
import shlex
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mimobench.data.cache import open_dataset
from mimobench.data.dataset import Dataset
from mimobench.data.writing import shipped_bank_of, write_dataset
from mimobench.errors import MimobenchError
from mimobench.files import PathLike, home, make_folder, refuse_overwrite, written_whole
from mimobench.plugins.faults import slug
from mimobench.plugins.spec import Spec
from mimobench.progress import log
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.scoring.check import check_in
from mimobench.scoring.complexity import complexity
from mimobench.scoring.evaluate import Datasets, dataset_sources, findable_subjects
from mimobench.scoring.result import Point, Result
from mimobench.scoring.result_files import write_result
from mimobench.scoring.scorer import Request, Scorer, open_scorer
from mimobench.scoring.tasks import Describe, Subject

FORMAT_VERSION = 1
ENTRY_FILE = "entry.json"
# With about 120 points in all, an honest detector is flagged well under one time in a hundred.
FLAG_SIGMAS = 4.0


@dataclass(frozen=True)
class Entry:
    """`flags` has a line for each point at which the detector did significantly better than on the twin set."""

    path: Path
    results: list[Result]
    flags: list[str]


def submit(
    detector: str,
    output: PathLike | None = None,
    *,
    dataset: Datasets = "all",
    max_vectors: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float | None = None,
    force: bool = False,
) -> Entry:
    """Write the entry to `output`, by default entries/NAME. Finished work on the frozen sets is reused."""
    subjects, sources = findable_subjects(detector), dataset_sources(dataset)
    if len(subjects) > 1 or subjects[0].spec is None:
        raise MimobenchError("submit takes one detector, by its name or as my.py:MyDetector; name them one at a time")
    subject, spec, request = subjects[0], subjects[0].spec, Request(max_vectors=max_vectors)
    path = Path(output or Path("entries") / slug(spec.class_name.lower() or Path(spec.name).stem))
    refuse_overwrite(path, force)
    if path.exists() and not (path / ENTRY_FILE).exists():
        raise MimobenchError(f"{path} is not an entry, so it will not be replaced; choose another name with -o")
    results, twins = [], []
    flags: list[str] = []
    with open_scorer(jobs, scheduler, device, timeout, max_memory) as scorer:
        files = _admit(scorer, subject)
        for source in sources:
            frozen = open_dataset(source)
            if not frozen.official:
                raise MimobenchError(f"{frozen.path} is not a frozen set; entries are scored on those alone")
            results.append(scorer.score(subject, frozen, request))
            log.info("%s: %s", frozen.name, results[-1].skipped or "scored; now its twin")
            if results[-1].counts:
                twin = _score_twin(scorer, subject, frozen, request)
                points = [
                    {"snr_db": p.snr_db, "symbols": p.symbols, "symbol_errors": p.symbol_errors} for p in twin.points
                ]
                twins.append({"dataset": frozen.name, "seed": twin.recipe.seed, "points": points})
                flags += filter(None, map(_suspicion, results[-1].points, twin.points))
    if not twins:
        raise MimobenchError(f"{subject.name} declined every set: {results[0].skipped}")
    portable = _portable(spec, files)
    with written_whole(path) as partial:
        for name, source_file in files.items():
            make_folder((partial / name).parent)
            (partial / name).write_bytes(Path(source_file).read_bytes())
        for result in results:
            _relabel(result, portable, subject.name, bool(flags))
            write_result(result, partial / f"{result.dataset}.parquet", force=True)
            result.path = path / f"{result.dataset}.parquet"
        _time(subject, results, partial / "complexity.json")
        entry = {"format_version": FORMAT_VERSION, "detector": portable, "card": results[0].record["detector"]["card"]}
        entry |= {"counts_digests": {r.dataset: counts_digest(r) for r in results}, "flags": flags, "twins": twins}
        (partial / ENTRY_FILE).write_text(json.dumps(entry, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    return Entry(path, results, flags)


def _admit(scorer: Scorer, subject: Subject) -> dict[str, str]:
    """The detector's own files, once it has passed the contract."""
    description = scorer.pool.call(Describe(subject))
    if description.record["kind"] != "detector":
        raise MimobenchError(f"{subject.name} is never ranked, so it cannot be submitted; use `mimobench evaluate`")
    for title, failure in check_in(scorer.pool, subject).items():
        if failure:
            raise MimobenchError(f"detector {subject.name} fails the check '{title}': it {failure}")
    return description.files


def _score_twin(scorer: Scorer, subject: Subject, frozen: Dataset, request: Request) -> Result:
    recipe = replace(frozen.recipe, seed=secrets.randbits(62))
    if request.max_vectors:
        recipe = replace(recipe, channels=min(recipe.channels, request.max_vectors // recipe.vectors))
    with tempfile.TemporaryDirectory(prefix="twin-", dir=home()) as folder:
        path = Path(folder) / "twin.h5"
        write_dataset(recipe, path, f"twin of {frozen.name}", shipped_bank_of(recipe))
        twin = Dataset(path)
        try:
            return scorer.score(subject, twin, request, reuse=False)
        finally:
            twin.close()


def _suspicion(frozen: Point, twin: Point) -> str | None:
    error = math.hypot(frozen.ser_high - frozen.ser, twin.ser - twin.ser_low) / 1.96
    if twin.ser - frozen.ser <= FLAG_SIGMAS * error:
        return None
    return f"{frozen.dataset} at {frozen.snr_db:g} dB: SER {frozen.ser:.2e}, but {twin.ser:.2e} on fresh draws"


def _portable(spec: Spec, files: dict[str, str]) -> str:
    """The detector's name with its files as they lie in the entry."""
    name = f"{spec.file.name}:{spec.class_name}".rstrip(":") if spec.file else spec.name
    return str(
        Spec(
            name,
            {key: Path(value).name if Path(value).name in files else value for key, value in spec.parameters.items()},
        )
    )


def _relabel(result: Result, portable: str, original: str, flagged: bool) -> None:
    detector: dict[str, Any] = result.record["detector"]
    detector.update(name=portable, spec=portable)
    detector["parameters"] |= {key: Path(detector["parameters"][key]).name for key in detector["file_digests"]}
    if detector.get("weights"):
        detector["weights"]["name"] = Path(detector["weights"]["name"]).name
    words = [portable if word == original else word for word in shlex.split(result.record["command"])]
    result.record.update(command=shlex.join(words), flagged=flagged)


def _time(subject: Subject, results: list[Result], path: Path) -> None:
    """Against mmse in one run, at the first scored set's modulation."""
    scored = [result for result in results if result.counts]
    sizes = sorted({f"{r.recipe.rx}x{r.recipe.tx}" for r in scored if r.recipe.qam == scored[0].recipe.qam})
    complexity(subject.name, sizes=sizes, qam=scored[0].recipe.qam, output=path)
    path.write_text(path.read_text().replace(json.dumps(subject.name), json.dumps(scored[0].detector)))


def counts_digest(result: Result) -> str:
    digest = hashlib.sha256()
    for snr_db, counts in sorted(result.counts.items()):
        digest.update(f"{snr_db!r}:".encode() + counts.astype(counts.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
