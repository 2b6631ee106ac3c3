"""The operation that one span records, as plain facts. No attribute's type is trusted."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from errtrace.model import attributes as A
from errtrace.model.kinds import Cause, FailureClass, Verdict
from errtrace.model.spans import Span
from errtrace.reports.records import READERS, UNLISTED, Effects, Fault, Log
from errtrace.rules.retry import REPEATABLE_METHODS, advise
from errtrace.rules.status import class_finding, status_finding

#: The methods of calls that change nothing.
READS = ("GET", "HEAD", "QUERY")

_ROUTINE = (FailureClass.CONFLICT, FailureClass.NOT_FOUND, FailureClass.VALIDATION, FailureClass.DOMAIN)
#: The errors that JSON-RPC lays at the caller's door.
_JSON_RPC: dict[str | None, FailureClass] = {
    **dict.fromkeys(("-32700", "-32600", "-32602"), FailureClass.VALIDATION),
    "-32601": FailureClass.NOT_FOUND,
}
_URL = re.compile(r"(?:[A-Za-z][\w+.-]*://(?:[^/?#]*@)?(?P<host>[^/?#]*))?(?P<path>[^?#]*)")


class Operation:
    """A request, an attempt at a job, a call or any other piece of work."""

    #: A database's routine refusal, such as a duplicate key, that the work round it did not fail on.
    handled = False
    #: In a nested SERVER span that failed: its last call, if that failed too.
    last_failed_call: "Operation | None" = None
    #: In a job's last attempt: the recorded attempts before it, where the trace was read.
    earlier: "tuple[Operation, ...]" = ()

    def __init__(self, span: Span, *, nested: bool = False) -> None:
        self.span = span
        #: A SERVER span that is a part of a request of the same service, such as an MCP tool.
        self.is_nested = nested
        self.is_request = span.kind == "server" and not nested
        self.is_job = span.is_job
        #: The report, made while it ran, on a request that had not begun its response.
        self.is_overdue = span.is_overdue_report
        self.is_background = span.attributes.get(A.BACKGROUND) in (True, "true")
        self.request_id = self.text(A.REQUEST_ID)
        self.dependency = self.text(A.DEPENDENCY_NAME)
        self.is_call = not (
            span.kind == "server" or self.is_background or self.is_job or self.is_overdue
        ) and (self.dependency is not None or span.kind == "client" or span.is_summary)
        #: The failure of a streamed call's body, recorded after that call's own span had ended.
        self.is_late = span.is_late_failure
        self.method = self.text("http.request.method", "http.method")
        self.route = self.text("http.route")
        self.status = self.integer("http.response.status_code", "http.status_code") or None
        self.duration_ms = max(0, span.end - span.start) / 1e6
        self.budget_ms = self.number(A.TIMEOUT_BUDGET_MS)
        self.attempt = (self.integer(A.RETRY_COUNT, "http.request.resend_count") or 0) + 1

    def text(self, *names: str) -> str | None:
        """The first of these attributes that has a value."""
        for name in names:
            if (value := self.span.attributes.get(name)) is not None and value != "":
                return str(value)
        return None

    def number(self, *names: str) -> float | None:
        if (text := self.text(*names)) is None:
            return None
        try:
            value = float(text)
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def integer(self, *names: str) -> int | None:
        value = self.number(*names)
        return None if value is None else int(value)

    def texts(self, name: str) -> tuple[str, ...]:
        value = self.span.attributes.get(name)
        if isinstance(value, list | tuple):
            return tuple(map(str, value))
        return () if value is None else (str(value),)

    def _url(self, part: str, *names: str) -> str | None:
        match = _URL.match(self.text(*names, "url.full", "http.url") or "")
        return (match[part] or None) if match else None

    @property
    def path(self) -> str | None:
        """With no query: other instrumentation leaves secrets there."""
        return self._url("path", "url.path", "http.target")

    @property
    def peer(self) -> str:
        """What a call was made to."""
        return (
            self.dependency
            or self.text("service.peer.name", "peer.service", "db.system.name", "db.system")
            or self._url("host")
            or self.text("server.address", "net.peer.name")
            or self.span.name
        )

    @property
    def title(self) -> str:
        """Such as "POST /courses/42/reviews"."""
        if self.is_job:
            return f"job {self.job_name}"
        target, name = self.path or self.route, self.span.name
        if self.is_background and target:
            return f"{name} of {target}"
        if self.span.is_summary:
            name = name.removesuffix(" (summary)")
        title = f"{self.method} {target}" if self.method and target and not self.is_nested else name
        return f"{title} (body)" if self.is_late else title

    @property
    def is_work(self) -> bool:
        """Whether this has calls, effects and log records of its own."""
        return self.is_request or self.is_job

    @property
    def job_name(self) -> str:
        return self.text(A.JOB_NAME) or self.span.name

    @property
    def job_id(self) -> str | None:
        return self.text("messaging.message.id")

    @property
    def will_be_retried(self) -> bool:
        return self.is_job and self.span.attributes.get(A.JOB_FINAL) in (False, "false")

    @property
    def graphql_operation(self) -> str | None:
        """Such as "query GetOrder"."""
        kind, name = self.text("graphql.operation.type"), self.text("graphql.operation.name")
        return f"{kind or 'operation'} {name}" if name else kind and f"an unnamed {kind}"

    @property
    def database(self) -> str | None:
        """The product that a call went to, such as "postgresql" or "redis"."""
        return self.text("db.system.name", "db.system") if self.is_call else None

    @property
    def statement(self) -> str | None:
        return self.text("db.query.text", "db.statement")

    @property
    def verb(self) -> str:
        """A database call's operation, such as "INSERT"."""
        words = (self.text("db.operation.name", "db.operation") or self.statement or self.span.name).split()
        return words[0].upper() if words else ""

    @property
    def is_read(self) -> bool:
        """Whether a call is known to change nothing."""
        return self.verb in ("SELECT", "GET", "MGET", "EXISTS") if self.database else self.method in READS

    @property
    def is_routine_refusal(self) -> bool:
        return self.database is not None and self.text(A.FAILURE_CLASS) in _ROUTINE

    @property
    def calls(self) -> int:
        """How many calls this span stands for."""
        return max(1, self.integer(A.OMITTED_COUNT) or 1)

    @property
    def effects(self) -> Effects | None:
        """None where no lists were kept: for a success, and in a trace that is older than they are."""
        lists = Effects(*map(self.texts, (A.EFFECTS_APPLIED, A.EFFECTS_UNKNOWN, A.EFFECTS_ROLLED_BACK)))
        # An empty list is left out of its span. Every release that keeps the lists also writes a group.
        kept = self.is_overdue or (self.text(A.FAILURE_GROUP) is not None and not self.was_killed)
        return lists if any(lists) or kept else None

    @property
    def effects_so_far(self) -> Effects | None:
        """With those of a job's earlier attempts, which a later one does not undo."""
        if not self.is_job or self.attempt == 1:
            return self.effects
        kept = [lists for op in (*self.earlier, self) if (lists := op.effects) is not None]
        if not kept:
            return None
        applied, unknown, rolled_back = (sum(each, ()) for each in zip(*kept, strict=True))
        return Effects(applied, unknown + (UNLISTED,) * (len(kept) < self.attempt), rolled_back)

    @property
    def was_killed(self) -> bool:
        """Whether another process recorded this attempt at a job, and so saw nothing of what it did."""
        return self.is_job and self.text(A.FAILURE_CODE) in ("hard_time_limit", "worker_lost")

    @property
    def logs(self) -> list[Log]:
        parts = (A.LOG_LEVEL, A.LOG_LOGGER, A.LOG_MESSAGE)
        return [
            Log(event.time, *(str(event.attributes.get(part, "")) for part in parts))
            for event in self.span.events
            if event.name == A.LOG_EVENT and A.LOG_MESSAGE in event.attributes
        ]

    @property
    def annotations(self) -> dict[str, Any]:
        return {
            name.removeprefix(A.ANNOTATION_PREFIX): value
            for name, value in self.span.attributes.items()
            if name.startswith(A.ANNOTATION_PREFIX) or name == A.USER_HASH
        }

    @property
    def response_headers(self) -> dict[str, str]:
        """The few that are recorded, for failed requests alone."""
        pairs = (header.partition(":") for header in self.texts(A.RESPONSE_HEADERS))
        return {name: value.strip() for name, _, value in pairs}

    @property
    def _raised(self) -> list[Mapping[str, Any]]:
        return [event.attributes for event in self.span.events if event.name == "exception"]

    @property
    def exceptions(self) -> tuple[str, ...]:
        # Two layers of instrumentation often record the same exception.
        events = dict.fromkeys(
            ": ".join(
                str(part) for key in ("exception.type", "exception.message") if (part := event.get(key))
            )
            for event in reversed(self._raised)
        )
        return self.texts(A.EXCEPTION_CHAIN) or tuple(filter(None, events))

    @property
    def stack_trace(self) -> str | None:
        traces = (str(event.get("exception.stacktrace") or "") for event in self._raised)
        return max(traces, key=len, default="") or None

    @cached_property
    def fault(self) -> Fault | None:
        """How this operation failed, or None when it did not."""
        failure_class = self.text(A.FAILURE_CLASS)
        if failure_class is None or failure_class == A.NONE:
            return None if self.request_id or self.dependency else self._inferred_fault()
        recorded = {name: read(self) for name, read in READERS.items()}
        return Fault(failure_class=failure_class, exceptions=self.exceptions, **recorded)

    @property
    def inferred(self) -> bool:
        """Whether `fault` comes from the status code or error flag, as errtrace did not make the span."""
        return self.fault is not None and A.FAILURE_CLASS not in self.span.attributes

    def _inferred_fault(self) -> Fault | None:
        if self.is_nested:
            return self._nested_fault() if self.span.error else None
        if not (self.is_request or self.is_call):
            return None
        finding = status_finding(self.status or 0, inbound=self.is_request)
        if finding is None and self.span.error:
            finding = class_finding(FailureClass.INTERNAL if self.is_request else FailureClass.DEPENDENCY)
        if finding is None:
            return None
        verdict, reason = advise(finding, repeatable=self.method in REPEATABLE_METHODS)
        return Fault(
            failure_class=finding.failure_class.value,
            verdict=verdict.value,
            reason=reason,
            cause=Cause.STATUS.value if finding.cause else None,
            dependency=self.peer if self.is_call else None,
            exceptions=self.exceptions,
        )

    def _nested_fault(self) -> Fault:
        code, call = self.text("error.type"), self.last_failed_call
        if call is not None and call.fault is not None and code not in _JSON_RPC:
            return replace(
                call.fault,
                failure_class=FailureClass.DEPENDENCY.value,
                verdict=Verdict.VERIFY_FIRST.value,
                reason="outcome_unknown",
                exceptions=self.exceptions,
            )
        finding = class_finding(_JSON_RPC.get(code, FailureClass.INTERNAL))
        advice, reason = advise(finding, repeatable=False)
        return Fault(
            failure_class=finding.failure_class.value,
            verdict=advice.value,
            reason=reason,
            code=code,
            exceptions=self.exceptions,
        )
