"""Litestar's route templates. The ASGI layer sees the rest, as Litestar answers from inside its `except`."""

from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from errtrace.inbound.exchange import KEY, Exchange
from errtrace.integrations.frameworks.asgi import Receive, Scope, Send
from errtrace.integrations.frameworks.dispatch import MountedRoute
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch


def install(module: ModuleType) -> None:
    patch(module.ASGIRouter, "__call__", _routing)


def _routing(original: Function) -> Function:
    async def call(router: Any, scope: Scope, receive: Receive, send: Send) -> None:
        if (exchange := scope.get(KEY)) is not None:
            _enter(exchange, scope)
        await original(router, scope, receive, send)

    return call


@guarded
def _enter(exchange: Exchange, scope: Scope) -> None:
    exchange.routed(MountedRoute(exchange, "", partial(_template, exchange, scope, scope.get("router"))))


def _template(exchange: Exchange, scope: Scope, outer_router: object) -> str | None:
    handler = scope.get("route_handler")
    if handler is None or not getattr(handler, "is_mount", False):
        return None if handler is None else scope.get("path_template") or "/"
    inner = None
    if scope.get("router") is not outer_router:  # Starlette has routed it further
        inner = import_module("errtrace.integrations.frameworks.starlette.routes").find_route(exchange)
    paths = [*(router.path for router in handler.ownership_layers[:-1]), min(handler.paths)]
    return "".join(str(path).rstrip("/") for path in paths) + (inner or "/{path}")
