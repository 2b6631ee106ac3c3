"""A unit of work: a request or a job. It has an ID, a span, calls and an ending, and is reported once."""

from dataclasses import replace

from errtrace.inbound.entry_span import EntrySpan
from errtrace.inbound.report import FailureReport
from errtrace.model import attributes as names
from errtrace.model.calls import FailedCall
from errtrace.model.settings import Settings
from errtrace.outbound.target import Target
from errtrace.rules.explain import Explanation, by_status_alone, explain
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import WorkScope
from errtrace.telemetry import providers
from errtrace.telemetry.spans import add_exception, mark_as_error, present

_guarded_explain = guarded(explain)


class Work(WorkScope):
    """Each step is guarded by itself, so that a fault in one costs neither the ID nor the end of the span."""

    #: Neither traced nor counted.
    excluded = False
    #: The exception behind the ending, handled or not.
    error: BaseException | None = None
    #: An exception that the application handled and reported with errtrace.record().
    recorded: BaseException | None = None
    _telemetry: providers.Telemetry | None = None

    def __init__(self, request_id: str) -> None:
        super().__init__(request_id)
        self.settings = state.settings
        self.span = EntrySpan()

    @property
    def telemetry(self) -> providers.Telemetry:
        return self._telemetry or providers.for_request()

    def repeatable(self) -> bool:
        """Whether doing the work twice is harmless."""
        return self.effects_tracked() and not (self.written and self.written.any())

    def effects_tracked(self) -> bool:
        return self.settings.effects_tracked

    def secrets(self, route: str | None) -> tuple[str, ...]:
        """Values that are known to be secret, and must stay out of the report."""
        return ()

    def report(self) -> None:
        """Count the work, describe it on its span and, if it failed, log it."""
        raise NotImplementedError

    def trace_ids(self) -> tuple[str, str] | None:
        return self.span.ids()

    def weigh(self, error: BaseException | None, status: int | None) -> Explanation:
        """What kind of failure it is. `status` is the one that the application chose, if it did."""
        found = _guarded_explain(
            self.history(), error, status, repeatable=self.repeatable(), lost_context=self.lost_context(error)
        )
        if found and found.call and found.call.diagnosis.elapsed is None and self.settings.dependencies:
            found.call = _renamed(found.call, self.settings) or found.call
        return found or by_status_alone(status or 500)

    def lost_context(self, error: BaseException | None) -> BaseException | None:
        """What an exception was raised while handling, if something has since overwritten that."""
        return None

    def record(self, error: BaseException) -> None:
        if self.settled:
            self.failed_afterwards(error)
        else:
            self.recorded = error

    def settle(self) -> None:
        """The work has ended: report it, once."""
        if self.settled:
            return
        if self.open_calls:
            self._abandon_calls()
        self.settled = True
        if self.omitted is not None and not self.excluded:
            guarded(self.omitted.add_spans)(self.telemetry.tracer, self.span.in_context())
        if not self.excluded:
            self.report()
        if self.span.to_end:
            self.span.end()

    def close(self) -> None:
        """The application has returned, so nothing more will be heard of this work."""
        self.settle()
        # An exception's traceback leads back here, and would keep every local alive until a collection.
        self.error = self.recorded = self.logs = None

    @guarded
    def _abandon_calls(self) -> None:
        for call in list(self.open_calls):
            call.abandon()

    @guarded
    def failed_afterwards(self, error: BaseException) -> None:
        """A background task has failed. It gets a span of its own, and the work stays as it ended."""
        if not isinstance(error, Exception) or self.excluded:
            return
        self.span.keep_from_error(ended=self.settled)
        route, context = self.route(), self.span.in_context()
        explanation = explain(self.history(), error, None, repeatable=False)
        diagnosis = explanation.diagnosis(repeatable=False, status=None)
        report = FailureReport(self, explanation, diagnosis, error, self.secrets(route), background=True)
        self.telemetry.instruments.background_failed(diagnosis, route, context)
        with self.telemetry.tracer.start_span("background task", context) as span:
            span.set_attributes(report.facts | present({"http.route": route, names.BACKGROUND: True}))
            if report.text is not None:
                add_exception(span, report.text)
                mark_as_error(span, report.text.type)
        report.log("background_task_failed", {"route": route, names.BACKGROUND: True}, span)


@guarded
def _renamed(call: FailedCall, settings: Settings) -> FailedCall:
    """A failure that is known from its exception alone has the name of its host, which may be set."""
    target, name = Target(), call.diagnosis.dependency or ""
    host, _, port = name.rpartition(":")
    target.host, target.port = (host.strip("[]"), int(port)) if port.isdecimal() else (name, None)
    configured = target.dependency(settings)
    if configured not in settings.dependencies:
        return call
    return replace(call, diagnosis=replace(call.diagnosis, dependency=configured))
