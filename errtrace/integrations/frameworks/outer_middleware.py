"""For the responses of middleware that is wrapped around a known framework's application.

The framework's own patch records whatever reaches it, beside that framework's own telemetry. A preflight,
a static file or a refusal that the middleware answers itself is recorded here, when its response starts.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from errtrace.inbound import request_id
from errtrace.inbound.exchange import KEY, SEEN
from errtrace.inbound.responses import Headers
from errtrace.integrations.frameworks import asgi, wsgi
from errtrace.integrations.frameworks.wsgi.body import called_by_server
from errtrace.integrations.frameworks.wsgi.response import start_of
from errtrace.runtime import state
from errtrace.runtime.guard import guarded


@guarded
def _lacks_id(headers: Any) -> bool:
    # Any other iterable could be read only once.
    return isinstance(headers, list | tuple) and request_id.HEADER not in dict(asgi.decode(headers))


class AsgiOuterMiddleware(asgi.AsgiMiddleware):
    async def __call__(self, scope: asgi.Scope, receive: asgi.Receive, send: asgi.Send) -> None:
        if scope["type"] != "http" or KEY in scope or not state.on:
            return await self.app(scope, receive, send)
        seen: list[asgi.AsgiExchange] = []
        late = None
        scope[SEEN] = seen

        async def watch(message: asgi.Message) -> None:
            nonlocal late
            if message.get("type") == asgi.START and _lacks_id(message.get("headers", ())):
                if seen:
                    message = seen[0].with_id(message) or message
                else:
                    late = asgi.begin(scope, receive, send, "ASGI", False)
            await (send if late is None else late.send)(message)

        try:
            await self.app(scope, receive, watch)
        finally:
            scope.pop(SEEN, None)
            if late is not None:
                late.close()


def _then_raise(body: bytes, error: Exception) -> Iterator[bytes]:
    """The server still gets the exception, for its log."""
    with suppress(GeneratorExit):  # it may stop reading at the promised length
        yield body
    raise error


class WsgiOuterMiddleware(wsgi.WsgiMiddleware):
    def __call__(self, environ: wsgi.Environ, start_response: wsgi.StartResponse) -> Iterable[bytes]:
        if KEY in environ or not state.on or wsgi.is_websocket(environ):
            return self.app(environ, start_response)
        seen: list[wsgi.WsgiExchange] = []
        late, running = None, True
        environ[SEEN] = seen

        def watch(status: str, headers: Headers, *rest: Any, **options: Any) -> Any:
            nonlocal late
            if _lacks_id(headers):
                if not seen and (late := wsgi.begin(environ, "WSGI", False)) is not None:
                    late.starting(status, headers)
                headers = (seen and seen[0].with_id(headers)) or headers
                if late is not None and not running:
                    late.close()
            environ.pop(SEEN, None)
            return start_response(status, headers, *rest, **options)

        try:
            return self.app(environ, watch)
        except Exception as error:
            # `watch` takes SEEN out of the environ, so its presence means that no response has started.
            deferred = seen[-1].deferred if seen and environ.pop(SEEN, None) else None
            if deferred is not None and called_by_server(environ):
                status, headers, *details = start_of(deferred, error, environ)
                start_response(status, seen[-1].with_id(headers) or headers, *details)
                return _then_raise(b"" if seen[-1].method == "HEAD" else deferred.body, error)
            if not seen and not isinstance(error, StopIteration):
                late = wsgi.begin(environ, "WSGI", False)
            environ.pop(SEEN, None)
            if late is not None:
                late.raised(error, started=False, finished=False)
                late.responding(500, [])  # what the server makes of it
            raise
        finally:
            running = False
            if late is not None:
                late.close()
