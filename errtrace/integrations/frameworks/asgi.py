"""Any ASGI application."""

import sys
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from opentelemetry import context

from errtrace.inbound import request_id
from errtrace.inbound.exchange import KEY, SEEN, Exchange
from errtrace.inbound.request import LONGEST_HEADER
from errtrace.inbound.responses import Answer, Headers
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import current_scope

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Scope, Receive, Send], Awaitable[None]]

START = "http.response.start"
ID_HEADER = b"x-request-id"
_ID_NAMES = (ID_HEADER, "x-request-id")
#: FastAPI's and Starlette's own telemetry make no span when they find their key in the scope.
_FASTAPI, _STARLETTE = "fastapi.telemetry", "starlette.opentelemetry"
_BODY_ENDS = ("http.response.body", "http.response.zerocopysend")
_UVICORN_500 = Answer(
    500, [("content-type", "text/plain; charset=utf-8"), ("connection", "close")], b"Internal Server Error"
)


def is_last(message: Message) -> bool:
    kind = message.get("type")
    return not message.get("more_body") if kind in _BODY_ENDS else kind == "http.response.pathsend"


def _text(value: Any) -> str:
    # Servers accept text too, whatever ASGI says.
    return value if isinstance(value, str) else bytes(value).decode("latin-1")


def decode(headers: Any) -> Headers:
    return [(_text(name).lower(), _text(value)) for name, value in headers]


async def send_answer(answer: Answer, method: str, send: Send) -> None:
    headers = [(name.encode("latin-1"), value.encode("latin-1")) for name, value in answer.headers]
    await send({"type": START, "status": answer.status, "headers": headers})
    await send({"type": "http.response.body", "body": b"" if method == "HEAD" else answer.body})


def correlation_id() -> object:
    """The ID that asgi-correlation-id chose last in this context, where it is in use."""
    module = sys.modules.get("asgi_correlation_id.context")
    return None if module is None else module.correlation_id.get()


class AsgiExchange(Exchange):
    _context_token: Any = None
    #: A middleware outside errtrace will add the request ID header.
    _id_added_outside = False
    #: Whether more of the request's body is to come. None until a message has said.
    _uploading: bool | None = None

    def __init__(self, scope: Scope, receive: Receive, send: Send, framework: str) -> None:
        headers = scope.get("headers", ())
        if not isinstance(headers, list | tuple):  # ASGI allows any iterable, also one that is read once
            headers = scope["headers"] = list(headers)
        #: The innermost copy that has been seen, as routing writes to it.
        self.scope = scope
        #: The id() of each framework application that the request is inside of.
        self.inside: list[int] = []
        self.root_path = scope.get("root_path", "")
        self._headers = dict(headers)
        self._receive, self._send = receive, send
        given = self.header(request_id.HEADER)
        super().__init__(scope["method"], scope["path"], given, framework)
        if given:
            self._id_added_outside = correlation_id() == self.request_id

    def follow(self, scope: Scope) -> None:
        """Middleware may have copied the scope, and this is the one that the router will get."""
        self.scope = scope

    def attach_span(self) -> None:
        """Make the request's span current until the application returns."""
        if self._context_token is None and self.span.span is not None:
            self._context_token = context.attach(self.span.in_context())

    def detach_span(self) -> None:
        if self._context_token is not None:
            context.detach(self._context_token)

    def header(self, name: str) -> str | None:
        value = self._headers.get(name.encode())
        return None if value is None else _text(value[:LONGEST_HEADER])

    def all_headers(self) -> dict[str, str]:
        joined: dict[str, str] = {}
        for name, value in decode((n, v[:LONGEST_HEADER]) for n, v in self.scope.get("headers", ())):
            joined[name] = f"{joined[name]},{value}"[:LONGEST_HEADER] if name in joined else value
        return joined

    def scheme(self) -> str:
        return str(self.scope.get("scheme", "http"))

    def connection(self) -> tuple[str, str | None, str | None]:
        scope = self.scope
        client = scope.get("client")
        return _text(scope.get("query_string", b"")[:4096]), scope.get("http_version"), client and client[0]

    def response_headers(self) -> Headers:
        return decode(self.raw_headers)

    def upload_cut_off(self) -> bool:
        if not self._disconnected or self._uploading is not None:
            return self._disconnected and bool(self._uploading)
        return (self.header("content-length") or "0") != "0" or self.header("transfer-encoding") is not None

    async def receive(self) -> Message:
        message = await self._receive()
        if message.get("type") == "http.disconnect":
            self.client_left()
        else:
            self._uploading = bool(message.get("more_body"))
        return message

    async def send(self, message: Message) -> None:
        if message.get("type") == START:
            self.responding(message.get("status", 200), ())
            message = self.with_id(message) or message
        else:
            self._passing_on(message)
        try:
            await self._send(message)
        except OSError:  # how a server says, from ASGI 2.4, that the client has gone
            self.client_left()
            raise

    @guarded
    def _passing_on(self, message: Message) -> None:
        self.wrote(message.get("body") or b"")
        if is_last(message):
            # Before it is passed on: a span's owner further out ends the span at this message.
            self.settle()

    @guarded
    def with_id(self, start: Message) -> Message:
        """A copy, as the application may send the same message again. An ID of its own stays as it is."""
        headers = self.raw_headers = list(start.get("headers", ()))
        for header in headers:
            if header[0].lower() in _ID_NAMES:
                self.use_id(_text(header[1]))
                return {**start, "headers": headers}
        if not self._id_added_outside:
            headers.append((ID_HEADER, self.request_id.encode()))
        return {**start, "headers": headers}

    @guarded
    def servers_own_answer(self) -> Answer | None:
        """The 500 that uvicorn would send for a crash. Sent from here instead, it gets a request ID."""
        server = type(getattr(self._send, "__self__", None)).__module__
        return _UVICORN_500 if server.startswith("uvicorn.protocols.") else None


@guarded
def begin(scope: Scope, receive: Receive, send: Send, framework: str, span_inside: bool) -> AsgiExchange:
    exchange = AsgiExchange(scope, receive, send, framework)
    # FastAPI leaves None there when its own setting excludes the request.
    exchange.begin_span(
        made_inside=span_inside or scope.get(_FASTAPI, True) is None, timed=_FASTAPI not in scope
    )
    if SEEN in scope:
        scope[SEEN].append(exchange)
    return exchange


async def serve(
    app: App,
    scope: Scope,
    receive: Receive,
    send: Send,
    framework: str = "ASGI",
    span_inside: bool = False,
) -> None:
    """Run one HTTP request. `span_inside` says that `app` holds middleware that makes a SERVER span."""
    exchange = begin(scope, receive, send, framework, span_inside)
    if exchange is None:
        return await app(scope, receive, send)
    claimed = [KEY] if _FASTAPI in scope else [KEY, _FASTAPI]
    if (exchange.span.span is not None or exchange.excluded) and _STARLETTE not in scope:
        claimed.append(_STARLETTE)
        scope[_STARLETTE] = True
    outer, scope[KEY] = scope.get(KEY), exchange
    scope.setdefault(_FASTAPI, None)
    token = current_scope.set(exchange)
    if exchange.span.context is not None:
        exchange.attach_span()
    try:
        await app(scope, exchange.receive, exchange.send)
        if not exchange.settled:
            exchange.returned()
    except BaseException as error:
        started = exchange.status is not None
        exchange.raised(error, started=started, finished=exchange.settled)
        if started or not exchange.answers_crashes or not isinstance(error, Exception):
            raise
        answer = exchange.answer_to(error)
        if (reply := answer or exchange.servers_own_answer()) is not None:
            await send_answer(reply, exchange.method, exchange.send)
        if answer is None or not exchange.is_declared(error):
            raise
    finally:
        exchange.close()
        for key in claimed:
            scope.pop(key, None)
        if outer is not None:
            scope[KEY] = outer
        exchange.detach_span()
        current_scope.reset(token)


class AsgiMiddleware:
    def __init__(self, app: App) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or KEY in scope or not state.on:
            await self.app(scope, receive, send)
        else:
            await serve(self.app, scope, receive, send)
