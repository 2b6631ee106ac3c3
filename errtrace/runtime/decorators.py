"""What `job()` and `dependency()` do when they decorate a function."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def inside_block(name: str, function: F, block: Callable[..., AbstractContextManager[object, None]]) -> F:
    """Run each call inside a new `block`, which is given the call's arguments. `name` is the decorator's."""
    if inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function):
        raise TypeError(f"{name}() cannot decorate a generator; use it as a block inside")

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        with block(*args, *kwargs.values()):
            return function(*args, **kwargs)

    @wraps(function)
    async def call_async(*args: Any, **kwargs: Any) -> Any:
        with block(*args, *kwargs.values()):
            return await function(*args, **kwargs)

    return cast(F, call_async if inspect.iscoroutinefunction(function) else call)
