"""Instruments one application, of a known framework or not."""

import inspect
from collections.abc import MutableMapping
from typing import Any

from errtrace.integrations.frameworks.asgi import AsgiMiddleware
from errtrace.integrations.frameworks.middleware import inner_name, layers, makes_span
from errtrace.integrations.frameworks.object_proxy import ObjectProxy, make_proxy
from errtrace.integrations.frameworks.outer_middleware import AsgiOuterMiddleware, WsgiOuterMiddleware
from errtrace.integrations.frameworks.wsgi import WsgiMiddleware
from errtrace.rules.transport import type_names
from errtrace.runtime import state

#: These are patched as classes, so their instances need no wrapper.
_FRAMEWORKS = frozenset({"starlette.Starlette", "flask.Flask", "django.WSGIHandler", "django.ASGIHandler"})


def cover(app: Any) -> Any:
    """The application to serve: `app` itself wherever that is possible, else a wrapper."""
    if not callable(app):
        raise TypeError(f"instrument() needs an ASGI or WSGI application, not {type(app).__name__}")
    if "aiohttp.Application" in type_names(app):
        from errtrace.integrations.frameworks import aiohttp

        aiohttp.cover(app)
        return app
    stack = list(layers(app))
    known = [layer for layer in stack if not _FRAMEWORKS.isdisjoint(type_names(layer))]
    state.apps.update(known)
    if hasattr(app, "_telemetry"):  # FastAPI's own, which sees the first request before errtrace does
        from errtrace.integrations.frameworks.starlette import exclude_from_native

        exclude_from_native(app)
    if any(isinstance(layer, _AppProxy) for layer in stack):
        return app
    if known:
        return app if known[0] is app else _wrap(app, AsgiOuterMiddleware, WsgiOuterMiddleware)
    tracer = next(filter(makes_span, stack), None)
    if tracer is None or (name := inner_name(tracer)) is None:
        return _wrap(app, AsgiMiddleware, WsgiMiddleware)
    # Beneath the middleware that makes the SERVER span, so that the span is there to adopt.
    setattr(tracer, name, _wrap(getattr(tracer, name), AsgiMiddleware, WsgiMiddleware))
    # Under WSGI the 500 for a crash is sent from outside that middleware, which would otherwise record a
    # status and not the exception.
    is_wsgi = _takes(app, 2) and not _takes(app, 3)
    return _wrap(app, AsgiOuterMiddleware, WsgiOuterMiddleware) if is_wsgi else app


def _wrap(app: Any, asgi: type[AsgiMiddleware], wsgi: type[WsgiMiddleware]) -> Any:
    """What can be called neither as an ASGI nor as a WSGI application, such as a factory, is left alone."""
    # Servers recognise ASGI by a coroutine function, so the wrapper of one has to be one too.
    if inspect.iscoroutinefunction(app) or inspect.iscoroutinefunction(app.__call__):
        return make_proxy(_AsyncAppProxy, app, {3: asgi(app)}) if _takes(app, 3) else app
    if _takes(app, 2) or _takes(app, 3):
        return make_proxy(_AppProxy, app, {3: asgi(app), 2: wsgi(app)})
    return app


def _takes(app: Any, arguments: int) -> bool:
    try:
        signature = inspect.signature(app, follow_wrapped=False)
    except (TypeError, ValueError):
        return True  # written in C
    try:
        signature.bind(*range(arguments))
    except TypeError:
        return False
    return True


class _AppProxy(ObjectProxy):
    """A plain function may speak either protocol. The arguments that it is given tell which."""

    __slots__ = ()

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._callee(args, options)(*args, **options)

    def _callee(self, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        usual = args and not options and isinstance(args[0], MutableMapping)
        return self._watcher.get(len(args), self._original) if usual else self._original


class _AsyncAppProxy(_AppProxy):
    __slots__ = ()

    # uvicorn calls an application with no arguments, and takes it for a factory unless that raises.
    async def __call__(self, scope: Any, receive: Any, send: Any, *more: Any, **options: Any) -> Any:
        args = (scope, receive, send, *more)
        return await self._callee(args, options)(*args, **options)
