"""Keeps work that is handed to a thread pool inside its request.

Only errtrace's context and the trace's are carried over. The application's own context variables stay
behind, as they do without errtrace.
"""

import math
from collections.abc import Callable
from functools import partial
from time import perf_counter
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from errtrace.outbound.deadlines import Timer, timers
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.runtime.scope import WorkScope, current_scope

#: By future, a timer around its work's calls. It expires when a wait for the result runs out.
_waits: WeakKeyDictionary[object, Timer] = WeakKeyDictionary()


def install(module: ModuleType) -> None:
    patch(module.ThreadPoolExecutor, "submit", _submitting)
    patch(module._base.Future, "add_done_callback", _calling_back)
    patch(module._base.Future, "result", _waiting)


def pools(module: ModuleType) -> None:
    for name in ("apply_async", "_map_async", "imap", "imap_unordered"):
        patch(module.ThreadPool, name, partial(_applying, module.ThreadPool))


def _submitting(original: Function) -> Function:
    def submit(pool: Any, /, *args: Any, **options: Any) -> Any:
        scope = current_scope.get()
        # From Python 3.14 a subclass runs its work in other interpreters, and pickles it.
        if scope is None or "Interpreter" in type(pool).__name__ or not (args and callable(args[0])):
            return original(pool, *args, **options)
        wait = Timer()
        future = original(pool, _carrying(scope, args[0], wait), *args[1:], **options)
        _remember(future, wait)
        return future

    return submit


@guarded
def _remember(future: object, wait: Timer) -> None:
    _waits[future] = wait


@guarded
def _ran_out(future: object, seconds: float | None) -> None:
    """None takes it back, for a future that is waited for again."""
    if (wait := _waits.get(future)) is not None:
        wait.ends, wait.length = (math.inf, math.inf) if seconds is None else (perf_counter(), float(seconds))


def _waiting(original: Function) -> Function:
    def result(future: Any, timeout: Any = None) -> Any:
        try:
            _ran_out(future, None)
            return original(future, timeout)
        except TimeoutError:
            if timeout and not future.done():
                _ran_out(future, timeout)
            raise
        finally:
            del future  # it holds its exception, whose traceback holds this frame

    return result


def _calling_back(original: Function) -> Function:
    """A future's callbacks run in whichever thread finishes it."""

    def add_done_callback(future: Any, fn: Any) -> Any:
        scope = current_scope.get()
        return original(future, _carrying(scope, fn) if scope is not None and callable(fn) else fn)

    return add_done_callback


def _applying(threaded: type, original: Function) -> Function:
    def apply(pool: Any, /, *args: Any, **options: Any) -> Any:
        # ThreadPool inherits these methods from the process pool, whose work must stay fit to be pickled.
        if (scope := current_scope.get()) is not None and isinstance(pool, threaded):
            if args and callable(args[0]):
                args = (_carrying(scope, args[0]), *args[1:])
            for name in ("func", "callback", "error_callback"):
                if callable(options.get(name)):
                    options[name] = _carrying(scope, options[name])
        return original(pool, *args, **options)

    return apply


def _carrying(scope: WorkScope, function: Callable[..., Any], *waits: Timer) -> Callable[..., Any]:
    # Imported here, as many programs that never serve a request use a pool.
    from opentelemetry import context

    from errtrace.outbound.call import blocks

    trace_context, open_blocks, deadlines = context.get_current(), blocks.get(), (*timers.get()[-16:], *waits)

    def run(*args: Any, **options: Any) -> Any:
        tokens = current_scope.set(scope), blocks.set(open_blocks), timers.set(deadlines)
        attached = context.attach(trace_context)
        try:
            return function(*args, **options)
        finally:
            context.detach(attached)
            timers.reset(tokens[2])
            blocks.reset(tokens[1])
            current_scope.reset(tokens[0])

    return run
