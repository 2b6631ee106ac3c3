"""Forks and exits: the moments at which buffered telemetry would be doubled or lost."""

import atexit
import math
import os
import signal
import sys
import threading
from collections.abc import Callable
from time import monotonic
from types import FrameType
from typing import Any

from errtrace.runtime.greenlets import where_it_may_wait
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

#: How long an exit waits for telemetry. An endpoint that is down must not hold a deployment up.
EXIT_WAIT = 5.0

_flushes: list[Callable[[], object]] = []
_last_words: list[Callable[[], object]] = []
#: More to flush when SIGTERM ends the process.
at_sigterm: list[Callable[[], object]] = []
_gave_up = -math.inf
#: For an exit that skips atexit: the process that has asked for a flush, and what else it flushes then.
_without_atexit: dict[int, Callable[[], object]] = {}
_pid = os.getpid()
_in_child: list[Callable[[], object]] = []
_catching_up: dict[int, threading.RLock] = {}
#: Sees errtrace's own handler, unlike the patched one.
_getsignal = signal.getsignal


def at_fork(in_child: Callable[[], object]) -> None:
    """Run this in every forked child: at once, or from `notice_fork` if Python was not told of the fork."""
    at_silent_fork(in_child)
    _at_announced_fork(in_child)


def at_silent_fork(in_child: Callable[[], object]) -> None:
    """Run this only after a fork in C, such as uWSGI's, which runs none of Python's fork hooks."""
    _in_child.append(in_child)


def _at_announced_fork(in_child: Callable[[], object]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=in_child)


def notice_fork() -> None:
    """Call this before using anything that `at_fork` resets. It costs one `getpid`."""
    if (pid := os.getpid()) != _pid:
        with _catching_up.setdefault(pid, threading.RLock()):
            if pid != _pid:
                for in_child in list(_in_child):
                    _catch_up(in_child)
                _settle()


@guarded
def _catch_up(in_child: Callable[[], object]) -> None:
    in_child()


def _settle() -> None:
    global _pid
    _pid = os.getpid()


def may_fork_silently() -> bool:
    """Whether this thread is loading the application in uWSGI's master, which then forks its workers."""
    worker_id = getattr(sys.modules.get("uwsgi"), "worker_id", None)
    return (
        worker_id is not None and worker_id() == 0 and threading.current_thread() is threading.main_thread()
    )


def at_exit(flush: Callable[[], object], then: Callable[[], object] | None = None) -> None:
    """`then` runs when the process has finished waiting for `flush`, or has given up."""
    if flush not in _flushes:
        _flushes.append(flush)
        _last_words.extend([then] if then else [])


def flush(*more: Callable[[], object]) -> None:
    """Deliver what is buffered, waiting at most EXIT_WAIT.

    Other threads do the work, because a signal handler may have interrupted a holder of its locks.
    """
    notice_fork()
    deadline, threads = monotonic() + EXIT_WAIT, []
    for each in (*_flushes, *more):
        thread = threading.Thread(target=each, name="errtrace-flush", daemon=True)
        try:
            thread.start()
        except RuntimeError:  # some Python versions start no thread at exit
            each()
        else:
            threads.append(thread)
    for thread in threads:
        thread.join(max(0, deadline - monotonic()))


def flush_at_exit(*more: Callable[[], object]) -> None:
    """One exit can come here by several ways, and waits only once for an endpoint that is down."""
    global _gave_up
    if (started := monotonic()) - _gave_up > EXIT_WAIT:
        flush(*more)
        if monotonic() - started >= EXIT_WAIT:
            _gave_up = monotonic()
        for each in _last_words:
            each()


def flush_before_os_exit(also: Callable[[], object]) -> None:
    """The process that a job queue forks for its jobs leaves by os._exit, which skips atexit."""
    if (pid := os.getpid()) not in _without_atexit:
        _without_atexit.clear()
        _without_atexit[pid] = also
    patch(os, "_exit", _flushing_first)


def flush_without_atexit() -> None:
    """Once, and not in a child that has merely inherited the request for it."""
    if (also := _without_atexit.pop(os.getpid(), None)) is not None:
        flush_at_exit(also)


def _flushing_first(original: Function) -> Function:
    def _exit(*args: Any, **options: Any) -> Any:
        try:
            flush_without_atexit()
        finally:
            original(*args, **options)

    return _exit


def is_multiprocessing_child() -> bool:
    module = sys.modules.get("multiprocessing.process")
    if module is None:
        return False
    # A spawned child has no parent yet while it imports the main module.
    return module.parent_process() is not None or hasattr(module.current_process(), "_inheriting")


def flush_when_worker_ends() -> None:
    """multiprocessing ends a forked child without atexit, and some servers make their workers with it."""
    if is_multiprocessing_child():
        from multiprocessing.util import Finalize

        Finalize(None, flush_at_exit, exitpriority=0)


def _terminate(number: int, frame: FrameType | None) -> None:
    if _getsignal(number) is not _terminate:
        return  # called on by the handler that replaced this one, which decides when the process ends
    signal.signal(number, signal.SIG_DFL)

    def end() -> None:
        try:
            flush_at_exit(*at_sigterm)
        finally:
            signal.raise_signal(number)

    where_it_may_wait(end)


def _hiding(original: Function) -> Function:
    """Applications look at the handler they find, to call it or to leave it be. They find the default."""

    def call(*args: Any, **options: Any) -> Any:
        handler = original(*args, **options)
        return signal.SIG_DFL if handler is _terminate else handler

    return call


def flush_on_sigterm() -> None:
    """Flush before SIGTERM's default action, which skips atexit. A handler of anybody else's stays.

    A pool's worker gets none: busy in C code, it would never run a Python handler, and so never end.
    """
    if "uwsgi" in sys.modules:
        return  # its handler is set in C, where Python does not see it
    in_main_thread = threading.current_thread() is threading.main_thread()
    if in_main_thread and _getsignal(signal.SIGTERM) is signal.SIG_DFL and not is_multiprocessing_child():
        try:
            signal.signal(signal.SIGTERM, _terminate)
        except ValueError:  # a subinterpreter, as under mod_wsgi
            return
        patch(signal, "signal", _hiding)
        patch(signal, "getsignal", _hiding)


def restore_sigterm() -> None:
    in_main_thread = threading.current_thread() is threading.main_thread()
    if in_main_thread and _getsignal(signal.SIGTERM) is _terminate:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


atexit.register(flush_at_exit)
_at_announced_fork(_settle)
_at_announced_fork(restore_sigterm)
