"""Keeps the store's files from setting off a reloader that watches every file, as Granian's does."""

import os
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from wrapt import register_post_import_hook

from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.startup import lineage
from errtrace.telemetry import destinations, notices


def install() -> None:
    if (module := sys.modules.get("watchfiles.main")) is not None:
        _install_watchfiles(module)
    else:
        _await_watchfiles()
    _warn_if_out_of_reach()


@cache
def _await_watchfiles() -> None:
    register_post_import_hook(_install_watchfiles, "watchfiles.main")


@guarded
def _install_watchfiles(module: ModuleType) -> None:
    def filtering(original: Function) -> Function:
        def prepare(*args: Any, **options: Any) -> Any:
            changes = original(*args, **options)
            return {change for change in changes if not _is_the_stores(change[1])} if state.on else changes

        return prepare

    # Every watch passes its changes through this function, whatever filter it was given.
    if state.on and hasattr(module, "_prep_changes"):
        patch(module, "_prep_changes", filtering)


@guarded
def _is_the_stores(changed: str) -> bool:
    path, store = Path(os.path.realpath(changed)), Path(os.path.realpath(state.settings.store))
    if store.parent.name == ".errtrace" and path.is_relative_to(store.parent):
        return True
    return path == store.parent or str(path) in (f"{store}{end}" for end in ("", "-journal", "-wal", "-shm"))


@guarded
def _warn_if_out_of_reach() -> None:
    """With instrument() in code, the reloader is another process, which never imports errtrace."""
    if "granian" not in sys.modules or "--reload" not in sys.argv or lineage.is_marked():
        return
    folder = state.settings.store.parent
    watched = folder.is_relative_to(Path.cwd()) and not any(folder.name in word for word in sys.argv[1:])
    if watched and destinations.STORE in destinations.exporter_names("traces"):
        notices.note(
            "Granian will reload whenever the store is written. Start it with `errtrace run -- granian ...`, "
            f"or add `--reload-ignore-dirs {folder.name}`."
        )
