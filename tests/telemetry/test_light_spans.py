"""With errtrace's own provider, spans are cheaper to make, and nobody can tell."""

import asyncio
import importlib.util
import random
import sqlite3
from contextlib import closing

import fastapi
import httpx
import pytest
from opentelemetry import propagate, trace
from opentelemetry.context import Context
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation, View
from opentelemetry.sdk.trace import ReadableSpan, Span, TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.trace import SpanKind, StatusCode

import errtrace
from errtrace.telemetry import providers, sampling
from errtrace.telemetry.deferred import Deferred
from errtrace.telemetry.light_spans import LightSpan, LightTracer

NATIVE = importlib.util.find_spec("fastapi.telemetry") is not None
OTHER = trace.SpanContext(7, 8, is_remote=True)


def test_a_light_span_has_every_field_of_the_sdks(receiver):
    errtrace.instrument()
    with errtrace.job("sweep"):
        span = trace.get_current_span()
    assert type(span) is LightSpan
    full = TracerProvider().get_tracer("app").start_span("full")
    assert [name for name in vars(full) if not hasattr(span, name)] == []
    assert not hasattr(span, "_no_such_field")


def use(span):
    """All that an application may do with its current span, and what it then finds there."""
    basket = ["tea"]
    span.set_attributes({"count": 1, "basket": basket})
    basket.append("cake")
    span.set_attribute("sizes", [1, 2])
    span.set_attribute("not allowed", object())
    span.add_event("paid", {"amount": 3}, 5)
    span.add_link(OTHER)
    span.record_exception(KeyError("gone"), timestamp=6)
    span.set_status(StatusCode.ERROR, "no")
    span.update_name("renamed")
    for number in range(200):
        span.set_attribute(f"many.{number % 130}" if span.kind is SpanKind.SERVER else "one", number)
    headers = {}
    propagate.inject(headers, trace.set_span_in_context(span))
    before = span.is_recording()
    span.end(9)
    span.set_attribute("late", 1)
    span.end(10)
    ids = span.get_span_context()
    assert headers["traceparent"] == f"00-{ids.trace_id:032x}-{ids.span_id:016x}-{ids.trace_flags:02x}"
    assert isinstance(span, Span) and isinstance(span, ReadableSpan) and span.name in span.to_json()
    events = [(each.name, each.timestamp, dict(each.attributes)) for each in span.events]
    kept = {name: value for name, value in span.attributes.items() if name != "not allowed"}
    return [
        *(span.name, span.kind, kept, span.dropped_attributes, events, [each.context for each in span.links]),
        *(span.status.description, span.end_time, before, span.is_recording(), span.parent, span.resource),
        *(span.instrumentation_scope, ids.trace_flags, ids.trace_state, headers.get("tracestate")),
    ]


@pytest.mark.parametrize("kind", [SpanKind.SERVER, SpanKind.CLIENT])
@pytest.mark.parametrize("flags", [None, "00", "01", "03"])
def test_a_light_span_behaves_as_the_sdks(receiver, kind, flags):
    errtrace.instrument()
    telemetry = providers.for_request()
    headers = {"traceparent": f"00-{'a' * 32}-{'b' * 16}-{flags}", "tracestate": "k=v"} if flags else {}
    light, full = (
        provider.get_tracer("shop").start_span("pay", propagate.extract(headers), kind, {"first": True})
        for provider in (telemetry.spans_from, telemetry.tracer_provider)
    )
    assert (type(light), type(full) is LightSpan) == (LightSpan, False)
    assert use(light) == use(full)


def get(app, times=1):
    async def main():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://shop") as client:
            for _ in range(times):
                await client.get("/orders/7")

    asyncio.run(main())
    providers.flush()


def orders(**options):
    app = fastapi.FastAPI(**options)

    @app.get("/orders/{number}")
    def order(number: int):
        trace.get_current_span().set_attribute("order", number)
        with trace.get_tracer("shop").start_as_current_span("load"):
            return {}

    return app


def test_fastapi_has_one_server_span_and_the_applications_own_beneath(receiver):
    get(errtrace.instrument(orders()), 2)
    servers, others = receiver.spans("server"), receiver.spans("internal")
    assert [(span.name, span.attributes["order"]) for span in servers] == [("GET /orders/{number}", 7)] * 2
    assert [(span.name, span.trace_id) for span in others] == [("load", span.trace_id) for span in servers]


@pytest.mark.parametrize("asked", [{"operation_spans": True}, {"exclude": lambda scope: False}])
def test_an_application_that_asks_for_fastapis_telemetry_gets_it(receiver, asked):
    if "exclude" not in asked:  # which is the default, and so shows only as the application is made
        errtrace.instrument()
    app = errtrace.instrument(orders(telemetry=asked))
    providers.for_request()
    get(app)
    assert (len(receiver.spans("server")), len(receiver.spans("internal")) > 1) == (1, NATIVE)


def test_a_processor_that_the_application_adds_sees_every_span(receiver):
    app, exporter = errtrace.instrument(orders()), InMemorySpanExporter()
    get(app)
    trace.get_tracer_provider().add_span_processor(SimpleSpanProcessor(exporter))
    get(app)
    assert [span.name for span in exporter.get_finished_spans()] == ["load", "GET /orders/{number}"]


@pytest.mark.parametrize(
    "view", [{}, {"attribute_keys": set()}, {"aggregation": ExponentialBucketHistogramAggregation()}]
)
def test_a_deferred_histogram_holds_what_a_plain_one_would(view):
    readers = InMemoryMetricReader(), InMemoryMetricReader()
    views = [View(instrument_name="*", **view)]
    meter = MeterProvider(readers, shutdown_on_exit=False, views=views).get_meter("shop")
    plain, deferred = (
        meter.create_histogram("plain"),
        Deferred(meter.create_histogram("deferred"), ("route",)),
    )
    numbers = random.Random(0)
    for _ in range(3):
        for _ in range(300):
            value, route = numbers.randrange(1, 900), numbers.choice("abc")
            plain.record(value, {"route": route})
            deferred(value, (route,), Context())
        deferred.flush()
        for reader in readers:
            expected, found = (
                {
                    str(p.attributes): (p.count, p.sum, p.min, p.max, getattr(p, "bucket_counts", None))
                    for p in metric.data.data_points
                }
                for metric in reader.get_metrics_data().resource_metrics[0].scope_metrics[0].metrics
            )
            assert found == expected


@pytest.mark.parametrize("crowded", [False, True])
def test_a_querys_span_is_made_only_for_a_trace_that_is_kept(receiver, monkeypatch, crowded):
    app, made, start_span = fastapi.FastAPI(), [], LightTracer.start_span
    monkeypatch.setattr(LightTracer, "start_span", lambda *a, **k: made.append(a[1]) or start_span(*a, **k))
    monkeypatch.setattr(sampling, "MAX_WAITING", 1 if crowded else 100)

    @app.get("/orders/{number}")
    async def order(number: int):
        for _ in range(3):
            database.execute("SELECT 1")
        if len(made) > 1 and not crowded:
            raise errtrace.Conflict

    errtrace.instrument(app, keep_successes=0)
    with closing(sqlite3.connect(":memory:")) as database:
        get(app, 1 if crowded else 2)
    # A request whose spans cannot all wait is kept without waiting.
    assert made == ["GET"] * (1 if crowded else 2) + ["SELECT"] * 3
    assert [span.trace_id for span in receiver.spans("client")] == [receiver.spans("server")[0].trace_id] * 3


def test_a_provider_that_the_application_sets_after_the_first_request_takes_over(receiver, caplog):
    app, exporter, late = (
        errtrace.instrument(orders()),
        InMemorySpanExporter(),
        TracerProvider(shutdown_on_exit=False),
    )
    get(app)
    ours = trace.get_tracer_provider()
    late.add_span_processor(SimpleSpanProcessor(exporter))
    trace.set_tracer_provider(late)
    get(app)
    assert {"load", "GET /orders/{number}"} <= {span.name for span in exporter.get_finished_spans()}
    assert (len(receiver.spans("server")), "Overriding" in caplog.text) == (1, False)
    providers._built.remove(ours)
    ours.shutdown()
