"""Tells the operator about one finished request: its span, its counts and its log event."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

from opentelemetry.trace import Span, StatusCode

from errtrace.inbound.explain import Explanation
from errtrace.inbound.request import Request
from errtrace.model import attributes as names
from errtrace.model.diagnosis import Diagnosis
from errtrace.model.failures import Failure
from errtrace.model.kinds import INCIDENTS, FailureClass
from errtrace.redaction.attributes import without_secrets
from errtrace.redaction.exceptions import ExceptionText, describe, type_name
from errtrace.redaction.scanning import without
from errtrace.redaction.text import redact
from errtrace.redaction.urls import redact_path
from errtrace.rules.methods import known_method
from errtrace.rules.replies import body_format, holds_stack_trace
from errtrace.runtime.guard import guarded
from errtrace.telemetry.logs import log_failure
from errtrace.telemetry.spans import (
    Attributes,
    add_exception,
    failure_attributes,
    lend_exception,
    milliseconds,
    present,
)

_SHOWN_HEADERS = ("content-type", "allow", "retry-after", "www-authenticate")
_LOGGED_CALLS = 8

#: Told of every request. errtrace.testing listens here.
observers: list[Callable[[Request, str | None, Diagnosis | None], object]] = []

_add_exception, _lend_exception = guarded(add_exception), guarded(lend_exception)


def report_success(request: Request) -> None:
    span = request.span
    route = request.route() if span.ours or observers else None
    if span.ours or request.annotations:
        _finish_span(request, route, {names.REQUEST_ID: request.request_id, **request.annotations}, None)
    elif span.span is not None and span.span.is_recording():  # the commonest case, kept short
        span.span.set_attribute(names.REQUEST_ID, request.request_id)
    request.telemetry.instruments.request_succeeded()
    for observer in observers:
        observer(request, route, None)


def report_failure(
    request: Request, explanation: Explanation, error: BaseException | None, *, broken: bool
) -> None:
    route, status = request.route(), request.status
    diagnosis = explanation.diagnosis(repeatable=request.repeatable(), status=status)
    incident, gone = diagnosis.failure_class in INCIDENTS, diagnosis.failure_class is FailureClass.CANCELLED
    if request.span.span is None:  # whoever was to make it never saw the request
        request.start_span(request.started)
    _count(request, diagnosis, route)

    # A framework's refusal is an answer, not an exception, and its text may quote the request.
    crash = error is not None and explanation.refusal is None and not gone
    chained = error is not None and incident and (error.__cause__, error.__context__) != (None, None)
    secrets = request.secrets(route)
    text = _exception_text(error, incident, secrets) if error is not None and (crash or chained) else None
    facts = without_secrets(_facts(request, explanation, diagnosis, text), secrets)
    error_type = None
    if not gone and (broken or status is None or status >= 500):
        error_type, request.span.failed = text.type if text and crash else str(status or "_OTHER"), True
    elif gone or error is not None:
        request.span.spare()
    span = request.span.span
    recording = span is not None and span.is_recording()
    if span is not None and recording and text and crash and incident:
        (_add_exception if request.span.ours else _lend_exception)(span, text)
    view = without_secrets(_client_view(request) or {}, secrets) if recording else {}
    _finish_span(request, route, facts | view, error_type)

    path = redact_path(request.path, route)[:512]
    http = {"method": known_method(request.method), "route": route, "path": path, "status": status}
    _log(request, "request_failed", http | facts, text if incident else None, span, incident)
    for observer in observers:
        observer(request, route, diagnosis)


@guarded
def _exception_text(error: BaseException, incident: bool, secrets: tuple[str, ...]) -> ExceptionText:
    if incident or not isinstance(error, Failure) or (error.__cause__, error.__context__) != (None, None):
        return describe(error, secrets)
    # An ordinary exit of the product needs no stack trace.
    name, message = type_name(error), redact(without(str(error), secrets), 512)
    return ExceptionText(name, message, (f"{name}: {message}" if message else name,), "")


@guarded
def _count(request: Request, failure: Diagnosis, route: str | None) -> None:
    method = known_method(request.method)
    request.telemetry.instruments.request_failed(failure, route, method, request.span.in_context())


def report_background(request: Request, explanation: Explanation, error: BaseException) -> None:
    """A failure after the response was complete. The request itself stays as it was."""
    route, context = request.route(), request.span.in_context()
    secrets = request.secrets(route)
    text = describe(error, secrets)
    diagnosis = explanation.diagnosis(repeatable=False, status=None)
    facts = without_secrets(_facts(request, explanation, diagnosis, text), secrets) | {names.BACKGROUND: True}
    request.telemetry.instruments.background_failed(diagnosis, route, context)
    span = request.telemetry.tracer.start_span("background task", context)
    with span:
        add_exception(span, text)
        _describe(span, facts | present({"http.route": route}), text.type)
    _log(request, "background_task_failed", {"route": route} | facts, text, span, True)


def _facts(
    request: Request, explanation: Explanation, diagnosis: Diagnosis, text: ExceptionText | None
) -> Attributes:
    facts = {names.REQUEST_ID: request.request_id, **failure_attributes(diagnosis), **request.annotations}
    if text is not None:
        facts[names.EXCEPTION_CHAIN] = text.chain
    if explanation.suspect is not None:
        facts[names.DEPENDENCY_SUSPECT] = explanation.suspect
    if (call := explanation.call) is not None:
        facts |= present(
            {names.DEPENDENCY_SPAN_ID: call.span_id, names.DEPENDENCY_STATUS: call.diagnosis.status}
        )
    if (refusal := explanation.refusal) is not None and refusal.status >= 500 and refusal.detail:
        facts[names.FAILURE_DETAIL] = redact(refusal.detail)
    if (budget := request.budget()) is not None:
        facts[names.DEADLINE_BUDGET_MS] = milliseconds(budget)
        facts[names.DEADLINE_REMAINING_MS] = milliseconds(max(0.0, request.started + budget - perf_counter()))
    return facts


@guarded
def _log(
    request: Request,
    event: str,
    facts: Attributes,
    text: ExceptionText | None,
    span: Span | None,
    incident: bool,
) -> None:
    if (ids := request.trace_ids()) is not None:
        facts["trace_id"], facts["span_id"] = ids
    if span is None or not span.get_span_context().trace_flags.sampled:
        # No trace may exist, so the event holds what the trace would have.
        calls = list(request.unrecovered.copy().values())[-_LOGGED_CALLS:]
        facts["failed_calls"] = [failure_attributes(call.diagnosis) for call in calls] or None
        facts["stacktrace"] = text and text.stacktrace
    log_failure(event, present(facts), incident=incident)


@guarded
def _client_view(request: Request) -> Attributes | None:
    if request.status is None:
        return None
    headers = dict(request.response_headers())
    if "www-authenticate" in headers:
        headers["www-authenticate"] = headers["www-authenticate"].partition(" ")[0]
    view: Attributes = {
        names.RESPONSE_HEADERS: [f"{n}: {headers[n][:200]}" for n in _SHOWN_HEADERS if n in headers]
    }
    if request.answer is not None:
        view[names.RESPONSE_AUTHOR] = "errtrace"
        view[names.RESPONSE_FORMAT] = request.settings.format
        view[names.RESPONSE_BODY] = _stored_body(request.answer.body)
        return view
    view[names.RESPONSE_AUTHOR] = "application"
    if request.method != "HEAD" and (request.status >= 400 or request.body):
        body = request.plain_body()
        view[names.RESPONSE_FORMAT] = body_format(headers.get("content-type", ""), body)
        if holds_stack_trace(body):
            view[names.RESPONSE_STACK_TRACE] = True
    return view


def _stored_body(body: bytes) -> str:
    # Only text of the application's own can hold a secret.
    text = body[:4096].decode()
    return redact(text, 4096) if '"detail":' in text or '"message":' in text else text


def _describe(span: Span, attributes: Attributes, error_type: str | None) -> None:
    if error_type is not None:
        attributes["error.type"] = error_type
        if getattr(getattr(span, "status", None), "is_ok", True):  # else its description would be lost
            span.set_status(StatusCode.ERROR)
    span.set_attributes(attributes)


def _lacks_status(span: Span) -> bool:
    """Middleware never sees a 500 that is sent from outside it."""
    return not (_attribute(span, "http.status_code") or _attribute(span, "http.response.status_code"))


def _attribute(span: Span, name: str) -> Any:
    return (getattr(span, "attributes", None) or {}).get(name)


@guarded
def _finish_span(request: Request, route: str | None, attributes: Attributes, error_type: str | None) -> None:
    span = request.span.span
    if span is None:
        return
    if not request.span.ours:
        if span.is_recording():
            # What the span's owner has said stays as it is.
            _describe(span, attributes, (error_type and _attribute(span, "error.type")) or error_type)
            if error_type is not None and request.status is not None and _lacks_status(span):
                span.set_attribute("http.response.status_code", request.status)
        return
    if span.is_recording():
        if route:
            attributes["http.route"] = route
            span.update_name(request.span_name(route))
            if request.secrets(route):
                attributes["url.path"] = redact_path(request.path, route)
        if request.status is not None:
            attributes["http.response.status_code"] = request.status
        _describe(span, attributes, error_type)
    if request.timed:
        request.telemetry.instruments.request_took(
            perf_counter() - request.started,
            request.span.in_context(),
            route=route,
            method=known_method(request.method),
            status=request.status,
            scheme=request.scheme(),
            version=request.connection()[1] or None,
            error_type=error_type,
        )
