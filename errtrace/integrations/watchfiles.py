"""Keeps the store's files from setting off a reloader that watches every file, as Granian's does."""

import os
from pathlib import Path
from types import ModuleType
from typing import Any

from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch


def install(module: ModuleType) -> None:
    def filtering(original: Function) -> Function:
        def prepare(*args: Any, **options: Any) -> Any:
            changes = original(*args, **options)
            return {change for change in changes if not _is_the_stores(change[1])} if state.on else changes

        return prepare

    # Every watch passes its changes through this function, whatever filter it was given.
    if hasattr(module, "_prep_changes"):
        patch(module, "_prep_changes", filtering)


@guarded
def _is_the_stores(changed: str) -> bool:
    path, store = Path(os.path.realpath(changed)), Path(os.path.realpath(state.settings.store))
    if store.parent.name == ".errtrace" and path.is_relative_to(store.parent):
        return True
    return path == store.parent or str(path) in (f"{store}{end}" for end in ("", "-journal", "-wal", "-shm"))
