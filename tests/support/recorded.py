"""Recorded spans for tests of the store and the other sources."""

import itertools
import time
from dataclasses import replace

from errtrace.model import attributes as names
from errtrace.model.spans import SECOND, Event, Span
from errtrace.store.writer import StoreWriter

MB = 1024 * 1024
_numbers = itertools.count(1)


def ago(seconds):
    return time.time_ns() - int(seconds * SECOND)


def request(
    request_id, failure=None, *, route="/orders", service="shop", at=None, trace=None, more=None, release=None
):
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
        release=release,
    )


def crash(request_id, **options):
    """As an errtrace that knew no groups recorded it."""
    span = request(request_id, "internal", **options)
    stack = (
        'Traceback (most recent call last):\n  File "/srv/shop/app.py", line 20, in checkout\n'
        "  File \"/srv/shop/cart.py\", line 7, in total\nKeyError: 'price'"
    )
    facts = {"exception.type": "KeyError", "exception.message": "'price'", "exception.stacktrace": stack}
    return replace(span, events=(Event("exception", span.end, facts),))


def story(service="shop"):
    """Two releases, a new crash, an outage, and each kind of trouble that no status code shows."""

    def served(request_id, seconds, failure=None, make=request, status=200, more=None, **options):
        options |= {"at": ago(seconds), "release": "2.2.0" if seconds > 1200 else "2.3.0", "service": service}
        more = {"http.response.status_code": status, **(more or {})}
        return make(request_id, *([failure] if failure else []), more=more, **options)

    def within(server, kind, failure=None, more=None, **changes):
        more = {names.TIMEOUT_SOURCE: None, names.TIMEOUT_BUDGET_MS: None, **(more or {})}
        return replace(call(server, None, failure, kind=kind, more=more), release=server.release, **changes)

    routes = ("/orders", "/cart", "/products", "/search")
    blame = {names.DEPENDENCY_NAME: "payments", names.FAILURE_CAUSE: "timeout"}
    spans = [served(f"ok-{n}", 10 + 20 * n, route=routes[n % 4]) for n in range(170)]
    spans += [served(f"bad-{n}", 40 + 55 * n, "validation", status=422) for n in range(60)]
    spans += [served(f"crash-{n}", 30 + 90 * n, make=crash, status=500, route="/cart") for n in range(12)]
    outage = [served(f"outage-{n}", 1100 + 9 * n, "dependency", status=504, more=blame) for n in range(30)]
    spans += [*outage, *(call(server, failure="dependency", ms=100, more=blame) for server in outage)]

    hung, slow, queued = served("hung", 700), served("slow", 600), served("queued", 500, status=202)
    hidden, tool = served("hidden", 400), served("tool", 300, route="/mcp")
    for server in (hung, slow):
        waiting = {**server.attributes, names.OVERDUE: True, names.DEPENDENCY_NAME: "stock"}
        waiting |= {"http.response.status_code": None, names.TIMEOUT_SOURCE: "unbounded"}
        spans.append(within(server, "internal", more=waiting, name="overdue", end=server.start + 25 * SECOND))
    for attempt in range(2):
        job = {names.JOB_NAME: "send_receipt", names.REQUEST_ID: "queued", names.JOB_FINAL: bool(attempt)}
        job |= {names.RETRY_COUNT: attempt, names.FAILURE_CODE: "soft_time_limit"}
        # The second is in a trace of its own, as with errtrace.job(request_id=...).
        parent = served("queued", 490) if attempt else queued
        spans.append(within(parent, "consumer", "internal", job, name="send_receipt"))
    spans += [
        call(hidden, "cache", "dependency"),
        within(tool, "server", name="tools/call refund", error=True),
    ]
    return [*spans, replace(slow, end=slow.start + 30 * SECOND), queued, hidden, tool]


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
