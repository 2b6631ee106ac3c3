"""One operation of a client library that retries by itself. Each attempt is a call of its own."""

import sys
from time import perf_counter
from typing import Generic, TypeVar

from opentelemetry import trace

from errtrace.model.attributes import RETRY_BY
from errtrace.model.diagnosis import Diagnosis
from errtrace.model.kinds import Outcome, Phase, TimeoutSource
from errtrace.outbound.call import Call
from errtrace.outbound.call_span import CallSpan
from errtrace.rules.marks import call_behind, mark
from errtrace.runtime.guard import guarded
from errtrace.telemetry.spans import Attributes, span_id

_SOURCES = {True: TimeoutSource.LIBRARY_DEFAULT, False: TimeoutSource.SET}


class Retried(Call):
    """A call that a library may be repeating on the application's behalf."""

    #: That library's name.
    retried_by: str | None = None

    def library_default(self, phase: Phase) -> bool | None:
        """Whether the library chose the limit of this phase. None if whoever chose the usual one did."""
        return None

    def budget(self, fired: Phase | None = None) -> tuple[float | None, TimeoutSource | None]:
        seconds, source = super().budget(fired)
        if fired is None or self.declared_limit or not (self.limits and self.limits.by_phase.get(fired)):
            return seconds, source
        default = self.library_default(fired)
        return seconds, source if default is None else _SOURCES[default]

    def attributes(self) -> Attributes:
        attributes = super().attributes()
        if self.retried_by is not None:
            attributes[RETRY_BY] = self.retried_by
        return attributes


C = TypeVar("C", bound=Retried)


class _SharedSpan(CallSpan):
    """Contrib's one span around all the attempts. It gets the last one's result, so each is kept back."""

    _kept: tuple[Attributes, Diagnosis | None, BaseException | None] | None = None
    _last = False

    def close(
        self, attributes: Attributes, failure: Diagnosis | None = None, error: BaseException | None = None
    ) -> str | None:
        if self._last:
            return super().close(attributes, failure, error)
        self._kept, self.closed_at = (attributes, failure, error), perf_counter()
        return span_id(trace.get_current_span(self.parent))

    def release(self) -> None:
        if self._last:
            super().release()

    def is_last(self) -> None:
        kept, self._kept, self._last = self._kept, None, True
        if kept is not None:
            self.closed_at = 0.0
            self.close(*kept)


class Retries(Generic[C]):
    #: The latest attempt.
    call: C | None = None

    def __init__(self, library: str) -> None:
        self._library, self._contrib = library, f"opentelemetry.instrumentation.{library}"

    def add(self, call: C) -> C:
        earlier, self.call = self.call, call
        if earlier is not None and (failure := earlier.failure) is not None:
            call.previous, call.retried_by = failure, self._library
            # That this attempt reaches nobody does not undo what the last one may have done.
            doubtful = failure.diagnosis.outcome is not Outcome.NOT_APPLIED and not earlier.repeatable()
            call.after_write = call.after_write or doubtful
        if self._contrib in sys.modules:
            shared = _SharedSpan(call.telemetry.tracer, call.target, call.name, call.started)
            if shared.adopt_enclosing(self._contrib):
                call.span = shared
        return call

    def end(self, error: BaseException | None = None) -> None:
        """The operation is over. Whatever it raises after a failed attempt is tied to that attempt."""
        call = self.call
        if call is not None and (error is not None or type(call.span) is _SharedSpan):
            _end(call, error)


@guarded
def _end(call: Call, error: BaseException | None) -> None:
    if error is not None:
        call.fail(error)
        if call.failure is not None and call_behind(error) is None:
            mark(error, call.failure)
    if isinstance(call.span, _SharedSpan):
        call.span.is_last()
