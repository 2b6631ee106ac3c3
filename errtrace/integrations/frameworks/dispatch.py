"""Where in a request a Flask or Django application runs: at its top, mounted, or called by a view."""

from collections.abc import Callable
from contextvars import ContextVar
from types import ModuleType
from typing import Any
from weakref import WeakValueDictionary

from errtrace.inbound.exchange import Exchange
from errtrace.runtime.patches import Function, patch

_outermost: ContextVar[tuple[Exchange, object] | None] = ContextVar("errtrace.dispatch", default=None)
_dispatchers: WeakValueDictionary[int, Any] = WeakValueDictionary()


class Dispatch:
    """A block in which a framework handles its `request` object."""

    def __init__(self, exchange: Exchange | None, request: object) -> None:
        self._exchange, self._request = exchange, request

    def __enter__(self) -> None:
        exchange, outer = self._exchange, _outermost.get()
        first = exchange is not None and (outer is None or outer[0] is not exchange)
        self._token = _outermost.set((exchange, self._request)) if exchange and first else None

    def __exit__(self, *details: object) -> None:
        if self._token is not None:
            _outermost.reset(self._token)


def is_inner(exchange: Exchange, request: object) -> bool:
    """Whether a view is dispatching `request`, as a batch endpoint does. If so, its route and its
    errors are not those of the client's request.
    """
    outer = _outermost.get()
    return outer is not None and outer[0] is exchange and outer[1] is not request


def install(module: ModuleType) -> None:
    """Keep track of Werkzeug's DispatcherMiddleware instances, whose mounts are part of a route."""

    def calling(original: Function) -> Function:
        def call(dispatcher: Any, *args: Any, **options: Any) -> Any:
            _dispatchers[id(dispatcher)] = dispatcher
            return original(dispatcher, *args, **options)

        return call

    patch(module.DispatcherMiddleware, "__call__", calling)


class MountedRoute:
    """Finds a request's route: the application's own template, after that of its mount."""

    def __init__(self, exchange: Exchange, script_name: str, *own: Callable[[], str | None]) -> None:
        """The first of `own` gives the template that is shown, and any more give other spellings of it."""
        outer = exchange.find_route
        self._outer: Any = outer._outer if isinstance(outer, MountedRoute) else outer
        self._script_name, self._own = script_name, own

    def __call__(self, exchange: Exchange) -> str | None:
        return self._mounted(exchange, self._own[0]())

    def spellings(self, exchange: Exchange) -> list[str | None]:
        """The other names by which a setting may mean the route."""
        own = [spell() for spell in self._own]
        return [*(self._mounted(exchange, each) for each in own[1:]), *own]

    def _mounted(self, exchange: Exchange, own: str | None) -> str | None:
        outer: str | None = self._outer and self._outer(exchange)
        if own is None:
            return outer
        return (outer or "").removesuffix("/{path}").rstrip("/") + _mounts(self._script_name) + own


def _mounts(script_name: str) -> str:
    """The end of a prefix that Werkzeug's dispatchers name. The rest may be a tenant's or a proxy's."""
    if not script_name or not _dispatchers:
        return ""
    tables = [found.mounts for ref in _dispatchers.valuerefs() if (found := ref()) is not None]
    for start, character in enumerate(script_name[:256]):
        if character == "/" and any(script_name[start:] in table for table in tables):
            return _mounts(script_name[:start]) + script_name[start:]
    return ""
