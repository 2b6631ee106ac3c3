"""Carries ended spans, redacted, to the exporters that errtrace set up, off the request path.

The SDK's batch processor will not do: it neither counts what it drops nor spares failures.
"""

import threading
from collections import deque
from collections.abc import Sequence
from time import monotonic
from typing import Any
from weakref import WeakSet

from opentelemetry import context
from opentelemetry.sdk.trace import Event, ReadableSpan, SpanProcessor
from opentelemetry.sdk.trace.export import SpanExporter, SpanExportResult
from opentelemetry.trace import Link, SpanKind, Status

from errtrace.model.attributes import FAILURE_CLASS, OVERDUE_AFTER_MS
from errtrace.redaction.attributes import redact_attributes
from errtrace.redaction.paths import note_span, secrets_of
from errtrace.redaction.scanning import without
from errtrace.redaction.text import redact
from errtrace.runtime import state
from errtrace.runtime.guard import guarded, logger
from errtrace.runtime.process import EXIT_WAIT, at_fork, may_fork_silently
from errtrace.runtime.threads import Bell, start_thread
from errtrace.telemetry import variables
from errtrace.telemetry.metrics import dropped_spans

_WARNING_INTERVAL = 300.0
#: The most seconds, in all, for which start-up waits so that a fork finds no export under way.
_START_UP_WAIT = 2.0

_pipelines: WeakSet["Pipeline"] = WeakSet()
#: How many lost spans the log has told of, by reason.
_told: dict[str, int] = {}
at_fork(_told.clear)


def _number(variable: str, default: int) -> int:
    return int(variables.value(variable) or default)


@guarded
def report_losses() -> None:
    """At exit, when there is no time left to deliver them and no metric will count them."""
    waiting = sum(each.undelivered() for each in list(_pipelines))
    lost = waiting + sum(dropped_spans.values())
    if lost > max(_told.get("exit", 0), sum(count for reason, count in _told.items() if reason != "exit")):
        _told["exit"] = lost
        logger.warning(
            "errtrace has dropped %d spans in all: %d were not yet delivered when the process had to end",
            lost,
            waiting,
        )


def is_failure(span: ReadableSpan) -> bool:
    """Or the report of an overdue request, or that request's own span: these are kept as failures are."""
    attributes = span.attributes or {}
    return attributes.get(FAILURE_CLASS) is not None or OVERDUE_AFTER_MS in attributes


class Pipeline(SpanProcessor):
    def __init__(self, exporter: SpanExporter, *, warns_itself: bool = False) -> None:
        self._exporter = exporter
        self._warns_itself = warns_itself
        self._capacity = _number("OTEL_BSP_MAX_QUEUE_SIZE", 4096)
        self._batch_size = min(_number("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", 512), max(1, self._capacity // 2))
        self._delay = _number("OTEL_BSP_SCHEDULE_DELAY", 500) / 1000
        self._warned: dict[str, float] = {}
        self._closed = False
        self._reset()
        at_fork(self._reset)
        _pipelines.add(self)

    def _reset(self) -> None:
        """Start empty: after a fork, the parent delivers what it had queued."""
        self._queue: deque[ReadableSpan] = deque()
        self._waiters: deque[Bell] = deque()
        self._wake = Bell()
        self._starting = threading.Lock()
        self._exporting = 0
        self._patience = _START_UP_WAIT if may_fork_silently() else 0.0

    def undelivered(self) -> int:
        return len(self._queue) + self._exporting

    def on_end(self, span: ReadableSpan) -> None:
        size = len(self._queue)
        # The last quarter of the queue is kept for failures.
        if size * 4 >= self._capacity * 3 and (size >= self._capacity or not is_failure(span)):
            dropped_spans["queue_full"] += 1
            return
        if self._closed:
            return
        self._queue.append(span)
        if size >= self._batch_size:
            self._wake.ring()
        if self._starting.acquire(blocking=False):
            self._start()
        if self._patience > 0 and may_fork_silently():
            # A worker that was forked in the middle of a write would inherit SQLite's locks for good.
            started = monotonic()
            self.force_flush(int(self._patience * 1000))
            self._patience -= monotonic() - started

    @guarded
    def _start(self) -> None:
        self._wake = Bell()  # of the same kind as the thread, if eventlet has replaced both by now
        # A real thread, so that a request which blocks gevent's hub can still be reported.
        start_thread(self._work, "errtrace-export")
        if self._waiters:
            self._wake.ring()

    def _work(self) -> None:
        # Other instrumentation must not trace the exporter's own HTTP and SQLite calls.
        context.attach(context.set_value(context._SUPPRESS_INSTRUMENTATION_KEY, True, context.Context()))
        reported = 0
        while not self._closed:
            self._wake.wait(self._delay)
            waiters = [self._waiters.popleft() for _ in range(len(self._waiters))]
            backlog = len(self._queue)
            while backlog > 0:
                batch = [self._queue.popleft() for _ in range(min(self._batch_size, len(self._queue)))]
                backlog -= len(batch)
                self._exporting = len(batch)
                delivered = self._export(batch)
                self._exporting = 0
                if not delivered:
                    dropped_spans["export_failed"] += len(batch)
                    if self._warns_itself:
                        _told["export_failed"] = dropped_spans["export_failed"]
                    else:
                        self._warn("export_failed", "the exporter failed")
                del batch
            if dropped_spans["queue_full"] > reported:
                reported = dropped_spans["queue_full"]
                self._warn("queue_full", "they end faster than they can be delivered")
            for waiter in waiters:
                waiter.ring()

    @guarded
    def _export(self, batch: Sequence[ReadableSpan]) -> bool:
        # Children end first, so the secrets in every request's path are noted before any is redacted.
        for span in batch:
            if span.kind is SpanKind.SERVER and span.context:
                note_span(span.context.trace_id, span.attributes)
        # A span that cannot be redacted does not leave.
        clean = [span for span in map(_redacted, batch) if span is not None]
        if len(clean) < len(batch):
            dropped_spans["redaction_failed"] += len(batch) - len(clean)
        return self._exporter.export(clean) is SpanExportResult.SUCCESS

    @guarded
    def _warn(self, reason: str, why: str) -> None:
        if reason not in self._warned or monotonic() - self._warned[reason] > _WARNING_INTERVAL:
            self._warned[reason], _told[reason] = monotonic(), dropped_spans[reason]
            logger.warning("errtrace has dropped %d spans so far: %s", dropped_spans[reason], why)

    def force_flush(self, timeout_millis: int = 30000) -> bool:
        if self._closed or not self._starting.locked():
            return True
        done = Bell()
        self._waiters.append(done)
        self._wake.ring()
        return done.wait(timeout_millis / 1000)

    def shutdown(self) -> None:
        self.force_flush(int(EXIT_WAIT * 1000))
        self._closed = True
        self._wake.ring()
        self._exporter.shutdown()


def _plain(attributes: Any) -> dict[str, Any]:
    # The SDK's mappings copy themselves many times faster than dict() reads them.
    return dict(attributes.copy()) if attributes else {}


def _clean(attributes: Any, secrets: tuple[str, ...]) -> dict[str, Any]:
    return redact_attributes(_plain(attributes), state.settings.user_hash_key, secrets)


@guarded
def _redacted(span: ReadableSpan) -> ReadableSpan:
    attributes, ids = _plain(span.attributes), span.context
    secrets = secrets_of(ids.trace_id) if ids else ()
    clean = redact_attributes(attributes, state.settings.user_hash_key, secrets)
    status, name = span.status, redact(without(span.name, secrets) if secrets else span.name)
    events, links = span.events, span.links
    if not (events or links or status.description) and clean == attributes and name == span.name:
        return span
    return ReadableSpan(
        name=name,
        context=span.context,
        parent=span.parent,
        resource=span.resource,
        attributes=clean,
        events=[
            Event(redact(without(e.name, secrets)), _clean(e.attributes, secrets), e.timestamp)
            for e in events
        ],
        links=[Link(link.context, _clean(link.attributes, secrets)) for link in links],
        kind=span.kind,
        status=Status(
            status.status_code, status.description and redact(without(status.description, secrets))
        ),
        start_time=span.start_time,
        end_time=span.end_time,
        instrumentation_scope=span.instrumentation_scope,
    )
