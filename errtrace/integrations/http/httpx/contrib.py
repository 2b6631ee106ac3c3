"""opentelemetry-instrumentation-httpx ("contrib"): whether it is on already, and applying it if not.

It is applied call by call, through its public transport wrapper, so that the application can still
turn it on later with hooks of its own.
"""

from functools import lru_cache
from importlib import import_module
from types import ModuleType
from typing import Any

from opentelemetry.metrics import Histogram

from errtrace.runtime.guard import report
from errtrace.telemetry.deferred import DeferredHistogram
from errtrace.telemetry.providers import Telemetry

CONTRIB = "opentelemetry.instrumentation.httpx"


def traced_already(transport: Any, method: str, module: ModuleType, depth: int = 2) -> bool:
    if type(transport).__module__ == CONTRIB:
        return True
    handler = getattr(transport, method, None)
    while handler is not None:
        wrapper = getattr(handler, "_self_wrapper", None)
        if getattr(getattr(wrapper, "func", wrapper), "__module__", None) == CONTRIB:
            return True
        handler = getattr(handler, "__wrapped__", None)
    if depth == 0 or type(transport).__module__.startswith(module.__name__):
        return False
    # A custom transport often wraps, or extends, one that is traced.
    own_types = (module.HTTPTransport, module.AsyncHTTPTransport)
    inner = [each for each in getattr(transport, "__dict__", {}).values() if hasattr(each, method)]
    inner += [super(type(transport), transport)] if isinstance(transport, own_types) else []
    return any(traced_already(each, method, module, depth - 1) for each in inner)


def with_tracing(
    transport: Any, library: str, method: str, telemetry: Telemetry
) -> "_InstrumentedTransport | None":
    """`transport` with contrib's instrumentation around it, or None when that release has none for it."""
    template = _template(library, method, telemetry.spans_from, telemetry.meter_provider)
    return None if template is None else _InstrumentedTransport(template, transport)


@lru_cache(maxsize=8)
def _template(library: str, method: str, tracer_provider: Any, meter_provider: Any) -> Any:
    """A wrapper around no transport yet: making one is slow, and copying it is not."""
    kind = f"{'Async' if 'async' in method else 'Sync'}OpenTelemetryTransport{library.removeprefix('httpx')}"
    wrapper = getattr(import_module(CONTRIB), kind, None)
    if wrapper is None:
        return None
    try:
        made = wrapper(None, tracer_provider=tracer_provider, meter_provider=meter_provider)
    except TypeError:  # older releases record no metrics
        return wrapper(None, tracer_provider=tracer_provider)
    for name, value in list(vars(made).items()):
        if isinstance(value, Histogram):
            setattr(made, name, DeferredHistogram(value))
    return made


class _RecordingTransport:
    """The application's transport, and what came of the call to it."""

    response: Any = None
    error: BaseException | None = None

    def __init__(self, transport: Any) -> None:
        self.transport = transport

    def handle_request(self, request: Any) -> Any:
        try:
            self.response = self.transport.handle_request(request)
        except BaseException as error:
            self.error = error
            raise
        return self.response

    async def handle_async_request(self, request: Any) -> Any:
        try:
            self.response = await self.transport.handle_async_request(request)
        except BaseException as error:
            self.error = error
            raise
        return self.response


class _InstrumentedTransport:
    """The application did not ask for this instrumentation, so a fault in it must not fail the call."""

    def __init__(self, template: Any, transport: Any) -> None:
        self._inner = _RecordingTransport(transport)
        self._wrapper = object.__new__(type(template))
        vars(self._wrapper).update(vars(template), _transport=self._inner)

    def handle_request(self, request: Any) -> Any:
        try:
            return self._wrapper.handle_request(request)
        except Exception as error:
            if self._came_from_transport(error):
                raise
        return self._result() or self._inner.transport.handle_request(request)

    async def handle_async_request(self, request: Any) -> Any:
        try:
            return await self._wrapper.handle_async_request(request)
        except Exception as error:
            if self._came_from_transport(error):
                raise
        return self._result() or await self._inner.transport.handle_async_request(request)

    def _came_from_transport(self, error: Exception) -> bool:
        if error is self._inner.error:
            self._inner.error = None  # its traceback leads back here
            return True
        report("integrations.http.httpx.contrib", error)
        return False

    def _result(self) -> Any:
        """None when the fault came before the call was made."""
        if self._inner.error is not None:
            raise self._inner.error
        return self._inner.response
