"""The operation that one span records, as plain facts. No attribute's type is trusted."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from operator import methodcaller
from typing import Any

from errtrace.model import attributes as A
from errtrace.model.kinds import INCIDENTS, Cause, FailureClass
from errtrace.model.spans import Span
from errtrace.rules.retry import REPEATABLE_METHODS, advise
from errtrace.rules.status import class_finding, status_finding

#: The methods of calls that change nothing.
READS = ("GET", "HEAD", "QUERY")

_URL = re.compile(r"(?:[A-Za-z][\w+.-]*://(?:[^/?#]*@)?(?P<host>[^/?#]*))?(?P<path>[^?#]*)")


def _from(attribute: str, read: str = "text", default: Any = None) -> Any:
    """A field that is filled from a span attribute, by the method of Operation that `read` names."""
    return field(default=default, metadata={"read": methodcaller(read, attribute)})


@dataclass(frozen=True, slots=True, kw_only=True)
class Fault:
    """A failure as it was recorded. Values stay strings, as a newer writer may know more of them."""

    failure_class: str
    verdict: str | None = _from(A.RETRY_VERDICT)
    reason: str | None = _from(A.RETRY_REASON)
    code: str | None = _from(A.FAILURE_CODE)
    cause: str | None = _from(A.FAILURE_CAUSE)
    outcome: str | None = _from(A.OUTCOME)
    retry_after_ms: float | None = _from(A.RETRY_AFTER_MS, "number")
    retry_count: int | None = _from(A.RETRY_COUNT, "integer")
    dependency: str | None = _from(A.DEPENDENCY_NAME)
    dependency_request_id: str | None = _from(A.DEPENDENCY_REQUEST_ID)
    suspect: str | None = _from(A.DEPENDENCY_SUSPECT)
    timeout_budget_ms: float | None = _from(A.TIMEOUT_BUDGET_MS, "number")
    timeout_elapsed_ms: float | None = _from(A.TIMEOUT_ELAPSED_MS, "number")
    timeout_phase: str | None = _from(A.TIMEOUT_PHASE)
    timeout_source: str | None = _from(A.TIMEOUT_SOURCE)
    deadline_budget_ms: float | None = _from(A.DEADLINE_BUDGET_MS, "number")
    deadline_remaining_ms: float | None = _from(A.DEADLINE_REMAINING_MS, "number")
    fields: tuple[str, ...] = _from(A.FAILURE_FIELDS, "texts", ())
    detail: str | None = _from(A.FAILURE_DETAIL)
    #: From the exception that surfaced down to its root.
    exceptions: tuple[str, ...] = ()

    @property
    def incident(self) -> bool:
        return self.failure_class in INCIDENTS


class Operation:
    """A request, a call or any other piece of work."""

    def __init__(self, span: Span) -> None:
        self.span = span
        self.is_request = span.kind == "server"
        self.is_background = span.attributes.get(A.BACKGROUND) in (True, "true")
        self.request_id = self.text(A.REQUEST_ID)
        self.dependency = self.text(A.DEPENDENCY_NAME)
        self.is_call = not (self.is_request or self.is_background) and (
            self.dependency is not None or span.kind == "client"
        )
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
        values = map(self.span.attributes.get, names)
        return next((str(value) for value in values if value is not None and value != ""), None)

    def number(self, *names: str) -> float | None:
        try:
            value = float(self.text(*names) or "")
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
        target = self.path or self.route
        if self.is_background and target:
            return f"{self.span.name} of {target}"
        title = f"{self.method} {target}" if self.method and target else self.span.name
        return f"{title} (body)" if self.is_late else title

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
        recorded = {each.name: each.metadata["read"](self) for each in fields(Fault) if each.metadata}
        return Fault(failure_class=failure_class, exceptions=self.exceptions, **recorded)

    @property
    def inferred(self) -> bool:
        """Whether `fault` comes from the status code or error flag, as the service runs no errtrace."""
        return self.fault is not None and A.FAILURE_CLASS not in self.span.attributes

    def _inferred_fault(self) -> Fault | None:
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
