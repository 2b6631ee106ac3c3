"""Running the checks over a period's traces, and counting what fails by route and dependency."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from errtrace.audit.checks import Check, check_call, check_response
from errtrace.model import attributes as names
from errtrace.model.spans import Span
from errtrace.reports.operation import Operation
from errtrace.sources.protocol import Incomplete, Source


class Place(NamedTuple):
    service: str
    #: Both are None for a call outside any request; `route` alone for a path that matched no route.
    method: str | None
    route: str | None
    dependency: str | None = None


@dataclass(frozen=True, slots=True)
class Finding:
    check: Check
    place: Place
    count: int
    #: This field and those below describe the newest occurrence.
    detail: str
    request_id: str | None
    trace_id: str
    time: int


@dataclass(frozen=True, slots=True)
class Audit:
    requests: int
    calls: int
    findings: Sequence[Finding]
    #: Why some of the traffic was not read.
    incomplete: str | None
    #: The IDs of traces that were too large to read.
    skipped: Sequence[str]


def audit(
    source: Source, since: int, until: int, *, service: str | None = None, ignore: Collection[str] = ()
) -> Audit:
    tally = _Tally(service)
    incomplete = None
    skipped: list[str] = []
    try:
        for trace in source.traces(since, until, skipped.append):
            tally.add(trace)
    except Incomplete as error:
        incomplete = str(error)
    order = list(Check)
    findings = sorted(
        (finding for finding in tally.findings() if finding.check not in ignore),
        key=lambda finding: (order.index(finding.check), -finding.count, str(finding.place)),
    )
    return Audit(tally.requests, tally.calls, findings, incomplete, skipped)


class _Tally:
    def __init__(self, service: str | None) -> None:
        self._service = service
        self.requests = self.calls = 0
        self._found: dict[tuple[Check, Place], Finding] = {}
        self._formats: dict[Place, dict[str, Finding]] = defaultdict(dict)

    def add(self, trace: Sequence[Span]) -> None:
        ops = [Operation(span) for span in trace if not self._service or span.service == self._service]
        by_id = {op.span.span_id: op for op in ops}
        for op in ops:
            if op.is_request:
                self.requests += 1
                request: Operation | None = op
                violations = check_response(op)
                self._add_format(op)
            elif op.span.is_callout and not op.span.is_late_failure:
                self.calls += 1
                request = _request_of(op, by_id)
                violations = check_call(op, request, ops)
            else:
                continue
            for check, detail in violations:
                found = _finding(check, detail, op, request)
                self._found[check, found.place] = _merged(self._found.get((check, found.place)), found)

    def _add_format(self, request: Operation) -> None:
        form = request.text(names.RESPONSE_FORMAT)
        # An empty body is in no format, and paths that match no route are not one route.
        if form and form != "empty" and request.route:
            found = _finding(Check.MIXED_FORMATS, form, request, request)
            self._formats[found.place][form] = _merged(self._formats[found.place].get(form), found)

    def findings(self) -> list[Finding]:
        findings = list(self._found.values())
        for formats in self._formats.values():
            usual, *others = sorted(formats.values(), key=lambda each: (-each.count, each.detail))
            if others:
                # The sample is in the rarest format, which is the likeliest to be the mistake.
                detail = ", ".join(f"{each.count:,} {each.detail}" for each in (usual, *others))
                findings.append(replace(others[-1], count=sum(each.count for each in others), detail=detail))
        return findings


def _request_of(call: Operation, by_id: Mapping[str, Operation]) -> Operation | None:
    op = call
    for _ in by_id:  # Bounded, because recorded parents can form a cycle.
        parent = by_id.get(op.span.parent_id or "")
        if parent is None or parent.span.service != call.span.service:
            break
        if parent.is_request:
            return parent
        op = parent
    return None


def _finding(check: Check, detail: str, op: Operation, request: Operation | None) -> Finding:
    span = op.span
    method, route = (request.method or "", request.route) if request else (None, None)
    place = Place(span.service, method, route, None if op is request else op.dependency)
    return Finding(check, place, 1, detail, (request or op).request_id, span.trace_id, span.start)


def _merged(known: Finding | None, new: Finding) -> Finding:
    if known is None:
        return new
    return replace(new if new.time > known.time else known, count=known.count + 1)
