"""A trace as the lines that are drawn: attempts together, repeats folded, and log records among the calls."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from errtrace.model import attributes as A
from errtrace.reports.operation import Operation
from errtrace.reports.records import Log
from errtrace.reports.span_tree import Tree

#: The spans that FastAPI and the stock ASGI instrumentation add to every request.
_FRAMEWORK_SPAN = re.compile(r"fastapi\.\w+|.* http (send|receive)")
#: This many like calls, or more, share one row.
_FOLD_FROM = 10


@dataclass(frozen=True, slots=True)
class Row:
    """One line of the drawn tree."""

    op: Operation
    depth: int
    #: Every attempt at the call that this operation belongs to, when it was retried.
    attempts: tuple[Operation, ...] = ()
    #: Whether the last of those attempts succeeded.
    recovered: bool = False
    #: The like calls and summaries that the row stands for, `op` first. Empty for a single operation.
    folded: tuple[Operation, ...] = ()

    @property
    def numbered(self) -> bool:
        """Whether to say which attempt this is."""
        op = self.op
        lone_retry = op.attempt > 1 and (op.is_job or (op.is_call and not (self.folded or op.database)))
        return bool(self.attempts) or lone_retry or op.will_be_retried

    @property
    def calls(self) -> int:
        return sum(op.calls for op in self.folded)

    @property
    def omitted_failures(self) -> int:
        """How many of the calls that got no span of their own failed."""
        return sum(op.integer(A.OMITTED_FAILED) or 0 for op in self.folded or [self.op])

    @property
    def spent_ms(self) -> float:
        """For folded calls, the time in them, without the time between them."""
        return sum(op.number(A.OMITTED_ELAPSED_MS) or op.duration_ms for op in self.folded or [self.op])

    @property
    def extent_ms(self) -> float:
        return max(0, max(op.span.end for op in self.folded or [self.op]) - self.op.span.start) / 1e6


@dataclass(frozen=True, slots=True)
class LogRow:
    log: Log
    depth: int
    #: The request or job that emitted it.
    work: Operation


def rows(tree: Tree, limit: int, focus: Sequence[Operation]) -> tuple[list[Row], int]:
    """The tree from the top down, and how many rows were cut: `focus` is kept first, then failures."""
    tops = [op for op in tree.children(None) if not op.is_job] + [op for op in tree.ops.values() if op.is_job]
    found: list[Row] = []
    stack = _level(tree, tops, 0, focus)[::-1]
    while stack:
        found.append(row := stack.pop())
        stack += _level(tree, _drawn_children(tree, row.op), row.depth + 1, focus)[::-1]
    kept: set[Operation] = set()
    drawn = {row.op for row in found}
    telling = [row.op for row in found if row.op.fault or row.folded or row.op.is_overdue]
    for op in (*focus, *telling, *(row.op for row in found)):
        for member in (op, *tree.ancestors(op)) if len(kept) < limit else ():
            if len(kept) < limit and member in drawn:
                kept.add(member)
    return [row for row in found if row.op in kept], len(found) - len(kept)


def with_logs(tree: Tree, drawn: Sequence[Row]) -> Iterator[Row | LogRow]:
    """Each record comes before the first of its work's own rows that began after it."""
    #: For each request or job that the walk is inside: its row, and its records yet to come, newest first.
    inside: list[tuple[Row, list[Log]]] = []

    def due(work: Row, logs: list[Log], depth: int, until: float) -> Iterator[LogRow]:
        while logs and logs[-1].time <= until:
            yield LogRow(logs.pop(), depth, work.op)

    for row in (*drawn, None):
        while inside and (row is None or row.depth <= inside[-1][0].depth):
            work, logs = inside.pop()
            yield from due(work, logs, work.depth + 1, float("inf"))
        if row is None:
            return
        if inside and not row.op.is_work:
            yield from due(*inside[-1], row.depth, _moment(row.op))
        yield row
        if row.op.is_work or row.op.is_background:
            inside.append((row, tree.logs(row.op)[::-1]))


def _moment(op: Operation) -> int:
    """An overdue report covers its request from the start, and belongs where it was made."""
    return op.span.end if op.is_overdue else op.span.start


def _drawn_children(tree: Tree, parent: Operation) -> list[Operation]:
    """Without the spans that a framework adds to every request, unless one took much of the time.

    Jobs follow the request, and are not drawn below the call that queued them.
    """

    def drawn(op: Operation) -> bool:
        if op.is_call or op.is_work or op.fault or not _FRAMEWORK_SPAN.fullmatch(op.span.name):
            return True
        return not tree.children(op) and op.duration_ms >= max(10, parent.duration_ms / 4)

    return sorted((op for op in tree.topmost(drawn, parent) if not op.is_job), key=_moment)


def _level(tree: Tree, ops: Sequence[Operation], depth: int, focus: Collection[Operation]) -> list[Row]:
    """The rows of siblings, with the attempts at one call moved together."""
    groups: list[list[Operation]] = []
    by_span: dict[str | None, list[Operation]] = {}
    by_peer: dict[str, list[Operation]] = {}
    handled = {op.span.span_id for op in ops if op.handled}
    for op in ops:
        group, previous = None, op.text(A.RETRY_PREVIOUS_SPAN_ID)
        # The statement that follows a handled duplicate key is the next piece of work, and no retry.
        if op.is_call and op.attempt > 1 and previous not in handled:
            group = by_span.get(previous) or by_peer.get(op.peer)
        if group is None:
            groups.append(group := [])
        group.append(op)
        if op.is_call:
            by_span[tree.conclusion(op).span.span_id] = by_peer[op.peer] = group
    alone = [
        op for op, *more in groups if not more and op.is_call and not tree.children(op) and op not in focus
    ]
    folds = _folds(alone)
    level = []
    for group in groups:
        if (fold := folds.get(group[0])) is not None:
            level += [Row(group[0], depth, folded=fold)] if fold[0] is group[0] else []
            continue
        attempts = tuple(group) if len(group) > 1 else ()
        recovered = bool(attempts) and tree.conclusion(group[-1]).fault is None
        level += [Row(op, depth, attempts, recovered) for op in group]
    return level


def _folds(calls: Sequence[Operation]) -> dict[Operation, tuple[Operation, ...]]:
    """For each call that shares a row, all that share it. One far slower than its like keeps its own."""
    alike = defaultdict(list)
    for op in calls:
        ending = op.fault and (op.fault.failure_class, op.fault.cause, op.fault.code)
        alike[op.peer, op.title, op.statement, ending].append(op)
    folds: dict[Operation, tuple[Operation, ...]] = {}
    for ops in alike.values():
        if len(ops) >= _FOLD_FROM or any(op.span.is_summary for op in ops):
            slow = max(50, 10 * median(op.duration_ms for op in ops))
            fold = tuple(op for op in ops if op.span.is_summary or op.duration_ms < slow)
            if sum(op.calls for op in fold) > 1:
                folds |= dict.fromkeys(fold, fold)
    return folds
