"""Acting on a library when, and only if, the service imports it."""

import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType

from wrapt import register_post_import_hook

from errtrace.runtime import state
from errtrace.runtime.guard import report

Hook = Callable[[str, ModuleType], object]

_waiting: set[tuple[str, Hook]] = set()
_pending: list[tuple[str, Hook, ModuleType]] = []


def when_imported(name: str, hook: Hook) -> None:
    """Give `hook` the name and the module, now or once it has been imported, if errtrace is on then."""
    if (name, hook) not in _waiting:
        _waiting.add((name, hook))
        register_post_import_hook(partial(_imported, name, hook), name)


def _imported(name: str, hook: Hook, module: ModuleType) -> None:
    _waiting.discard((name, hook))
    _pending.append((name, hook, module))
    if len(_pending) > 1:
        return  # a hook has imported this library, and its own module cannot be used until it is complete
    while _pending:
        name, hook, module = _pending[0]
        try:
            if state.on:
                hook(name, sys.modules.get(name, module))
        except Exception as error:
            report(f"install.{name}", error)
        finally:
            del _pending[0]
