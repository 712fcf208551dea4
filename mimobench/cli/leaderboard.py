from pathlib import Path
from typing import Any

import click

from mimobench.cli import options


@click.command("leaderboard")
@click.argument("results", nargs=-1, metavar="[PATH...]")
@click.option("-o", "--output", default="leaderboard", show_default=True, metavar="DIR")
@click.option(
    "--published/--no-published", default=True, help="Whether to include the results that come with mimobench."
)
@click.option("--all", "all_boards", is_flag=True, help="Make every published board, not only those that PATH is on.")
@click.option("--check", is_flag=True, help="Write nothing; fail if the tables in DIR differ from the results.")
@click.option("--repository", metavar="URL", help="The public repository that the site links to, if there is one.")
@options.force
def command(results: tuple[str, ...], output: str, published: bool, check: bool, **others: Any) -> None:
    """Make tables, figures and a site from result files.

    Each PATH is a result file, or a folder of results or entries. With none, it takes ./entries if that exists.
    """
    from mimobench.report.build import build_leaderboard

    sources = results or (("entries",) if any(Path("entries").glob("*/entry.json")) and not check else ())
    files = build_leaderboard(sources, output, published=published, check=check, **others)
    if check:
        click.echo(f"All {len(files)} tables and pages in {output} match the results.")
    else:
        included = ", ".join(["the published results", *sources] if published else sources)
        click.echo(f"Wrote {len(files)} files from {included}. Open {Path(output) / 'site' / 'index.html'}")
