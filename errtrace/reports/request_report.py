"""The report on one request, from which the terminal, JSON and web views are all drawn."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from errtrace.model import attributes as A
from errtrace.model.kinds import FailureClass
from errtrace.traces import document, sentence
from errtrace.traces.model import MAX_COMPLETIONS, Source, Span
from errtrace.traces.search import candidates, prefixes
from errtrace.traces.step import Step
from errtrace.traces.tree import Row, Tree


class Report:
    """What happened to `subject`: a request, or failed work that belongs to no recorded request."""

    def __init__(self, tree: Tree, subject: Step) -> None:
        self.tree = tree
        self.subject = subject
        own = tree.own(subject)
        #: Work that failed after the request had been answered.
        self.background = [step for step in own if step.is_background and step.fault]
        #: The request, or its background work when only that failed.
        self.failed = next((step for step in (subject, *self.background) if step.fault), None)
        self.fault = self.failed.fault if self.failed else None
        self.failed_calls = [step for step in own if step.is_call and step.fault]
        #: From `failed` to the root cause: each blamed call, then the request that it made downstream.
        self.trail = self._follow(self.failed) if self.failed else []

    @cached_property
    def sentence(self) -> str:
        """What failed and what to do next. It quotes recorded text: see `text.printable`."""
        return sentence.diagnosis(self.subject, self.trail, self.failed_calls)

    @property
    def root_cause(self) -> Step | None:
        """The deepest failure, when that lies in a service downstream."""
        return sentence.root_cause(self.trail)

    @property
    def stations(self) -> list[Step]:
        """The trail as people tell it: one step a service, and the last call when that is the cause."""
        root = self.root_cause
        way = self.trail[: self.trail.index(root) + 1] if root else []
        return [step for step in way if step.is_request or step in (way[0], root)]

    @property
    def raisers(self) -> list[Step]:
        """The steps with an exception chain to show. A call's is left out when its caller's has it."""
        seen: set[tuple[str, str]] = set()
        steps = []
        for step in (self.subject, *self.trail, *self.background):
            entries = {(step.span.service, entry.partition(": ")[0]) for entry in step.exceptions}
            if entries and step not in steps and not (step.is_call and entries <= seen):
                steps.append(step)
                seen |= entries
        return steps

    def rows(self, limit: int) -> tuple[list[Row], int]:
        return self.tree.rows(limit, [self.subject, *self.trail])

    def to_json(self) -> dict[str, Any]:
        return document.request(self.subject, self.sentence, self.failed) | {
            "response": document.response(self.subject),
            "annotations": document.plain(self.subject.annotations),
            "stack_trace": self.failed.stack_trace if self.failed else None,
            "root_cause": document.span(self.root_cause) if self.root_cause else None,
            "spans": [document.span(step) for step in self.tree.steps.values()],
        }

    def _follow(self, start: Step) -> list[Step]:
        trail = [start]
        while True:
            last = trail[-1]
            following = self._served(last) if last.is_call else self._blamed(last)
            if following is None or following in trail:
                return trail
            trail.append(following)

    def _blamed(self, step: Step) -> Step | None:
        if step.fault is None:
            return None
        if named := self.tree.steps.get(step.text(A.DEPENDENCY_SPAN_ID) or ""):
            return named
        # A service without errtrace names no culprit: its last call stands in, if that failed.
        guess = step.inferred and step.fault.incident
        if not (guess or step.dependency or step.fault.failure_class == FailureClass.DEPENDENCY):
            return None
        calls = [
            call for call in self.tree.own(step) if call.is_call and step.dependency in (None, call.peer)
        ]
        if step.dependency:
            calls = [call for call in calls if call.fault]
        last = max(calls, key=lambda call: call.span.end, default=None)
        return last if last and last.fault else None

    def _served(self, call: Step) -> Step | None:
        """The other side of a call, when that service is in the trace."""
        requests = self.tree.topmost(lambda step: step.is_request, self.tree.carrier(call))
        return requests[-1] if requests else None


def reports(source: Source, identifier: str) -> list[Report]:
    """Every request with this ID, newest first. `identifier` may be any pasted text that holds one."""
    return look_up(source, identifier).reports


class Lookup(NamedTuple):
    #: The ID that the text was read as, or None when it holds none.
    identifier: str | None
    reports: list[Report]
    #: When the text held only the start of an ID: the IDs that begin so. With several, none is opened.
    completions: Sequence[str] = ()


def look_up(source: Source, pasted: str) -> Lookup:
    readings = candidates(pasted)
    for identifier in readings:
        if found := _find(source, identifier):
            return Lookup(identifier, found)
    for spellings in prefixes(pasted):
        # A request ID that is its trace's ID with dashes in it is no second match.
        whole = list({each.lower().replace("-", ""): each for each in source.complete(spellings)}.values())
        if len(whole) == 1:
            return Lookup(whole[0], _find(source, whole[0]), whole)
        if whole:
            return Lookup(spellings[0], [], whole[:MAX_COMPLETIONS])
    return Lookup(next(iter(readings), None), [])


def _find(source: Source, identifier: str) -> list[Report]:
    found = [report for trace in source.find(identifier) for report in build(trace, identifier)]
    return sorted(found, key=lambda report: -report.subject.span.start)


def build(spans: Iterable[Span], identifier: str) -> list[Report]:
    """The reports that one trace holds for a request ID, or for its own trace ID."""
    tree = Tree(spans)
    wanted = identifier.lower()

    def named(step: Step) -> bool:
        return (step.request_id or "").lower() == wanted

    # A forwarded ID is also on the requests downstream, which are part of the same story.
    subjects = (
        tree.topmost(lambda step: step.is_request and named(step))
        or _last_attempts(tree.topmost(named))
        or _last_attempts(tree.topmost(lambda step: step.is_request or step.fault is not None))
        or tree.children(None)[:1]
    )
    return [Report(tree, subject) for subject in subjects]


def _last_attempts(steps: list[Step]) -> list[Step]:
    repeated = {step.text(A.RETRY_PREVIOUS_SPAN_ID) for step in steps}
    return [step for step in steps if step.span.span_id not in repeated]


def not_found(source: Source, lookup: Lookup) -> str:
    """Says what was looked for, where and over what window."""
    identifier = lookup.identifier
    if len(lookup.completions) > 1:
        among = ", ".join(lookup.completions)
        return f"{identifier} is ambiguous: several IDs begin with it, such as {among}. Give more of it."
    if identifier is None:
        return "That text holds no request ID or trace ID. Look for the response's X-Request-ID header."
    return (
        f"Nothing with the ID {identifier} in {source.describe()}. Searched: {source.scope()}. "
        "A request that has just ended can take a few seconds to arrive."
    )
