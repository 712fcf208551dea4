"""Carry out an experiment file."""

from collections.abc import Sequence
from pathlib import Path

from mimobench.errors import unknown_name
from mimobench.experiments.exhibits import Entry, Exhibit
from mimobench.experiments.experiment import Experiment, read_experiment
from mimobench.experiments.memory import Memory
from mimobench.experiments.output_folder import OutputFolder
from mimobench.experiments.rows import Row
from mimobench.experiments.timings import times_of
from mimobench.experiments.training_runs import TrainingRun
from mimobench.experiments.variants import Inspector
from mimobench.files import PathLike, local_path
from mimobench.progress import log
from mimobench.report import figures
from mimobench.report.curves import Panel, panels_of
from mimobench.report.figure_numbers import numbers_csv
from mimobench.report.latex_tables import latex_tables
from mimobench.report.quantities import axis_name
from mimobench.running.pool import DEFAULT_TIMEOUT
from mimobench.scoring.request import chosen_points
from mimobench.scoring.results.files import result_path
from mimobench.scoring.results.result import Result
from mimobench.scoring.results.rises import why_it_rises
from mimobench.scoring.scorer import Scorer, open_scorer


def run_experiment(
    file: PathLike,
    output: PathLike | None = None,
    *,
    only: str | Sequence[str] = (),
    check: bool = False,
    debug: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    timeout: float = DEFAULT_TIMEOUT,
    max_memory: float | None = None,
    force: bool = False,
) -> list[Path]:
    """Make the weights, figures and tables of an experiment file under `output`, and return their paths.

    The whole file is checked before anything runs, and with `check` that is all. Finished work is reused, so the same
    call resumes a run, or does what an edit has changed. `only` names the figures, tables or training runs to make.
    `output` is by default the folder NAME-output for the file NAME.toml.
    """
    path = local_path(file)
    folder = OutputFolder(local_path(output or f"{path.stem}-output"), path, force)
    memory = Memory(enabled=not debug)
    with open_scorer(jobs, scheduler, device, timeout, max_memory, debug) as scorer:
        experiment = read_experiment(
            path, Inspector(scorer.pool.call, memory, watched=not debug), folder.root / "weights"
        )
        runs, exhibits = _chosen(experiment, only)
        for exhibit in exhibits:
            for name in exhibit.file_names:
                folder.require_replaceable(name)
        if check:
            return []
        for run in runs:
            run.finish(jobs or 1, device, debug)
        written = list(dict.fromkeys(run.weights for run in runs))
        for exhibit in exhibits:
            with exhibit.section.naming():
                results = _results(exhibit, scorer, memory, folder)
                written += _write(exhibit, _panel(exhibit, results, memory), folder)
    return written


def _chosen(experiment: Experiment, only: str | Sequence[str]) -> tuple[list[TrainingRun], list[Exhibit]]:
    known = [*experiment.training, *experiment.exhibits]
    names = [name.strip() for text in ([only] if isinstance(only, str) else only) for name in text.split(",")] or known
    if unknown := [name for name in names if name not in known]:
        raise unknown_name("figure, table or training run", unknown[0], set(known))
    exhibits = [exhibit for name, exhibit in experiment.exhibits.items() if name in names]
    runs = [run for name in names for run in experiment.training.get(name, [])]
    runs += [row.contender.training for exhibit in exhibits for row in exhibit.rows if row.contender.training]
    return runs, exhibits


def _results(exhibit: Exhibit, scorer: Scorer, memory: Memory, folder: OutputFolder) -> list[tuple[Entry, Result]]:
    """Those that have points. The ones that were scored are copied to the folder, for `replay` and `plot`."""
    own_folder = f"results/{exhibit.section.name}"
    results = []
    files = set()
    seen = set()
    for entry in exhibit.entries:
        result = entry.source.result(scorer, memory) if isinstance(entry.source, Row) else entry.source
        if not result.counts:
            log.warning("Note: %s skips %s: %s", entry.names[0], result.dataset, result.skipped)
            continue
        if mistake := result.metadata.llr_mistake:
            log.warning("Warning: %s gave LLRs that %s.", entry.names[0], mistake)
        if isinstance(entry.source, Row) and (rise := why_it_rises(result)):
            log.warning("Warning: %s", rise)
        name = result_path(Path(own_folder), result).as_posix()
        # A whole receiver gives the same result for each estimator of a list.
        if (entry.names[0], name) in seen:
            continue
        seen.add((entry.names[0], name))
        if isinstance(entry.source, Row) and result.path:
            folder.write(name, result.path.read_bytes())
            files.add(name)
        results.append((entry, result))
    folder.remove_others(own_folder, files)
    if not results:
        raise exhibit.section.error("detector", "each of them skips its dataset; name another")
    return results


def _panel(exhibit: Exhibit, results: list[tuple[Entry, Result]], memory: Memory) -> Panel:
    shown = []
    own = []
    for entry, result in results:
        row = entry.source if isinstance(entry.source, Row) else None
        shown.append(row.as_shown(result) if row else result)
        if _stands_out(entry, exhibit):
            own.append(shown[-1])
    times = None
    if axis_name(exhibit.x) == "time":
        timed = times_of({result: entry.dataset for entry, result in results}, memory)
        times = {copy: timed[result] for copy, (_, result) in zip(shown, results, strict=True) if result in timed}
    point = exhibit.point
    if point is not None:
        # A point that came from Eb/N0 has more digits than were typed.
        (point,) = chosen_points(results[0][0].dataset, point)
    labels = {one.detector: exhibit.labels[one.detector] for one in shown if one.detector in exhibit.labels}
    (panel,) = panels_of(shown, labels, exhibit.measure, exhibit.x, point, own=own, one_panel=True, times=times)
    return panel


def _stands_out(entry: Entry, exhibit: Exhibit) -> bool:
    if exhibit.highlight:
        return any(name in exhibit.highlight for name in entry.names)
    if not isinstance(entry.source, Row):
        return False
    has_own = any(row.contender.is_own for row in exhibit.rows)
    # With no detector of one's own, the scored rows stand out among the published ones.
    return entry.source.contender.is_own or not has_own


def _write(exhibit: Exhibit, panel: Panel, folder: OutputFolder) -> list[Path]:
    name = exhibit.section.name
    if exhibit.formats == ["tex"]:
        contents = [latex_tables([panel], name, exhibit.size, exhibit.cite, exhibit.caption).encode()]
    else:
        figure = figures.draw([panel], exhibit.size, exhibit.cite, exhibit.marks)
        contents = [figures.encode(figure, kind, figures.SIZES[exhibit.size].dpi) for kind in exhibit.formats]
    contents.append(numbers_csv([panel]).encode())
    return [folder.write(file, content) for file, content in zip(exhibit.file_names, contents, strict=True)]
