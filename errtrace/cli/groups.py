"""`errtrace groups`"""

import sys

import click

from errtrace.cli.sources import class_option, environment_option, group_id, since_option, source_options
from errtrace.reports import groups
from errtrace.reports.formatting import during, omissions, printable
from errtrace.reports.terminal import group_text, layout
from errtrace.sources.period import Period
from errtrace.sources.protocol import Query, Source

#: Groups in the table. JSON has them all.
_SHOWN = 50


@click.command("groups")
@click.argument("group", required=False, metavar="[ID]", callback=group_id)
@class_option
@click.option("--service", metavar="NAME", help="Only failures of this service.")
@environment_option
@since_option("24h")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@source_options
def command(
    source: Source,
    period: Period,
    as_json: bool,
    group: str | None,
    failure_class: str | None,
    service: str | None,
    environment: str | None,
) -> None:
    """List what is broken: failures by their fault, incidents first. With an ID, describe that group.

    Exits with 1 when no group has that ID.
    """
    query = Query(period.since, period.until, failure_class, service, group=group, environment=environment)
    unicode = (getattr(sys.stdout, "encoding", None) or "").lower().startswith("utf")
    where = f"{during(period)} in {source.describe()}"
    if group:
        detail = groups.detail(source, query)
        if detail is None:
            raise click.ClickException(printable(f"No group {group} {where}. `errtrace groups` lists them."))
        found = detail.found
        if as_json:
            click.echo(groups.dumps(found, detail.shared))
        else:
            layout.echo(group_text.page(detail, during(period), unicode=unicode))
    else:
        found = source.groups(query, buckets=12)
        if as_json:
            click.echo(groups.dumps(found))
        elif found.groups:
            layout.echo(group_text.table(found.groups[:_SHOWN], unicode=unicode))
            hidden = len(found.groups) - _SHOWN
            more = f"--json lists {hidden:,} more. " if hidden > 0 else ""
            hint = "`errtrace groups ID` describes one, and `errtrace list --group ID` lists its failures."
            click.echo(f"\nCounts are of failures {during(period)}. {more}{hint}", err=True)
        else:
            kind = "matching failures" if failure_class or service or environment else "failures"
            click.echo(printable(f"No {kind} {where}. --since looks further back."), err=True)
    for remark in (*groups.caveats(found), *omissions(source, period, (), empty=not found.groups)):
        click.echo(printable(remark), err=True)
