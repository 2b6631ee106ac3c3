"""Recorded spans for tests of the store and the other sources."""

import itertools
import time

from errtrace.model import attributes as names
from errtrace.model.spans import SECOND, Event, Span
from errtrace.store.writer import StoreWriter

MB = 1024 * 1024
_numbers = itertools.count(1)


def ago(seconds):
    return time.time_ns() - int(seconds * SECOND)


def request(request_id, failure=None, *, route="/orders", service="shop", at=None, trace=None, more=None):
    start, number = at or ago(1), next(_numbers)
    attributes = {names.REQUEST_ID: request_id, "http.request.method": "POST", "http.route": route}
    attributes |= {names.FAILURE_CLASS: failure} if failure else {}
    return Span(
        trace or f"{number:032x}",
        f"{number:016x}",
        None,
        service,
        f"POST {route}",
        "server",
        start,
        start + 500_000_000,
        failure in ("internal", "dependency"),
        {name: value for name, value in (attributes | (more or {})).items() if value is not None},
    )


def call(parent, dependency="payments", failure=None, *, ms=10, after_ms=0, kind="client", more=None):
    start = parent.start + after_ms * 1_000_000
    attributes = {
        names.DEPENDENCY_NAME: dependency,
        names.TIMEOUT_SOURCE: "set",
        names.TIMEOUT_BUDGET_MS: 100,
    }
    attributes |= {names.FAILURE_CLASS: failure} if failure else {}
    return Span(
        parent.trace_id,
        f"{next(_numbers):016x}",
        parent.span_id,
        parent.service,
        "call",
        kind,
        start,
        start + ms * 1_000_000,
        bool(failure),
        {name: value for name, value in (attributes | (more or {})).items() if value is not None},
    )


def varied_trace(start):
    """One trace with every kind of value, across two services."""
    trace = "00af7651916cd43dd8448eb211c80319"
    facts = {
        names.REQUEST_ID: "Req-1",
        names.FAILURE_CLASS: "dependency",
        names.FAILURE_CODE: "PAYMENTS_DOWN",
        names.DEPENDENCY_NAME: "payments",
        names.EXCEPTION_CHAIN: ["httpx.ReadTimeout: “naïve” 🙂", "TimeoutError: "],
        "http.route": "/orders/{id}",
        "http.response.status_code": 504,
        "ratio": 0.25,
        "zero": 0,
        "flag": False,
    }
    timeout = {
        names.DEPENDENCY_NAME: "payments",
        names.FAILURE_CLASS: "dependency",
        names.FAILURE_CAUSE: "timeout",
        names.TIMEOUT_BUDGET_MS: 300,
    }
    raised = (Event("exception", start + 7, {"exception.message": 'a "b"\n\\ \x1b[2J'}),)
    first, second, third = "00f067aa0ba902b7", "b7ad6b7169203331", "1234567812345678"
    end = start + 300_000_123
    return [
        Span(trace, first, None, "shop", "POST /orders/{id}", "server", start, end, True, facts, raised),
        Span(trace, second, first, "shop", "POST", "client", start + 1, end, True, timeout),
        Span(
            trace,
            third,
            second,
            "payments",
            "POST",
            "server",
            start + 2,
            end,
            False,
            {names.REQUEST_ID: "p-1"},
        ),
    ]


def write(path, *batches, max_age=86400.0, max_size=64 * MB):
    writer = StoreWriter(path, max_age=max_age, max_size=max_size)
    try:
        for batch in batches:
            writer.write(batch)
    finally:
        writer.close()
    return path


def otlp_json(spans, *, identifier=str, enums=False):
    """The spans as OTLP's `resourceSpans`."""

    def value(item):
        if isinstance(item, list):
            return {"arrayValue": {"values": [value(each) for each in item]}}
        if type(item) is int:
            return {"intValue": str(item)}
        return {{str: "stringValue", float: "doubleValue", bool: "boolValue"}[type(item)]: item}

    def pairs(attributes):
        return [{"key": key, "value": value(item)} for key, item in attributes.items()]

    def resource(span):
        keys = ("service.name", "service.version", "host.name", "deployment.environment.name")
        values = (span.service, span.release, span.instance, span.environment)
        return {key: item for key, item in zip(keys, values, strict=True) if item}

    def encoded(span):
        kind = ["internal", "server", "client", "producer", "consumer"].index(span.kind) + 1
        return {
            "traceId": identifier(span.trace_id),
            "spanId": identifier(span.span_id),
            **({"parentSpanId": identifier(span.parent_id)} if span.parent_id else {}),
            "name": span.name,
            "kind": f"SPAN_KIND_{span.kind.upper()}" if enums else kind,
            "startTimeUnixNano": str(span.start),
            "endTimeUnixNano": str(span.end),
            "status": {"code": "STATUS_CODE_ERROR" if enums else 2} if span.error else {},
            "attributes": pairs(span.attributes),
            "events": [
                {"name": event.name, "timeUnixNano": str(event.time), "attributes": pairs(event.attributes)}
                for event in span.events
            ],
        }

    return [
        {
            "resource": {"attributes": pairs(resource(span))},
            "scopeSpans": [{"spans": [encoded(span)]}],
        }
        for span in spans
    ]
