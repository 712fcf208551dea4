import json
from typing import Any

import click

from mimobench.cli import options

_BASIS = "Multiplications are stated for a detector's ideal form, counted as a network runs, or measured in a search."


@click.command("complexity")
@click.option("--detector", metavar="NAME,...", help="[default: all that are installed]")
@click.option("--sizes", default="64x32,128x64,256x128", show_default=True, help="Receive x transmit.")
@click.option("--qam", default="64", metavar="ORDER", show_default=True)
@options.as_json
@click.option(
    "-o", "--output", metavar="FILE", help="Also write the table as JSON; name it complexity*.json for `leaderboard`."
)
@options.force
def command(sizes: str, as_json: bool, **arguments: Any) -> None:
    """Count multiplications, and time inference and training.

    Times are for 256 vectors on one thread, each with a channel of its own.
    """
    from mimobench.inspection.complexity import complexity
    from mimobench.text import aligned, multiplications, ratio

    rows = complexity(sizes=sizes.split(","), **arguments)
    if as_json:
        click.echo(json.dumps(rows, indent=1))
        return
    table = [["Detector", "Size", "Multiplications", "Inference, ms", "Training, ms", "Speed / mmse", "Compiled"]]
    for row in rows:
        label = row["detector"] + (f" ({row['qualifier']})" if row.get("qualifier") else "")
        times = [ratio(row.get(key)) for key in ("inference_ms", "training_ms", "speed")]
        count = multiplications(row.get("multiplications"), row.get("multiplications_basis"))
        table.append([label, f"{row['rx']}x{row['tx']}", count, *times, "yes" if row.get("compiled") else ""])
    notes = dict.fromkeys(f"{row['detector']} is not timed: {row['note']}" for row in rows if "note" in row)
    click.echo("\n".join([aligned(table, left=2), *notes, _BASIS]))
