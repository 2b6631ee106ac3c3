"""Walking the chain of middleware that is wrapped around an application."""

from collections.abc import Iterator
from typing import Any

_INNER = ("app", "application", "wsgi", "wsgi_app", "asgi_app", "_app")


def inner_name(layer: object) -> str | None:
    """The attribute in which a middleware keeps what it wraps."""
    own = getattr(layer, "__dict__", {})
    slots = getattr(type(layer), "__slots__", ())
    held = (name for name in _INNER if name in own or name in slots)
    return next((name for name in held if callable(getattr(layer, name, None))), None)


def layers(app: Any) -> Iterator[Any]:
    """An application and what it wraps, outermost first."""
    for _ in range(64):
        yield app
        if (name := inner_name(app)) is None:
            return
        app = getattr(app, name)


def makes_span(layer: object) -> bool:
    return type(layer).__name__ == "OpenTelemetryMiddleware"
