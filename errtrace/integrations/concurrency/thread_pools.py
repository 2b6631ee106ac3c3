"""Keeps work that is handed to a thread pool inside its request.

Only errtrace's context and the trace's are carried over. The application's own context variables stay
behind, as they do without errtrace.
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

from errtrace.runtime.patches import Function, patch
from errtrace.runtime.scope import WorkScope, current_scope


def install(module: ModuleType) -> None:
    patch(module.ThreadPoolExecutor, "submit", partial(_submitting, module.ThreadPoolExecutor))


def pools(module: ModuleType) -> None:
    # ThreadPool inherits these from the process pool, whose work must stay fit to be pickled.
    for name in ("apply_async", "_map_async", "imap", "imap_unordered"):
        patch(module.ThreadPool, name, partial(_submitting, module.ThreadPool))


def _submitting(threaded: type, original: Function) -> Function:
    def submit(pool: Any, /, *args: Any, **options: Any) -> Any:
        scope = current_scope.get()
        # From Python 3.14 a subclass runs its work in other interpreters, and pickles it.
        plain = isinstance(pool, threaded) and "Interpreter" not in type(pool).__name__
        if scope is not None and plain and args and callable(args[0]):
            args = (_carrying(scope, args[0]), *args[1:])
        return original(pool, *args, **options)

    return submit


def _carrying(scope: WorkScope, function: Callable[..., Any]) -> Callable[..., Any]:
    # Imported here, as many programs that never serve a request use a pool.
    from opentelemetry import context

    from errtrace.outbound.call import blocks

    trace_context, open_blocks = context.get_current(), blocks.get()

    def run(*args: Any, **options: Any) -> Any:
        tokens = current_scope.set(scope), blocks.set(open_blocks), context.attach(trace_context)
        try:
            return function(*args, **options)
        finally:
            context.detach(tokens[2])
            blocks.reset(tokens[1])
            current_scope.reset(tokens[0])

    return run
