"""What `errtrace list` and the viewer list: failures, and the trouble that has no failure class."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from errtrace.model import attributes as names
from errtrace.model.kinds import FailureClass
from errtrace.model.spans import ROUTE, Span
from errtrace.sources.protocol import OnSkip, Sign, Source
from errtrace.sources.query import Query

#: How many overdue requests are looked through for those that never ended.
_OVERDUE_REACH = 500


@dataclass(frozen=True, slots=True)
class Problem:
    #: failed: `span` is a request or a job that failed.
    #: overdue: `span` reports a request that was still running.
    #: nested: `span` is a SERVER span that failed within a request which did not.
    #: recovered: `span` is a call that failed within a request or a job which did not.
    kind: Literal["failed"] | Sign
    span: Span
    #: The request or job. None for an overdue request with no end on record.
    work: Span | None
    #: The whole trace, for a nested span, whose class depends on the calls under it.
    trace: Sequence[Span] = ()

    @property
    def subject(self) -> Span:
        return self.work or self.span


def problems(
    source: Source, query: Query, on_skip: OnSkip = None, wanted: Callable[[Problem], bool] = bool
) -> list[Problem]:
    """Newest first, one for each request or job. Recovered calls are listed when a dependency is named.

    A nested span records no class, dependency or code, so `wanted` says whether it has those of the query.
    """
    found = [Problem("failed", span, span) for span in source.failures(query, on_skip)]
    if found and len(found) >= query.limit:
        query = replace(query, since=found[-1].span.start)
    signs: list[Sign] = []
    if not (query.group or query.failure_class or query.code):
        signs.append("overdue")
    if not query.group:
        signs.append("nested")
    if query.dependency and not query.group:
        signs.append("recovered")
    for sign in signs:
        found += _search(source, sign, query, wanted if sign == "nested" else bool)
    once = {(each.subject.trace_id, each.subject.span_id): each for each in reversed(found)}
    return _newest(list(once.values())[::-1], query.limit)


def overdue(source: Source, query: Query) -> list[Problem]:
    """Overdue requests, however they ended. Those with no end on record come first."""
    if query.group or query.failure_class or query.code:
        return []
    found = _search(source, "overdue", replace(query, limit=max(query.limit, _OVERDUE_REACH)))
    return sorted(found, key=lambda each: each.work is not None)[: query.limit]


def _newest(found: list[Problem], limit: int) -> list[Problem]:
    return sorted(found, key=lambda each: -each.subject.start)[:limit]


def _search(
    source: Source, sign: Sign, query: Query, wanted: Callable[[Problem], bool] = bool
) -> list[Problem]:
    found: list[Problem] = []
    for trace in source.suspects(sign, query):
        found += filter(wanted, _in_trace(trace, sign, query))
        if len(found) >= query.limit:
            break
    return _newest(found, query.limit)


def _in_trace(trace: Sequence[Span], sign: Sign, query: Query) -> Iterator[Problem]:
    by_id = {span.span_id: span for span in trace}
    listed = set()
    for span in reversed(trace):
        if sign == "overdue" and span.is_overdue_report:
            problem = Problem(sign, span, _request_of(span, by_id))
            if query.covers(problem.subject) and query.describes(span):
                yield problem
            continue
        work = None
        if sign == "nested" and span.error:
            work = span.nested_in(by_id)
        elif sign == "recovered" and is_failed_call(span) and replace(query, route=None).describes(span):
            work = span.part_of(by_id)
        if work is None or work.span_id in listed or not query.covers(work) or work.is_failed_work:
            continue
        if not query.route or query.route == work.attributes.get(ROUTE):
            listed.add(work.span_id)
            yield Problem(sign, span, work, trace)


def is_failed_call(span: Span) -> bool:
    # A call that the caller abandoned says nothing about the dependency.
    return span.is_callout and span.attributes.get(names.FAILURE_CLASS) not in (None, FailureClass.CANCELLED)


def _request_of(report: Span, by_id: dict[str, Span]) -> Span | None:
    """Not its `part_of`, which could be another request of the trace while its own has not ended."""
    request_id = report.attributes.get(names.REQUEST_ID)
    candidates = [
        span
        for span in by_id.values()
        if (span.kind == "server" or span.is_job)
        and (span.service, span.attributes.get(names.REQUEST_ID)) == (report.service, request_id)
        and span.start <= report.end <= span.end
    ]
    parent = by_id.get(report.parent_id or "")
    if parent and parent.service == report.service and (parent.kind == "server" or parent.is_job):
        return parent
    return max(candidates, key=lambda span: span.start, default=None)
