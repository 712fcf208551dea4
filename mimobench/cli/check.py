import click


@click.command("check")
@click.argument("detector", required=False)
@click.option("--estimator", metavar="NAME", help="Check this channel estimator, in place of a detector.")
@click.option(
    "--timeout", type=float, default=600.0, show_default=True, metavar="SECONDS", help="For all checks together."
)
def command(detector: str | None, estimator: str | None, timeout: float) -> int:
    """Run the contract against a detector, a receiver or an estimator."""
    from mimobench.inspection.check import check

    findings = check(detector, estimator=estimator, timeout=timeout)
    for title, failure in findings.items():
        click.echo(f"FAILED  {title}: {detector or estimator} {failure}" if failure else f"ok      {title}")
    return int(any(findings.values()))
