"""`errtrace audit`."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby

import click

from errtrace.audit.checks import Check
from errtrace.audit.findings import Audit, Finding, audit
from errtrace.cli.sources import Name, SourceFailed, since_option, source_options
from errtrace.reports.formatting import during, omissions, plural, printable, shorten, timestamp
from errtrace.sources.period import Period
from errtrace.sources.protocol import Progress, Source

#: Places shown for one check. JSON has them all.
_SHOWN = 20
#: Seconds before a progress bar appears.
_PATIENCE = 2.0


@click.command("audit")
@since_option("24h")
@click.option("--service", metavar="NAME", help="Only this service.")
@click.option(
    "--ignore",
    type=Name([check.value for check in Check]),
    metavar="CHECK",
    multiple=True,
    help="Leave out one check, by the name that its findings show. Repeatable.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@source_options
def command(
    source: Source, period: Period, service: str | None, ignore: tuple[str, ...], as_json: bool
) -> None:
    """Find faults of error handling in recorded traffic.

    Exits with 1 when there are findings, and with 3 when the traffic could not be read.
    """
    with _progress_bar() as progress:
        result = audit(source, period.since, period.until, service=service, ignore=ignore, progress=progress)
    if as_json:
        document = {
            "since": timestamp(period.since),
            "until": timestamp(period.until),
            "requests": result.requests,
            "calls": result.calls,
            "complete": not (result.incomplete or result.skipped),
            "findings": [_as_json(finding) for finding in result.findings],
        }
        click.echo(json.dumps(document, indent=2))
    else:
        _print_findings(result)
        of_service = f" of {service}" if service else ""
        click.echo(printable(_summary(result, f"{of_service} {during(period)}", source)))
    for remark in omissions(source, period, result.skipped, empty=not (result.requests or result.calls)):
        click.echo(printable(remark), err=True)
    if result.incomplete and not result.findings:
        raise SourceFailed(printable(result.incomplete))
    if result.incomplete:
        click.echo(printable(result.incomplete), err=True)
    if result.findings:
        raise SystemExit(1)


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    """On standard error, when that is a terminal."""
    started, bar = time.monotonic(), None

    def advance(share: float) -> None:
        nonlocal bar
        if bar is None and time.monotonic() - started >= _PATIENCE:
            bar = stack.enter_context(click.progressbar(length=100, label="Reading traces", file=sys.stderr))
        if bar is not None and int(100 * share) > bar.pos:
            bar.update(int(100 * share) - bar.pos)

    with ExitStack() as stack:
        yield advance if sys.stderr.isatty() else None
        if bar is not None:
            advance(1)


def _as_json(finding: Finding) -> dict[str, object]:
    return {
        "check": finding.check,
        "title": finding.check.heading,
        **finding.place._asdict(),
        "count": finding.count,
        "detail": finding.detail,
        "request_id": finding.request_id,
        "trace_id": finding.trace_id,
        "fix": finding.fix,
    }


def _print_findings(result: Audit) -> None:
    for check, group in groupby(result.findings, key=lambda finding: finding.check):
        findings = list(group)
        click.echo(f"{click.style(check.heading, bold=True)} ({check})")
        # Findings with a fix of their own stand together above it.
        for fix in dict.fromkeys(finding.fix for finding in findings[:_SHOWN]):
            for finding in findings[:_SHOWN]:
                if finding.fix == fix:
                    _print_finding(finding)
            first, *to_paste = fix.split("\n")
            click.echo("\n    ".join(map(printable, [f"  Fix: {first}", *to_paste])))
        if len(findings) > _SHOWN:
            click.echo(f"  and {len(findings) - _SHOWN:,} more, which --json lists")
        click.echo()


def _print_finding(finding: Finding) -> None:
    service, method, route, dependency, job = finding.place
    where = "outside any request" if method is None else f"{method} {route or '(no route)'}".strip()
    where = f"{service}: {f'job {job}' if job else where}" + (f" -> {dependency}" if dependency else "")
    times = "" if finding.check is Check.MIXED_FORMATS else f"{plural(finding.count, 'time')}: "
    sample = f"request {finding.request_id}" if finding.request_id else f"trace {finding.trace_id}"
    click.echo(f"  {printable(shorten(where, 300))}")
    click.echo(f"    {printable(shorten(f'{times}{finding.detail}; {sample}', 400))}")


def _summary(result: Audit, period: str, source: Source) -> str:
    if not (result.requests or result.calls):
        return f"Nothing to audit: {source.describe()} has no traffic{period}. --since looks further back."
    read = f"{plural(result.requests, 'request')} and {plural(result.calls, 'call')}{period}"
    if not result.findings:
        return f"No findings in {read}."
    return f"{plural(len(result.findings), 'finding')} in {read}. `errtrace show ID` opens a sample."
