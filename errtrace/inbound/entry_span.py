"""The one span of a request or job: somebody else's where there is one, else errtrace's."""

from collections.abc import Callable, Mapping
from functools import partial
from time import perf_counter, time_ns
from typing import Any

from opentelemetry import context, propagate, trace
from opentelemetry.context import Context
from opentelemetry.trace import NonRecordingSpan, Span, SpanKind, Status, Tracer

from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import current_scope
from errtrace.telemetry.spans import Attributes, Hold, hold

_W3C_FIELDS = {"traceparent", "tracestate", "baggage"}

_checked: tuple[object, bool] = (None, False)


def _only_w3c() -> bool:
    """With the default propagators, a request that has none of their headers needs no extraction."""
    global _checked
    propagator = propagate.get_global_textmap()
    if _checked[0] is not propagator:
        _checked = propagator, propagator.fields <= _W3C_FIELDS
    return _checked[1]


class EntrySpan:
    span: Span | None = None
    ours = False
    #: The context in which our own span is current.
    context: Context | None = None
    #: The span of the request inside which this one was dispatched.
    enclosing: Span | None = None
    #: The request has been reported as an error, in the sense of the OpenTelemetry conventions.
    failed = False
    #: Whether `end` has anything to do.
    to_end = False
    _hold: Hold | None = None
    _not_an_error = False

    @guarded
    def adopt(self, likely: Span | None = None) -> bool:
        """Take the current span if it is a request's."""
        span = likely or trace.get_current_span()
        if span is trace.INVALID_SPAN or span is self.enclosing:
            return False
        if span.is_recording():
            usable = getattr(span, "kind", None) is SpanKind.SERVER
        else:
            # An unsampled span has no kind. One that has ended was leaked by an earlier request.
            ids = span.get_span_context()
            usable = ids.is_valid and not ids.is_remote and _is_unsampled(span)
        if usable:
            self.span = span
        return usable

    @guarded
    def hold(self) -> None:
        """Keep a span that was made inside errtrace open until `end`, which its owner will not wait for."""
        if self._hold is None and self.span is not None and not self.ours:
            self._hold, self.to_end = hold(self.span), True

    def start(
        self,
        tracer: Tracer,
        name: str,
        attributes: Attributes,
        header: Callable[[str], str | None],
        all_headers: Callable[[], Mapping[str, Any]],
        started: float | None = None,
    ) -> None:
        # What middleware further out has put in the context stays, but the parent is the caller's alone.
        # A server may start a request in the context of a finished one, whose baggage is another client's.
        earlier = current_scope.get()
        parent = Context() if earlier is not None and earlier.settled else context.get_current()
        if parent:
            parent = trace.set_span_in_context(trace.INVALID_SPAN, parent)
        if not _only_w3c() or header("traceparent") or header("baggage"):
            parent = propagate.extract(all_headers(), parent)
        since = None if started is None else time_ns() - int((perf_counter() - started) * 1e9)
        self.own(tracer.start_span(name, parent, SpanKind.SERVER, attributes, start_time=since), parent)

    def own(self, span: Span, parent: Context) -> None:
        """Take a span that errtrace has started."""
        self.span, self.ours, self.to_end = span, True, True
        self.context = trace.set_span_in_context(span, parent)

    def in_context(self) -> Context:
        if self.context is None:
            return context.get_current() if self.span is None else trace.set_span_in_context(self.span)
        return self.context

    def ids(self) -> tuple[str, str] | None:
        ids = (self.span or trace.get_current_span()).get_span_context()
        return (f"{ids.trace_id:032x}", f"{ids.span_id:016x}") if ids.is_valid else None

    def keep_from_error(self, *, ended: bool = False) -> None:
        """Keep the span's owner from marking it as an error because of an exception that it sees.

        Owners do that to a 4xx, a disconnect and a request whose background task fails.
        """
        self._not_an_error, self.to_end = not self.ours, True
        if ended and self._not_an_error:
            self.end()

    @guarded
    def end(self) -> None:
        span, held, self._hold = self.span, self._hold, None
        if span is None:
            return
        cleared = self._not_an_error and not self.failed and span.is_recording()
        if cleared:
            _clear_error(span)
        if held is not None:
            held.release()
        elif self.ours:
            span.end()
        if cleared and span.is_recording():
            vars(span).setdefault("end", partial(_end_without_error, span))


@guarded
def _clear_error(span: Any) -> None:
    # The API can set a status but never take one back. Some vendors wrap the SDK's span.
    sdk_span = vars(span).get("span", span)
    if "_status" in vars(sdk_span) and not sdk_span.status.is_ok:
        sdk_span._status = Status()
        sdk_span._attributes.pop("error.type", None)


def _end_without_error(span: Span, *args: Any, **options: Any) -> None:
    vars(span).pop("end", None)
    _clear_error(span)
    span.end(*args, **options)


def _is_unsampled(span: Span) -> bool:
    return isinstance(span, NonRecordingSpan) or not span.get_span_context().trace_flags.sampled
