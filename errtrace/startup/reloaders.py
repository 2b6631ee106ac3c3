"""Warns of a reloader that the store's files will set off, and that errtrace cannot reach."""

import sys
from pathlib import Path

from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.startup import lineage
from errtrace.telemetry import destinations, notices


@guarded
def warn_if_out_of_reach() -> None:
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
