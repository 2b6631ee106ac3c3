"""The report on one request, from which the terminal, JSON and web views are all drawn."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from errtrace.model import attributes as A
from errtrace.model.kinds import FailureClass
from errtrace.model.spans import Span
from errtrace.reports import json_output, sentence
from errtrace.reports.operation import Operation
from errtrace.reports.span_tree import Row, Tree


class Report:
    """What happened to `subject`: a request, or failed work that belongs to no recorded request."""

    def __init__(self, tree: Tree, subject: Operation) -> None:
        self.tree = tree
        self.subject = subject
        own = tree.own(subject)
        #: Work that failed after the request had been answered.
        self.background = [op for op in own if op.is_background and op.fault]
        #: The request, or its background work when only that failed.
        self.failed = next((op for op in (subject, *self.background) if op.fault), None)
        self.fault = self.failed.fault if self.failed else None
        self.failed_calls = [op for op in own if op.is_call and op.fault]
        #: From `failed` to the root cause: each blamed call, then the request that it made downstream.
        self.trail = self._trail(self.failed) if self.failed else []

    @cached_property
    def sentence(self) -> str:
        """What failed and what to do next. It quotes recorded text, with any control characters in that."""
        return sentence.diagnosis(self.subject, self.trail, self.failed_calls)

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
        for op in (self.subject, *self.trail, *self.background):
            entries = {(op.span.service, entry.partition(": ")[0]) for entry in op.exceptions}
            if entries and op not in ops and not (op.is_call and entries <= seen):
                ops.append(op)
                seen |= entries
        return ops

    def rows(self, limit: int) -> tuple[list[Row], int]:
        return self.tree.rows(limit, [self.subject, *self.trail])

    def to_json(self) -> dict[str, Any]:
        return json_output.request(self.subject, self.sentence, self.failed) | {
            "response": json_output.response(self.subject),
            "annotations": json_output.plain(self.subject.annotations),
            "stack_trace": self.failed.stack_trace if self.failed else None,
            "root_cause": json_output.span(self.root_cause) if self.root_cause else None,
            "spans": [json_output.span(op) for op in self.tree.ops.values()],
        }

    def _trail(self, start: Operation) -> list[Operation]:
        trail = [start]
        while True:
            last = trail[-1]
            following = self._downstream_request(last) if last.is_call else self._blamed(last)
            if following is None or following in trail:
                return trail
            trail.append(following)

    def _blamed(self, op: Operation) -> Operation | None:
        if op.fault is None:
            return None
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
        or _last_attempts(tree.topmost(named))
        or _last_attempts(tree.topmost(lambda op: op.is_request or op.fault is not None))
        or tree.children(None)[:1]
    )
    return [Report(tree, subject) for subject in subjects]


def _last_attempts(ops: list[Operation]) -> list[Operation]:
    repeated = {op.text(A.RETRY_PREVIOUS_SPAN_ID) for op in ops}
    return [op for op in ops if op.span.span_id not in repeated]
