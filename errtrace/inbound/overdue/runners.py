"""What runs a request: a thread, and on it perhaps a greenlet or the task of an event loop."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

#: The real thread's ident, and the task or greenlet if there is one. A tuple is the cheapest to make.
Runner = tuple[int, Any]
#: Has an event loop call a function, from any thread.
Scheduler = Callable[[Callable[[], object]], object]


def current_task() -> Any:
    """The asyncio task, trio task or greenlet that is running. None on a plain thread."""
    modules = sys.modules
    if (asyncio := modules.get("asyncio")) and (loop := asyncio._get_running_loop()) is not None:
        return asyncio.current_task(loop)
    # Asking for the task raises outside trio, which is slow. Older releases have no other way to ask.
    if (trio := modules.get("trio.lowlevel")) and (not hasattr(trio, "in_trio_task") or trio.in_trio_task()):
        with suppress(RuntimeError):
            return TrioTask(trio.current_task(), trio.current_trio_token())
    greenlet = modules.get("greenlet")
    return greenlet.getcurrent() if greenlet else None


class TrioTask:
    """A trio task does not lead to its loop."""

    def __init__(self, task: Any, token: Any) -> None:
        self.task, self.token = task, token


def scheduler(task: Any) -> Scheduler | None:
    """The way into the event loop, or gevent's hub, that runs a task."""
    found: Scheduler | None
    if isinstance(task, TrioTask):
        found = task.token.run_sync_soon
    elif hasattr(task, "get_loop"):
        found = task.get_loop().call_soon_threadsafe
    else:
        hub = getattr(task, "parent", None)
        found = getattr(getattr(hub, "loop", None), "run_callback_threadsafe", None)
    return found
