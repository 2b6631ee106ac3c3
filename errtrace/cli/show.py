"""`errtrace show`"""

from functools import partial

import click

from errtrace.cli.sources import lookback_option, source_options
from errtrace.reports import json_output, terminal
from errtrace.reports.formatting import printable
from errtrace.reports.groups import seen
from errtrace.reports.lookup import look_up, not_found
from errtrace.reports.lookup.pasted_ids import MOST_CHARACTERS
from errtrace.reports.terminal.layout import echo
from errtrace.reports.trace_report import Report
from errtrace.sources.groups import group_id
from errtrace.sources.protocol import NoStore, Source


@click.command("show", short_help="Explain one request, by its request ID or trace ID.")
@click.argument("words", metavar="ID", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
@source_options
@lookback_option
def command(words: tuple[str, ...], as_json: bool, source: Source) -> None:
    """Say what failed in one request, whose problem it is, and whether to retry.

    ID is a request ID, a trace ID, the first 8 or more characters of one, or any pasted text that
    holds one, such as an error body or a log line. With "-", that text is read from standard input.
    Put "--" before an ID that begins with a dash.

    The exit status is 1 when the ID is not found or is ambiguous, and 3 when the traces cannot be read.
    """
    pasted = " ".join(words)
    if pasted == "-":
        with click.open_file("-", "rb") as stream:
            pasted = stream.read(MOST_CHARACTERS).decode(errors="replace")
    try:
        lookup = look_up(source, pasted)
        reports = lookup.reports
        absence = None if reports else not_found(source, lookup)
        if reports and lookup.completions:
            click.echo(printable(f"Taken as the start of the ID {lookup.identifier}."), err=True)
    except NoStore as error:
        reports, absence = [], str(error)
    if as_json:
        click.echo(json_output.dumps([report.to_json() for report in reports]))
    elif reports:
        echo(terminal.matches(reports, partial(_group, source)))
    if absence:
        click.echo(printable(absence), err=True)
        raise SystemExit(1)


def _group(source: Source, report: Report) -> str | None:
    if report.failed is None or (group := group_id(report.failed.span)) is None:
        return None
    history = seen(source, report.failed.span)
    return f"{history} (errtrace groups {group})" if history else group
