"""Messages that a worker throws away unrun, as when it is older than the service that queued the task."""

from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Any

from opentelemetry.context import Context

from errtrace.integrations.jobs.celery.attempt import TaskAttempt
from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import FailureClass, Outcome, Verdict
from errtrace.outbound.muting import muting
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_DISCARDED = Finding(FailureClass.INTERNAL, Verdict.NEVER, "discarded", Outcome.NOT_APPLIED)


def install(consumer: ModuleType) -> None:
    patch(consumer.Consumer, "on_unknown_task", partial(_discarding, "unregistered_task"))
    patch(consumer.Consumer, "on_invalid_task", partial(_discarding, "unreadable_message"))
    patch(consumer.Consumer, "on_decode_error", partial(_discarding, "unreadable_message"))


def _discarding(code: str, original: Function) -> Function:
    def discard(*args: Any, **options: Any) -> Any:
        if state.on and len(args) > 2:
            _report(code, message=args[-2])
        return muting(original)(*args, **options)

    return discard


@guarded
def _report(code: str, message: Any) -> None:
    """Only the headers are read. The body holds the arguments, and so may the error about it."""
    headers = message.headers
    if not isinstance(headers, dict) or "task" not in headers:
        return
    task = SimpleNamespace(name=headers["task"], time_limit=None, soft_time_limit=None, throws=())
    request = SimpleNamespace(
        **{name: headers.get(name) for name in ("id", "root_id", "retries")},
        headers=headers,
        delivery_info=message.delivery_info,
        is_eager=False,
        timelimit=None,
    )
    job = TaskAttempt(task, request)
    job.code, job.finding = code, _DISCARDED
    job.enter()
    job.begin_span(job.sender() or Context())
    job.end()
    job.leave()
