"""The spans of one trace as a tree. Parents may be missing, spans repeated, and links circular."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from errtrace.model import attributes as A
from errtrace.traces.model import Span
from errtrace.traces.step import Step

#: The spans that FastAPI and the stock ASGI instrumentation add to every request.
_STAGE = re.compile(r"fastapi\.\w+|.* http (send|receive)")


@dataclass(frozen=True, slots=True)
class Row:
    """One line of the drawn tree."""

    step: Step
    depth: int
    #: Every attempt at the call that this step belongs to, when it was retried.
    attempts: tuple[Step, ...]
    #: Whether the last of those attempts succeeded.
    recovered: bool


class Tree:
    def __init__(self, spans: Iterable[Span]) -> None:
        ordered = sorted(spans, key=lambda span: (span.start, -span.end))
        self.steps = {span.span_id: Step(span) for span in ordered}
        self._parents = {
            step: parent
            for step in self.steps.values()
            if (parent := self.steps.get(step.span.parent_id or "")) is not None
        }
        self._break_cycles()
        self._late = self._match_late_failures()
        self._parents |= {late: call for call, late in self._late.items()}
        self._children: defaultdict[Step | None, list[Step]] = defaultdict(list)
        for step in self.steps.values():
            self._children[self._parents.get(step)].append(step)

    def _break_cycles(self) -> None:
        walked: dict[Step, Step] = {}
        for first in self.steps.values():
            step = first
            while step not in walked and step in self._parents:
                walked[step] = first
                step = self._parents[step]
            if walked.get(step) is first:
                del self._parents[step]

    def _match_late_failures(self) -> dict[Step, Step]:
        """By streamed call, the span beside it that holds its failure. Both start at about one time."""
        calls = defaultdict(list)
        for step in self.steps.values():
            if step.span.kind == "client" and step.fault is None:
                calls[self._parents.get(step), step.dependency].append(step)
        matched = {}
        for late in self.steps.values():
            if late.is_late and (beside := calls[self._parents.get(late), late.dependency]):
                gaps = [abs(call.span.start - late.span.start) for call in beside]
                matched[beside.pop(gaps.index(min(gaps)))] = late
        return matched

    def carrier(self, call: Step) -> Step:
        """The span that took a call to the other side."""
        parent = self._parents.get(call)
        return parent if parent and self._late.get(parent) is call else call

    def children(self, step: Step | None) -> list[Step]:
        """In order of their start. The children of None are the roots."""
        return self._children.get(step, [])

    def ancestors(self, step: Step) -> Iterator[Step]:
        while step in self._parents:
            step = self._parents[step]
            yield step

    def below(self, top: Step | None, stop: Callable[[Step], bool]) -> Iterator[Step]:
        """The steps under `top`, depth first, but none under a step for which `stop` holds."""
        stack = self.children(top)[::-1]
        while stack:
            step = stack.pop()
            yield step
            if not stop(step):
                stack += self.children(step)[::-1]

    def topmost(self, wanted: Callable[[Step], bool], top: Step | None = None) -> list[Step]:
        return [step for step in self.below(top, wanted) if wanted(step)]

    def own(self, request: Step) -> list[Step]:
        """What a request did itself, without what the services that it called did."""
        return [step for step in self.below(request, lambda step: step.is_request) if not step.is_request]

    def rows(self, limit: int, focus: Iterable[Step]) -> tuple[list[Row], int]:
        """The tree from the top down, and how many rows were cut: `focus` is kept first, then failures."""
        rows: list[Row] = []
        stack = self._level(None, 0)[::-1]
        while stack:
            rows.append(row := stack.pop())
            stack += self._level(row.step, row.depth + 1)[::-1]
        kept: set[Step] = set()
        drawn = {row.step for row in rows}
        for step in (*focus, *(row.step for row in rows if row.step.fault), *(row.step for row in rows)):
            for member in (step, *self.ancestors(step)) if len(kept) < limit else ():
                if len(kept) < limit and member in drawn:
                    kept.add(member)
        return [row for row in rows if row.step in kept], len(rows) - len(kept)

    def _drawn_children(self, parent: Step | None) -> list[Step]:
        """Without a framework's own stages, unless one explains where the time went."""
        if parent is None:
            return self.children(None)

        def drawn(step: Step) -> bool:
            if step.is_call or step.is_request or step.fault or not _STAGE.fullmatch(step.span.name):
                return True
            return not self.children(step) and step.duration_ms >= max(10, parent.duration_ms / 4)

        return sorted(self.topmost(drawn, parent), key=lambda step: step.span.start)

    def _level(self, parent: Step | None, depth: int) -> list[Row]:
        """The children of a step, with the attempts at one call moved together."""
        groups: list[list[Step]] = []
        by_span: dict[str | None, list[Step]] = {}
        by_peer: dict[str, list[Step]] = {}
        for step in self._drawn_children(parent):
            group = None
            if step.is_call and step.attempt > 1:
                group = by_span.get(step.text(A.RETRY_PREVIOUS_SPAN_ID)) or by_peer.get(step.peer)
            if group is None:
                groups.append(group := [])
            group.append(step)
            if step.is_call:
                by_span[self._late.get(step, step).span.span_id] = by_peer[step.peer] = group
        rows = []
        for group in groups:
            attempts = tuple(group) if len(group) > 1 else ()
            recovered = bool(attempts) and self._late.get(group[-1], group[-1]).fault is None
            rows += [Row(step, depth, attempts, recovered) for step in group]
        return rows
