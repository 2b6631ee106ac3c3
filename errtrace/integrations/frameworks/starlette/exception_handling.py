"""What errtrace adds to a Starlette application's middleware stack.

Failures are answered in the two places where Starlette answers them. A raised errtrace failure is answered
beside the handlers for HTTPException, and its response goes out through the middleware. Any other exception
first passes through all the middleware, and is answered where ServerErrorMiddleware would send its 500.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from functools import partial
from itertools import takewhile
from typing import Any

from opentelemetry import trace
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.errors import ServerErrorMiddleware
from starlette.middleware.exceptions import ExceptionMiddleware

from errtrace.inbound import request_id
from errtrace.inbound.exchange import KEY
from errtrace.inbound.responses import Answer, Headers
from errtrace.integrations.frameworks.asgi import (
    START,
    App,
    AsgiExchange,
    Message,
    Receive,
    Scope,
    Send,
    correlation_id,
    decode,
    is_last,
    send_answer,
)
from errtrace.integrations.frameworks.middleware import inner_name, layers, makes_span
from errtrace.rules.refusals import is_refusal
from errtrace.rules.transport import type_names
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function

#: The next middleware, and a function that puts another in its place.
Link = tuple[Any, Callable[[Any], None]]


def _links(node: Any) -> Iterator[Link]:
    if hasattr(node, "app"):
        yield node.app, partial(setattr, node, "app")
    for name, value in list(getattr(node, "__dict__", {}).items()):
        yield value, partial(setattr, node, name)
    for cell in getattr(node, "__closure__", None) or ():
        with suppress(ValueError):  # an empty cell
            yield cell.cell_contents, partial(setattr, cell, "cell_contents")


def _path(node: Any, seen: set[int]) -> list[Link] | None:
    """The way from a middleware down to ExceptionMiddleware, whatever each calls the next."""
    if isinstance(node, ExceptionMiddleware):
        return []
    seen.add(id(node))
    for inner, replace in _links(node):
        # A whole application has an ExceptionMiddleware too, but is not the way down.
        plausible = callable(inner) and not isinstance(inner, type) and not hasattr(inner, "router")
        unseen = id(inner) not in seen and len(seen) < 500
        if plausible and unseen and (rest := _path(inner, seen)) is not None:
            return [(inner, replace), *rest]
    return None


def _plain_path(stack: Any) -> list[Link]:
    """As far as the usual attribute names lead, for when a middleware hides the rest of the way."""
    named = ((node, inner_name(node)) for node in layers(stack))
    return [(getattr(node, name), partial(setattr, node, name)) for node, name in named if name]


def add_layers(stack: Any) -> bool:
    """Prepare a built middleware stack. True when some middleware in it makes a SERVER span."""
    path = _path(stack, set()) or _plain_path(stack)
    nodes = [stack, *(node for node, _ in path)]
    if not any(isinstance(node, _Layer) for node in nodes):
        for index, (inner, replace) in enumerate(path):
            outer = nodes[index]
            if isinstance(outer, ServerErrorMiddleware):
                cors = [each for each in nodes[index:] if isinstance(each, CORSMiddleware)]
                replace(_ServerErrorResponder(inner, outer, cors))
            elif makes_span(outer) or "asgi_correlation_id.CorrelationIdMiddleware" in type_names(outer):
                replace(_SpanAndIdObserver(inner, getattr(outer, "header_name", None)))
    return any(map(makes_span, nodes))


class _Layer:
    app: App

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "app"), name)


class _SpanAndIdObserver(_Layer):
    """Sits directly inside a middleware that makes a span or a request ID, and takes note of that."""

    def __init__(self, app: App, id_header: object) -> None:
        self.app = app
        self._id_header = id_header and str(id_header).lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if isinstance(exchange := scope.get(KEY), AsgiExchange):
            exchange.look_for_span()
            if self._id_header == request_id.HEADER:
                exchange.use_id(correlation_id())
            elif self._id_header:
                exchange.guess_id(correlation_id())
        await self.app(scope, receive, send)


class _Sender:
    """A `send` that knows how far the response has come at one place in the stack."""

    response_started = response_complete = False

    def __init__(self, send: Send) -> None:
        self._send = send

    async def send(self, message: Message) -> None:
        if message.get("type") == START:
            self.response_started = True
        elif is_last(message):
            self.response_complete = True
        await self._send(message)


class _ServerErrorResponder(_Layer):
    """Sits directly inside ServerErrorMiddleware, and answers in place of its plain-text 500."""

    def __init__(self, app: App, outer: ServerErrorMiddleware, cors: list[CORSMiddleware]) -> None:
        self.app = app
        self._outer = outer
        self._cors = cors

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        exchange = scope.get(KEY)
        if not isinstance(exchange, AsgiExchange):
            return await self.app(scope, receive, send)
        sender = _Sender(send)
        try:
            await self.app(scope, receive, sender.send)
        except Exception as error:
            exchange.raised(error, started=sender.response_started, finished=sender.response_complete)
            if sender.response_started or (answer := self._answer(exchange, scope, error)) is None:
                raise
            headers = answer.headers + await self._cors_headers(scope)
            await send_answer(Answer(answer.status, headers, answer.body), exchange.method, send)
            if not exchange.is_declared(error):
                raise

    @guarded
    def _answer(self, exchange: AsgiExchange, scope: Scope, error: Exception) -> Answer | None:
        _note_own_id(exchange, scope)
        outer, answer = self._outer, None
        stock = type(outer).error_response is ServerErrorMiddleware.error_response
        if (stock and outer.handler is None and not outer.debug) or exchange.is_declared(error):
            # Starlette has no handler for an HTTPException that a middleware raises: it is a crash.
            answer = exchange.answer_to(error, status=500 if is_refusal(error) else None)
        if answer is None:
            exchange.caught(error, unhandled=True)
            # Starlette calls the handler for Exception outside the tracing middleware, so the span is
            # no longer current there.
            if trace.get_current_span() is trace.INVALID_SPAN:
                exchange.attach_span()
        return answer

    async def _cors_headers(self, scope: Scope) -> Headers:
        """What the application's CORS middleware, which lies further in, would add to a response."""
        found: Headers = []

        async def respond(scope: Scope, receive: Receive, send: Send) -> None:
            await send({"type": START, "status": 500, "headers": []})

        async def collect(message: Message) -> None:
            found.extend(decode(message.get("headers", ())))

        async def no_body() -> Message:
            return {"type": "http.disconnect"}

        app: Any = respond
        with suppress(Exception):  # a subclass's own fault must not take the place of the crash
            for middleware in reversed(self._cors):
                inner, app = app, copy(middleware)
                app.app = inner
            await app(dict(scope), no_body, collect)
        return [(name, value) for name, value in found if name.startswith(("access-control-", "vary"))]


def handling_exceptions(original: Function) -> Function:
    """For ExceptionMiddleware.__call__, the innermost middleware of every application."""

    async def call(middleware: Any, scope: Scope, receive: Receive, send: Send) -> None:
        exchange = scope.get(KEY)
        if not isinstance(exchange, AsgiExchange):
            return await original(middleware, scope, receive, send)  # type: ignore[no-any-return]
        exchange.follow(scope)
        exchange.look_for_span()
        if "state" in scope:
            _note_own_id(exchange, scope)
        sender = _HandlerSender(send, exchange, middleware, scope.get("app"))
        try:
            await original(middleware, scope, receive, sender.send)
        except Exception as error:
            if error is sender.send_error:
                raise
            exchange.raised(error, started=sender.response_started, finished=sender.response_complete)
            declared = not sender.response_started and exchange.is_declared(error)
            if not declared or (answer := exchange.answer_to(error)) is None:
                raise
            await send_answer(answer, exchange.method, send)
        finally:
            sender.send_error = None

    return call


@guarded
def _note_own_id(exchange: AsgiExchange, scope: Scope) -> None:
    """Hand-written middleware commonly keeps the ID that it chose in `request.state.request_id`."""
    exchange.guess_id(scope.get("state", {}).get("request_id"))


class _HandlerSender(_Sender):
    """Sends errtrace's response in place of one from a stock handler for HTTPException."""

    #: An exception that came from further out, through `send`.
    send_error: Exception | None = None
    _replaced = False

    def __init__(self, send: Send, exchange: AsgiExchange, middleware: Any, app: Any) -> None:
        self._send, self._exchange, self._middleware, self._app = send, exchange, middleware, app

    async def send(self, message: Message) -> None:
        if self._replaced:
            return
        answer = None
        if message.get("type") == START:
            self.response_started = True
            if message.get("status", 200) >= 400:
                answer = self._replacement(message)
        elif is_last(message):
            self.response_complete = True
        try:
            if answer is None:
                await self._send(message)
            else:
                self._replaced = self.response_complete = True
                await send_answer(answer, self._exchange.method, self._send)
        except Exception as error:
            self.send_error = error
            raise

    @guarded
    def _replacement(self, start: Message) -> Answer | None:
        exchange = self._exchange
        error = exchange.being_handled()
        if error is None or error is exchange.error:
            return None
        exchange.caught(error)
        catcher = error.__traceback__ and error.__traceback__.tb_frame.f_globals.get("__name__")
        if catcher != "starlette._exception_handler" or not is_refusal(error):
            return None
        handlers = {**self._middleware._status_handlers, **self._middleware._exception_handlers}
        if any(_is_from(each, "sentry_sdk.") for each in handlers.values()):
            handlers = self._app.exception_handlers  # Sentry has put one function in place of them all
        # The handler for 500 is the one for crashes.
        by_status = isinstance(error, HTTPException) and error.status_code != 500
        keys = [error.status_code] if by_status else []  # type: ignore[attr-defined]
        keys += takewhile(lambda kind: kind is not Exception, type(error).__mro__)
        handler = next(filter(None, map(handlers.get, keys)), None)
        if handler is not None and not _is_from(handler, "fastapi.", "starlette."):
            return None
        return exchange.answer_to(error, decode(start.get("headers", ())), start["status"])


def _is_from(handler: object, *packages: str) -> bool:
    return str(getattr(handler, "__module__", "")).startswith(packages)
