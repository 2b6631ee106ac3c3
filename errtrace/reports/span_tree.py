"""The spans of one trace as a tree. Parents may be missing, spans repeated, and links circular."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from errtrace.model import attributes as A
from errtrace.model.spans import Span
from errtrace.reports.operation import Operation

#: The spans that FastAPI and the stock ASGI instrumentation add to every request.
_FRAMEWORK_SPAN = re.compile(r"fastapi\.\w+|.* http (send|receive)")


@dataclass(frozen=True, slots=True)
class Row:
    """One line of the drawn tree."""

    op: Operation
    depth: int
    #: Every attempt at the call that this operation belongs to, when it was retried.
    attempts: tuple[Operation, ...]
    #: Whether the last of those attempts succeeded.
    recovered: bool


class Tree:
    def __init__(self, spans: Iterable[Span]) -> None:
        ordered = sorted(spans, key=lambda span: (span.start, -span.end))
        self.ops = {span.span_id: Operation(span) for span in ordered}
        self._parents = {
            op: parent
            for op in self.ops.values()
            if (parent := self.ops.get(op.span.parent_id or "")) is not None
        }
        self._break_cycles()
        self._late = self._match_late_failures()
        self._parents |= {late: call for call, late in self._late.items()}
        self._children: defaultdict[Operation | None, list[Operation]] = defaultdict(list)
        for op in self.ops.values():
            self._children[self._parents.get(op)].append(op)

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
        """What a request did itself, without what the services that it called did."""
        return [op for op in self.below(request, lambda op: op.is_request) if not op.is_request]

    def rows(self, limit: int, focus: Iterable[Operation]) -> tuple[list[Row], int]:
        """The tree from the top down, and how many rows were cut: `focus` is kept first, then failures."""
        rows: list[Row] = []
        stack = self._level(None, 0)[::-1]
        while stack:
            rows.append(row := stack.pop())
            stack += self._level(row.op, row.depth + 1)[::-1]
        kept: set[Operation] = set()
        drawn = {row.op for row in rows}
        for op in (*focus, *(row.op for row in rows if row.op.fault), *(row.op for row in rows)):
            for member in (op, *self.ancestors(op)) if len(kept) < limit else ():
                if len(kept) < limit and member in drawn:
                    kept.add(member)
        return [row for row in rows if row.op in kept], len(rows) - len(kept)

    def _drawn_children(self, parent: Operation | None) -> list[Operation]:
        """Without the spans that a framework adds to every request, unless one took much of the time."""
        if parent is None:
            return self.children(None)

        def drawn(op: Operation) -> bool:
            if op.is_call or op.is_request or op.fault or not _FRAMEWORK_SPAN.fullmatch(op.span.name):
                return True
            return not self.children(op) and op.duration_ms >= max(10, parent.duration_ms / 4)

        return sorted(self.topmost(drawn, parent), key=lambda op: op.span.start)

    def _level(self, parent: Operation | None, depth: int) -> list[Row]:
        """The children of an operation, with the attempts at one call moved together."""
        groups: list[list[Operation]] = []
        by_span: dict[str | None, list[Operation]] = {}
        by_peer: dict[str, list[Operation]] = {}
        for op in self._drawn_children(parent):
            group = None
            if op.is_call and op.attempt > 1:
                group = by_span.get(op.text(A.RETRY_PREVIOUS_SPAN_ID)) or by_peer.get(op.peer)
            if group is None:
                groups.append(group := [])
            group.append(op)
            if op.is_call:
                by_span[self._late.get(op, op).span.span_id] = by_peer[op.peer] = group
        rows = []
        for group in groups:
            attempts = tuple(group) if len(group) > 1 else ()
            recovered = bool(attempts) and self._late.get(group[-1], group[-1]).fault is None
            rows += [Row(op, depth, attempts, recovered) for op in group]
        return rows
