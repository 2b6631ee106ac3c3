"""`errtrace list`"""

import click

from errtrace.cli.sources import class_option, environment_option, group_id, since_option, source_options
from errtrace.reports import json_output
from errtrace.reports.formatting import during, omissions, plural, printable
from errtrace.reports.terminal import layout, listing
from errtrace.sources import problems
from errtrace.sources.period import Period
from errtrace.sources.protocol import Query, Source


@click.command("list")
@class_option
@click.option("--service", metavar="NAME", help="Only failures of this service.")
@click.option("--route", metavar="TEMPLATE", help="Only this route, such as /courses/{id}.")
@click.option(
    "--dependency",
    metavar="NAME",
    help="Only failures blamed on this dependency, and requests that recovered from a failed call to it.",
)
@click.option("--code", metavar="CODE", help="Only failures with this code.")
@click.option("--group", metavar="ID", callback=group_id, help="Only this group, from `errtrace groups`.")
@click.option("--overdue", is_flag=True, help="Only overdue requests, those that never ended first.")
@environment_option
@since_option("1h")
@click.option(
    "--limit", type=click.IntRange(1), metavar="N", default=50, help="At most this many.  [default: 50]"
)
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
@source_options
def command(
    period: Period, limit: int, overdue: bool, as_json: bool, source: Source, **filters: str | None
) -> None:
    """List failed requests and jobs, and overdue requests, newest first."""
    skipped: list[str] = []
    query = Query(period.since, period.until, limit=limit, **filters)
    if overdue:
        rows = [listing.Row.of(problem) for problem in problems.overdue(source, query)]
    else:
        rows = listing.rows(source, query, skipped.append)
    if as_json:
        click.echo(json_output.dumps([row.to_json() for row in rows]))
    elif rows:
        layout.echo(listing.table(rows))
        more = ""
        if len(rows) == limit:
            more = f"These are the {'first' if overdue else 'newest'} {limit}; --limit shows more. "
            older = [] if overdue else problems.overdue(source, query)
            if unended := sum(
                each.work is None and each.span.start < rows[-1].subject.span.start for each in older
            ):
                more += f"--overdue shows {plural(unended, 'older request')} that never ended. "
        click.echo(f"\n{more}`errtrace show ID` explains one; `errtrace groups` adds them up.", err=True)
    else:
        kind = "matching" if any(filters.values()) else "overdue" if overdue else "failed"
        where = f"{during(period)} in {source.describe()}"
        click.echo(printable(f"No {kind} requests {where}. --since looks further back."), err=True)
    for remark in omissions(source, period, skipped, empty=not rows):
        click.echo(printable(remark), err=True)
