"""Where a request waits, seen from another thread. No file is read, and only names and lines are kept.

A request may be spread over several tasks and threads, each waiting for the next. Their stacks are joined,
outermost first, so that the last of the application's own frames is the place that matters.
"""

import gc
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from contextvars import Context
from dataclasses import dataclass
from functools import cached_property
from inspect import CO_COROUTINE
from types import AsyncGeneratorType, CoroutineType, FrameType, GeneratorType
from typing import Any

from errtrace.inbound.overdue.runners import Runner, TrioTask, scheduler
from errtrace.rules.frames import Frame, distance, is_own
from errtrace.runtime.scope import WorkScope, current_scope
from errtrace.runtime.threads import Bell

#: The seconds after which a loop that has not answered is looked at, and then looked at again.
_LOOKS = (0.05, 0.25)
_DEEPEST = 1000
_MOST_STRANDS = 32
_PREFIXES = {CoroutineType: "cr", GeneratorType: "gi", AsyncGeneratorType: "ag"}
#: Its function `run` is at the foot of all work that a request hands to a standard thread pool.
_POOLS = "errtrace.integrations.concurrency.thread_pools"
#: By module, the functions in which a task or thread waits for another.
_HANDING_OVER = {
    "starlette.middleware.base": ("call_next",),
    "asyncio.tasks": ("_wait", "_wait_for_one", *(("wait_for",) if sys.version_info < (3, 12) else ())),
    "asyncio.taskgroups": ("__aexit__",),
    "asyncio.threads": ("to_thread",),
    "anyio._backends._asyncio": ("__aexit__",),
    "trio._core._run": ("__aexit__",),
    "asgiref.sync": ("__call__",),
    "concurrent.futures._base": ("result", "wait", "as_completed"),
    "multiprocessing.pool": ("get", "next"),
}
#: How far from the innermost frame such a function can be.
_NEAR = 8


@dataclass(eq=False)
class _Strand:
    """One task or thread."""

    frames: list[FrameType]
    #: The task, or the ident of the thread, that it is known to wait for.
    awaits: Any = None
    #: It waits for a bare future, as `run_in_executor` returns.
    on_future: bool = False

    def nearness(self) -> int:
        """2 with a frame of the application's, 1 with one of an installed package, which may be the same."""
        return 2 - min((distance(frame.f_code.co_filename) for frame in self.frames), default=2)

    def hands_over(self) -> bool:
        for frame in reversed(self.frames[-_NEAR:]):
            if is_own(frame.f_code.co_filename):
                return False
            if frame.f_code.co_name in _HANDING_OVER.get(frame.f_globals.get("__name__", ""), ()):
                return True
        return False


class Snapshot:
    """One look at the process, shared by all the requests that are reported together."""

    def __init__(self) -> None:
        self._blockers: dict[int, list[Frame]] = {}
        self._tasks: dict[object, dict[object, list[Any]]] = {}

    def stack(self, scope: WorkScope, runner: Runner) -> list[Frame]:
        thread, root = runner
        root = root.task if isinstance(root, TrioTask) else root
        parts = [*self._tasks_of(scope, root)[:_MOST_STRANDS], *self._pool_threads.get(scope, ())]
        others = {part: self._strand(part, thread) for part in parts[: 2 * _MOST_STRANDS] if part is not root}
        strand: _Strand | None = self._strand(thread if root is None else root, thread)
        frames: list[FrameType] = []
        for _ in range(_MOST_STRANDS):
            if strand is None:
                break
            frames += strand.frames
            if strand.awaits is not None:
                strand = others.pop(strand.awaits, None) or self._strand(strand.awaits, thread)
            elif strand.hands_over():
                strand = _take_likeliest(others)
            else:
                threads = [part for part in others if isinstance(part, int)] if strand.on_future else []
                strand = others.pop(threads[0]) if threads else None
        return _plain(frames)

    def blocker(self, runner: Runner) -> list[Frame]:
        """The stack of the code that keeps the request's event loop from running. Empty if it runs."""
        thread, task = runner
        if thread not in self._blockers and (schedule := scheduler(task)) is not None:
            self._blockers[thread], answer = [], Bell()
            with suppress(RuntimeError):  # the loop has closed
                schedule(answer.ring)
                self._blockers[thread] = _stuck(thread, answer, greenlets=hasattr(task, "gr_frame"))
        return self._blockers.get(thread, [])

    def _strand(self, part: Any, thread: int) -> _Strand:
        """`part` is a task or greenlet that runs on `thread`, or the ident of any thread."""
        if isinstance(part, int):
            return _Strand(_outward(sys._current_frames().get(part)))
        if hasattr(part, "gr_frame"):  # None for the greenlet that is running
            return _Strand(_outward(part.gr_frame or (sys._current_frames().get(thread) if part else None)))
        chain = list(_awaited(part.get_coro() if hasattr(part, "get_coro") else part.coro))
        if not chain:
            return _Strand([])
        if getattr(chain[0][0], "cr_running", False):
            frames = _outward(sys._current_frames().get(thread))
            if chain[0][1] in frames:
                return _Strand(frames[frames.index(chain[0][1]) :])
        waiter = getattr(part, "_fut_waiter", None)
        awaits = _awaited_task(waiter) or _worker_thread(*chain[-1])
        bare = waiter is not None and distance(chain[-1][1].f_code.co_filename) < 2
        return _Strand([frame for _, frame in chain], awaits, on_future=bare)

    def _tasks_of(self, scope: WorkScope, root: Any) -> list[Any]:
        if hasattr(root, "child_nurseries"):
            tasks = [root]
            for task in tasks:
                if len(tasks) < _MOST_STRANDS:
                    tasks += [child for nursery in task.child_nurseries for child in nursery.child_tasks]
            return tasks
        if not hasattr(root, "get_loop"):
            return []
        if (loop := root.get_loop()) not in self._tasks:
            by_scope = self._tasks[loop] = defaultdict(list)
            for task in sys.modules["asyncio"].all_tasks(loop):
                by_scope[_scope_of(task)].append(task)
        return self._tasks[loop].get(scope, [])

    @cached_property
    def _pool_threads(self) -> dict[object, list[int]]:
        threads = defaultdict(list)
        for ident, innermost in sys._current_frames().items():
            for frame in _outward(innermost):
                if frame.f_code.co_name == "run" and frame.f_globals.get("__name__") == _POOLS:
                    threads[frame.f_locals.get("scope")].append(ident)
                    break
        return threads


def _take_likeliest(others: dict[Any, _Strand]) -> _Strand | None:
    """Those that wait for yet another come first. Of the rest, a handler is deeper than a helper."""
    ranks = {part: (each.hands_over(), each.nearness(), len(each.frames)) for part, each in others.items()}
    useful = [part for part, rank in ranks.items() if rank[0] or rank[1] or others[part].awaits]
    return others.pop(max(useful, key=ranks.__getitem__)) if useful else None


def _stuck(thread: int, answer: Bell, *, greenlets: bool) -> list[Frame]:
    """What a loop is running, if it is at the same work or line at each look. Otherwise it is only busy."""
    looks = []
    for seconds in _LOOKS:
        if answer.wait(seconds):
            return []
        frames = _outward(sys._current_frames().get(thread))
        frames = frames if greenlets else _step(frames)
        if not frames or frames[-1].f_globals.get("__name__") == "gevent.hub":
            return []
        looks.append((frames[0], _plain(frames)))
    (first, before), (second, stack) = looks
    return stack if first is second or before[-1] == stack[-1] else []


def _outward(frame: FrameType | None) -> list[FrameType]:
    """A frame and its callers, outermost first."""
    frames: list[FrameType] = []
    while frame is not None and len(frames) < _DEEPEST:
        frames.append(frame)
        frame = frame.f_back
    return frames[::-1]


def _step(frames: list[FrameType]) -> list[FrameType]:
    """Of an event loop's thread, the task or callback that it is running, less the code that started it."""
    for index, frame in enumerate(frames):
        if frame.f_code.co_flags & CO_COROUTINE:
            return frames[index:]
    loops = ("asyncio.", "trio.", "uvloop", "selectors")
    inside = [i for i, frame in enumerate(frames) if frame.f_globals.get("__name__", "").startswith(loops)]
    return frames[inside[-1] + 1 :] if inside else frames


def _awaited(awaitable: Any) -> Iterator[tuple[Any, FrameType]]:
    """A suspended coroutine and those that it awaits, each with its frame."""
    for _ in range(_DEEPEST):
        if type(awaitable) not in _PREFIXES:
            # What `__await__` and `__anext__` return shows its coroutine to the garbage collector alone.
            awaitable = next((each for each in gc.get_referents(awaitable) if type(each) in _PREFIXES), None)
        prefix = _PREFIXES.get(type(awaitable))
        if prefix is None or (frame := getattr(awaitable, f"{prefix}_frame")) is None:
            return
        yield awaitable, frame
        awaitable = getattr(awaitable, "gi_yieldfrom" if prefix == "gi" else f"{prefix}_await")


def _awaited_task(future: Any) -> Any:
    """The task that is awaited directly, or the first of a `gather` that has yet to end."""
    futures = getattr(future, "_children", (future,))
    return next((each for each in futures if hasattr(each, "get_coro") and not each.done()), None)


def _worker_thread(coroutine: Any, frame: FrameType) -> int | None:
    """anyio, and so Starlette, has a pool of its own. The coroutine that waits for a worker holds it."""
    if frame.f_code.co_name != "run_sync_in_worker_thread":
        return None
    held = gc.get_referents(coroutine)
    return next((each.ident for each in held if issubclass(type(each), threading.Thread)), None)


def _scope_of(task: Any) -> WorkScope | None:
    # Before Python 3.12, a task shows its context to the garbage collector alone.
    held = [task.get_context()] if hasattr(task, "get_context") else gc.get_referents(task)
    return next((each.get(current_scope) for each in held if type(each) is Context), None)


def _plain(frames: list[FrameType]) -> list[Frame]:
    return [(frame.f_code.co_filename, frame.f_lineno or 0, frame.f_code.co_name) for frame in frames]
