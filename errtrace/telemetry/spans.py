"""A diagnosis as span attributes, and a hold on spans that other instrumentation owns."""

from contextlib import suppress
from functools import partial
from typing import Any

from opentelemetry.trace import Span, StatusCode

from errtrace.model import attributes as names
from errtrace.model.diagnosis import Diagnosis
from errtrace.redaction.exceptions import ExceptionText
from errtrace.redaction.text import redact
from errtrace.runtime.guard import guarded

Attributes = dict[str, Any]

_MAX_FIELDS = 32


def milliseconds(seconds: float | None) -> int | None:
    return None if seconds is None else round(seconds * 1000)


def present(attributes: Attributes) -> Attributes:
    return {name: value for name, value in attributes.items() if value is not None}


def failure_attributes(diagnosis: Diagnosis) -> Attributes:
    d = diagnosis
    attributes: Attributes = {
        names.FAILURE_CLASS: str(d.failure_class),
        names.FAILURE_CODE: d.code and redact(d.code),
        names.RETRY_VERDICT: str(d.verdict),
        names.RETRY_REASON: d.reason,
        names.RETRY_AFTER_MS: milliseconds(d.retry_after),
    }
    if d.fields:
        attributes[names.FAILURE_FIELDS] = [
            redact(f"{f.field}: {f.code}", 200) for f in d.fields[:_MAX_FIELDS]
        ]
    if d.outcome is not None:
        attributes |= {
            names.OUTCOME: d.outcome.value,
            names.FAILURE_CAUSE: d.cause and d.cause.value,
            names.RETRY_COUNT: d.retry_count,
            names.DEPENDENCY_NAME: d.dependency,
            names.DEPENDENCY_REQUEST_ID: d.dependency_request_id and redact(d.dependency_request_id),
            names.TIMEOUT_BUDGET_MS: milliseconds(d.timeout),
            names.TIMEOUT_SOURCE: d.timeout_source and d.timeout_source.value,
            names.TIMEOUT_PHASE: d.timeout_phase and d.timeout_phase.value,
            names.TIMEOUT_ELAPSED_MS: milliseconds(d.elapsed),
        }
    return present(attributes)


def add_exception(span: Span, text: ExceptionText) -> None:
    """Record the standard exception event, redacted, unless the span's owner has recorded its own."""
    if not any(event.name == "exception" for event in getattr(span, "events", ())):
        span.add_event(
            "exception",
            {
                "exception.type": text.type,
                "exception.message": text.message,
                "exception.stacktrace": text.stacktrace,
            },
        )


def lend_exception(span: Span, text: ExceptionText) -> None:
    """For another's span. The event is taken back if the owner, further out, goes on to record its own."""
    before = len(getattr(span, "events", ()))
    add_exception(span, text)
    if "_events" in getattr(span, "__dict__", ()) and (added := getattr(span, "events", ())[before:]):
        vars(span).setdefault("record_exception", partial(_record_instead, span, added[0]))


def _record_instead(span: Span, ours: object, *args: Any, **options: Any) -> None:
    vars(span).pop("record_exception", None)
    if span.is_recording():
        with suppress(AttributeError, ValueError):
            vars(span)["_events"]._dq.remove(ours)
    span.record_exception(*args, **options)


def mark_as_error(span: Any, error_type: str) -> None:
    """What the span's owner has already said of the error stays as it is."""
    if "error.type" not in (getattr(span, "attributes", None) or ()):
        span.set_attribute("error.type", error_type)
    if getattr(getattr(span, "status", None), "is_ok", True):
        span.set_status(StatusCode.ERROR)


def span_id(span: Span) -> str | None:
    number = span.get_span_context().span_id
    return f"{number:016x}" if number else None


class Hold:
    """Keeps somebody else's span open, past its owner's `end()`, until the diagnosis is on it.

    No hook serves instead: attributes are frozen before any span processor hears of the end, and the
    owners' own hooks are the application's to use.
    """

    __slots__ = ("_asked", "_span")

    def __init__(self, span: Span) -> None:
        self._span = span
        self._asked = False
        vars(span)["end"] = self._ask

    def _ask(self, end_time: int | None = None) -> None:
        self._asked = True

    @guarded
    def release(self) -> None:
        """End the span if its owner has asked to. Otherwise the owner still will."""
        vars(self._span).pop("end", None)
        if self._asked:
            self._span.end()


def hold(span: Span) -> Hold | None:
    holdable = span.is_recording() and "end" not in getattr(span, "__dict__", ("end",))
    return Hold(span) if holdable else None
