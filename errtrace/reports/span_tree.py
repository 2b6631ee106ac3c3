"""The spans of one trace as a tree. Parents may be missing, spans repeated, and links circular."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from operator import itemgetter

from errtrace.model import attributes as A
from errtrace.model.spans import Span
from errtrace.reports.operation import Operation
from errtrace.reports.records import Log

#: Statements that tidy up after a failure, and so say nothing of whether it was overcome.
ENDINGS = ("ROLLBACK", "COMMIT", "RELEASE")


def operations(spans: Iterable[Span]) -> dict[str, Operation]:
    """By span ID. A nested SERVER span whose parent is its client's span is moved below its request."""
    by_id = {span.span_id: span for span in spans}
    ops = {}
    for name, span in by_id.items():
        request = span.nested_in(by_id)
        moved = request and not span.part_of(by_id) and replace(span, parent_id=request.span_id)
        ops[name] = Operation(moved or span, nested=request is not None)
    return ops


class Tree:
    def __init__(self, spans: Iterable[Span]) -> None:
        self.ops = operations(sorted(spans, key=lambda span: (span.start, -span.end)))
        known = self._stand_ins() | self.ops
        self._parents = {
            op: parent
            for op in self.ops.values()
            if (parent := known.get(op.span.parent_id or "")) is not None and parent is not op
        }
        self._parents |= self._orphans_of_killed_jobs()
        self._break_cycles()
        self._late = self._match_late_failures()
        self._parents |= {late: call for call, late in self._late.items()}
        self._children: defaultdict[Operation | None, list[Operation]] = defaultdict(list)
        for op in self.ops.values():
            self._children[self._parents.get(op)].append(op)
        self._weigh_calls()

    def _stand_ins(self) -> dict[str, Operation]:
        """A request that never ended has no span. Its overdue report takes that place, by the span's ID."""
        stand_ins = {}
        for op in self.ops.values():
            parent = op.span.parent_id
            if op.is_overdue and parent not in self.ops:
                op.is_request = True
                stand_ins[parent or op.span.span_id] = op
        return stand_ins

    def _orphans_of_killed_jobs(self) -> dict[Operation, Operation]:
        """The calls of a killed attempt name a span that never came. The worker's record takes its place."""
        killed = [op for op in self.ops.values() if op.was_killed]
        return {
            op: job
            for op in (self.ops.values() if killed else ())
            if op not in self._parents and op.is_call
            for job in killed
            if job.span.service == op.span.service and job.span.start <= op.span.start <= job.span.end
        }

    def _weigh_calls(self) -> None:
        """Mark what only the rest of the trace can tell of a failed call."""
        for op in self.ops.values():
            if op.is_nested and op.span.error:
                calls = [call for call in self.own(op) if call.is_call and call.verb not in ENDINGS]
                last = max(calls, key=lambda call: call.span.end, default=None)
                op.last_failed_call = last if last and last.fault else None
        blamed = {op.text(A.DEPENDENCY_SPAN_ID) for op in self.ops.values()}
        blamed |= {op.last_failed_call.span.span_id for op in self.ops.values() if op.last_failed_call}
        for op in self.ops.values():
            if op.is_routine_refusal and op.span.span_id not in blamed:
                work = next((each for each in self.ancestors(op) if each.is_work), None)
                op.handled = work is not None and work.text(A.FAILURE_CLASS) != op.text(A.FAILURE_CLASS)

    def _break_cycles(self) -> None:
        walked: dict[Operation, Operation] = {}
        for first in self.ops.values():
            op = first
            while op not in walked and op in self._parents:
                walked[op] = first
                op = self._parents[op]
            if walked.get(op) is first:
                del self._parents[op]

    def _match_late_failures(self) -> dict[Operation, Operation]:
        """A streamed body can fail after its call's span has ended, and then gets a sibling span.

        This maps each such call to that sibling, which starts at about the same time.
        """
        calls = defaultdict(list)
        for op in self.ops.values():
            if op.span.kind == "client" and op.fault is None:
                calls[self._parents.get(op), op.dependency].append(op)
        matched = {}
        for late in self.ops.values():
            if late.is_late and (beside := calls[self._parents.get(late), late.dependency]):
                gaps = [abs(call.span.start - late.span.start) for call in beside]
                matched[beside.pop(gaps.index(min(gaps)))] = late
        return matched

    def client_span(self, call: Operation) -> Operation:
        """The call's own span, which differs from `call` when that is a streamed body's failure."""
        parent = self._parents.get(call)
        return parent if parent and self._late.get(parent) is call else call

    def conclusion(self, call: Operation) -> Operation:
        """The span that says how a call ended: that of its streamed body's failure, or else its own."""
        return self._late.get(call, call)

    def children(self, op: Operation | None) -> list[Operation]:
        """In order of their start. The children of None are the roots."""
        return self._children.get(op, [])

    def ancestors(self, op: Operation) -> Iterator[Operation]:
        while op in self._parents:
            op = self._parents[op]
            yield op

    def below(self, top: Operation | None, stop: Callable[[Operation], bool]) -> Iterator[Operation]:
        """The operations under `top`, depth first, but none under an operation for which `stop` holds."""
        stack = self.children(top)[::-1]
        while stack:
            op = stack.pop()
            yield op
            if not stop(op):
                stack += self.children(op)[::-1]

    def topmost(self, wanted: Callable[[Operation], bool], top: Operation | None = None) -> list[Operation]:
        return [op for op in self.below(top, wanted) if wanted(op)]

    def own(self, request: Operation) -> list[Operation]:
        """What a request or job did itself, without what its jobs and the services that it called did."""
        return [op for op in self.below(request, lambda op: op.is_work) if not op.is_work]

    def overdue(self, request: Operation) -> Operation | None:
        """The report that was made on a request while it ran, if it took that long."""
        return next((op for op in (request, *self.children(request)) if op.is_overdue), None)

    def logs(self, work: Operation) -> list[Log]:
        """Oldest first. An overdue report holds those so far, which the request's span may repeat."""
        earlier = self.overdue(work)
        kept = work.logs
        seen = set(kept)
        return sorted(
            [*(log for log in (earlier.logs if earlier else ()) if log not in seen), *kept], key=itemgetter(0)
        )
