"""What the operator is told about one overdue request: a finished span, and a log event."""

from copy import copy
from time import perf_counter, time_ns
from typing import Any

from opentelemetry.sdk.trace.sampling import ALWAYS_ON
from opentelemetry.trace import Tracer

from errtrace.inbound.request import Request
from errtrace.model import attributes as names
from errtrace.model.kinds import TimeoutSource
from errtrace.outbound import deadlines
from errtrace.outbound.call import Call
from errtrace.outbound.dependency import _Site
from errtrace.redaction.attributes import without_secrets
from errtrace.redaction.exceptions import frames_text
from errtrace.redaction.paths import redact_path
from errtrace.redaction.scanning import without
from errtrace.redaction.text import redact
from errtrace.rules.frames import Frame, place
from errtrace.rules.methods import known_method
from errtrace.runtime.guard import guarded
from errtrace.telemetry.logs import log_failure
from errtrace.telemetry.sdk import OwnTracerProvider
from errtrace.telemetry.spans import Attributes, milliseconds, present

_MOST_CALLS = 16
_LONGEST_STACK = 32_768


class OverdueReport:
    def __init__(self, request: Request, limit: float) -> None:
        self._request, self._limit = request, limit
        self.route = request.route()
        self._calls = _in_flight(request)
        self.dependency = self._calls[0].name if self._calls else None
        self._event: Attributes = {}

    def count(self) -> None:
        request = self._request
        request.telemetry.instruments.request_overdue(self.route, self.dependency, request.span.in_context())

    @guarded
    def add_span(self, stack: list[Frame], blocker: list[Frame]) -> None:
        """The span covers the request from its beginning until now."""
        request, route = self._request, self.route
        method, path = known_method(request.method), redact_path(request.path[:2048], route)[:512]
        facts: Attributes = {
            names.REQUEST_ID: request.request_id,
            names.OVERDUE: True,
            names.OVERDUE_AFTER_MS: milliseconds(self._limit),
            **request.annotations.copy(),
        }
        found = self._waiting_on() | _whereabouts(stack, blocker)
        found |= request.written.attributes() if request.written else {}
        facts |= _without(present(found), secrets := request.secrets(route))
        self._event = present({"method": method, "route": route, "path": path}) | facts
        facts |= present({"http.request.method": method, "http.route": route, "url.path": path})
        since = time_ns() - int((perf_counter() - request.started) * 1e9)
        span = self._tracer().start_span(
            "overdue", request.span.in_context(), attributes=facts, start_time=since
        )
        if stack:
            guarded(request.add_logs_to)(span, secrets)
        span.end()
        if (ids := span.get_span_context()).is_valid:
            self._event |= {"trace_id": f"{ids.trace_id:032x}", "span_id": f"{ids.span_id:016x}"}

    def log(self) -> None:
        if self._event:
            log_failure("request_overdue", self._event, incident=True)

    def _tracer(self) -> Tracer:
        """One that records the span, whatever was decided for the rest of the trace."""
        telemetry, parent = self._request.telemetry, self._request.span.span
        # errtrace's own provider holds such a trace back, and lets all of it out when it sees this span.
        held = isinstance(telemetry.tracer_provider, OwnTracerProvider) and parent and parent.is_recording()
        if held or not hasattr(telemetry.tracer, "sampler"):
            return telemetry.tracer
        tracer: Any = copy(telemetry.tracer)
        tracer.sampler = ALWAYS_ON
        return tracer  # type: ignore[no-any-return]

    def _waiting_on(self) -> Attributes:
        if not self._calls:
            return {}
        now, longest = perf_counter(), self._calls[0]
        lines = [_line(call, now) for call in self._calls[:_MOST_CALLS]]
        if (more := len(self._calls) - len(lines)) > 0:
            lines.append(f"and {more} more")
        budget, source = _budget(longest)
        return {
            names.OVERDUE_CALLS: lines,
            names.DEPENDENCY_NAME: longest.name,
            names.TIMEOUT_SOURCE: source and source.value,
            names.TIMEOUT_BUDGET_MS: milliseconds(budget),
            names.TIMEOUT_ELAPSED_MS: milliseconds(now - longest.started),
        }


def _in_flight(request: Request) -> list[Call]:
    """The longest first. A dependency() block gives way to the calls inside it, which have its name."""
    calls = [each for each in request.open_calls.copy() if isinstance(each, Call) and each.busy]
    named = {call.name for call in calls if not isinstance(call.target, _Site)}
    calls = [call for call in calls if not (isinstance(call.target, _Site) and call.name in named)]
    return sorted(calls, key=lambda call: call.started)


def _budget(call: Call) -> tuple[float | None, TimeoutSource | None]:
    budget, source = call.budget()
    # A query looks up the timer around it only when it ends.
    if budget is None and (timer := deadlines.first(call._timers, call.started)) is not None:
        return timer.length, TimeoutSource.SET
    return budget, source


def _line(call: Call, now: float) -> str:
    """Such as "payments: POST /charges, 25.0 s so far, no timeout"."""
    budget, source = _budget(call)
    limit = "no timeout" if source is TimeoutSource.UNBOUNDED else "timeout unknown"
    if budget is not None:
        limit = f"timeout {round(budget, 3):g} s"
    operation = redact(f"{call.name}: {call.target.operation()}", 200)
    return f"{operation}, {now - call.started:.1f} s so far, {limit}"


def _whereabouts(stack: list[Frame], blocker: list[Frame]) -> Attributes:
    text = frames_text(tuple(stack))
    if blocker and blocker[-1:] != stack[-1:]:
        text += f"The event loop is blocked by:\n{frames_text(tuple(blocker))}"
    return {
        names.OVERDUE_STACK: redact(text, _LONGEST_STACK) if stack else None,
        names.OVERDUE_AT: place(stack),
        names.OVERDUE_BLOCKED_BY: place(blocker),
    }


def _without(facts: Attributes, secrets: tuple[str, ...]) -> Attributes:
    """A call's path may repeat a secret in the request's own."""
    if secrets and (lines := facts.get(names.OVERDUE_CALLS)):
        facts[names.OVERDUE_CALLS] = [without(line, secrets) for line in lines]
    return without_secrets(facts, secrets)
