"""How `errtrace run` reaches into a Python process, and into its workers and reloaded children."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

from errtrace.settings import SettingsError
from errtrace.settings.environment import unquoted
from errtrace.startup import lineage
from errtrace.startup.instrument import turn_on

#: Holds the `sitecustomize` module that Python imports as it starts.
BOOTSTRAP = Path(__file__).parent / "bootstrap"
NOT_STARTED = "The service was not started."


def environment(inherited: Mapping[str, str]) -> dict[str, str]:
    others = [
        path for path in inherited.get("PYTHONPATH", "").split(os.pathsep) if path and path != str(BOOTSTRAP)
    ]
    env = {**inherited, "PYTHONPATH": os.pathsep.join([str(BOOTSTRAP), *others])}
    # A subprocess in another directory would not find the file.
    if named := unquoted(inherited.get("ERRTRACE_CONFIG", "")):
        env["ERRTRACE_CONFIG"] = os.path.abspath(os.path.expanduser(named))
    return env


def start() -> None:
    try:
        turn_on(everywhere=True, forgiving=lineage.is_marked())
    except SettingsError as error:
        stop(error)


def stop(error: SettingsError) -> NoReturn:
    """End the process. An exception at this stage would be printed and then ignored."""
    print(f"errtrace: {error}\n{NOT_STARTED}", file=sys.stderr, flush=True)
    os._exit(1)
