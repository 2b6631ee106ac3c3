"""Replacing a library's functions in a way that can be undone."""

from collections.abc import Callable
from functools import update_wrapper
from types import ModuleType
from typing import Any

Function = Callable[..., Any]

_applied: dict[tuple[Any, str], tuple[Function, Function]] = {}


def patch(owner: Any, name: str, wrap: Callable[[Function], Function]) -> None:
    """Replace `owner.name` with `wrap(original)`, once.

    The replacement must do nothing of its own while errtrace is off: see `undo`.
    """
    if isinstance(owner, type):
        # Stock instrumentation that came first has put a subclass in the place of Flask or Starlette.
        owner = next((each for each in owner.__mro__ if name in vars(each)), owner)
    if (owner, name) in _applied:
        return
    original = vars(owner)[name]
    # Other instrumentation marks its wrappers with attributes. Copying those would pass ours off as theirs.
    replacement = update_wrapper(wrap(original), original, updated=())
    if isinstance(owner, ModuleType) and getattr(replacement, "__module__", None) != owner.__name__:
        replacement.__module__, replacement.__qualname__ = owner.__name__, name  # where pickle will find it
    _applied[owner, name] = original, replacement
    setattr(owner, name, replacement)


def undo() -> None:
    """Put the originals back. A patch that somebody has since wrapped stays, so that theirs survives."""
    for (owner, name), (original, replacement) in list(_applied.items()):
        if vars(owner).get(name) is replacement:
            setattr(owner, name, original)
            del _applied[owner, name]
