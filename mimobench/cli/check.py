import click


@click.command("check")
@click.argument("detector")
@click.option(
    "--timeout", type=float, default=600.0, show_default=True, metavar="SECONDS", help="For all checks together."
)
def command(detector: str, timeout: float) -> int:
    """Run the contract against a detector."""
    from mimobench.inspection.check import check

    findings = check(detector, timeout=timeout)
    for title, failure in findings.items():
        click.echo(f"FAILED  {title}: {detector} {failure}" if failure else f"ok      {title}")
    return int(any(findings.values()))
