"""The process whose life is the service's: a server's master, which need not run errtrace at all."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from traceback import walk_stack

from errtrace.runtime.process import is_multiprocessing_child

#: Set by `errtrace run`.
_LAUNCHED = "_ERRTRACE_RUN_PID"
#: The functions in which pools run a worker that they have forked.
_FORKERS = {("gunicorn.arbiter", "spawn_worker"), ("billiard.process", "_bootstrap")}
#: Linux's flag for a process that was forked and has run no other program since.
_FORKED = 0x40
_PARENT, _FLAGS, _STARTED = 1, 6, 19


class Root:
    def __init__(self) -> None:
        launched = os.environ.get(_LAUNCHED, "")
        self.pid = int(launched) if launched.isdecimal() else _master()
        #: Tells it from an earlier process with its ID, as in a container that restarts. Empty if unknown.
        self.birth = ""
        #: Containers can share a folder, but do not share process IDs.
        self.namespace = 0
        with suppress(OSError, IndexError):
            self.birth = _status(self.pid)[_STARTED]
            self.birth += Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        with suppress(OSError):
            self.namespace = os.stat("/proc/self/ns/pid").st_ino


def is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    return _status(pid)[:1] != ["Z"]


def _status(pid: int) -> list[str]:
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except OSError:
        return []


def _master() -> int:
    if master := getattr(sys.modules.get("uwsgi"), "masterpid", int)():
        return int(master)
    callers = {
        (each.f_globals.get("__name__"), each.f_code.co_name) for each, _ in walk_stack(sys._getframe())
    }
    reloaded = "RUN_MAIN" in os.environ or "WERKZEUG_RUN_MAIN" in os.environ
    pid = os.getpid()
    if reloaded or callers & _FORKERS or is_multiprocessing_child():
        pid = os.getppid()
    with suppress(OSError, IndexError):
        while int((status := _status(pid))[_FLAGS]) & _FORKED:
            if not os.path.samefile(f"/proc/{pid}/exe", f"/proc/{status[_PARENT]}/exe"):
                break
            pid = int(status[_PARENT])
    return pid
