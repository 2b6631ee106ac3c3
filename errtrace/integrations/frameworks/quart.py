"""Quart's route templates and exceptions. It answers its own failures, and the ASGI layer sees the rest."""

from functools import partial
from types import ModuleType
from typing import Any

from errtrace.inbound.exchange import KEY
from errtrace.integrations.frameworks.dispatch import MountedRoute
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch


def install(module: ModuleType) -> None:
    patch(module.Quart, "full_dispatch_request", partial(_after, partial(_routed, module)))
    patch(module.Quart, "handle_user_exception", partial(_after, partial(_caught, module, False)))
    patch(module.Quart, "handle_exception", partial(_after, partial(_caught, module, True)))


def _after(step: Function, original: Function) -> Function:
    async def method(app: Any, /, *args: Any, **options: Any) -> Any:
        step(*args, *options.values())
        return await original(app, *args, **options)

    return method


def _exchange(quart: ModuleType) -> Any:
    """None for a WebSocket, and for a request that a view makes with the test client."""
    return quart.request.scope.get(KEY) if quart.has_request_context() else None


@guarded
def _routed(quart: ModuleType, *arguments: object) -> None:
    if (exchange := _exchange(quart)) is not None:
        rule = quart.request.url_rule
        exchange.routed(MountedRoute(exchange, "", lambda: str(rule.rule) if rule else None))


@guarded
def _caught(quart: ModuleType, unhandled: bool, error: BaseException) -> None:
    if (exchange := _exchange(quart)) is not None:
        exchange.caught(error, unhandled=unhandled)
