"""Whether this process starts a service, or belongs to one that is running already.

A wrong setting stops the first. A recycled worker, a reloaded child or a subprocess must live.
"""

import os
import sys
import time
from pathlib import Path

from errtrace.runtime.process import is_multiprocessing_child
from errtrace.settings import files

#: The PID of the process that found the settings sound. Its descendants inherit it.
FIRST = "_ERRTRACE_RUN_PID"


def marks() -> dict[str, str]:
    """The variables by which later processes know that this one came first."""
    return {FIRST: str(os.getpid()), files.AS_STARTED: files.snapshot()}


def is_marked() -> bool:
    return FIRST in os.environ


def is_later() -> bool:
    if is_marked():
        return os.environ[FIRST] != str(os.getpid())
    # With instrument() in code, a server's own process never runs errtrace, and so leaves no mark.
    return _is_worker() and _file_changed_since_parent_started()


def _is_worker() -> bool:
    reloaded = "RUN_MAIN" in os.environ or "WERKZEUG_RUN_MAIN" in os.environ
    forked = False
    if "gunicorn.arbiter" in sys.modules or "uwsgi" in sys.modules:
        try:
            forked = Path("/proc/self/exe").samefile(f"/proc/{os.getppid()}/exe")
        except OSError:
            return False
    return reloaded or forked or is_multiprocessing_child()


def _file_changed_since_parent_started() -> bool:
    if sys.platform != "linux":
        return False
    try:
        ticks = int(Path(f"/proc/{os.getppid()}/stat").read_bytes().rpartition(b")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
        # The start is known only to a tick, and a file that was saved just before it must not count.
        return files.path_of_file().stat().st_ctime > time.time() - age + 0.1
    except (OSError, ValueError, IndexError):
        return False
