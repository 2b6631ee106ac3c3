"""asyncio keeps no list of the timeouts in force, so entering and leaving one is noted."""

import asyncio
import math
import sys
from time import perf_counter
from types import ModuleType
from typing import Any

from errtrace.outbound.deadlines import Timer, pop, push
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_TIMER = "_errtrace_timer"


def install(module: ModuleType) -> None:
    patch(asyncio.Timeout, "__aenter__", _entering)
    patch(asyncio.Timeout, "__aexit__", _leaving)
    patch(asyncio.Timeout, "reschedule", _rescheduling)
    if sys.version_info < (3, 12):  # later, wait_for is built on Timeout
        patch(asyncio, "wait_for", _waiting)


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
    timer.length = math.inf if when is None else when - asyncio.get_running_loop().time()
    timer.ends = perf_counter() + timer.length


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
