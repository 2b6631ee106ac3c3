"""The process that runs a task: the attempt begins and ends with Celery's own signals.

errtrace wraps the sending of the two signals. A receiver would run before or after those of other
instrumentation, depending on which was set up first.
"""

import math
import sys
from time import monotonic
from types import ModuleType
from typing import Any

from opentelemetry import context, trace
from opentelemetry.context import Context
from opentelemetry.trace import SpanKind

from errtrace.inbound.job import HARD_TIME_LIMIT, SOFT_TIME_LIMIT
from errtrace.integrations.jobs.celery.attempt import RETRIES_SPENT, TaskAttempt
from errtrace.outbound import muting
from errtrace.rules.declared import read_declared
from errtrace.rules.transport import type_names
from errtrace.runtime import process, state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch
from errtrace.telemetry.sdk import OwnTracerProvider

#: How long a pool's child waits for a failure to be delivered, and how long it then does not if in vain.
_DELIVERY_WAIT = 1.0
_DELIVERY_PAUSE = 60.0

#: The attempts under way in this process, by the id() of their request.
under_way: dict[int, TaskAttempt] = {}
_waited_in_vain = -math.inf


def connect(signals: ModuleType) -> None:
    # Celery sends neither signal unless it has a receiver.
    signals.task_prerun.connect(_listen, weak=False)
    signals.task_postrun.connect(_listen, weak=False)
    signals.worker_process_shutdown.connect(_child_ends, weak=False)


def install(tracing: ModuleType) -> None:
    patch(tracing, "send_prerun", _beginning)
    patch(tracing, "send_postrun", _ending)


def _listen(**details: object) -> None:
    pass


def _child_ends(**details: object) -> None:
    """The child leaves by os._exit, and its parent may end it sooner once told that it is leaving."""
    if state.on:
        guarded(process.flush_without_atexit)()


def _in_pool_child() -> bool:
    module = sys.modules.get("billiard.process")
    return module is not None and getattr(module.current_process(), "index", None) is not None


def _told_to_end() -> bool:
    """Whether billiard has had the signal, which it raises as SystemExit wherever the task is."""
    return bool(getattr(sys.modules.get("billiard.common"), "_should_have_exited", [False])[0])


def _beginning(original: Function) -> Function:
    def send_prerun(*args: Any, **details: Any) -> Any:
        job = _begin(details.get("task")) if state.on else None
        if job is None:
            return original(*args, **details)
        before = context.get_current()
        try:
            return original(*args, **details)
        finally:
            _begin_span(job, before)

    return send_prerun


@guarded
def _begin(task: Any) -> TaskAttempt:
    job = under_way[id(task.request)] = TaskAttempt(task, task.request)
    job.enter()
    if _in_pool_child():
        muting.between_jobs = True
    return job


@guarded
def _begin_span(job: TaskAttempt, before: Context) -> None:
    span = trace.get_current_span()
    made = span is not trace.get_current_span(before) and span.get_span_context().is_valid
    theirs = made and getattr(span, "kind", SpanKind.CONSUMER) is SpanKind.CONSUMER
    parent = before if job.eager else job.sender() or Context()
    job.begin_span(parent, span if theirs else None)


def _ending(original: Function) -> Function:
    def send_postrun(*args: Any, **details: Any) -> Any:
        job = _take(details.get("task")) if under_way else None
        if job is None:
            return original(*args, **details)
        try:
            _end(job, details.get("state"), details.get("retval"), sys.exception())
            return original(*args, **details)
        finally:
            job.leave()
            if job.urgent:
                _deliver(job)

    return send_postrun


@guarded
def _take(task: Any) -> TaskAttempt | None:
    return under_way.pop(id(task.request), None)


@guarded
def _end(job: TaskAttempt, ending: str | None, result: object, escaping: BaseException | None) -> None:
    error = escaping if escaping is not job.handling else None
    in_child = not job.eager and _in_pool_child()
    # The parent reports a task that its child does not live to finish, as only it knows why.
    reported = not (in_child and ending != "SUCCESS" and (isinstance(error, SystemExit) or _told_to_end()))
    try:
        if error is None and ending != "SUCCESS" and isinstance(result, BaseException):
            error = result
        if error is not None:
            _read(job, error)
        job.urgent = in_child and job.is_failure()
    finally:
        job.handling = None
        job.end(reported=reported)


def _read(job: TaskAttempt, error: BaseException) -> None:
    kinds, task = type_names(error), job.task
    if "celery.Ignore" in kinds:
        return
    if "celery.Retry" in kinds:
        # One that the task has raised by itself, not by retry(), queues nothing.
        job.final = job.final and vars(error).get("sig") is None
        job.error = _reason(job, error, vars(error).get("exc"))
    elif "celery.Reject" in kinds:
        job.final = job.final and not (task.acks_late and vars(error).get("requeue"))
        job.code, job.error = "rejected", _reason(job, error, vars(error).get("reason")) or error
    else:
        job.error = error
    kinds = type_names(job.error)
    if "billiard.SoftTimeLimitExceeded" in kinds or _caused_by_soft_limit(job.error):
        job.code, job.limit = SOFT_TIME_LIMIT, job.soft_limit
    elif "gevent.Timeout" in kinds and job.hard_limit:
        job.code, job.limit = HARD_TIME_LIMIT, job.hard_limit
    elif "celery.MaxRetriesExceededError" in kinds:
        job.code = RETRIES_SPENT


def _caused_by_soft_limit(error: BaseException | None) -> bool:
    behind = error and (error.__cause__ or error.__context__)
    return "billiard.SoftTimeLimitExceeded" in type_names(behind)


def _reason(job: TaskAttempt, request: BaseException, stated: object) -> BaseException | None:
    """The exception for which a task asks to be retried or rejected."""
    handled = request.__context__ if request.__context__ is not job.handling else None
    if not isinstance(stated, BaseException):
        return handled
    # Celery puts a copy in the place of one that cannot be pickled, and a copy leads to no failed call.
    return stated if handled is None or stated.__traceback__ or read_declared(stated) else handled


@guarded
def _deliver(job: TaskAttempt) -> None:
    """The child's next task may get it killed, and with it whatever waits in its export queue."""
    global _waited_in_vain
    provider = job.telemetry.tracer_provider
    if not isinstance(provider, OwnTracerProvider) or monotonic() - _waited_in_vain < _DELIVERY_PAUSE:
        return
    if not provider.force_flush(int(_DELIVERY_WAIT * 1000)):
        _waited_in_vain = monotonic()
