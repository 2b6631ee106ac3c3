"""One attempt at a job, whatever runs it: its span, its diagnosis and its report."""

from contextlib import suppress
from contextvars import Token
from dataclasses import replace
from time import perf_counter, time_ns
from typing import Any

from opentelemetry import context, trace
from opentelemetry.context import Context
from opentelemetry.trace import NonRecordingSpan, Span, SpanContext, SpanKind, TraceFlags

from errtrace.inbound.report import FailureReport
from errtrace.inbound.work import Work
from errtrace.model import attributes as names
from errtrace.model.diagnosis import Diagnosis, Finding
from errtrace.model.kinds import Cause, FailureClass, Outcome, Phase, TimeoutSource, Verdict
from errtrace.redaction.exceptions import walk
from errtrace.redaction.text import redact
from errtrace.rules.blame import pass_on
from errtrace.rules.explain import Explanation, cancelled
from errtrace.rules.marks import call_behind
from errtrace.rules.transport import DEADLINE_EXPIRED
from errtrace.runtime import process
from errtrace.runtime.effects import Fate
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import WorkScope, current_scope
from errtrace.telemetry import providers
from errtrace.telemetry.sdk import OwnMeterProvider, OwnTracerProvider
from errtrace.telemetry.spans import Attributes, mark_as_error

SOFT_TIME_LIMIT = "soft_time_limit"
HARD_TIME_LIMIT = "hard_time_limit"
WORKER_LOST = "worker_lost"
#: An attempt that was stopped from outside, at any point of its work.
STOPPED = Finding(FailureClass.CANCELLED, Verdict.VERIFY_FIRST, "outcome_unknown", Outcome.UNKNOWN)


class Job(Work):
    """Call `enter` and `begin_span`; say how it ended; call `end` and `leave`. None of them raises."""

    #: No further attempt will be made.
    final = True
    #: Names the ending, and makes it a failure even without an exception.
    code: str | None = None
    #: What the ending means, where the queue knows better than the exception.
    finding: Finding | None = None
    #: The seconds of the time limit that ended it.
    limit: float | None = None
    #: How another process saw it end, in the form of an exception chain.
    death: tuple[str, ...] = ()
    _scope_token: Token[WorkScope | None] | None = None
    _context_token: Any = None
    _parent: Context | None = None

    def __init__(self, name: str, request_id: str, retries: int = 0) -> None:
        super().__init__(request_id)
        self.name = redact(name, 200)
        self.retries = retries
        #: More for its span, by OpenTelemetry's conventions for messaging.
        self.attributes: Attributes = {}
        #: The request or job inside which this one runs.
        self.outer = current_scope.get()
        self._telemetry = providers.for_request()
        process.flush_before_os_exit(_flush_providers_in_use)

    def route(self) -> str:
        return self.name

    def budget(self) -> float | None:
        return self.limit

    def effects_tracked(self) -> bool:
        # By running a job again, the application vouches for whatever errtrace cannot see it do.
        return super().effects_tracked() or self.retries > 0 or not self.final

    def enter(self) -> None:
        self._scope_token = current_scope.set(self)

    def leave(self) -> None:
        if self._scope_token is not None:
            with suppress(ValueError):  # a generator's block may be left in another context
                current_scope.reset(self._scope_token)
            self._scope_token = None

    @guarded
    def begin_span(self, parent: Context, theirs: Span | None = None) -> None:
        """`theirs` is the span that other instrumentation has made for this attempt, and will end."""
        self._parent = parent
        if theirs is not None:
            self.span.span = theirs
            theirs.set_attributes(self._identity())
        else:
            self._start_span(parent)
            self._context_token = context.attach(self.span.in_context())

    def _start_span(self, parent: Context) -> None:
        since = time_ns() - int((perf_counter() - self.started) * 1e9)
        attributes = self.attributes | self._identity()
        span = self.telemetry.tracer.start_span(
            self.name, parent, SpanKind.CONSUMER, attributes, start_time=since
        )
        self.span.own(span, parent)

    def _identity(self) -> Attributes:
        return {names.JOB_NAME: self.name, names.REQUEST_ID: self.request_id, names.RETRY_COUNT: self.retries}

    def end(self, *, reported: bool = True) -> None:
        """An attempt that is not `reported` here is left to another process."""
        if reported:
            self.close()
            self._pass_effects_on()
        else:
            self.span.hold()  # for good, or its owner would end it and the attempt would have two
        self.settled, self.outer = True, None
        token, self._context_token = self._context_token, None
        if token is not None and current_scope.get() is self:
            context.detach(token)

    @guarded
    def _pass_effects_on(self) -> None:
        """What a job writes inside a request, the request has written."""
        if self.written and self.outer is not None and not self.outer.settled:
            for fate, entries in self.written.attributes().items():
                for entry in entries:
                    self.outer.effects.end(self, Fate(fate), entry)

    def unfinished(self) -> str:
        return self.name

    def is_failure(self) -> bool:
        if self.error or self.recorded or self.code or self.finding:
            return True
        # A job that asks for another attempt and gives no reason may only be waiting for something.
        return not self.final and self.weigh(None, None).call is not None

    @guarded
    def report(self) -> None:
        facts = self._identity() | {names.JOB_FINAL: self.final}
        if not self.is_failure():
            self._count(None)
            if self.span.span is not None:
                self.span.span.set_attributes(facts | self.annotations)
            return
        error = self.recorded if self.error is None else self.error
        explanation = self.explain(error)
        diagnosis = explanation.diagnosis(repeatable=self.repeatable(), status=None)
        self._sample()
        self._count(diagnosis)
        report = FailureReport(self, explanation, diagnosis, error)
        report.facts |= facts | ({names.EXCEPTION_CHAIN: self.death} if self.death else {})
        if (span := self.span.span) is not None and span.is_recording():
            report.add_exception_to(span, ours=self.span.ours)
            span.set_attributes(report.facts)
            if not report.cancelled:
                mark_as_error(span, report.exception_type() or self.code or "_OTHER")
        report.log("job_failed", {"job_id": self.attributes.get("messaging.message.id")}, span)

    def explain(self, error: BaseException | None) -> Explanation:
        if self.finding is not None:
            found = Explanation(self.finding, 500)
        elif isinstance(error, KeyboardInterrupt):
            found = cancelled()
        else:
            found = self._held_up(error) or self.weigh(error, None)
        if found.call is not None and found.finding.failure_class is FailureClass.DEPENDENCY:
            # Whatever the job has done so far, another attempt cannot mend a hopeless call.
            _, advice = pass_on(found.call, repeatable=True)
            if advice.verdict is Verdict.NEVER:
                found.finding = replace(found.finding, verdict=advice.verdict, reason=advice.reason)
        if self.code is not None:
            found.finding = replace(found.finding, code=self.code)
        return found

    def _held_up(self, error: BaseException | None) -> Explanation | None:
        """Blame for a time limit goes to the call that it interrupted, if that took most of the time."""
        if error is None or self.code not in (SOFT_TIME_LIMIT, HARD_TIME_LIMIT):
            return None
        call = next(filter(None, map(call_behind, walk(error))), None)
        if call is None or (call.diagnosis.elapsed or 0) * 2 < perf_counter() - self.started:
            return None
        diagnosis = replace(
            call.diagnosis,
            verdict=Verdict.BACKOFF,
            cause=Cause.TIMEOUT,
            timeout_phase=Phase.DEADLINE,
            timeout=self.limit or call.diagnosis.elapsed,
            timeout_source=TimeoutSource.SET,
        )
        call = replace(call, finding=DEADLINE_EXPIRED, diagnosis=diagnosis)
        status, finding = pass_on(call, repeatable=self.repeatable())
        return Explanation(finding, status, call)

    @guarded
    def _sample(self) -> None:
        """The request's sampler decided before anybody knew that the job would fail."""
        span = self.span.span
        if span is None or span.is_recording():
            return
        parent = trace.get_current_span(self._parent).get_span_context()
        if (ids := parent if parent.is_valid else span.get_span_context()).is_valid:
            sampled = SpanContext(ids.trace_id, ids.span_id, True, TraceFlags(TraceFlags.SAMPLED))
            self._start_span(trace.set_span_in_context(NonRecordingSpan(sampled), self._parent))

    @guarded
    def _count(self, failure: Diagnosis | None) -> None:
        self.telemetry.instruments.job_ended(
            self.name, failure, final=self.final, context=self.span.in_context()
        )


def _flush_providers_in_use() -> None:
    """The application's own count on atexit, which a process that leaves by os._exit never runs."""
    telemetry = providers.for_call()
    for provider in (telemetry.tracer_provider, telemetry.meter_provider):
        if hasattr(provider, "force_flush") and not isinstance(
            provider, OwnTracerProvider | OwnMeterProvider
        ):
            guarded(provider.force_flush)(int(process.EXIT_WAIT * 1000))
