"""The report on one request, from which the terminal, JSON and web views are all drawn."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from errtrace.model import attributes as A
from errtrace.model.kinds import FailureClass
from errtrace.model.spans import Span
from errtrace.reports import jobs, json_output, sentence
from errtrace.reports.operation import Operation
from errtrace.reports.rows import Row, rows
from errtrace.reports.span_tree import ENDINGS, Tree


class Report:
    """What happened to `subject`: a request, or else a job or failed work that belongs to no recorded one."""

    def __init__(self, tree: Tree, subject: Operation) -> None:
        self.tree = tree
        self.subject = subject
        own = tree.own(subject)
        #: The report that was made while the request ran. It is `subject` when the request never ended.
        self.overdue = tree.overdue(subject)
        #: Work that failed after the request had been answered.
        self.background = [op for op in own if op.is_background and op.fault]
        #: SERVER spans inside the request that failed.
        self.parts = [op for op in own if op.is_nested and op.fault]
        self.jobs = jobs.group(op for op in tree.ops.values() if op.is_job and self._is_own_job(op))
        #: The request, or else the first thing that failed in it or after it.
        self.failed = None
        if not subject.is_overdue:
            candidates = (subject, *self.parts, *self.background, *_last_attempts_of(self.jobs))
            self.failed = next((op for op in candidates if op.fault), None)
        self.fault = self.failed.fault if self.failed else None
        self.failed_calls = [op for op in own if op.is_call and op.fault]
        #: From `failed` to the root cause: each blamed call, then the request that it made downstream.
        self.trail = self._trail(self.failed) if self.failed else []
        #: The call that `failed` blames.
        self.call = next((op for op in self.trail[1:2] if op.is_call), None)

    @cached_property
    def sentence(self) -> str:
        """What failed and what to do next. It quotes recorded text, with any control characters in that."""
        return sentence.diagnosis(self.subject, self.trail, self.failed_calls, self.refused_call)

    @cached_property
    def refused_call(self) -> Operation | None:
        """The call behind a 4xx that a handler chose itself, as when it passes a declined card on."""
        failed, fault = self.failed, self.fault
        if failed is None or fault is None or fault.incident or fault.fields or self.call or failed.is_call:
            return None
        calls = [op for op in self.tree.own(failed) if op.is_call and op.verb not in ENDINGS]
        if not calls or fault.failure_class == FailureClass.CANCELLED:
            return None
        last = max(calls, key=lambda op: op.span.end)
        for op in reversed(_last_attempts(calls)):
            # An outage that other calls followed was got round, as a cache's is. A refusal still stands.
            if op.fault and (op is last or not (op.fault.incident or op.handled)):
                return op
        return None

    @property
    def work(self) -> Operation:
        """The request or job whose writes and failure the report leads with."""
        return self.subject if self.failed is None or self.failed.is_nested else self.failed

    def covers(self, op: Operation | None) -> bool:
        """Whether this is the report to open for a link to that operation."""
        attempts = [attempt for job in self.jobs for attempt in job.attempts]
        return op is not None and op in (self.subject, self.overdue, *self.background, *self.parts, *attempts)

    def _is_own_job(self, job: Operation) -> bool:
        subject, same_id = self.subject, job.request_id == self.subject.request_id
        if not subject.is_request:
            return same_id
        above = [op for op in self.tree.ancestors(job) if op.is_request]
        if above:
            return above[0] is subject or (same_id and subject in above)
        # The trace was not passed on. Of several requests with the ID, the last before the job queued it.
        named = self.tree.topmost(lambda op: op.is_request and op.request_id == job.request_id)
        before = [op for op in named if op.span.start <= job.span.start] or named[:1]
        return bool(before) and max(before, key=lambda op: op.span.start) is subject

    @property
    def root_cause(self) -> Operation | None:
        """The deepest failure, when that lies in a service downstream."""
        return sentence.root_cause(self.trail)

    @property
    def path_to_root_cause(self) -> list[Operation]:
        """`trail` without the calls between services: each request, and a last call that is the cause."""
        root = self.root_cause
        way = self.trail[: self.trail.index(root) + 1] if root else []
        return [op for op in way if op.is_request or op in (way[0], root)]

    @property
    def with_exceptions(self) -> list[Operation]:
        """The operations with an exception chain to show. A call's is left out when its caller's has it."""
        seen: set[tuple[str, str]] = set()
        ops = []
        for op in (self.subject, *self.trail, *self.parts, *self.background, *_last_attempts_of(self.jobs)):
            entries = {(op.span.service, entry.partition(": ")[0]) for entry in op.exceptions}
            if entries and op not in ops and not (op.is_call and entries <= seen):
                ops.append(op)
                seen |= entries
        return ops

    def rows(self, limit: int) -> tuple[list[Row], int]:
        return rows(self.tree, limit, [self.subject, *self.trail, *filter(None, [self.refused_call])])

    def to_json(self) -> dict[str, Any]:
        shared = json_output.request(self.subject, self.sentence, self.failed)
        call = self.call or self.refused_call
        if self.subject.is_request and self.failed is not None and self.failed.is_job:
            shared["failure"]["background"] = True
        return shared | {
            "effects": json_output.effects(self.work.effects_so_far),
            "overdue": json_output.overdue(self.overdue, ended=self.overdue is not self.subject),
            "response": json_output.response(self.subject),
            "annotations": json_output.plain(self.subject.annotations),
            "stack_trace": self.failed.stack_trace if self.failed else None,
            "failed_call": json_output.span(call) if call else None,
            "root_cause": json_output.span(self.root_cause) if self.root_cause else None,
            "spans": [json_output.span(op) for op in self.tree.ops.values()],
            "logs": json_output.logs(self.tree.logs(self.subject)),
            "jobs": [json_output.job(job, self.happened) for job in self.jobs],
        }

    def happened(self, op: Operation) -> str:
        """What went wrong in any request, job or part of the trace, with the call that it blames."""
        return sentence.happened(op, self._blamed(op))

    def _trail(self, start: Operation) -> list[Operation]:
        trail = [start]
        while True:
            last = trail[-1]
            following = self._downstream_request(last) if last.is_call else self._blamed(last)
            if following is None or following in trail:
                return trail
            trail.append(following)

    def _blamed(self, op: Operation) -> Operation | None:
        if op.fault is None or op.is_nested:
            return op.last_failed_call
        if named := self.tree.ops.get(op.text(A.DEPENDENCY_SPAN_ID) or ""):
            return named
        # A service without errtrace blames no call: its last call is taken, if that failed.
        guess = op.inferred and op.fault.incident
        if not (guess or op.dependency or op.fault.failure_class == FailureClass.DEPENDENCY):
            return None
        calls = [call for call in self.tree.own(op) if call.is_call and op.dependency in (None, call.peer)]
        if op.dependency:
            calls = [call for call in calls if call.fault]
        last = max(calls, key=lambda call: call.span.end, default=None)
        return last if last and last.fault else None

    def _downstream_request(self, call: Operation) -> Operation | None:
        """The other side of a call, when that service is in the trace."""
        requests = self.tree.topmost(lambda op: op.is_request, self.tree.client_span(call))
        return requests[-1] if requests else None


def build(spans: Iterable[Span], identifier: str) -> list[Report]:
    """The reports that one trace holds for a request ID, or for its own trace ID."""
    tree = Tree(spans)
    wanted = identifier.lower()

    def named(op: Operation) -> bool:
        return (op.request_id or "").lower() == wanted

    # A forwarded ID is also on the requests downstream, which belong in the same report.
    subjects = (
        tree.topmost(lambda op: op.is_request and named(op))
        or _leading_jobs(op for op in tree.ops.values() if op.is_job and named(op))
        or _last_attempts(tree.topmost(named))
        or tree.topmost(lambda op: op.is_request)
        or _leading_jobs(op for op in tree.ops.values() if op.is_job)
        or _last_attempts(tree.topmost(lambda op: op.fault is not None))
        or tree.children(None)[:1]
    )
    return [Report(tree, subject) for subject in subjects]


def _last_attempts_of(found: Iterable[jobs.Job]) -> list[Operation]:
    """Each job's last attempt, with the final failures first and the successes last."""
    order = ("failed", "retrying", "succeeded")
    return [job.last for job in sorted(found, key=lambda job: order.index(job.state))]


def _leading_jobs(attempts: Iterable[Operation]) -> list[Operation]:
    """For jobs with no recorded request: one attempt for each request ID, whose report has the others."""
    leading: dict[str | None, Operation] = {}
    for op in _last_attempts_of(jobs.group(attempts)):
        leading.setdefault(op.request_id, op)
    return list(leading.values())


def _last_attempts(ops: list[Operation]) -> list[Operation]:
    repeated = {op.text(A.RETRY_PREVIOUS_SPAN_ID) for op in ops}
    return [op for op in ops if op.span.span_id not in repeated]
