"""Score every built-in detector on every frozen set, then rebuild the pages. Run it again to resume.

Each row is what `mimobench evaluate` gives for the command that the row records. How many points and vectors it
gets follows from its measured speed alone, except for the tight bounds.
"""

import json
import os
from pathlib import Path

import click
from budgets import Board
from rows import BUILT_IN, RECEIVERS, Row, papers_table, rows_of
from speeds import time_rows, time_slots, time_together

import mimobench
from mimobench.data.catalogue import expand_suites
from mimobench.files import write_text
from mimobench.leaderboard.ranking import is_learned, makes_one_pass, rank
from mimobench.plugins.spec import Spec
from mimobench.progress import log, show_notices
from mimobench.scoring.results.files import result_path, write_result
from mimobench.scoring.results.result import Result
from mimobench.scoring.scorer import open_scorer

RESULTS = Path("leaderboards/results")
# In each set's folder: the file of each row, since its name holds the values that were chosen.
INDEX = "rows.json"
LEADERS = 3


def files_of(name: str) -> dict[str, str]:
    """Read anew for each row, since another run may be scoring other detectors."""
    index = RESULTS / name / INDEX
    return json.loads(index.read_bytes()) if index.exists() else {}


def keep(row: Row, result: Result) -> None:
    name = result.dataset
    path = result_path(RESULTS, result)
    write_result(result, path, force=True)
    files = files_of(name) | {str(row): path.name}
    write_text(RESULTS / name / INDEX, json.dumps(files, indent=1, sort_keys=True) + "\n")
    unranked = result.provisional and f", provisional: {result.provisional}"
    log.info("%s: %s%s", name, result.label, ", skipped" if result.skipped else unranked or "")


def widen_leaders(board: Board, rows: list[Row]) -> None:
    """The leaders are the first few rows, the best learned one, and the best that makes one pass."""
    name = board.dataset.name
    files = files_of(name)
    row_of = {mimobench.read_result(RESULTS / name / files[str(row)]): row for row in rows}
    ranked = list(rank(list(row_of)))
    learned = [result for result in ranked if is_learned(result)]
    in_one_pass = [result for result in ranked if makes_one_pass(result)]
    for result in dict.fromkeys([*ranked[:LEADERS], *learned[:1], *in_one_pass[:1]]):
        if widened := board.with_more_points(result):
            keep(row_of[result], widened)


def fill(board: Board, wanted: list[str], again: bool) -> None:
    name = board.dataset.name
    rows = rows_of(name)
    for row in rows:
        if wanted and Spec.parse(row.detector).name not in wanted:
            continue
        files = files_of(name)
        if again or str(row) not in files or not board.is_current(row, RESULTS / name / files[str(row)]):
            keep(row, board.result(row))
    if files_of(name).keys() >= set(map(str, rows)):
        widen_leaders(board, rows)
        files = files_of(name)
        for path in set((RESULTS / name).glob("*.parquet")) - {RESULTS / name / files[str(row)] for row in rows}:
            path.unlink()
    if (not wanted or "langevin" in wanted) and not board.dataset.recipe.slot:
        board.enter_langevin()


@click.command(help=__doc__)
@click.option("--dataset", default="all", help="Sets or suites, as a comma list.")
@click.option("--detector", default="", help="Names without parameters, as a comma list.  [default: all]")
@click.option("--again", is_flag=True, help="Score rows that exist too, as after a change to a detector's decisions.")
@click.option("--jobs", type=int)
def main(dataset: str, detector: str, again: bool, jobs: int | None) -> None:
    os.chdir(Path(__file__).parents[1])
    show_notices()
    with open_scorer(jobs) as scorer:
        for name in expand_suites(dataset.split(",")):
            fill(
                Board(scorer, mimobench.open_dataset(name), fresh=again), detector.split(",") if detector else [], again
            )
    if (dataset, detector) == ("all", ""):
        time_together(RESULTS / "complexity-qam64.json", papers_table())
        time_rows(RESULTS, BUILT_IN)
        time_slots(RESULTS, [*BUILT_IN, *RECEIVERS])
        mimobench.build_leaderboard(output="leaderboards", force=True)
    else:
        log.info("Rebuild the pages with `mimobench leaderboard -o leaderboards --force`.")


if __name__ == "__main__":
    main()
