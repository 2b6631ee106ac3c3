"""Spans that are no more than a record until a trace is known to be kept.

Making one of the SDK's spans costs more than all the rest that errtrace does for a request: it has three
bounded collections and a copy for the processors. These have neither, and are otherwise the SDK's own
class, so application code that uses the current span finds all that it would.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from time import time_ns
from typing import Any

from opentelemetry import trace
from opentelemetry.attributes import BoundedAttributes
from opentelemetry.context import Context
from opentelemetry.sdk import trace as sdk
from opentelemetry.sdk.util import BoundedList
from opentelemetry.trace import DEFAULT_TRACE_STATE, SpanContext, SpanKind, Status, TraceFlags

from errtrace.telemetry.identity import OwnIds, random_bits

_TEXT = frozenset({str})
_PLAIN = frozenset({str, int, float, bool})
#: Newer SDKs say in the flags that a trace's ID is random.
_RANDOM = getattr(TraceFlags, "RANDOM_TRACE_ID", 0) if hasattr(OwnIds, "is_trace_id_random") else 0
_FLAGS = [TraceFlags(bits) for bits in range(4)]
_ROOT_FLAGS = _FLAGS[TraceFlags.SAMPLED | _RANDOM]


class LightSpan(sdk.Span):
    _attributes: Any
    _events: Any = ()
    _links: Any = ()
    _status = Status()
    _end_time: int | None = None
    #: Set by sampling. It is asked for at each query, and a miss would go through `__getattr__`.
    _errtrace_group: Any = None

    def __new__(cls, *args: Any) -> "LightSpan":
        return object.__new__(cls)

    def __init__(
        self,
        tracer: "LightTracer",
        name: str,
        context: SpanContext,
        parent: SpanContext | None,
        kind: SpanKind,
    ) -> None:
        self._tracer, self._name, self._kind = tracer, name, kind
        self._context, self._parent = context, parent
        self._attributes, self._limits, self._lock = {}, tracer.template._limits, threading.Lock()

    def __getattr__(self, name: str) -> Any:
        """The fields that only the SDK's own methods use: those of a new span, whichever release it is."""
        if name == "_resource":
            return self.resource
        if name == "_tracer" or name not in vars(self._tracer.template):
            raise AttributeError(name)
        field = getattr(self._tracer.template, name)
        return vars(self).setdefault(name, field.copy()) if type(field) in (list, dict, set) else field

    @property
    def resource(self) -> Any:
        return self._tracer.provider.resource

    @property
    def instrumentation_scope(self) -> Any:
        return self._tracer.template.instrumentation_scope

    def set_attribute(self, key: str, value: Any) -> None:
        texts = type(value) in (list, tuple) and _TEXT.issuperset(map(type, value))
        usual = (texts or type(value) in _PLAIN) and type(key) is str and key
        if not usual or len(self._attributes) >= self._tracer.room:
            self._set_checked(key, value)
        elif self._end_time is None:
            self._attributes[key] = tuple(value) if texts else value

    def set_attributes(self, attributes: Mapping[str, Any]) -> None:
        fits = self._end_time is None and len(self._attributes) + len(attributes) <= self._tracer.room
        for key, value in attributes.items():
            if fits and type(value) in _PLAIN and type(key) is str and key:
                self._attributes[key] = value
            else:
                self.set_attribute(key, value)

    def _set_checked(self, key: str, value: Any) -> None:
        """Hand the attributes over to the SDK, to check an unusual value and to apply the limits."""
        if type(self._attributes) is dict:
            self._attributes = BoundedAttributes(self._tracer.room, self._attributes, immutable=False)
        if self._end_time is None:
            self._attributes[key] = value

    def _add_event(self, event: Any) -> None:
        if self._events == ():
            self._events = BoundedList(self._limits.max_events)
        super()._add_event(event)

    def _add_link(self, link: Any) -> None:
        if self._links == ():
            self._links = BoundedList(self._limits.max_links)
        super()._add_link(link)

    def update_name(self, name: str) -> None:
        if self._end_time is None:
            self._name = name

    def end(self, end_time: int | None = None) -> None:
        if self._end_time is None:
            self._end_time = end_time or time_ns()
            self._tracer.processor.on_end(self)


class LightTracer(trace.Tracer):
    """Samples as `recording_sampler` does: every span records, and is sampled unless its parent is not."""

    def __init__(self, provider: Any, full: Any) -> None:
        self.provider, self._full = provider, full
        self.processor = provider.keeper
        self.room = full._span_limits.max_span_attributes
        self.template = sdk._Span(
            "",
            trace.INVALID_SPAN_CONTEXT,
            resource=provider.resource,
            limits=full._span_limits,
            instrumentation_scope=full._instrumentation_scope,
        )

    def start_span(
        self,
        name: str,
        context: Context | None = None,
        kind: SpanKind = SpanKind.INTERNAL,
        attributes: Any = None,
        links: Sequence[trace.Link] | None = None,
        start_time: int | None = None,
        record_exception: bool = True,
        set_status_on_exception: bool = True,
    ) -> trace.Span:
        if self.provider.is_shared or links or not (record_exception and set_status_on_exception):
            options = attributes, links, start_time, record_exception, set_status_on_exception
            return self._full.start_span(name, context, kind, *options)  # type: ignore[no-any-return]
        parent = trace.get_current_span(context).get_span_context()
        if parent.is_valid:
            flags = _FLAGS[parent.trace_flags & (TraceFlags.SAMPLED | _RANDOM)]
            own = SpanContext(parent.trace_id, random_bits(64), False, flags, parent.trace_state)
            span = LightSpan(self, name, own, parent, kind)
        else:
            own = SpanContext(random_bits(128), random_bits(64), False, _ROOT_FLAGS, DEFAULT_TRACE_STATE)
            span = LightSpan(self, name, own, None, kind)
        span._start_time = start_time or time_ns()
        if attributes:
            span.set_attributes(attributes)
        self.processor.on_start(span, context)
        return span

    def start_as_current_span(self, name: str, *args: Any, end_on_exit: bool = True, **options: Any) -> Any:
        return trace.use_span(self.start_span(name, *args, **options), end_on_exit)

    def postpone(self, parent: Context, make_span: Callable[[], object]) -> bool:
        """Whether the span will be made later, and then only if its trace is kept."""
        return not self.provider.is_shared and self.processor.postpone(parent, make_span)


class LightProvider(trace.TracerProvider):
    """errtrace's own provider, as errtrace and the instrumentation that it switches on see it."""

    def __init__(self, provider: Any) -> None:
        self._provider = provider

    def get_tracer(self, *args: Any, **options: Any) -> trace.Tracer:
        full: trace.Tracer = self._provider.get_tracer(*args, **options)
        limits = getattr(full, "_span_limits", None)
        usual = limits and limits.max_span_attributes and limits.max_span_attribute_length is None
        return LightTracer(self._provider, full) if usual else full
