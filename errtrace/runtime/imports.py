"""Acting on a library when, and only if, the service imports it.

Every Python under `errtrace run` loads this, so it does without wrapt's hooks: wrapt imports asyncio and ssl,
which is slow, and which must not happen before gevent has patched them.
"""

import sys
from _thread import get_ident
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from errtrace.runtime import state
from errtrace.runtime.guard import report
from errtrace.runtime.process import at_fork

Hook = Callable[[str, ModuleType], object]
_Due = tuple[str, Hook, ModuleType]

_waiting: dict[str, dict[Hook, None]] = {}
#: By thread.
_held: dict[int, list[_Due]] = {}


def when_imported(name: str, hook: Hook) -> None:
    """Give `hook` the name and the module, now or once it has been imported, if errtrace is on then."""
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
    _waiting.setdefault(name, {})[hook] = None
    if (module := sys.modules.get(name)) is not None:
        _imported(name, module)


def _imported(name: str, module: ModuleType) -> None:
    with _holding_hooks() as due:
        due.extend((name, hook, module) for hook in _waiting.pop(name, ()))


@contextmanager
def _holding_hooks() -> Iterator[list[_Due]]:
    """Hooks run as the outermost of these blocks ends.

    Our own modules import libraries too, and a hook could not use such a module until it is complete.
    """
    if (thread := get_ident()) in _held:
        yield _held[thread]
        return
    due = _held[thread] = []
    try:
        try:
            yield due
        finally:
            while due:
                _run(*due.pop(0))
    finally:
        del _held[thread]


def _run(name: str, hook: Hook, module: ModuleType) -> None:
    try:
        if state.on:
            hook(name, sys.modules.get(name, module))
    except Exception as error:
        report(f"install.{name}", error)


def _is_ours(name: str) -> bool:
    return name.startswith("errtrace.")


class _Finder:
    """Finds nothing itself. It asks the other finders, and watches the loader that they give."""

    def __init__(self) -> None:
        #: Other tools' finders do the same, and so ask this one in turn.
        self._asking: set[tuple[int, str]] = set()

    def find_spec(self, name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not (name in _waiting or _is_ours(name)) or (key := (get_ident(), name)) in self._asking:
            return None
        self._asking.add(key)
        try:
            for finder in list(sys.meta_path):
                if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                    if hasattr(spec.loader, "exec_module"):
                        spec.loader = _Loader(spec)  # type: ignore[assignment]
                    return spec
            return None
        finally:
            self._asking.discard(key)


class _Loader:
    """Stands in for a module's loader until the module runs."""

    def __init__(self, spec: ModuleSpec) -> None:
        self._name = spec.name
        self._loader: Any = spec.loader

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        return self._loader.__class__

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: ModuleType) -> None:
        if getattr(module, "__loader__", None) is self:
            module.__loader__ = self._loader
        if getattr(spec := module.__spec__, "loader", None) is self and spec is not None:
            spec.loader = self._loader
        with _holding_hooks() if _is_ours(self._name) else nullcontext():
            self._loader.exec_module(module)
        _imported(self._name, module)


def _forked() -> None:
    """A new thread may get the ID of one that the fork has left behind."""
    for thread in _held.keys() - {get_ident()}:
        del _held[thread]


_finder = _Finder()
at_fork(_forked)
