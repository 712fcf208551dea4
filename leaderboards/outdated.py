"""The published rows that this release would score otherwise, each with the reason. score.py scores them again."""

import os
from pathlib import Path

import click

from mimobench.leaderboard.collection import published_results
from mimobench.scoring.results.result import Result


def why_outdated(result: Result) -> str | None:
    record = result.metadata
    if not result.counts or record.versions["mimobench"] not in ("0.1.0", "0.2.0"):
        return None
    if result.goal.measure.decodes:
        return "its BLER: the decoder's scale is fitted at each point, and joint's stated cost is at one fixed SNR"
    if record.detector.card.get("randomised"):
        return "its random draws, whose seed no longer depends on the set's other points"
    if result.goal.measure.soft:
        return "the BLER beside its rate, which now gets the decoder's scale; its rate and its rank stay"
    return None


@click.command(help=__doc__)
@click.option("--others", is_flag=True, help="List the files of the other rows instead.")
def main(others: bool) -> None:
    os.chdir(Path(__file__).parents[1])
    for result in published_results():
        assert result.path is not None
        path = result.path.relative_to(Path.cwd()).as_posix()
        reason = why_outdated(result)
        if others != bool(reason):
            click.echo(f"{path}: {reason}" if reason else path)


if __name__ == "__main__":
    main()
