"""Tells the operator about one finished HTTP request."""

from collections.abc import Callable
from time import perf_counter

from errtrace.inbound.report import FailureReport
from errtrace.inbound.request import Request
from errtrace.model import attributes as names
from errtrace.model.diagnosis import Diagnosis
from errtrace.redaction.attributes import without_secrets
from errtrace.redaction.paths import redact_path
from errtrace.redaction.text import redact
from errtrace.rules.explain import Explanation
from errtrace.rules.methods import known_method
from errtrace.rules.replies import body_format, holds_stack_trace
from errtrace.runtime.guard import guarded
from errtrace.telemetry.spans import Attributes, mark_as_error

_SHOWN_HEADERS = ("content-type", "allow", "retry-after", "www-authenticate")
_STATUS_NAMES = ("http.status_code", "http.response.status_code")

#: Told of every request. errtrace.testing listens here.
observers: list[Callable[[Request, str | None, Diagnosis | None], object]] = []


def report_success(request: Request) -> None:
    span = request.span
    route = request.route()
    if span.ours or request.annotations:
        _finish_span(request, route, {names.REQUEST_ID: request.request_id, **request.annotations}, None)
    elif span.span is not None and span.span.is_recording():  # the commonest case, kept short
        span.span.set_attribute(names.REQUEST_ID, request.request_id)
    request.telemetry.instruments.request_succeeded(route, known_method(request.method))
    for observer in observers:
        observer(request, route, None)


def report_failure(request: Request, explanation: Explanation, *, broken: bool) -> None:
    route, status, method = request.route(), request.status, known_method(request.method)
    diagnosis = explanation.diagnosis(repeatable=request.repeatable(), status=status)
    if request.span.span is None:  # whoever was to make it never saw the request
        request.start_span(request.started)
    secrets, group = request.secrets(route), None
    try:
        report = FailureReport(request, explanation, diagnosis, request.error, secrets)
        group = report.group
    finally:
        _count(request, diagnosis, route, group)
    span, attributes, error_type = request.span.span, {}, None
    if not report.cancelled and (broken or status is None or status >= 500):
        error_type = report.exception_type() or str(status or "_OTHER")
        request.span.failed = True
    elif report.cancelled or request.error is not None:
        request.span.keep_from_error()
    if span is not None and span.is_recording():
        report.add_exception_to(span, ours=request.span.ours)
        attributes = report.facts | without_secrets(_client_view(request) or {}, secrets)
    _finish_span(request, route, attributes, error_type)

    path = redact_path(request.path, route)[:512]
    report.log("request_failed", {"method": method, "route": route, "path": path, "status": status}, span)
    for observer in observers:
        observer(request, route, diagnosis)


@guarded
def _count(request: Request, failure: Diagnosis, route: str | None, group: str | None) -> None:
    method, context = known_method(request.method), request.span.in_context()
    request.telemetry.instruments.request_failed(failure, route, method, group, context)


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


@guarded
def _finish_span(request: Request, route: str | None, attributes: Attributes, error_type: str | None) -> None:
    span, ours = request.span.span, request.span.ours
    if span is not None and span.is_recording():
        if ours and route:
            attributes["http.route"] = route
            span.update_name(request.span_name(route))
            if request.secrets(route):
                attributes["url.path"] = redact_path(request.path, route)
        # A tracing middleware never sees the status of a 500 that is sent from outside it.
        unseen = error_type and not any(name in getattr(span, "attributes", ()) for name in _STATUS_NAMES)
        if request.status is not None and (ours or unseen):
            attributes["http.response.status_code"] = request.status
        if error_type is not None:
            mark_as_error(span, error_type)
        span.set_attributes(attributes)
    if ours and request.timed:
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
