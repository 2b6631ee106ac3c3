"""Faults of error handling in recorded traffic, gathered by route and dependency."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from errtrace.model import attributes as names
from errtrace.model.spans import Span
from errtrace.traces.checks import Check, call_faults, response_faults
from errtrace.traces.model import Incomplete, Source
from errtrace.traces.step import Step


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
    #: The rest is of one sample, the newest.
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


def audit(
    source: Source, since: int, until: int, *, service: str | None = None, ignore: Collection[str] = ()
) -> Audit:
    tally = _Tally(service)
    incomplete = None
    try:
        for trace in source.traces(since, until):
            tally.add(trace)
    except Incomplete as error:
        incomplete = str(error)
    order = list(Check)
    findings = sorted(
        (finding for finding in tally.findings() if finding.check not in ignore),
        key=lambda finding: (order.index(finding.check), -finding.count, str(finding.place)),
    )
    return Audit(tally.requests, tally.calls, findings, incomplete)


class _Tally:
    def __init__(self, service: str | None) -> None:
        self._service = service
        self.requests = self.calls = 0
        self._faults: dict[tuple[Check, Place], Finding] = {}
        self._formats: dict[Place, dict[str, Finding]] = defaultdict(dict)

    def add(self, trace: Sequence[Span]) -> None:
        steps = [Step(span) for span in trace if not self._service or span.service == self._service]
        by_id = {step.span.span_id: step for step in steps}
        for step in steps:
            if step.is_request:
                self.requests += 1
                request: Step | None = step
                faults = response_faults(step)
                self._add_format(step)
            elif step.span.is_callout and not step.span.is_late_failure:
                self.calls += 1
                request = _request_of(step, by_id)
                faults = call_faults(step, request, steps)
            else:
                continue
            for check, detail in faults:
                found = _finding(check, detail, step, request)
                self._faults[check, found.place] = _merged(self._faults.get((check, found.place)), found)

    def _add_format(self, request: Step) -> None:
        form = request.text(names.RESPONSE_FORMAT)
        # An empty body is in no format, and paths that match no route are not one route.
        if form and form != "empty" and request.route:
            found = _finding(Check.MIXED_FORMATS, form, request, request)
            self._formats[found.place][form] = _merged(self._formats[found.place].get(form), found)

    def findings(self) -> list[Finding]:
        findings = list(self._faults.values())
        for formats in self._formats.values():
            usual, *others = sorted(formats.values(), key=lambda each: (-each.count, each.detail))
            if others:
                # The sample is in the rarest format, which is the likeliest to be the mistake.
                detail = ", ".join(f"{each.count:,} {each.detail}" for each in (usual, *others))
                findings.append(replace(others[-1], count=sum(each.count for each in others), detail=detail))
        return findings


def _request_of(call: Step, by_id: Mapping[str, Step]) -> Step | None:
    step = call
    for _ in by_id:  # Bounded, because recorded parents can form a ring.
        parent = by_id.get(step.span.parent_id or "")
        if parent is None or parent.span.service != call.span.service:
            break
        if parent.is_request:
            return parent
        step = parent
    return None


def _finding(check: Check, detail: str, step: Step, request: Step | None) -> Finding:
    span = step.span
    method, route = (request.method or "", request.route) if request else (None, None)
    place = Place(span.service, method, route, None if step is request else step.dependency)
    return Finding(check, place, 1, detail, (request or step).request_id, span.trace_id, span.start)


def _merged(known: Finding | None, new: Finding) -> Finding:
    if known is None:
        return new
    return replace(new if new.time > known.time else known, count=known.count + 1)
