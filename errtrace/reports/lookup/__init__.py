"""From pasted text to the reports on the request that it names."""

from collections.abc import Sequence
from typing import NamedTuple

from errtrace.model.attributes import REQUEST_ID
from errtrace.model.spans import Span
from errtrace.reports.lookup.pasted_ids import candidates, prefixes
from errtrace.reports.trace_report import Report, build
from errtrace.sources.protocol import MAX_COMPLETIONS, Source


def reports(source: Source, identifier: str) -> list[Report]:
    """Every request with this ID, newest first. `identifier` may be any pasted text that holds one."""
    return look_up(source, identifier).reports


class Lookup(NamedTuple):
    #: The ID that the text was read as, or None when it holds none.
    identifier: str | None
    reports: list[Report]
    #: When the text held only the start of an ID: the IDs that begin so. With several, none is opened.
    completions: Sequence[str] = ()


def look_up(source: Source, pasted: str) -> Lookup:
    readings = candidates(pasted)
    for identifier in readings:
        if found := _find(source, identifier):
            return Lookup(identifier, found)
    for spellings in prefixes(pasted):
        # A request ID that is its trace's ID with dashes in it is no second match.
        whole = list({each.lower().replace("-", ""): each for each in source.complete(spellings)}.values())
        if len(whole) == 1:
            return Lookup(whole[0], _find(source, whole[0]), whole)
        if whole:
            return Lookup(spellings[0], [], whole[:MAX_COMPLETIONS])
    return Lookup(next(iter(readings), None), [])


def _find(source: Source, identifier: str) -> list[Report]:
    traces = _with_their_jobs(source.find(identifier), identifier.lower())
    found = [report for trace in traces for report in build(trace, identifier)]
    return sorted(found, key=lambda report: -report.subject.span.start)


def _with_their_jobs(traces: list[list[Span]], identifier: str) -> list[list[Span]]:
    """A job may carry its request's ID into a trace of its own. That joins the latest request before it."""
    joined: list[list[Span]] = []
    for trace in sorted(traces, key=lambda trace: min(span.start for span in trace)):
        named = [span for span in trace if str(span.attributes.get(REQUEST_ID)).lower() == identifier]
        has_request = any(span.kind == "server" or span.is_overdue_report for span in named)
        if joined and not has_request and any(span.is_job for span in named):
            joined[-1] += trace
        else:
            joined.append(list(trace))
    return joined


def not_found(source: Source, lookup: Lookup) -> str:
    """Says what was looked for, where and over what window."""
    identifier = lookup.identifier
    if len(lookup.completions) > 1:
        among = ", ".join(lookup.completions)
        return f"{identifier} is ambiguous: several IDs begin with it, such as {among}. Give more of it."
    if identifier is None:
        return "That text holds no request ID or trace ID. Look for the response's X-Request-ID header."
    return (
        f"Nothing with the ID {identifier} in {source.describe()}. Searched: {source.scope()}. "
        "A request that has just ended can take a few seconds to arrive."
    )
