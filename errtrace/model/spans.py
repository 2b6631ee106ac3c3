"""A recorded span, as plain values. Times are epoch nanoseconds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from errtrace.model import attributes as names

Kind = Literal["internal", "server", "client", "producer", "consumer"]

SECOND = 1_000_000_000
ROUTE = "http.route"


def origin(resource: Mapping[str, Any]) -> tuple[str | None, str | None, str | None]:
    """The release, instance and environment of a span, from the attributes of its resource."""

    def text(*keys: str) -> str | None:
        return next((str(resource[key])[:128] for key in keys if resource.get(key) not in (None, "")), None)

    instance = text("service.instance.id")
    if instance is None or re.fullmatch(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", instance):
        instance = text("k8s.pod.name", "host.name") or instance
    else:
        # errtrace adds this to an ID that was preset, to tell the workers of one instance apart.
        instance = re.sub(r"-[0-9a-f]{8}$", "", instance)
    return text("service.version"), instance, text("deployment.environment.name", "deployment.environment")


@dataclass(frozen=True, slots=True)
class Event:
    name: str
    time: int
    attributes: Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Span:
    #: IDs are lower-case hex of full width.
    trace_id: str
    span_id: str
    parent_id: str | None
    service: str
    name: str
    kind: Kind
    start: int
    end: int
    error: bool = False
    attributes: Mapping[str, Any] = field(default_factory=dict)
    events: Sequence[Event] = ()
    #: The resource's `service.version`.
    release: str | None = None
    #: The host, pod or process that recorded it.
    instance: str | None = None
    #: The resource's `deployment.environment.name`. Only a trace server tells it.
    environment: str | None = None

    @property
    def is_request(self) -> bool:
        """Whether this is a request, or work that failed after its request had been answered."""
        return self.kind == "server" or bool(self.attributes.get(names.BACKGROUND))

    @property
    def is_job(self) -> bool:
        """Whether this is one attempt at a job. Jobs are not requests."""
        return self.kind == "consumer" and names.JOB_NAME in self.attributes

    @property
    def is_overdue_report(self) -> bool:
        """Whether this reports a request that was still running. The request's own span may never come."""
        return self.kind == "internal" and self.attributes.get(names.OVERDUE) in (True, "true")

    @property
    def is_summary(self) -> bool:
        """Whether this stands for several calls that got no span of their own."""
        return names.OMITTED_COUNT in self.attributes

    @property
    def is_failed_work(self) -> bool:
        """Whether this is a failed request or a failed attempt at a job. These have a group."""
        return names.FAILURE_CLASS in self.attributes and (self.is_request or self.is_job)

    @property
    def is_callout(self) -> bool:
        """Whether this is a call to a dependency, or a summary of calls."""
        # A request or a job repeats the name of the dependency that it blames, or waits for.
        return names.DEPENDENCY_NAME in self.attributes and not (
            self.is_request or self.is_job or self.is_overdue_report
        )

    @property
    def is_late_failure(self) -> bool:
        """Whether this only adds a failure to a call whose own span had ended by then."""
        return self.kind == "internal" and names.FAILURE_CLASS in self.attributes and self.is_callout

    @property
    def may_be_nested(self) -> bool:
        """Whether this is a SERVER span that some library made below another span, as `mcp` does for a tool.

        errtrace gives every request an ID. `nested_in` gives the answer, from the rest of the trace.
        """
        return (
            self.kind == "server" and self.parent_id is not None and names.REQUEST_ID not in self.attributes
        )

    def nested_in(self, by_id: Mapping[str, "Span"]) -> "Span | None":
        """The request or job that this SERVER span is a part of. None when it is a request itself."""
        if not self.may_be_nested:
            return None
        if (work := self.part_of(by_id)) or self.attributes.keys() & {"http.request.method", "http.method"}:
            return work
        # `mcp` takes the parent from the message where its client sent one, and not from the HTTP request.
        around = (
            span
            for span in by_id.values()
            if (span.kind, span.service) == ("server", self.service)
            and names.REQUEST_ID in span.attributes
            and span.start <= self.start <= span.end
        )
        return max(around, key=lambda span: span.start, default=None)

    def part_of(self, by_id: Mapping[str, "Span"]) -> "Span | None":
        """The request or job of the same service in which this span was made, given the trace by span ID."""
        span, found = self, None
        for _ in by_id:  # Bounded, because recorded parents can form a cycle.
            parent = by_id.get(span.parent_id or "")
            if parent is None or parent.service != self.service or parent is self:
                break
            if span.kind == "server" and parent.kind in ("client", "producer"):
                break  # The service called itself.
            if parent.is_request or parent.is_job:
                found = parent
                if not parent.may_be_nested:
                    break
            span = parent
        return found
