"""Running the checks over a period's traces, and counting what fails by route and dependency."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from errtrace.audit.calls import check_call
from errtrace.audit.checks import Check, Violation
from errtrace.audit.work import check_repeats, check_request, check_retried
from errtrace.model import attributes as names
from errtrace.model.spans import Span
from errtrace.reports.formatting import plural
from errtrace.reports.operation import Operation
from errtrace.reports.span_tree import operations
from errtrace.sources.protocol import Incomplete, Progress, Source

#: What the checks read on a trace in which nothing failed. Traces that agree in all of it are checked once.
_READ = (
    *("http.request.method", "http.route", "http.response.status_code"),
    *("db.system.name", "db.query.text"),
    *(names.DEPENDENCY_NAME, names.TIMEOUT_SOURCE, names.TIMEOUT_BUDGET_MS, names.DEADLINE_BUDGET_MS),
    *(names.OMITTED_COUNT, names.SUSPECTED_FAILURE, names.RETRY_PREVIOUS_VERDICT),
)


class Place(NamedTuple):
    service: str
    #: Both are None for a call outside any request; `route` alone for a path that matched no route.
    method: str | None
    route: str | None
    dependency: str | None = None
    job: str | None = None


@dataclass(frozen=True, slots=True)
class Finding:
    check: Check
    place: Place
    count: int
    #: This field and those below describe the newest occurrence.
    detail: str
    fix: str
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
    source: Source,
    since: int,
    until: int,
    *,
    service: str | None = None,
    ignore: Collection[str] = (),
    progress: Progress = None,
) -> Audit:
    tally = _Tally(service)
    incomplete = None
    skipped: list[str] = []
    try:
        for trace, times in source.distinct_traces(since, until, _READ, progress, skipped.append):
            tally.add(trace, times)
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
        self._found: dict[object, Finding] = {}
        #: For each finding that routes share, those routes.
        self._sharing: dict[object, set[Place]] = defaultdict(set)
        #: By job and attempt. That an attempt was retried may show only in another trace.
        self._if_retried: list[tuple[object, Finding]] = []
        self._retried: set[object] = set()
        self._formats: dict[Place, dict[str, Finding]] = defaultdict(dict)

    def add(self, trace: Sequence[Span], times: int) -> None:
        """`times` is the number of like traces for which this one stands."""
        ops = operations(span for span in trace if not self._service or span.service == self._service)
        made: dict[Operation, list[Operation]] = defaultdict(list)
        for op in ops.values():
            if op.span.is_callout and not op.is_late:
                self.calls += times * op.calls
                work = _work_of(op, ops)
                if work is not None:
                    made[work].append(op)
                for violation in check_call(op, work, ops):
                    self._note(violation._replace(dependency=op.dependency), op, work, times)
        for op in ops.values():
            if op.is_work:
                calls = sorted(made.get(op, ()), key=lambda call: call.span.start)
                for violation in (*check_repeats(calls), *(() if op.is_job else check_request(op, calls))):
                    self._note(violation, op, op, times)
            if op.is_job:
                self._add_attempt(op)
            elif op.is_request:
                self.requests += times
                self._add_format(op, times)

    def _add_attempt(self, op: Operation) -> None:
        job = op.span.service, op.request_id, op.job_name, op.job_id
        if op.will_be_retried:
            self._retried.add((job, op.attempt))
        if op.attempt > 1:
            self._retried.add((job, op.attempt - 1))
        self._if_retried += [((job, op.attempt), _finding(each, op, op, 1)) for each in check_retried(op)]

    def _note(self, violation: Violation, op: Operation, work: Operation | None, times: int) -> None:
        found = _finding(violation, op, work, times)
        key: object = found.check, found.place, found.fix
        if violation.shared:
            key = found.check, found.place.service, found.place.dependency
            self._sharing[key].add(found.place)
        self._found[key] = _merged(self._found.get(key), found)

    def _add_format(self, request: Operation, times: int) -> None:
        form = request.text(names.RESPONSE_FORMAT)
        # An empty body is in no format, and paths that match no route are not one route.
        if form and form != "empty" and request.route:
            found = _finding(Violation(Check.MIXED_FORMATS, form), request, request, times)
            self._formats[found.place][form] = _merged(self._formats[found.place].get(form), found)

    def findings(self) -> list[Finding]:
        findings, merged = [], dict(self._found)
        for attempt, found in self._if_retried:
            if attempt in self._retried:
                merged[found.check, found.place] = _merged(merged.get((found.check, found.place)), found)
        for key, found in merged.items():
            more = len(self._sharing.get(key, ())) - 1
            elsewhere = f", here and in {plural(more, 'more place')}" if more > 0 else ""
            findings.append(replace(found, detail=found.detail + elsewhere))
        for formats in self._formats.values():
            usual, *others = sorted(formats.values(), key=lambda each: (-each.count, each.detail))
            if others:
                # The sample is in the rarest format, which is the likeliest to be the mistake.
                detail = ", ".join(f"{each.count:,} {each.detail}" for each in (usual, *others))
                findings.append(replace(others[-1], count=sum(each.count for each in others), detail=detail))
        return findings


def _work_of(call: Operation, by_id: Mapping[str, Operation]) -> Operation | None:
    op = call
    for _ in by_id:  # Bounded, because recorded parents can form a cycle.
        parent = by_id.get(op.span.parent_id or "")
        if parent is None or parent.span.service != call.span.service:
            break
        if parent.is_work:
            return parent
        op = parent
    return None


def _finding(violation: Violation, op: Operation, work: Operation | None, times: int) -> Finding:
    span, check = op.span, violation.check
    place = Place(span.service, None, None, violation.dependency)
    if work is not None:
        where = {"job": work.job_name} if work.is_job else {"method": work.method or "", "route": work.route}
        place = place._replace(**where)
    fix = violation.fix or check.fix
    return Finding(
        check, place, times, violation.detail, fix, (work or op).request_id, span.trace_id, span.start
    )


def _merged(known: Finding | None, new: Finding) -> Finding:
    if known is None:
        return new
    return replace(new if new.time > known.time else known, count=known.count + new.count)
