"""Calls that a library makes for its own purposes, as a job queue does to its broker, are not recorded.

OpenTelemetry's own switch will not do: it would silence the application's instrumentation too.
"""

from contextvars import ContextVar
from typing import Any

from errtrace.runtime.patches import Function
from errtrace.runtime.scope import current_scope

muted: ContextVar[bool] = ContextVar("errtrace.muted", default=False)

#: True in a queue's worker, whose polling and heartbeats run in threads and greenlets of its own.
between_jobs = False


def is_muted() -> bool:
    return muted.get() or (between_jobs and current_scope.get() is None)


def muting(original: Function, *, mute: bool = True) -> Function:
    """For `patch`. `mute=False` is for a method in which the library calls the application back."""

    def call(*args: Any, **options: Any) -> Any:
        token = muted.set(mute)
        try:
            return original(*args, **options)
        finally:
            muted.reset(token)

    return call
