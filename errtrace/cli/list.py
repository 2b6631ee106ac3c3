"""`errtrace list`"""

import click

from errtrace.cli.sources import Name, since_option, source_options
from errtrace.model.kinds import FailureClass
from errtrace.reports import json_output, sentence, terminal
from errtrace.reports.formatting import during, omissions, printable
from errtrace.reports.operation import Operation
from errtrace.sources.period import Period
from errtrace.sources.protocol import Query, Source


@click.command("list")
@click.option(
    "--class",
    "failure_class",
    type=Name([name.value for name in FailureClass]),
    metavar="CLASS",
    help=f"Only failures of this class: {', '.join(FailureClass)}.",
)
@click.option("--service", metavar="NAME", help="Only failures of this service.")
@click.option("--route", metavar="TEMPLATE", help="Only this route, such as /courses/{id}.")
@click.option("--dependency", metavar="NAME", help="Only failures blamed on this dependency.")
@click.option("--code", metavar="CODE", help="Only failures with this code.")
@since_option("1h")
@click.option(
    "--limit", type=click.IntRange(1), metavar="N", default=50, help="At most this many.  [default: 50]"
)
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
@source_options
def command(period: Period, limit: int, as_json: bool, source: Source, **filters: str | None) -> None:
    """List failed requests, newest first."""
    skipped: list[str] = []
    spans = source.failures(Query(period.since, period.until, limit=limit, **filters), skipped.append)
    ops = [Operation(span) for span in spans]
    if as_json:
        click.echo(json_output.dumps([json_output.request(op, sentence.diagnosis(op), op) for op in ops]))
    elif ops:
        terminal.echo(terminal.listing(ops))
        more = f"These are the newest {limit}; --limit shows more. " if len(ops) == limit else ""
        click.echo(f"\n{more}`errtrace show ID` explains one.", err=True)
    else:
        kind = "matching" if any(filters.values()) else "failed"
        where = f"{during(period)} in {source.describe()}"
        click.echo(printable(f"No {kind} requests {where}. --since looks further back."), err=True)
    for remark in omissions(source, period, skipped, empty=not ops):
        click.echo(printable(remark), err=True)
