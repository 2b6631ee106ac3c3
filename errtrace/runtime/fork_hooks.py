"""Keeps the fork hooks of OpenTelemetry's SDK from harming a child."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from traceback import walk_stack
from typing import Any

from errtrace.runtime import signals, threads
from errtrace.runtime.imports import when_imported

_POOLS = "concurrent.futures.thread"


@contextmanager
def skipped_before_exec() -> Iterator[None]:
    """Around the building of providers, readers and processors, which start threads and register hooks.

    Unlike Python's own `subprocess`, gevent's runs every fork hook. The SDK's start threads and wait for
    them, which under gevent lets all the service's greenlets run on in the child, on the parent's sockets.
    """
    register = getattr(os, "register_at_fork", None)
    if register is None:
        yield
        return
    os.register_at_fork = ours = partial(_register, register)
    try:
        with _starting_threads():
            yield
    finally:
        if os.register_at_fork is ours:
            os.register_at_fork = register


def _register(register: Callable[..., None], **hooks: Any) -> None:
    if getattr(hook := hooks.get("after_in_child"), "__module__", "").startswith("opentelemetry."):
        hooks["after_in_child"] = partial(_unless_before_exec, hook)
    register(**hooks)


def _unless_before_exec(hook: Any) -> None:
    callers = (frame.f_globals.get("__name__") for frame, _ in walk_stack(sys._getframe()))
    if "gevent.subprocess" not in callers:
        with _starting_threads():
            hook()


def _starting_threads() -> AbstractContextManager[None]:
    """Under gevent the SDK's threads are greenlets, which get no signals of their own."""
    return nullcontext() if threads.is_patched() else signals.blocked()


def keep_pools_usable() -> None:
    """The SDK's hooks use a thread pool, and the pools' own hooks hold a lock across a fork.

    A child's hooks run in the order of their registration. So were errtrace to import the pools after the
    application had built a provider, that provider's hook would wait for the lock for ever.
    """
    if hasattr(os, "register_at_fork") and _POOLS not in sys.modules:
        when_imported(_POOLS, _make_lock_reentrant)


def _make_lock_reentrant(name: str, pools: Any) -> None:
    """The thread that forks holds it, and is the one that runs the child's hooks."""
    lock: Any = threading.RLock()
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock._at_fork_reinit
    )
    pools._global_shutdown_lock = lock
