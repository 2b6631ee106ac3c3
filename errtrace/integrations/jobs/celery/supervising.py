"""The worker's main process reports the attempts that cannot report themselves: killed, lost or revoked."""

from time import perf_counter, time
from types import ModuleType
from typing import Any

from opentelemetry.context import Context

from errtrace.inbound.job import HARD_TIME_LIMIT, STOPPED, WORKER_LOST
from errtrace.integrations.jobs.celery.attempt import TaskAttempt
from errtrace.integrations.jobs.celery.running import under_way
from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import FailureClass, Outcome, Verdict
from errtrace.outbound.muting import muting
from errtrace.redaction.exceptions import describe
from errtrace.rules.transport import type_names
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

# What the attempt had written has died with its process.
_DIED = Finding(FailureClass.INTERNAL, Verdict.VERIFY_FIRST, "outcome_unknown", Outcome.UNKNOWN)
_REVOKED = Finding(FailureClass.CANCELLED, Verdict.NEVER, "revoked")


def install(requests: ModuleType) -> None:
    patch(requests.Request, "on_failure", _failing)
    # Not the signal task_revoked, which comes after a terminated greenlet has ended.
    patch(requests.Request, "_announce_revoked", _revoking)


def _failing(original: Function) -> Function:
    def on_failure(request: Any, exc_info: Any, *args: Any, **options: Any) -> Any:
        # `return_ok` says that the child has returned the failure, and so has reported it.
        job = _died(request, exc_info) if state.on and not options.get("return_ok") else None
        if job is None:
            return original(request, exc_info, *args, **options)
        try:
            # Inside the job, so that the error callbacks which this queues carry its request ID.
            return muting(original)(request, exc_info, *args, **options)
        finally:
            job.logs = None  # they are the main process's, not the task's
            job.end()
            job.leave()

    return on_failure


@guarded
def _died(request: Any, exc_info: Any) -> TaskAttempt | None:
    error = getattr(exc_info.exception, "exc", exc_info.exception)
    kinds, task = type_names(error), request.task
    if request._already_revoked:
        return None
    if request._already_cancelled:  # the worker has lost its broker or is stopping; the message comes again
        code, finding, again = "terminated", STOPPED, task.acks_late
    elif "billiard.TimeLimitExceeded" in kinds:
        code, finding, again = HARD_TIME_LIMIT, _DIED, task.acks_late and not task.acks_on_failure_or_timeout
    elif "billiard.WorkerLostError" in kinds:
        code, finding, again = WORKER_LOST, _DIED, task.acks_late and task.reject_on_worker_lost
    elif isinstance(error, SystemExit):
        code, finding, again = WORKER_LOST, _DIED, False
    else:
        return None
    job = _attempt(request)
    job.code, job.finding, job.final = code, finding, not again
    # Not as its exception, whose stack is the pool's and would put all tasks that die in one group.
    job.death = describe(error).chain[:1]
    job.limit = job.hard_limit if code == HARD_TIME_LIMIT else None
    return job


def _revoking(original: Function) -> Function:
    def _announce_revoked(request: Any, reason: str, *args: Any, **options: Any) -> Any:
        if state.on:
            _revoked(request, reason)
        return original(request, reason, *args, **options)

    return _announce_revoked


@guarded
def _revoked(request: Any, reason: str) -> None:
    """The reason is "revoked", "expired" or "terminated"."""
    if request._already_revoked:
        return
    here = next((each for each in list(under_way.values()) if each.task_id == request.id), None)
    job = here if here is not None and reason == "terminated" else _attempt(request)
    job.code, job.finding = reason, _REVOKED
    if job is not here:  # a greenlet reports itself as it is killed
        job.end()
        job.leave()


def _attempt(request: Any) -> TaskAttempt:
    job = TaskAttempt(request.task, request._context)
    if request.time_start:
        job.started = perf_counter() - max(0.0, time() - request.time_start)
    job.enter()
    job.begin_span(job.sender() or Context())
    return job
