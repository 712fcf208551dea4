import json
from typing import Any

import click

from mimobench.cli import options

_DEFAULT_KINDS = ("datasets", "detectors")


@click.command("list")
@click.argument("kind", required=False, type=click.Choice([*_DEFAULT_KINDS, "estimators", "banks", "weights"]))
@options.as_json
def command(kind: str | None, as_json: bool) -> None:
    """List the frozen sets and detectors, or the channel estimators, banks or weights."""
    from mimobench.inspection import listing
    from mimobench.text import aligned

    found = {name: getattr(listing, f"list_{name}")() for name in ([kind] if kind else _DEFAULT_KINDS)}
    if as_json:
        click.echo(json.dumps(found[kind] if kind else found, indent=1))
        return
    tables = [[_HEADINGS[name], *map(_LINES[name], rows)] for name, rows in found.items()]
    click.echo("\n\n".join(aligned(table, left=len(table[0])) for table in tables))


def _dataset(row: dict[str, Any]) -> list[str]:
    points = row["recipe"]["snr_db"]
    size = f"{row['bytes'] / 1e6:.0f} MB{', cached' if row['cached'] else ''}"
    return [
        row["name"],
        row["suite"],
        f"{points[0]:g} to {points[-1]:g}",
        f"{row['measure']} {row['target']:g}",
        size,
        row["description"],
    ]


def _detector(row: dict[str, Any]) -> list[str]:
    if row["error"]:
        return [row["name"], "", "", _summary(row)]
    return [row["name"], "yes" if row["trainable"] else "", "yes" if row["soft"] else "", _summary(row)]


def _summary(row: dict[str, Any]) -> str:
    if row["error"]:
        return f"BROKEN: {row['error']}"
    settings = ", ".join(
        f"{name}={value}" for name, value in row["parameters"].items() if name not in ("weights", "kernel")
    )
    role = "A receiver of slots. " if row["role"] == "receiver" else ""
    return role + row["card"]["summary"] + (f" [{settings}]" if settings else "")


_HEADINGS = {
    "datasets": ["Dataset", "Suite", "SNR, dB", "Target", "Size", ""],
    "detectors": ["Detector", "Trainable", "LLRs", ""],
    "estimators": ["Estimator", ""],
    "banks": ["Bank", "Matrices", "Role", "Scenario"],
    "weights": ["Weights", "Trained on"],
}
_LINES = {
    "datasets": _dataset,
    "detectors": _detector,
    "estimators": lambda row: [row["name"], _summary(row)],
    "banks": lambda row: [row["name"], "{} of {} x {}".format(*row["shape"]), row["role"], row["metadata"]["scenario"]],
    "weights": lambda row: [row["name"], row["trained_on"]],
}
