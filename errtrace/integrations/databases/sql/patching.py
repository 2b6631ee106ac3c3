"""Recording a driver's methods, while its connections and cursors stay the very objects that they were.

The classes of sqlite3, psycopg2 and mysqlclient are written in C and refuse `setattr`. A subclass would
change the type of the application's objects, and miss those that it makes itself. So the method is
replaced in the class's own dictionary, and CPython is told with `PyType_Modified`. That is sound for
ordinary methods, which are all looked up by name; it would not be for those with a slot, like `__init__`.
"""

import gc
import inspect
from collections.abc import Callable
from functools import update_wrapper
from typing import Any

from errtrace.integrations.beneath import patch_beneath
from errtrace.integrations.databases.sql.calls import DatabaseCall
from errtrace.integrations.databases.sql.sessions import closed
from errtrace.outbound.call import is_recorded
from errtrace.runtime import guard, state
from errtrace.runtime.patches import Function, patch

Arguments = tuple[Any, ...]
Options = dict[str, Any]
#: Given the arguments of a driver's method, `self` first. None lets the method run unrecorded.
Begin = Callable[[Arguments, Options], DatabaseCall | None]

_IMMUTABLE = 1 << 8
#: What was ever put in a class in C. It stays, as CPython's caches hold no reference of their own.
_kept: list[object] = []


def argument(args: Arguments, options: Options, place: int, name: str, default: Any = None) -> Any:
    return args[place] if len(args) > place else options.get(name, default)


def begun(begin: Begin, args: Arguments, options: Options) -> DatabaseCall | None:
    try:
        return begin(args, options) if is_recorded() else None
    except Exception as error:
        guard.report(f"integrations.databases.{begin.__qualname__}", error)
        return None


def recording(begin: Begin) -> Callable[[Function], Function]:
    def wrap(original: Function) -> Function:
        def method(*args: Any, **options: Any) -> Any:
            if (call := begun(begin, args, options)) is None:
                return original(*args, **options)
            try:
                result = original(*args, **options)
            except BaseException as error:
                call.raised(error)
                raise
            call.returned(result)
            return result

        async def coroutine(*args: Any, **options: Any) -> Any:
            if (call := begun(begin, args, options)) is None:
                return await original(*args, **options)
            try:
                result = await original(*args, **options)
            except BaseException as error:
                call.raised(error)
                raise
            call.returned(result)
            return result

        return coroutine if inspect.iscoroutinefunction(original) else method

    return wrap


def closing(original: Function) -> Function:
    def close(*args: Any, **options: Any) -> Any:
        try:
            return original(*args, **options)
        finally:
            if state.on and args:
                closed(args[0])

    async def close_async(*args: Any, **options: Any) -> Any:
        try:
            return await original(*args, **options)
        finally:
            if state.on and args:
                closed(args[0])

    return close_async if inspect.iscoroutinefunction(original) else close


def record(owner: Any, begin: Begin, *names: str) -> None:
    for name in names:
        replace(owner, name, recording(begin))


def replace(owner: Any, name: str, wrap: Callable[[Any], Any]) -> None:
    """`patch`, also for a class in C, and beneath contrib's wrappers, so that either may come first.

    A name that this release of the driver lacks is passed over.
    """
    if isinstance(owner, type):
        owner = next((each for each in owner.__mro__ if name in vars(each)), owner)
    if name not in vars(owner):
        return
    native = isinstance(owner, type) and owner.__flags__ & _IMMUTABLE

    def replacement(original: Any) -> Any:
        if isinstance(original, classmethod):
            made: Any = _ClassMethod(update_wrapper(wrap(original.__func__), original.__func__))
        else:
            made = wrap(original)
        if native:
            _kept.append(made)
        return made

    if native:
        patch(_NativeClass(owner), name, replacement)
    else:
        patch_beneath(owner, name, replacement)


class _ClassMethod(classmethod):  # type: ignore[type-arg]
    __wrapped__: Any = None  # which `patch` sets, and the base class will not have set


class _NativeClass:
    """Lets `patch` and `undo` treat a class in C as any other."""

    __slots__ = ("_class",)
    _class: type

    def __init__(self, owner: type) -> None:
        object.__setattr__(self, "_class", owner)

    def __hash__(self) -> int:
        return id(self._class)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _NativeClass) and other._class is self._class

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        return dict(vars(self._class))

    def __setattr__(self, name: str, value: object) -> None:
        import ctypes  # which only CPython has in this form; elsewhere the driver is left alone

        modified = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("PyType_Modified", ctypes.pythonapi))
        (members,) = gc.get_referents(vars(self._class))
        members[name] = value
        modified(self._class)
