"""`job()`: makes any code a job."""

from copy import copy
from types import TracebackType
from typing import Self

from opentelemetry import context
from opentelemetry.context import Context

from errtrace.inbound.job import SOFT_TIME_LIMIT, STOPPED, Job
from errtrace.inbound.request_id import keep_or_make
from errtrace.rules.transport import type_names
from errtrace.runtime import process, state
from errtrace.runtime.decorators import F, inside_block
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import current_scope
from errtrace.telemetry import providers

#: The attempts under way in this process, and the block of each.
_under_way: dict[Job, "job"] = {}


class job:
    """Mark a block, or a function, as one attempt at the job `name`. An exception that leaves it fails it.

    `request_id` continues the request that queued the job. `attempt` counts from 1. `final` is false when
    a failure will be followed by another attempt, and may be set on this object until the block ends.
    """

    def __init__(
        self, name: str, *, request_id: str | None = None, attempt: int = 1, final: bool = True
    ) -> None:
        if callable(name):
            raise TypeError('job() needs a name: write @errtrace.job("name")')
        self._name = name
        self._request_id = request_id
        self._attempt = attempt
        self.final = final
        #: Several are open at once when this is shared between tasks, or nested.
        self._open: list[Job] = []

    def __enter__(self) -> Self:
        self._enter()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._leave(error)

    async def __aenter__(self) -> Self:
        self._enter()
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._leave(error)

    def __call__(self, function: F) -> F:
        def block(*arguments: object) -> job:
            own = copy(self)
            own._open = []
            return own

        return inside_block("job", function, block)

    @guarded
    def _enter(self) -> None:
        if not state.on:
            return
        outer = current_scope.get()
        inherited = None if outer is None else outer.request_id
        request_id = keep_or_make(_text(self._request_id) or inherited)
        attempt = _text(self._attempt)
        attempt = attempt if attempt.isdecimal() and len(attempt) < 10 else "1"
        work = Job(_text(self._name), request_id, max(0, int(attempt) - 1))
        self._open.append(work)
        _under_way[work] = self
        work.enter()
        # A consumer loop may itself run inside a job, whose trace is not its messages'.
        work.begin_span(context.get_current() if inherited in (None, request_id) else Context())
        process.flush_on_sigterm()

    @guarded
    def _leave(self, error: BaseException | None) -> None:
        if not self._open:
            return
        current = current_scope.get()
        work = current if isinstance(current, Job) and current in self._open else self._open[-1]
        self._open.remove(work)
        _under_way.pop(work, None)
        try:
            if error is not None and "arq.Retry" in type_names(error):
                work.error, work.final = error.__cause__ or error.__context__, False
                return
            if not (error is None or _is_clean_exit(error)):
                work.error = error
                work.code = SOFT_TIME_LIMIT if "rq.JobTimeoutException" in type_names(error) else None
            work.final = bool(self.final) or (work.error is None and work.recorded is None)
        finally:
            work.end()
            work.leave()


@guarded
def _report_terminated() -> None:
    """SIGTERM's default action leaves no block. It is how `timeout` and Kubernetes stop a cron script."""
    for work, block in reversed(_under_way.copy().items()):
        work.code, work.finding, work.final = "terminated", STOPPED, bool(block.final)
        work.end()
    if _under_way:
        providers.flush()


def _text(value: object) -> str:
    """A message's headers hold bytes, numbers and UUIDs as often as text."""
    return value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)


def _is_clean_exit(error: BaseException) -> bool:
    return isinstance(error, GeneratorExit) or (isinstance(error, SystemExit) and error.code in (None, 0))


process.at_sigterm.append(_report_terminated)
process.at_fork(_under_way.clear)
