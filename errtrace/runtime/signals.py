"""Keeps the application's signals away from errtrace's threads.

The kernel gives a signal to any thread that has not blocked it. Were that one of errtrace's, a signal that
the application has blocked, to wait for it or to put it off, would end the process or run its handler.
"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

#: These are a thread's own faults, and cannot wait.
_FAULTS = ("SIGSEGV", "SIGBUS", "SIGFPE", "SIGILL", "SIGABRT", "SIGSYS", "SIGTRAP")
_BLOCKED = signal.valid_signals() - {getattr(signal, name, None) for name in _FAULTS}


@contextmanager
def blocked() -> Iterator[None]:
    """Around the start of a thread, which inherits the block. No greenlet may be switched to inside it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # In two calls, as either may run a handler that raises.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, _BLOCKED)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
