"""An object that takes another's place, and behaves as it does under every protocol that it has."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

_Kind = TypeVar("_Kind", bound="ObjectProxy")

# Python looks these up on the type, and code tests for them there, so each is given only where the
# original has it.
_SPECIAL = (
    *("__len__", "__bool__", "__contains__", "__getitem__", "__setitem__", "__delitem__", "__reversed__"),
    *("__iter__", "__next__", "__aiter__", "__anext__", "__enter__", "__exit__", "__aenter__", "__aexit__"),
    *("__bytes__", "__copy__", "__reduce_ex__", "__dir__", "__repr__", "__str__", "__eq__", "__hash__"),
)


class ObjectProxy:
    """Forwards everything to `_original`. A subclass overrides what it has to report to `_watcher`.

    To override a special method only where the original has it, a subclass names it `_own_next` for
    `__next__`, and so on.

    `isinstance` takes it for the original, and a copy or a pickle of it is one of the original.
    """

    __slots__ = ("__weakref__", "_original", "_watcher")
    _original: Any
    _watcher: Any

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return self._original.__class__

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_original"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._original, name, value)

    def __delattr__(self, name: str) -> None:
        delattr(self._original, name)


def make_proxy(kind: type[_Kind], original: object, watcher: object) -> _Kind:
    made: _Kind = object.__new__(_shaped_like(kind, type(original)))  # type: ignore[arg-type]
    object.__setattr__(made, "_original", original)
    object.__setattr__(made, "_watcher", watcher)
    return made


@lru_cache(maxsize=256)
def _shaped_like(kind: Any, model: Any) -> Any:
    members = {
        name: getattr(kind, f"_own_{name.strip('_')}", None) or _forwarding(name, method)
        for name in _SPECIAL
        if (method := next((vars(each)[name] for each in model.__mro__ if name in vars(each)), None))
    }
    names = {"__module__": model.__module__, "__qualname__": model.__qualname__, "__doc__": model.__doc__}
    return type(model.__name__, (kind,), {"__slots__": (), **names, **members})


def _forwarding(name: str, method: Any) -> Callable[..., Any]:
    def forward(self: ObjectProxy, *args: Any) -> Any:
        original = self._original
        if name == "__eq__" and args[0] is self:
            return True
        result = method.__get__(original, type(original))(*args)
        return self if result is original else result

    return forward
