"""Starlette, and FastAPI on top of it.

The patch is on `Starlette.__call__`: inside FastAPI's native telemetry, whose span is then adopted,
and outside the middleware stack, so that every response gets its request ID.
"""

from functools import partial
from types import ModuleType
from typing import Any

from errtrace.inbound.asgi import Receive, Scope, Send, serve
from errtrace.inbound.exchange import KEY
from errtrace.inbound.openapi import documenting
from errtrace.inbound.routes import is_excluded
from errtrace.inbound.starlette_stack import add_layers, handling_exceptions
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_PREPARED = "_errtrace_prepared"


def install(applications: ModuleType) -> None:
    patch(applications.Starlette, "__call__", _calling)
    patch(applications.ExceptionMiddleware, "__call__", handling_exceptions)


def install_fastapi(applications: ModuleType) -> None:
    patch(applications.FastAPI, "openapi", documenting)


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
        if scope["type"] == "http" and (exchange is None or id(app) in exchange.entered):
            inner = partial(_enter, original, app)
            return await serve(inner, scope, receive, send, framework, traced, _route)
        if exchange is not None and exchange.find_route is None:
            exchange.find_route = _route
        return await _enter(original, app, scope, receive, send)

    return call


async def _enter(original: Function, app: Any, scope: Scope, receive: Receive, send: Send) -> None:
    if (exchange := scope.get(KEY)) is None:
        return await original(app, scope, receive, send)  # type: ignore[no-any-return]
    outer, exchange.entered = exchange.entered, (*exchange.entered, id(app))
    try:
        await original(app, scope, receive, send)
    finally:
        exchange.entered = outer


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

    config["exclude"] = exclude


def _route(exchange: Any) -> str | None:
    scope = exchange.scope
    # FastAPI keeps the prefixes of included routers beside the route, not in it.
    included = scope.get("fastapi", {}).get("effective_route_context")
    route = scope.get("route")
    if included is not None and getattr(included, "original_route", None) is route:
        route = getattr(included, "starlette_route", None) or included
    elif route is None or getattr(route, "endpoint", None) is not scope.get("endpoint"):
        route = (
            route if hasattr(route, "routes") else _search(getattr(scope.get("router"), "routes", ()), scope)
        )
    template = None if hasattr(route, "routes") else getattr(route, "path_format", None)
    mounted = scope.get("root_path", "")[len(exchange.root_path) :]
    if not mounted:
        return template
    return _unfill(mounted, scope.get("path_params", {}), template or "") + (template or "/{path}")


def _search(routes: Any, scope: Scope, depth: int = 8) -> Any:
    """Older Starlette does not say which route matched, only which endpoint."""
    endpoint, wanted = scope.get("endpoint"), scope.get("path_params", {}).keys()
    found = [
        route for route in routes if endpoint is not None and getattr(route, "endpoint", None) is endpoint
    ]
    if found:
        return max(
            found, key=lambda route: (_fits(route, scope), len(wanted & route.param_convertors.keys()))
        )
    nested = (_search(getattr(route, "routes", ()), scope, depth - 1) for route in routes if depth)
    return next(filter(None, nested), None)


def _fits(route: Any, scope: Scope) -> bool:
    return route.path_regex.match(scope["path"].removeprefix(scope.get("root_path", ""))) is not None


def _unfill(prefix: str, params: dict[str, Any], template: str) -> str:
    """A mount's prefix is known only with its parameters filled in, which would be a label per value."""
    for name, value in params.items():
        if f"{{{name}}}" not in template and (text := str(value)):
            whole = f"{prefix}/".replace(f"/{text}/", f"/{{{name}}}/", 1)[:-1]
            prefix = whole if whole != prefix else prefix.replace(text, f"{{{name}}}", 1)
    return prefix
