"""asyncio keeps no list of the timeouts in force, so entering and leaving one is noted."""

import asyncio
import math
import sys
from time import perf_counter
from types import FrameType, ModuleType
from typing import Any

from errtrace.outbound.deadlines import Timer, pop, push
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_TIMER = "_errtrace_timer"
_DELAY = "_errtrace_delay"


def install(module: ModuleType) -> None:
    patch(asyncio.Timeout, "__init__", _creating)
    patch(asyncio.Timeout, "__aenter__", _entering)
    patch(asyncio.Timeout, "__aexit__", _leaving)
    patch(asyncio.Timeout, "reschedule", _rescheduling)
    if sys.version_info < (3, 12):  # later, wait_for is built on Timeout
        patch(asyncio, "wait_for", _waiting)


def _creating(original: Function) -> Function:
    def create(self: Any, *args: Any, **options: Any) -> None:
        original(self, *args, **options)
        _keep_delay(self, sys._getframe().f_back)

    return create


@guarded
def _keep_delay(timeout: Any, caller: FrameType | None) -> None:
    """A Timeout knows only when it ends, and any pause makes the time left less than the delay that was set.

    The delay is read from the frame of `asyncio.timeout`, as a patch would miss whoever has imported that.
    """
    if caller is None or caller.f_globals is not vars(asyncio.timeouts):
        return
    if (delay := caller.f_locals.get("delay")) is not None:
        setattr(timeout, _DELAY, (timeout.when(), float(delay)))


def _entering(original: Function) -> Function:
    async def enter(self: Any) -> Any:
        entered = await original(self)
        setattr(self, _TIMER, push(Timer()))
        _follow(self)
        return entered

    return enter


def _rescheduling(original: Function) -> Function:
    def reschedule(self: Any, when: float | None) -> None:
        original(self, when)
        if hasattr(self, _TIMER):
            _follow(self)

    return reschedule


@guarded
def _follow(timeout: Any) -> None:
    timer, when = getattr(timeout, _TIMER), timeout.when()
    now = perf_counter()  # before the loop's clock, so that after a pause the timer still ends in time
    left = math.inf if when is None else when - asyncio.get_running_loop().time()
    first_when, delay = getattr(timeout, _DELAY, (when, left))
    timer.ends, timer.length = now + left, delay if when == first_when else left


def _leaving(original: Function) -> Function:
    async def leave(self: Any, *details: Any) -> Any:
        if hasattr(self, _TIMER):
            pop(getattr(self, _TIMER))
        return await original(self, *details)

    return leave


def _waiting(original: Function) -> Function:
    async def wait_for(fut: Any, timeout: Any) -> Any:
        if not isinstance(timeout, int | float):
            return await original(fut, timeout)
        timer = push(Timer(perf_counter() + timeout, timeout))
        try:
            return await original(fut, timeout)
        finally:
            pop(timer)

    return wait_for
