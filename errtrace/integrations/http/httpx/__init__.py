"""httpx and httpx2, sync and async. The CLIENT span is contrib's instrumentation's."""

from contextvars import ContextVar
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from errtrace.integrations.http.httpx.contrib import CONTRIB, traced_already, with_tracing
from errtrace.integrations.http.httpx.streams import Watched, WatchedAsync, WatchedDecoder
from errtrace.outbound.call_span import awaited_span, listen_to
from errtrace.outbound.http import HttpCall, HttpTarget, is_recorded
from errtrace.outbound.target import Limits
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.runtime.scope import current_scope

_IN_PROCESS = ("ASGITransport", "WSGITransport", "_TestClientTransport")
_HANDSHAKES = ("digest", "negotiate", "ntlm")


def install(module: ModuleType) -> None:
    library = _Library(module)
    import_module(CONTRIB)  # slow, so not left for the first call to do on an event loop
    patch(module.Client, "send", partial(_sending, library))
    patch(module.AsyncClient, "send", partial(_sending_async, library))
    patch(module.Client, "_transport_for_url", _choosing_transport)
    patch(module.AsyncClient, "_transport_for_url", _choosing_transport)


def target_of(request: Any) -> HttpTarget:
    url = request.url
    body = getattr(request, "_content", None)
    return HttpTarget(request.method, url.scheme, url.host, url.port, url, request.headers.get, body)


class _Library:
    def __init__(self, module: ModuleType) -> None:
        self.module = module
        self.default_timeout = module._config.DEFAULT_TIMEOUT_CONFIG.read
        self.watched_stream = type("WatchedStream", (Watched, module.SyncByteStream), {})
        self.watched_async_stream = type("WatchedStream", (WatchedAsync, module.AsyncByteStream), {})

    def limits(self, request: Any) -> Limits:
        by_phase = request.extensions.get("timeout") or {}
        # httpx copies its default's own float around, so identity tells it from a 5.0 that was typed.
        return Limits.of(by_phase, default=by_phase.get("read") is self.default_timeout)


class _Send:
    """One `client.send`: a call for each redirect or authentication round, of which one is open."""

    call: HttpCall | None = None
    response: Any = None
    #: The transport of the round that is about to start.
    transport: Any = None

    def __init__(self, library: _Library, client: Any, streamed: bool) -> None:
        self.library = library
        self.client = client
        self.streamed = streamed

    def handle_request(self, request: Any) -> Any:
        transport, awaited = self.transport, awaited_span.get()
        transport = self._begin(request, "handle_request") or transport
        awaited_span.set(self.call.span if self.call else None)
        try:
            response = transport.handle_request(request)
        finally:
            awaited_span.set(awaited)
        self._answered(response)
        return response

    async def handle_async_request(self, request: Any) -> Any:
        transport, awaited = self.transport, awaited_span.get()
        transport = self._begin(request, "handle_async_request") or transport
        awaited_span.set(self.call.span if self.call else None)
        try:
            response = await transport.handle_async_request(request)
        finally:
            awaited_span.set(awaited)
        self._answered(response)
        return response

    @guarded
    def _begin(self, request: Any, method: str) -> Any:
        """Open the call, and return the transport to use when it is not the application's."""
        earlier, module, transport = self.call, self.library.module, self.transport
        if earlier is not None:
            if earlier.headers.get("www-authenticate", "").lower().startswith(_HANDSHAKES):
                earlier.succeed()  # a challenge is how these schemes begin
            earlier.finish(self._body(), self.response)
        self.call = self.response = None
        # A test client is the service's caller, not the service calling out.
        testing = (kind := type(transport).__name__) in _IN_PROCESS and current_scope.get() is None
        if testing or not is_recorded("HTTPX", request.url):
            return None
        limits = self.library.limits(request)
        # These enforce no timeout, and need none. A mock may act out the one that it was given.
        if kind in _IN_PROCESS or (kind == "MockTransport" and limits.usual is None):
            limits = Limits.of({}, sole=False)
        self.call = call = HttpCall(target_of(request), limits)
        if earlier is not None:
            call.follows(earlier)
        call.forward_request_id(request.headers)
        call.span.old_conventions = True
        listening = listen_to(CONTRIB)
        if listening and traced_already(transport, method, module):
            call.span.maker = CONTRIB
            return None
        traced = with_tracing(transport, module.__name__, method, call.telemetry) if listening else None
        if traced is None:
            call.span.start(request.headers)
        else:
            call.span.maker, call.span.invited = CONTRIB, True
        return traced

    @guarded
    def _answered(self, response: Any) -> None:
        if self.call is not None:
            self.response, status, headers = response, response.status_code, response.headers
            # Some thirty of a failure's headers are looked up, and httpx reads them all for each.
            self.call.answered(status, headers if status < 400 else dict(headers.items()))

    def _body(self) -> bytes | None:
        return getattr(self.response, "_content", None)

    def end(self, watched: type, error: BaseException | None = None) -> None:
        if (call := self.call) is not None:
            if error is not None:
                call.fail(error, self._body(), self.response)
            elif not (self.streamed and _watch(call, self.response, watched)):
                call.finish(self._body(), self.response)
        # A pooled connection keeps the context that opened it, and through that this record.
        self.client = self.transport = self.call = self.response = None


@guarded
def _watch(call: HttpCall, response: Any, watched: type) -> bool:
    """Whether the call stays open for its body. An upgraded connection is handed on, and has none."""
    if response.is_closed or not 200 <= response.status_code < 400:
        return False
    response.stream = watched(response.stream, call)
    if "content-encoding" in response.headers:
        response._decoder = WatchedDecoder(response._get_content_decoder(), call)
    call.streams()
    return True


_send: ContextVar[_Send | None] = ContextVar("errtrace.httpx", default=None)


def _choosing_transport(original: Function) -> Function:
    def transport_for_url(client: Any, url: Any) -> Any:
        transport, send = original(client, url), _send.get()
        if send is None or send.client is not client:
            return transport
        send.transport = transport
        return send

    return transport_for_url


def _sending(library: _Library, original: Function) -> Function:
    def send(client: Any, *args: Any, **kwargs: Any) -> Any:
        outer, record = _send.get(), _Send(library, client, kwargs.get("stream", False))
        _send.set(record)
        try:
            response = original(client, *args, **kwargs)
        except BaseException as error:
            record.end(library.watched_stream, error)
            raise
        finally:
            _send.set(outer)
        record.end(library.watched_stream)
        return response

    return send


def _sending_async(library: _Library, original: Function) -> Function:
    async def send(client: Any, *args: Any, **kwargs: Any) -> Any:
        outer, record = _send.get(), _Send(library, client, kwargs.get("stream", False))
        _send.set(record)
        try:
            response = await original(client, *args, **kwargs)
        except BaseException as error:
            record.end(library.watched_async_stream, error)
            raise
        finally:
            _send.set(outer)
        record.end(library.watched_async_stream)
        return response

    return send
