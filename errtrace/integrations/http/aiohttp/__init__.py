"""aiohttp's client. A call is one request, redirects included, as in contrib's instrumentation.

It begins at the connector, where aiohttp has settled the URL, the headers and the limits. aiohttp
returns at the headers, so the call stays open until its body has arrived or is released.
"""

import sys
from contextvars import ContextVar
from time import perf_counter
from types import ModuleType
from typing import Any

from opentelemetry import context

from errtrace.integrations.http.aiohttp.response import OPEN, AiohttpCall
from errtrace.model.kinds import Phase
from errtrace.outbound.http import HttpTarget, is_recorded
from errtrace.outbound.target import Limits
from errtrace.rules.marks import mark, marked
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_CONTRIB = "opentelemetry.instrumentation.aiohttp_client"


def install(module: ModuleType) -> None:
    patch(module.ClientSession, "_request", _patched_request)
    patch(module.BaseConnector, "connect", _connecting)
    patch(module.ClientResponse, "start", _starting)
    patch(module.ClientResponse, "read", _reading)
    patch(module.ClientResponse, "release", _releasing)
    patch(module.ClientResponse, "close", _releasing)
    patch(module.ClientResponse, "raise_for_status", _raising)


def target_of(request: Any, body: object = None) -> HttpTarget:
    url = request.url
    return HttpTarget(request.method, url.scheme, url.host or "", url.port, url, request.headers.get, body)


def _limits(timeout: Any) -> Limits:
    # aiohttp takes 0 to mean no limit.
    by_phase: dict[str, float | None] = {
        Phase.CONNECT: min(filter(None, (timeout.sock_connect, timeout.connect)), default=None),
        Phase.POOL: timeout.connect or None,
        Phase.READ: timeout.sock_read or None,
        Phase.DEADLINE: timeout.total or None,
    }
    return Limits.of(by_phase, default=timeout is sys.modules["aiohttp.client"].DEFAULT_TIMEOUT)


def _contrib_span(traces: list[Any]) -> Any:
    """The span that contrib's instrumentation made; False when it chose to make none, None when it is off."""
    for each in traces:
        if any(getattr(hook, "__module__", None) == _CONTRIB for hook in each._trace_config.on_request_start):
            return getattr(each._trace_config_ctx, "span", None) or False
    return None


class _Request:
    """One `session._request` that is in progress."""

    call: AiohttpCall | None = None
    over = False

    def __init__(self, body: object) -> None:
        self.body = body
        self.started = perf_counter()
        self.parent = context.get_current()

    @guarded
    def connects(self, req: Any, traces: list[Any], timeout: Any) -> None:
        call, contrib = self.call, _contrib_span(traces)
        if call is not None:
            call.again(target_of(req, self.body if req.method == call.target.method else None))
        elif is_recorded("AIOHTTP_CLIENT", req.url):
            self.call = call = AiohttpCall(target_of(req, self.body), _limits(timeout), None, self.started)
            call.span.parent, call.span.optional = self.parent, contrib is False
            if contrib:
                call.span.adopt(contrib)
        else:
            return
        call.forward_request_id(req.headers)
        if contrib is None:
            call.span.start(req.headers)


_requesting: ContextVar[_Request | None] = ContextVar("errtrace.aiohttp", default=None)


def _patched_request(original: Function) -> Function:
    async def request(*args: Any, **options: Any) -> Any:
        data = options.get("data")
        outer, record = _requesting.get(), _Request(options.get("json") if data is None else data)
        _requesting.set(record)
        try:
            response = await original(*args, **options)
        except BaseException as error:
            if record.call is not None:
                record.call.end(error)
            raise
        else:
            if record.call is not None and not record.call.returned(response):
                record.call.end()
            return response
        finally:
            _requesting.set(outer)
            # A pooled connection keeps the context that opened it.
            record.over, record.call, record.body = True, None, None

    return request


def _connecting(original: Function) -> Function:
    async def connect(connector: Any, *args: Any, **kwargs: Any) -> Any:
        if (record := _requesting.get()) is not None and not record.over:
            record.connects(*args, **kwargs)
        return await original(connector, *args, **kwargs)

    return connect


def _starting(original: Function) -> Function:
    async def start(response: Any, *args: Any, **kwargs: Any) -> Any:
        result = await original(response, *args, **kwargs)
        if (record := _requesting.get()) is not None and record.call is not None:
            record.call.got(response)
        return result

    return start


def _reading(original: Function) -> Function:
    async def read(response: Any) -> Any:
        call = getattr(response, OPEN, None)
        if call is None:
            return await original(response)
        call.busy = True
        try:
            body = await original(response)
        except BaseException as error:
            call.end(error)
            raise
        call.end()
        return body

    return read


def _releasing(original: Function) -> Function:
    def release(response: Any) -> Any:
        if (call := getattr(response, OPEN, None)) is not None and not call.busy:
            call.end()
        return original(response)

    return release


def _raising(original: Function) -> Function:
    def raise_for_status(response: Any) -> None:
        try:
            original(response)
        except Exception as error:
            _copy_failure(response, error)
            raise

    return raise_for_status


@guarded
def _copy_failure(response: Any, error: Exception) -> None:
    """The exception does not carry the response, so the failure is attached to it too."""
    if (call := getattr(response, OPEN, None)) is not None:
        call.end()
    if (failure := marked(response)) is not None:
        mark(error, failure)
