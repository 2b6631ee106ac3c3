"""The one CLIENT span of a call, whoever makes it."""

import sys
from collections.abc import MutableMapping
from contextvars import ContextVar
from functools import partial
from time import perf_counter, time_ns
from typing import Any

from opentelemetry import context, trace
from opentelemetry.trace import Span, SpanKind, StatusCode, Tracer

from errtrace.model.diagnosis import Diagnosis
from errtrace.model.kinds import FailureClass
from errtrace.outbound import propagation
from errtrace.outbound.target import Target
from errtrace.redaction.exceptions import describe, type_name
from errtrace.redaction.text import redact
from errtrace.rules.methods import known_method
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.telemetry.spans import Attributes, Hold, add_exception, hold, present, span_id

_HTTPX = "opentelemetry.instrumentation.httpx"


class CallSpan:
    #: When the span was closed, on the perf_counter clock. A later failure goes on an extra span.
    closed_at = 0.0
    #: The module of the stock instrumentation that is to make the span.
    maker: str | None = None
    #: errtrace brought the maker in, and so answers for what that writes.
    invited = False
    #: The maker may have been told to leave this URL out. Then only a failure gets a span.
    optional = False
    _span: Span | None = None
    _hold: Hold | None = None
    _ours = _old_names = False

    def __init__(self, tracer: Tracer, target: Target, name: str, started: float) -> None:
        self._tracer = tracer
        self._target = target
        self._name = name
        self._started = started
        self.parent = context.get_current()

    @guarded
    def adopt(self, span: Span) -> None:
        """Take the span that stock instrumentation has just made for this call."""
        if self._hold is not None:
            self.let_go()  # a transport that retries by itself makes several; the last is the call's
        self._span, self._hold = span, hold(span)
        # httpx's instrumentation uses the old convention's names unless it is told otherwise.
        self._old_names = self.maker == _HTTPX and "url.full" not in getattr(
            span, "attributes", ("url.full",)
        )
        if self._old_names:
            span.set_attributes(self._http_attributes())
        if self.invited and self._hold is not None:
            vars(span)["record_exception"] = _ignore  # `close` records it, redacted
            for name in ("http.url", "url.full"):
                if url := getattr(span, "attributes", {}).get(name):
                    span.set_attribute(name, redact(url))

    @guarded
    def start(self, headers: MutableMapping[str, str]) -> None:
        """Make the span, as no other instrumentation will, and pass its context on in `headers`."""
        if self._span is None:
            self._span, self._ours = self._begin(SpanKind.CLIENT), True
        propagation.inject(headers, trace.set_span_in_context(self._span, self.parent))

    def _begin(self, kind: SpanKind) -> Span:
        target, name = self._target, self._name
        attributes: Attributes = {"service.peer.name": name}
        started = time_ns() - int((perf_counter() - self._started) * 1e9)
        if target.method:
            method = known_method(target.method)
            name = "HTTP" if method == "_OTHER" else method
            name += " response body" if self.closed_at else ""
            attributes = self._http_attributes()
        return self._tracer.start_span(name, self.parent, kind, attributes, start_time=started)

    def _http_attributes(self) -> Attributes:
        target, method = self._target, known_method(self._target.method)
        return present(
            {
                "http.request.method": method,
                "http.request.method_original": None if method == target.method else target.method,
                "url.full": redact(str(target.url)),
                "server.address": target.host,
                "server.port": target.effective_port(),
            }
        )

    @guarded
    def close(
        self,
        attributes: Attributes,
        status: int | None,
        failure: Diagnosis | None = None,
        error: BaseException | None = None,
    ) -> str | None:
        """Put the result on the span and let it end. Returns the ID of a failure's span."""
        try:
            if self.closed_at or (self._span is None and (failure or not self.optional)):
                # A maker's request hook that raises has ended a CLIENT span that was never announced.
                hook = self.maker and failure and failure.failure_class is FailureClass.INTERNAL
                self._span = self._begin(SpanKind.INTERNAL if self.closed_at or hook else SpanKind.CLIENT)
                self._ours = True
            span = self._span
            if span is not None and span.is_recording():
                if status is not None and (self._ours or self._old_names or failure is not None):
                    attributes["http.response.status_code"] = status
                if failure is not None:
                    _describe_failure(span, attributes, failure, error)
                elif status is not None and status >= 400 and not self._ours:
                    span.set_status(StatusCode.OK)  # it was expected, which its maker does not know
                span.set_attributes(attributes)
            return None if span is None or failure is None else span_id(span)
        finally:
            self.closed_at = perf_counter()
            self.let_go()

    def let_go(self) -> None:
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


def _describe_failure(
    span: Span, attributes: Attributes, failure: Diagnosis, error: BaseException | None
) -> None:
    status = failure.status or 0
    # Deliberate cancellation is no error.
    if failure.failure_class is FailureClass.CANCELLED and error is not None:
        return
    if error is not None:
        attributes["error.type"] = type_name(error)
        add_exception(span, describe(error))
    else:
        attributes["error.type"] = str(status) if status >= 400 else "_OTHER"
    if getattr(getattr(span, "status", None), "is_ok", True):  # else its maker's description would be lost
        span.set_status(StatusCode.ERROR)


#: The call whose span stock instrumentation is about to make.
awaited_span: ContextVar[CallSpan | None] = ContextVar("errtrace.awaited_span", default=None)


def listen_to(stock_module: str) -> bool:
    """Be told of each span that a stock instrumentation makes. False when it is not loaded.

    They all call `inject` with the new span current. Their hooks would serve too, but those belong to
    the application.
    """
    module = sys.modules.get(stock_module)
    if module is None or not hasattr(module, "inject"):
        return False
    patch(module, "inject", partial(_injecting, stock_module))
    return True


def _injecting(stock_module: str, original: Function) -> Function:
    def inject(*args: Any, **kwargs: Any) -> Any:
        awaited = awaited_span.get()
        if awaited is not None and awaited.maker == stock_module and not awaited.closed_at:
            awaited.adopt(trace.get_current_span())
            if awaited.invited:  # unlike the application's own instrumentation, this must replace no header
                return guarded(propagation.inject)(*args, **kwargs)
        return original(*args, **kwargs)

    return inject
