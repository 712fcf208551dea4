import json
from typing import Any

import click

from mimobench.cli import options
from mimobench.scoring.protocol import Protocol

_BASIS = "Multiplications are stated for a detector's ideal form, counted as a network runs, or measured in a search."


@click.command("complexity")
@click.option("--detector", metavar="NAME,...", help="[default: all that are installed]")
@click.option("--sizes", default="64x32,128x64,256x128", show_default=True, help="Receive x transmit.")
@click.option("--qam", default="64", metavar="ORDER", show_default=True)
@click.option("--dataset", metavar="NAME|FILE", help="Time whole slots of this set, in place of --sizes and --qam.")
@options.receiver_chain
@click.option("--plain", is_flag=True, help="Time the PyTorch form of each compiled detector too.")
@click.option("--soft", is_flag=True, help="Time the LLRs too. On slots, they always are.")
@options.as_json
@click.option(
    "-o", "--output", metavar="FILE", help="Also write the table as JSON; name it complexity*.json for `leaderboard`."
)
@options.force
def command(sizes: str, as_json: bool, **arguments: Any) -> None:
    """Count multiplications, and time inference and training.

    Times are for 256 vectors on one thread, each with a channel of its own; or with --dataset, for one slot and its
    decoding.
    """
    from mimobench.inspection.complexity import complexity
    from mimobench.text import aligned, amount, multiplications, ratio

    rows = complexity(sizes=sizes.split(","), **arguments)
    if as_json:
        click.echo(json.dumps(rows, indent=1))
        return
    on_slots = arguments["dataset"] is not None
    times = {"slot_ms": "A slot, ms"} if on_slots else {"inference_ms": "Inference, ms", "training_ms": "Training, ms"}
    if arguments["soft"] and not on_slots:
        times["soft_ms"] = "LLRs, ms"
    parts = {} if on_slots else {"channel_multiplications": "A channel", "vector_multiplications": "A vector"}
    table = [
        [
            "Detector",
            "Size",
            "Multiplications",
            *parts.values(),
            "Parameters",
            *times.values(),
            "Speed / mmse",
            "Compiled",
        ]
    ]
    for row in rows:
        figures = [amount(row.get(key)) for key in (*parts, "parameters")] + [
            ratio(row.get(key)) for key in (*times, "speed")
        ]
        count = multiplications(row.get("multiplications"), row.get("multiplications_basis"))
        table.append([_label(row), f"{row['rx']}x{row['tx']}", count, *figures, "yes" if row.get("compiled") else ""])
    notes = dict.fromkeys(f"{row['detector']} is not timed: {row['note']}" for row in rows if "note" in row)
    notes |= dict.fromkeys(
        f"The count of {_label(row)} leaves out {row['uncounted']}." for row in rows if row.get("uncounted")
    )
    click.echo("\n".join([aligned(table, left=2), *notes, _BASIS]))


def _label(row: dict[str, Any]) -> str:
    protocol = Protocol(estimator=row.get("estimator"), passes=row.get("passes", 1))
    caveats = "; ".join(filter(None, [row.get("qualifier"), *protocol.notes]))
    return f"{row['detector']} ({caveats})" if caveats else row["detector"]
