"""The timers around a call, which tell a deadline that expired from a call that was abandoned.

Both arrive as a cancellation. The timers in force are kept in the context, where child tasks inherit them.
"""

import math
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass
from time import perf_counter

from errtrace.runtime.guard import guarded

# Some event loops keep time in whole milliseconds, and so fire a little early by our clock.
_CLOCK_SLACK = 0.005
_MAX_NESTING = 16


@dataclass(slots=True, eq=False)
class Timer:
    #: On the perf_counter clock.
    ends: float = math.inf
    length: float = math.inf

    def expired(self) -> bool:
        return self.ends <= perf_counter() + _CLOCK_SLACK


timers: ContextVar[tuple[Timer, ...]] = ContextVar("errtrace.timers", default=())
#: For libraries that keep their own list: each gives the seconds left in the current task's cancel scopes.
cancel_scopes: list[Callable[[], Iterable[float]]] = []


def push(timer: Timer) -> Timer:
    timers.set((*timers.get()[-_MAX_NESTING:], timer))
    return timer


def pop(timer: Timer) -> None:
    timers.set(tuple(each for each in timers.get() if each is not timer))
    if not timer.expired():
        timer.ends = math.inf  # for the tasks that inherited it, and outlive it


def first(candidates: tuple[Timer, ...], started: float) -> Timer | None:
    """The first of these timers to fire during a call."""
    running = [timer for timer in candidates if started - _CLOCK_SLACK < timer.ends < math.inf]
    return min(running, key=lambda timer: timer.ends, default=None)


@guarded
def nearest(started: float) -> Timer | None:
    """The timer that cuts the current task's call short, or would."""
    now = perf_counter()
    # A cancel scope does not keep its length, so what it left for the call stands in.
    ends = [now + left for seconds_left in cancel_scopes for left in seconds_left()]
    scopes = [Timer(end, max(0.0, end - started)) for end in ends]
    return first((*timers.get(), *scopes), started)
