"""anyio and trio. Their `current_effective_deadline` will not do: once cancelled, it does not say by what."""

import sys
from collections.abc import Iterator
from types import ModuleType

from errtrace.outbound.deadlines import cancel_scopes


def install(module: ModuleType) -> None:
    if _seconds_left not in cancel_scopes:
        cancel_scopes.append(_seconds_left)


def _seconds_left() -> Iterator[float]:
    asyncio, anyio, trio = map(sys.modules.get, ("asyncio", "anyio._backends._asyncio", "trio"))
    if asyncio is not None and (loop := asyncio._get_running_loop()) is not None:
        task = asyncio.current_task(loop)
        scope = getattr(anyio._task_states.get(task), "cancel_scope", None) if anyio and task else None
        while scope is not None:
            yield scope.deadline - loop.time()
            scope = None if scope.shield else scope._parent_scope
    elif trio is not None:
        try:
            status = trio.lowlevel.current_task()._cancel_status
        except RuntimeError:  # not inside trio
            return
        while status is not None:
            yield status._scope.deadline - trio.current_time()
            status = None if status._scope.shield else status.parent
