"""Keeps a share of the successful requests and every failed one, whole, in bounded memory."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from opentelemetry.context import Context
from opentelemetry.sdk.trace import ReadableSpan, Span, SpanProcessor
from opentelemetry.sdk.trace.sampling import ALWAYS_ON, Decision, ParentBased, Sampler, StaticSampler
from opentelemetry.trace import get_current_span

from errtrace.runtime.guard import guarded
from errtrace.runtime.process import at_fork
from errtrace.telemetry.pipeline import is_failure

#: Spans that wait for their request's result. Past this, requests are kept without waiting.
MAX_WAITING = 4096
_MAX_OPEN = 50_000
_GROUP = "_errtrace_group"

#: A span that has ended, or a function that makes one.
_Waiting = ReadableSpan | Callable[[], object]


def recording_sampler() -> Sampler:
    """The standard default, except that a trace the caller did not sample is recorded in case it fails."""
    record = StaticSampler(Decision.RECORD_ONLY)
    return ParentBased(ALWAYS_ON, remote_parent_not_sampled=record, local_parent_not_sampled=record)


@dataclass(slots=True, eq=False)
class _Group:
    """The spans of this process under one local root: in a service, one request."""

    root: int
    keep: bool | None = None
    waiting: list[_Waiting] = field(default_factory=list)


class KeepFailures(SpanProcessor):
    def __init__(self, share: float, outlets: Sequence[SpanProcessor]) -> None:
        self._outlets: Sequence[SpanProcessor] = ()
        self.redirect(share, outlets)
        self._reset()
        at_fork(self._reset)

    def redirect(self, share: float, outlets: Sequence[SpanProcessor]) -> Sequence[SpanProcessor]:
        """Returns the outlets that were in use."""
        earlier, self._outlets, self._bound = self._outlets, outlets, round(share * 2**56)
        return earlier

    def _reset(self) -> None:
        self._lock = threading.RLock()
        #: The group of each open span that is not kept in any case.
        self._open: dict[int, _Group] = {}
        self._undecided: dict[_Group, None] = {}
        self._waiting = 0

    def on_start(self, span: Span, parent_context: Context | None = None) -> None:
        ids = span.get_span_context()
        # The trace ID decides, so that services with the same share keep the same traces.
        if not (ids.trace_flags.sampled and ids.trace_id & (2**56 - 1) < self._bound):
            self._join(span, parent_context)

    @guarded
    def _join(self, span: Any, parent_context: Context | None) -> None:
        own_id = span.context.span_id
        group = getattr(get_current_span(parent_context), _GROUP, None) or _Group(own_id)
        setattr(span, _GROUP, group)
        with self._lock:
            self._open[own_id] = group
            if len(self._open) > _MAX_OPEN:  # spans that somebody forgot to end
                del self._open[next(iter(self._open))]

    @guarded
    def on_end(self, span: ReadableSpan) -> None:
        ids = span.get_span_context() if self._open else None
        if ids is None or (group := self._open.pop(ids.span_id, None)) is None:
            self._pass_on([span])
        else:
            self._pass_on(self._decide(group, span, is_root=ids.span_id == group.root))

    def postpone(self, parent_context: Context, make_span: Callable[[], object]) -> bool:
        """Have a success's span made only if its trace is kept. False when it is kept already."""
        group = getattr(get_current_span(parent_context), _GROUP, None)
        if group is None or group.keep:
            return False
        with self._lock:
            due = [make_span] if group.keep else [] if group.keep is False else self._wait(group, make_span)
        if due:
            self._pass_on(due)
        return True

    def _pass_on(self, kept: Sequence[_Waiting]) -> None:
        for each in kept:
            if callable(each):
                each()
                continue
            for outlet in self._outlets:
                outlet.on_end(each)

    def _decide(self, group: _Group, span: ReadableSpan, *, is_root: bool) -> list[_Waiting]:
        with self._lock:
            if group.keep or is_failure(span):
                return [*self._close(group, keep=True), span]
            if group.keep is False or is_root:
                self._close(group, keep=False)
                return []
            return self._wait(group, span)

    def _wait(self, group: _Group, span: _Waiting) -> list[_Waiting]:
        """Returns what can wait no longer."""
        group.waiting.append(span)
        self._undecided[group] = None
        self._waiting += 1
        return self._close(next(iter(self._undecided)), keep=True) if self._waiting > MAX_WAITING else []

    def _close(self, group: _Group, *, keep: bool) -> list[_Waiting]:
        spans, group.waiting, group.keep = group.waiting, [], keep
        self._undecided.pop(group, None)
        self._waiting -= len(spans)
        return spans

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        flushed = [outlet.force_flush(timeout_millis) for outlet in self._outlets]
        return all(flushed)

    def shutdown(self) -> None:
        for outlet in self._outlets:
            outlet.shutdown()
