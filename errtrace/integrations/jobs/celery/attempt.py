"""An attempt at a Celery task, as its message describes it."""

import sys
from dataclasses import replace
from typing import Any

from opentelemetry import propagate
from opentelemetry.context import Context

from errtrace.inbound.job import Job
from errtrace.inbound.request_id import acceptable, keep_or_make
from errtrace.model.kinds import FailureClass
from errtrace.rules.explain import Explanation
from errtrace.rules.status import class_finding
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import current_scope
from errtrace.telemetry.spans import present

REQUEST_ID_HEADER = "errtrace_request_id"
RETRIES_SPENT = "max_retries_exceeded"


class TaskAttempt(Job):
    #: It has failed in a process that may be killed at any moment.
    urgent = False

    def __init__(self, task: Any, request: Any) -> None:
        """`request` is Celery's `Context`, which a task knows as `self.request`."""
        self.task, self.task_id, self.eager = task, request.id, bool(request.is_eager)
        headers = request.headers if isinstance(request.headers, dict) else {}
        self._headers = {name: value for name, value in headers.items() if isinstance(value, str)}
        outer = current_scope.get() if self.eager else None
        # With no request behind it, the first task's ID serves: every process that hears of it knows that.
        inherited = None if outer is None else outer.request_id
        ids = inherited, headers.get(REQUEST_ID_HEADER), request.root_id, request.id
        retries = request.retries if isinstance(request.retries, int) else 0
        super().__init__(str(task.name), keep_or_make(next(filter(acceptable, ids), None)), retries)
        hard, soft = request.timelimit or (None, None)
        self.hard_limit, self.soft_limit = hard or task.time_limit, soft or task.soft_time_limit
        #: What the caller of an eager task is handling, which is not the task's.
        self.handling = sys.exception()
        self.attributes = present(
            {
                "messaging.system": "celery",
                "messaging.operation.type": "process",
                "messaging.operation.name": "run",
                "messaging.message.id": str(request.id)[:200],
                "messaging.destination.name": (request.delivery_info or {}).get("routing_key"),
            }
        )

    @guarded
    def sender(self) -> Context:
        """The trace context that came with the message."""
        return propagate.extract(self._headers, Context())

    def explain(self, error: BaseException | None) -> Explanation:
        if self.code == RETRIES_SPENT and error is not None and error.__context__ is None:
            error = None  # it says nothing of why the task wanted another attempt, as a failed call may
        found = super().explain(error)
        expected = self.task.throws and isinstance(error, tuple(self.task.throws))
        if expected and found.finding.failure_class is FailureClass.INTERNAL:
            return Explanation(replace(class_finding(FailureClass.DOMAIN), code=self.code), 422)
        return found
