"""Starlette, and FastAPI on top of it.

The patch is on `Starlette.__call__`: inside FastAPI's native telemetry, whose span is then adopted,
and outside the middleware stack, so that every response gets its request ID.
"""

from functools import partial
from types import ModuleType
from typing import Any

from errtrace.inbound.exchange import KEY
from errtrace.inbound.routes import is_excluded
from errtrace.integrations.frameworks.asgi import Receive, Scope, Send, serve
from errtrace.integrations.frameworks.starlette.exception_handling import add_layers, handling_exceptions
from errtrace.integrations.frameworks.starlette.openapi import documenting
from errtrace.integrations.frameworks.starlette.routes import find_route
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_PREPARED = "_errtrace_prepared"


def install(applications: ModuleType) -> None:
    patch(applications.Starlette, "__call__", _calling)
    patch(applications.ExceptionMiddleware, "__call__", handling_exceptions)


def _calling(original: Function) -> Function:
    async def call(app: Any, scope: Scope, receive: Receive, send: Send) -> None:
        exchange = scope.get(KEY)
        if exchange is None and not state.covers(app):
            return await original(app, scope, receive, send)  # type: ignore[no-any-return]
        if app.middleware_stack is None:
            app.middleware_stack = app.build_middleware_stack()
        stack, framework, traced = vars(app).get(_PREPARED) or (None, "", False)
        if stack is not app.middleware_stack:
            framework, traced = _prepare(app) or ("", False)
            vars(app)[_PREPARED] = app.middleware_stack, framework, traced
        # An application that is entered again has dispatched a request of its own, with a copy of the scope.
        if scope["type"] == "http" and (exchange is None or id(app) in exchange.inside):
            return await serve(partial(_enter, original, app), scope, receive, send, framework, traced)
        return await _enter(original, app, scope, receive, send)

    return call


async def _enter(original: Function, app: Any, scope: Scope, receive: Receive, send: Send) -> None:
    if (exchange := scope.get(KEY)) is None:
        return await original(app, scope, receive, send)  # type: ignore[no-any-return]
    if exchange.find_route is None:
        exchange.routed(find_route)
    exchange.inside.append(id(app))
    try:
        await original(app, scope, receive, send)
    finally:
        exchange.inside.remove(id(app))


@guarded
def _prepare(app: Any) -> tuple[str, bool]:
    framework = "FASTAPI" if hasattr(app, "openapi") else "STARLETTE"
    if "openapi" in vars(app):  # the application has put its own function in place of FastAPI's
        app.openapi = partial(documenting(lambda app, own=app.openapi: own()), app)
    exclude_from_native(app)
    return framework, add_layers(app.middleware_stack)


def exclude_from_native(app: Any) -> None:
    """FastAPI's own span starts before errtrace sees the request, so it has to be told what is excluded."""
    config = getattr(app, "_telemetry", None)
    if not isinstance(config, dict) or getattr(config.get("exclude"), "__module__", None) == __name__:
        return
    theirs = config.get("exclude")

    def exclude(scope: Scope) -> bool:
        def url() -> str:
            host = dict(scope["headers"]).get(b"host", b"").decode("latin-1")
            return f"{scope.get('scheme', 'http')}://{host}{scope['path']}"

        ours = state.on and is_excluded(
            state.settings, "FASTAPI", scope["path"], scope.get("root_path", ""), url
        )
        return bool(ours or (theirs and theirs(scope)))

    vars(exclude)["theirs"] = theirs
    config["exclude"] = exclude
