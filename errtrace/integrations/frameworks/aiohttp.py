"""aiohttp's server, which speaks neither ASGI nor WSGI.

The patches are on the connection's handler, outside every middleware, where aiohttp itself turns an exception
into a response. So middleware sees the handlers, requests and exceptions that it would without errtrace.
"""

from collections.abc import Iterator
from functools import partial
from types import ModuleType
from typing import Any

from aiohttp import web
from opentelemetry import context

from errtrace.inbound import request_id
from errtrace.inbound.exchange import Exchange, current_exchange
from errtrace.inbound.request import LONGEST_HEADER
from errtrace.inbound.responses import Answer, Headers
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.runtime.scope import current_scope

_CONTRIB = "opentelemetry.instrumentation.aiohttp_server"
_MARK = "_errtrace_covered"

#: By the id() of the request's writer, which its clones and its response share in whatever task they are.
_running: dict[int, "AiohttpExchange"] = {}


def install(module: ModuleType) -> None:
    patch(module.RequestHandler, "_handle_request", _serving)
    patch(module.RequestHandler, "handle_error", _answering)
    patch(module.StreamResponse, "__init__", _making)
    patch(module.StreamResponse, "_write_headers", _starting)
    patch(module.Application, "_prepare_middleware", _preparing)


class _Mark:
    """Stands for an application in `state.apps`, as older ones cannot be hashed."""


def cover(app: Any) -> None:
    state.apps.add(vars(app).setdefault(_MARK, _Mark()))


def _is_covered(app: Any) -> bool:
    """A server is covered as a whole, also when it is a sub-application that was instrumented."""
    mark = vars(app).get(_MARK)
    return (mark is not None and mark in state.apps) or any(map(_is_covered, app._subapps))


def _text(value: str) -> str:
    """aiohttp keeps bytes that are not UTF-8 as surrogates, which no exporter can write."""
    return value if value.isascii() else value.encode(errors="replace").decode()


class AiohttpExchange(Exchange):
    #: The response whose headers have been written.
    response: Any = None
    #: The exception that was being handled when the latest error response was made.
    handled: BaseException | None = None

    def __init__(self, request: Any) -> None:
        self.request = request
        super().__init__(
            request.method, _text(request.path), self.header(request_id.HEADER), "AIOHTTP_SERVER"
        )
        self.routed(_find_route)

    def header(self, name: str) -> str | None:
        value = self.request.headers.get(name)
        return None if value is None else _text(value[:LONGEST_HEADER])

    def all_headers(self) -> dict[str, str]:
        headers = self.request.headers
        return {name.lower(): _text(",".join(headers.getall(name))[:LONGEST_HEADER]) for name in set(headers)}

    def scheme(self) -> str:
        return str(self.request.scheme)

    def connection(self) -> tuple[str, str | None, str | None]:
        request = self.request
        query = _text(request.rel_url.raw_query_string[:4096])
        return query, "{}.{}".format(*request.version), request.remote

    def response_headers(self) -> Headers:
        return [(name.lower(), value) for name, value in dict(self.raw_headers).items()]

    def upload_cut_off(self) -> bool:
        return self._disconnected and not self.request.content.is_eof()

    def close(self) -> None:
        super().close()
        self.handled = self.response = None

    def is_connected(self) -> bool:
        transport = self.request.transport
        return transport is not None and not transport.is_closing()

    @guarded
    def starting(self, response: Any) -> None:
        """The application's hooks have run, so an ID of its own is there by now."""
        self.response = response
        if response.status >= 400 and self.error is None:
            self.error = self.handled
        self.responding(response.status, response.headers)
        if request_id.HEADER in response.headers:
            self.use_id(response.headers[request_id.HEADER])
        else:
            response.headers["X-Request-ID"] = self.request_id

    @guarded
    def handler_raised(self, error: BaseException) -> Any:
        """Returns the response, when the exception is one that the application meant as an answer."""
        if self.response is None and isinstance(error, web.HTTPException):
            if error.status >= 400:
                self.caught(error)
                # With another content type it is a response of the application's own making.
                if error.content_type == "text/plain":
                    _rewrite(error, self.answer_to(error, error.headers.items(), error.status))
            return None
        if isinstance(error, ConnectionError) and not self.is_connected():
            self.client_left()
        started = self.response is not None
        self.raised(error, started=started, finished=started and self.response._eof_sent)
        if not started and self.is_declared(error):
            return _rewrite(web.Response(), self.answer_to(error))
        return None

    @guarded
    def sent(self, *, whole: bool) -> None:
        if not whole and not self.is_connected():
            self.client_left()
        elif not whole:
            self.returned()  # aiohttp takes a body's every ConnectionError for a disconnect
        body = getattr(self.response, "body", None)
        if isinstance(body, bytes | bytearray) and (whole or (self.status or 0) >= 400):
            self.wrote(bytes(body))


def _find_route(exchange: Any) -> str | None:
    match = getattr(exchange.request, "_match_info", None)
    resource = None if match is None else match.route.resource
    if resource is None:
        return None
    return str(resource.canonical) + "/{filename}" * isinstance(resource, web.StaticResource) or "/"


def _rewrite(response: Any, answer: Answer | None) -> Any:
    """In place, so that it keeps its cookies, and closes the connection if it was going to."""
    if answer is None:
        return None
    response.set_status(answer.status)
    response.body = answer.body
    response.headers.clear()
    response.headers.extend(answer.headers)
    return response


@guarded
def _begin(request: Any, handler: Any) -> AiohttpExchange | None:
    app = getattr(handler, "__self__", None)
    app = app if hasattr(app, "_subapps") else None  # the low-level server has none
    if not (state.everywhere or (app is not None and _is_covered(app))):
        return None
    unparsable = getattr(handler, "__module__", None) == web.RequestHandler.__module__
    if unparsable or request.headers.get("upgrade", "").lower() == "websocket":
        return None
    exchange = AiohttpExchange(request)
    exchange.begin_span(
        made_inside=(_adopt_span, True) in (getattr(app, "_middlewares_handlers", None) or ())
    )
    return exchange


def _serving(original: Function) -> Function:
    async def _handle_request(protocol: Any, request: Any, *args: Any, **options: Any) -> Any:
        exchange = _begin(request, args[-1]) if state.on and args else None
        if exchange is None:
            return await original(protocol, request, *args, **options)
        key, token = id(request.writer), current_scope.set(exchange)
        _running[key] = exchange
        attached = None if exchange.span.span is None else context.attach(exchange.span.in_context())
        try:
            handler = partial(_handle, exchange, args[-1])
            result = await original(protocol, request, *args[:-1], handler, **options)
            exchange.sent(whole=not result[1])
            return result
        except BaseException as error:
            # A ConnectionError is how aiohttp drops a response that the handler has broken off.
            if not isinstance(error, ConnectionError):
                exchange.raised(error, started=exchange.status is not None, finished=False)
            raise
        finally:
            _running.pop(key, None)
            _note_status(exchange)
            exchange.close()
            if attached is not None:
                context.detach(attached)
            current_scope.reset(token)

    return _handle_request


async def _handle(exchange: AiohttpExchange, handler: Function, request: Any) -> Any:
    try:
        return await handler(request)
    except Exception as error:
        if (response := exchange.handler_raised(error)) is None:
            raise
        return response


def _answering(original: Function) -> Function:
    def handle_error(protocol: Any, request: Any, *args: Any, **options: Any) -> Any:
        response = original(protocol, request, *args, **options)
        exchange = _running.get(id(request.writer))
        if exchange is not None and not getattr(protocol, "debug", False):
            guarded(_rewrite)(response, exchange.answer_to(exchange.error))
        return response

    return handle_error


def _making(original: Function) -> Function:
    """Middleware that answers an exception makes its response inside the `except`, and sends it later."""

    def __init__(response: Any, *args: Any, **options: Any) -> None:
        original(response, *args, **options)
        if response._status >= 400 and isinstance(exchange := current_exchange(), AiohttpExchange):
            exchange.handled = None if exchange.settled else exchange.being_handled() or exchange.handled

    return __init__


def _starting(original: Function) -> Function:
    async def _write_headers(response: Any) -> None:
        if (exchange := _running.get(id(response._payload_writer))) is not None:
            exchange.starting(response)
        await original(response)

    return _write_headers


def _preparing(original: Function) -> Function:
    def _prepare_middleware(app: Any) -> Iterator[tuple[Any, bool]]:
        for entry in original(app):  # the innermost comes first
            if state.on and getattr(entry[0], "__module__", None) == _CONTRIB:
                yield _adopt_span, True
            yield entry

    return _prepare_middleware


async def _adopt_span(request: Any, handler: Function) -> Any:
    """Sits directly inside the middleware of contrib's instrumentation, where its span is current."""
    if (exchange := _running.get(id(request.writer))) is not None:
        exchange.look_for_span()
    return await handler(request)


@guarded
def _note_status(exchange: AiohttpExchange) -> None:
    """contrib's middleware sees an errtrace failure pass, and never the status that it is given."""
    span, answer = exchange.span.span, exchange.answer
    if answer is not None and span is not None and not exchange.span.ours and span.is_recording():
        known = getattr(span, "attributes", None) or ()
        if "http.status_code" not in known and "http.response.status_code" not in known:
            span.set_attribute("http.response.status_code", answer.status)
