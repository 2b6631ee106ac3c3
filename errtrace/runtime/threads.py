"""Background threads that run on while gevent's hub is blocked, as its own "threads" do not."""

import _thread
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any

from errtrace.runtime import signals
from errtrace.runtime.process import at_fork

#: The real threads that were started here, before gevent's patching or after.
_beside_gevent: set[int] = set()
_POLL = 0.005


def _replaced() -> dict[str, dict[str, Any]]:
    """What gevent has replaced, by module. Another thread may be in the middle of importing it."""
    return getattr(sys.modules.get("gevent.monkey"), "saved", {})


def unpatched(name: str) -> Any:
    """A function of `_thread` as it was before gevent replaced it."""
    return _replaced().get("_thread", {}).get(name) or getattr(_thread, name)


def is_patched() -> bool:
    return "threading" in _replaced()


def takes_turns() -> bool:
    """Whether the caller shares its real thread with the service's greenlets, and so must not block."""
    return is_patched() and unpatched("get_ident")() not in _beside_gevent


def start_thread(work: Callable[[], object], name: str) -> None:
    def run() -> None:
        _beside_gevent.add(ident := unpatched("get_ident")())
        try:
            work()
        finally:
            _beside_gevent.discard(ident)

    with signals.blocked():
        if is_patched():
            unpatched("start_new_thread")(run, ())
        else:
            threading.Thread(target=run, name=name, daemon=True).start()


class Bell:
    """One thread or greenlet waits for it, and any may ring it. A ring is kept until it is heard."""

    def __init__(self) -> None:
        self._lock = unpatched("allocate_lock")()
        self._lock.acquire()

    def ring(self) -> None:
        with suppress(RuntimeError):  # it has rung already
            self._lock.release()

    def wait(self, seconds: float) -> bool:
        if not takes_turns():
            return bool(self._lock.acquire(timeout=max(0.0, seconds)))
        deadline = monotonic() + seconds
        while not (rung := self._lock.acquire(False)) and monotonic() < deadline:
            sys.modules["gevent"].sleep(_POLL)
        return bool(rung)


at_fork(_beside_gevent.clear)
