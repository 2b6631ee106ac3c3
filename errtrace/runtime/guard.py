"""Keeps errtrace's own errors away from the request. It never wraps the application's call."""

import logging
import signal
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from traceback import walk_tb
from typing import ParamSpec, TypeVar

from errtrace.redaction.exceptions import describe

P = ParamSpec("P")
T = TypeVar("T")

logger = logging.getLogger("errtrace")

#: How often each step has failed.
faults: Counter[str] = Counter()


def report(step: str, error: Exception) -> None:
    """Count a fault, and log the first of each step. An exception that is the host's is raised again."""
    if _is_from_signal_handler(error):
        raise error
    faults[step] += 1
    if faults[step] == 1:
        # The application's log handler may be the very thing that is broken.
        with suppress(Exception):
            logger.error(
                "errtrace step %s failed; requests are not affected, and repeats are only counted\n%s",
                step,
                describe(error).stacktrace,
            )


def _is_from_signal_handler(error: Exception) -> bool:
    """Celery's and RQ's time limits are raised by one, in whatever code is running. They are the host's."""
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    codes = [getattr(getattr(each, "func", each), "__code__", None) for each in handlers]
    return any(frame.f_code in codes for frame, _ in walk_tb(error.__traceback__))


def guarded(function: Callable[P, T]) -> Callable[P, T | None]:
    """Make a step of errtrace's own return None where it would raise."""
    step = f"{function.__module__.removeprefix('errtrace.')}.{function.__qualname__}"

    @wraps(function)
    def guard(*args: P.args, **kwargs: P.kwargs) -> T | None:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            report(step, error)
            return None

    return guard
