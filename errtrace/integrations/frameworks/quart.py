"""Quart's route templates and exceptions. It answers its own failures, and the ASGI layer sees the rest."""

from functools import partial
from types import ModuleType
from typing import Any

import quart

from errtrace.inbound.exchange import KEY
from errtrace.integrations.frameworks.dispatch import MountedRoute
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch


def install(module: ModuleType) -> None:
    patch(module.Quart, "full_dispatch_request", partial(_noting, _routed))
    patch(module.Quart, "handle_user_exception", partial(_noting, partial(_caught, unhandled=False)))
    patch(module.Quart, "handle_exception", partial(_noting, partial(_caught, unhandled=True)))


def _noting(note: Function, original: Function) -> Function:
    """`note` is given the method's arguments, before the method runs."""

    async def method(app: Any, /, *args: Any, **options: Any) -> Any:
        note(*args, *options.values())
        return await original(app, *args, **options)

    return method


def _exchange() -> Any:
    """None for a WebSocket, and for a request that a view makes with the test client."""
    return quart.request.scope.get(KEY) if quart.has_request_context() else None


@guarded
def _routed(*arguments: object) -> None:
    if (exchange := _exchange()) is not None:
        rule = quart.request.url_rule
        exchange.routed(MountedRoute(exchange, "", lambda: str(rule.rule) if rule else None))


@guarded
def _caught(error: BaseException, *, unhandled: bool) -> None:
    if (exchange := _exchange()) is not None:
        exchange.caught(error, unhandled=unhandled)
