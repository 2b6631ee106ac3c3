"""Any WSGI application."""

from collections.abc import Iterable

from errtrace.inbound.exchange import KEY, SEEN, current_exchange
from errtrace.integrations.frameworks.wsgi.exchange import (
    App,
    Environ,
    StartResponse,
    WsgiExchange,
    decode_path,
)
from errtrace.integrations.frameworks.wsgi.response import Response
from errtrace.outbound.call_span import awaited_span
from errtrace.runtime import state
from errtrace.runtime.guard import guarded

__all__ = ["Environ", "StartResponse", "WsgiExchange", "WsgiMiddleware", "begin", "covers", "serve"]

_GENERIC = "WSGI"


def is_websocket(environ: Environ) -> bool:
    """The application takes such a request's socket over, and leaves WSGI behind."""
    return "HTTP_SEC_WEBSOCKET_KEY" in environ and str(environ.get("HTTP_UPGRADE")).lower() == "websocket"


def _is_nested(environ: Environ) -> bool:
    """Whether the request is being recorded already, perhaps by an ASGI application that mounts this one."""
    if KEY in environ:
        return not getattr(environ[KEY], "settled", True)
    outer = current_exchange()
    if outer is None or outer.settled or isinstance(outer, WsgiExchange) or awaited_span.get() is not None:
        return False
    # A request for another path is one that a handler makes in process.
    paths = outer.path, getattr(outer, "scope", {}).get("path", "")
    rest = decode_path(environ.get("PATH_INFO", "")).rstrip("/")
    return "asgi.scope" in environ or any(path.rstrip("/").endswith(rest) for path in paths)


def covers(app: object, environ: Environ) -> bool:
    """Whether a framework's application is instrumented, or is mounted in one that is."""
    return state.covers(app) or (state.on and SEEN in environ)


@guarded
def begin(environ: Environ, framework: str, span_inside: bool) -> WsgiExchange | None:
    if is_websocket(environ) or _is_nested(environ):
        return None
    exchange = WsgiExchange(environ, framework)
    exchange.begin_span(made_inside=span_inside)
    if SEEN in environ:
        environ[SEEN].append(exchange)
    return exchange


def serve(
    app: App,
    environ: Environ,
    start_response: StartResponse,
    framework: str = _GENERIC,
    span_inside: bool = False,
) -> Iterable[bytes]:
    """Run one request. `span_inside` says that `app` makes a SERVER span."""
    exchange = begin(environ, framework, span_inside)
    if exchange is None:
        return app(environ, start_response)
    environ[KEY] = exchange
    exchange.watch_input()
    delays_status = framework == _GENERIC and exchange.settings.responses != "observe"
    return Response(exchange, start_response, delays_status=delays_status).run(app)


class WsgiMiddleware:
    def __init__(self, app: App) -> None:
        self.app = app

    def __call__(self, environ: Environ, start_response: StartResponse) -> Iterable[bytes]:
        return serve(self.app, environ, start_response) if state.on else self.app(environ, start_response)
