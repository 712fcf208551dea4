from typing import Any

import click

from mimobench.cli import options


@click.command("replay")
@click.argument("results", nargs=-1, required=True, metavar="PATH...")
@click.option("--quick", is_flag=True, help="Sample every point, and draw no twin.")
@click.option("--blocks", type=click.IntRange(1), default=1, show_default=True, help="Of each sampled point.")
@click.option("--sample", type=click.IntRange(1), metavar="N", help="Replay N of the files, chosen at random.")
@click.option("--seed", type=int, help="For the random choices.")
@click.option("--dataset", metavar="FILE", help="A set of your own that its recipe cannot rebuild.")
@options.jobs
@options.timeout
def command(**arguments: Any) -> int:
    """Score an entry or result again, and compare.

    The two points around the target are replayed in full, and the others sampled. This runs the detector that
    each file names, with your rights.
    """
    from mimobench.entries.replay import replay

    findings = replay(**arguments)
    for path, difference in findings.items():
        click.echo(f"FAILED  {path}: {difference}" if difference else f"ok      {path}")
    return int(any(findings.values()))
