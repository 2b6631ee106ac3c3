"""What the operator is told about any failed request or job: attributes for its span, and a log event."""

from itertools import islice
from pathlib import PurePath
from time import perf_counter
from traceback import walk_tb

from opentelemetry.trace import Span

from errtrace.model import attributes as names
from errtrace.model.diagnosis import Diagnosis
from errtrace.model.failures import Failure
from errtrace.model.kinds import INCIDENTS, FailureClass
from errtrace.redaction.attributes import without_secrets
from errtrace.redaction.exceptions import ExceptionText, describe, type_name, walk
from errtrace.redaction.scanning import without
from errtrace.redaction.text import redact
from errtrace.rules.explain import Explanation
from errtrace.rules.frames import own_frames_in, place
from errtrace.rules.groups import group_of
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import WorkScope
from errtrace.telemetry.logs import log_failure
from errtrace.telemetry.spans import (
    Attributes,
    add_exception,
    failure_attributes,
    lend_exception,
    milliseconds,
    present,
)

_LOGGED_CALLS = 8


class FailureReport:
    def __init__(
        self,
        scope: WorkScope,
        explanation: Explanation,
        diagnosis: Diagnosis,
        error: BaseException | None,
        secrets: tuple[str, ...] = (),
        *,
        background: bool = False,
    ) -> None:
        self._scope, self._secrets = scope, secrets
        #: The service's own to fix. No client hears of a background failure, so each of those is.
        self.incident = background or diagnosis.failure_class in INCIDENTS
        self.cancelled = diagnosis.failure_class is FailureClass.CANCELLED
        # A framework's HTTP exception is an answer, not a crash, and its text may quote the request.
        self._crash = background or (explanation.refusal is None and not self.cancelled)
        self.text = None
        if error is not None and (self._crash or (self.incident and _is_chained(error))):
            self.text = _exception_text(error, self.incident, secrets)
        self.facts = without_secrets(_facts(scope, explanation, diagnosis, self.text), secrets)
        self.group = self._locate(error)

    @guarded
    def _locate(self, error: BaseException | None) -> str:
        """Add where the exception was raised, and the failure's group, which is returned."""
        crash = self.text if self._crash and self.incident else None
        modules = _modules(error) if crash and error is not None else {}
        if crash and (raised_at := place(own_frames_in(crash.stacktrace))):
            self.facts[names.RAISED_AT] = raised_at
        group = self.facts[names.FAILURE_GROUP] = group_of(
            {"http.route": self._scope.route(), **self.facts},
            crash.type if crash else None,
            crash.stacktrace if crash else None,
            lambda file: modules.get(file) or PurePath(file).stem,
        )
        return group

    def exception_type(self) -> str | None:
        return self.text.type if self.text and self._crash else None

    @guarded
    def add_exception_to(self, span: Span, *, ours: bool) -> None:
        """And the log records."""
        if self.text and self._crash and self.incident:
            (add_exception if ours else lend_exception)(span, self.text)
        self._scope.add_logs_to(span, self._secrets)

    @guarded
    def log(self, event: str, fields: Attributes, span: Span | None) -> None:
        facts = fields | self.facts
        if (ids := self._scope.trace_ids()) is not None:
            facts["trace_id"], facts["span_id"] = ids
        if span is None or not span.get_span_context().trace_flags.sampled:
            # No trace may exist, so the event holds what the trace would have.
            calls = list(self._scope.unrecovered.copy().values())[-_LOGGED_CALLS:]
            facts["failed_calls"] = [failure_attributes(call.diagnosis) for call in calls] or None
            facts["stacktrace"] = self.text.stacktrace if self.text and self.incident else None
        log_failure(event, present(facts), incident=self.incident)


def _modules(error: BaseException) -> dict[str, str]:
    """The module of each file in the stack traces. A script is known by its file, whatever it runs as."""
    frames = (frame for link in walk(error) for frame, _ in islice(walk_tb(link.__traceback__), 500))
    named = {frame.f_code.co_filename: str(frame.f_globals.get("__name__", "__main__")) for frame in frames}
    return {file: name for file, name in named.items() if not name.endswith("_main__")}


def _is_chained(error: BaseException) -> bool:
    return error.__cause__ is not None or error.__context__ is not None


@guarded
def _exception_text(error: BaseException, incident: bool, secrets: tuple[str, ...]) -> ExceptionText:
    if incident or not isinstance(error, Failure) or _is_chained(error):
        return describe(error, secrets)
    # An ordinary exit of the product needs no stack trace.
    name, message = type_name(error), redact(without(str(error), secrets), 512)
    return ExceptionText(name, message, (f"{name}: {message}" if message else name,), "")


def _facts(
    scope: WorkScope, explanation: Explanation, diagnosis: Diagnosis, text: ExceptionText | None
) -> Attributes:
    facts = {names.REQUEST_ID: scope.request_id, **failure_attributes(diagnosis), **scope.annotations}
    facts[names.EXCEPTION_CHAIN] = text and text.chain
    facts[names.DEPENDENCY_SUSPECT] = explanation.suspect
    if (call := explanation.call) is not None:
        facts |= {names.DEPENDENCY_SPAN_ID: call.span_id, names.DEPENDENCY_STATUS: call.diagnosis.status}
    if (refusal := explanation.refusal) is not None and refusal.status >= 500 and refusal.detail:
        facts[names.FAILURE_DETAIL] = redact(refusal.detail)
    if (budget := scope.budget()) is not None:
        facts[names.DEADLINE_BUDGET_MS] = milliseconds(budget)
        facts[names.DEADLINE_REMAINING_MS] = milliseconds(max(0.0, scope.started + budget - perf_counter()))
    return present(facts) | (scope.written.attributes() if scope.written else {})
