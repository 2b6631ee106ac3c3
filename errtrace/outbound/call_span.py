"""The one CLIENT span of a call: errtrace's own, or the one that contrib's instrumentation makes."""

import sys
from collections.abc import Callable, MutableMapping
from contextvars import ContextVar
from functools import partial
from time import perf_counter, time_ns
from typing import Any

from opentelemetry import context, trace
from opentelemetry.trace import Span, SpanKind, StatusCode, Tracer

from errtrace.model.attributes import DEPENDENCY_NAME
from errtrace.model.diagnosis import Diagnosis
from errtrace.model.kinds import FailureClass
from errtrace.outbound import propagation
from errtrace.outbound.target import Target
from errtrace.redaction.exceptions import describe, type_name
from errtrace.redaction.text import redact
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.telemetry.light_spans import LightTracer
from errtrace.telemetry.spans import (
    Attributes,
    Hold,
    add_exception,
    hold,
    lend_exception,
    mark_as_error,
    span_id,
)

_inject = guarded(propagation.inject)


class CallSpan:
    #: When the span was closed, on the perf_counter clock. A later failure goes on an extra span.
    closed_at = 0.0
    #: The module of the contrib instrumentation that is to make the span.
    maker: str | None = None
    #: errtrace switched the maker on for this call, and so answers for what it writes.
    invited = False
    #: Only a failure gets a span, as when the maker may have been told to leave this URL out.
    optional = False
    #: The maker may lack the stable conventions' attributes, which are then added.
    old_conventions = False
    _span: Span | None = None
    _hold: Hold | None = None
    _ours = False
    _enclosed = False

    def __init__(self, tracer: Tracer, target: Target, dependency: str, started: float) -> None:
        self._tracer = tracer
        self._target = target
        self._dependency = dependency
        self._started = started
        self.parent = context.get_current()

    @guarded
    def adopt(self, span: Span) -> None:
        """Take the span that contrib's instrumentation has just made for this call."""
        if self._hold is not None:
            self.release()  # a transport that retries by itself makes several; the last is the call's
        self._span, self._hold = span, hold(span)
        if self._hold is None:
            return
        given = getattr(span, "attributes", {})
        if self.invited:
            vars(span)["record_exception"] = _ignore  # `close` records it, redacted
            span.set_attributes({n: redact(given[n]) for n in ("http.url", "url.full") if n in given})
        if self.old_conventions and "url.full" not in given:
            span.set_attributes(self._target.span_attributes(self._dependency))

    def enclosed_by(self, contrib_module: str) -> bool:
        scope = getattr(trace.get_current_span(self.parent), "instrumentation_scope", None)
        return scope is not None and bool(scope.name.startswith(contrib_module))

    def adopt_enclosing(self, contrib_module: str) -> bool:
        """Take the current span if that instrumentation made it around this call, and no other call has."""
        span = trace.get_current_span(self.parent)
        free = self.enclosed_by(contrib_module) and DEPENDENCY_NAME not in getattr(span, "attributes", ())
        if free and span.is_recording():
            self._span, self._enclosed = span, True  # it ends after the call, so it needs no hold
        return self._span is span

    def begun(self) -> bool:
        return self._span is not None

    def has_parent(self) -> bool:
        return trace.get_current_span(self.parent).is_recording()

    @guarded
    def start(self, headers: MutableMapping[str, str]) -> None:
        """Make the span now, so that its context can be passed on in `headers`."""
        span = self._span or self._begin(SpanKind.CLIENT)
        propagation.inject(headers, trace.set_span_in_context(span, self.parent))

    def _begin(self, kind: SpanKind) -> Span:
        name = self._target.span_name(self._dependency) + (" response body" if self.closed_at else "")
        attributes = self._target.span_attributes(self._dependency)
        started = time_ns() - int((perf_counter() - self._started) * 1e9)
        self._span = self._tracer.start_span(name, self.parent, kind, attributes, start_time=started)
        self._ours = True
        return self._span

    def make_if_kept(self, attributes: Callable[[], Attributes], ended: float) -> None:
        """The whole span of a success. Where its trace may yet be dropped, it waits to be made."""
        make, tracer, self.closed_at = partial(self._make, attributes, ended), self._tracer, ended
        if not (self.optional or (type(tracer) is LightTracer and tracer.postpone(self.parent, make))):
            make()

    @guarded
    def _make(self, result: Callable[[], Attributes], ended: float) -> None:
        target, epoch = self._target, time_ns() - int(perf_counter() * 1e9)
        name = target.span_name(self._dependency)
        attributes = target.span_attributes(self._dependency) | result()
        started = epoch + int(self._started * 1e9)
        span = self._tracer.start_span(name, self.parent, SpanKind.CLIENT, attributes, start_time=started)
        span.end(epoch + int(ended * 1e9))

    @guarded
    def close(
        self, attributes: Attributes, failure: Diagnosis | None = None, error: BaseException | None = None
    ) -> str | None:
        """Put the result on the span and let it end. Returns the ID of a failure's span."""
        try:
            if self.closed_at or (self._span is None and (failure or not self.optional)):
                # When the maker's request hook raises, its CLIENT span ends before errtrace has seen it.
                hook = self.maker and failure and failure.failure_class is FailureClass.INTERNAL
                self._begin(SpanKind.INTERNAL if self.closed_at or hook else SpanKind.CLIENT)
            span = self._span
            if span is not None and span.is_recording():
                if failure is not None:
                    _describe_failure(span, failure, error, lend=self._enclosed)
                elif not self._ours and attributes.get("http.response.status_code", 0) >= 400:
                    span.set_status(StatusCode.OK)  # the status was expected, which the maker does not know
                span.set_attributes(attributes)
            return None if span is None or failure is None else span_id(span)
        finally:
            self.closed_at = perf_counter()
            self.release()

    def release(self) -> None:
        if self._span is None:
            return
        span, held, ours = self._span, self._hold, self._ours
        self._span, self._hold, self._ours = None, None, False
        if held is not None:
            held.release()
        elif ours:
            _end(span)


@guarded
def _end(span: Any) -> None:
    span.end()  # which runs the application's span processors


def _ignore(*args: object, **kwargs: object) -> None:
    pass


def _describe_failure(span: Span, failure: Diagnosis, error: BaseException | None, *, lend: bool) -> None:
    if error is None:
        mark_as_error(span, str(failure.status) if (failure.status or 0) >= 400 else "_OTHER")
    elif failure.failure_class is not FailureClass.CANCELLED:  # deliberate cancellation is no error
        (lend_exception if lend else add_exception)(span, describe(error))
        mark_as_error(span, type_name(error))


#: The span of the call for which contrib's instrumentation is about to make one.
awaited_span: ContextVar[CallSpan | None] = ContextVar("errtrace.awaited_span", default=None)


def listen_to(contrib_module: str) -> bool:
    """Be told of each span that one of contrib's HTTP instrumentations makes. False when it is not loaded.

    They all call `inject` with the new span current. Their hooks would serve too, but those belong to
    the application.
    """
    module = sys.modules.get(contrib_module)
    if module is None or not hasattr(module, "inject"):
        return False
    patch(module, "inject", partial(_injecting, contrib_module))
    return True


def _injecting(contrib_module: str, original: Function) -> Function:
    def inject(*args: Any, **kwargs: Any) -> Any:
        awaited = awaited_span.get()
        if awaited is not None and awaited.maker == contrib_module and not awaited.closed_at:
            awaited.adopt(trace.get_current_span())
            if awaited.invited:  # unlike the application's own instrumentation, this must replace no header
                return _inject(*args, **kwargs)
        return original(*args, **kwargs)

    return inject
