"""One small service, under each stack. A process builds one, as they all patch globals."""

import logging
import os
import sqlite3
from collections.abc import Callable, Sequence
from typing import Any

import httpcore
import httpx
from opentelemetry import metrics, trace
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader, PeriodicExportingMetricReader
from opentelemetry.sdk.trace import ReadableSpan, TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor, SpanExporter, SpanExportResult
from opentelemetry.sdk.trace.sampling import ParentBasedTraceIdRatio
from starlette.requests import Request
from starlette.responses import JSONResponse

EMITS = {
    "bare": "nothing",
    "span-only": "the framework's own telemetry: one SERVER span on Starlette; spans and metrics on FastAPI",
    "contrib": "SERVER, send and CLIENT spans, the HTTP metrics, exception events",
    "sentry": "every request's spans, and an event for a crash",
    "assembled": "contrib, a request ID header, problem bodies, a logged stack for a crash",
    "errtrace": "SERVER and CLIENT spans (redacted), metrics, request ID, a log event and a body a failure",
    "contrib+errtrace": "both, on contrib's spans and the application's providers",
}
#: A path, and the statuses that a stack may answer it with.
CASES = {
    "success": ("/courses/42", {200}),
    "409": ("/courses/42/duplicate", {409}),
    "crash": ("/courses/42/crash", {500}),
    "callout": ("/courses/42/price", {200}),
    "failed callout": ("/courses/42/outage", {500, 503}),
    "queries": ("/courses/42/summary", {200}),
    "one call": ("/courses/42/prices", {200}),
}
#: The last case makes this many calls in one request, and is reported for each call.
CALLS = 16
PRICE = b'{"id": 42, "amount": 1900, "currency": "eur"}'


class _Discard(SpanExporter):
    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        return SpanExportResult.SUCCESS


class _NoNetwork:
    """Stands in for httpx's connection pool, beneath everything that is instrumented."""

    async def handle_async_request(self, request: httpcore.Request) -> httpcore.Response:
        status = 503 if request.url.target == b"/down" else 200
        return httpcore.Response(status, headers=[(b"content-type", b"application/json")], content=PRICE)


def _service(framework: str, client: httpx.AsyncClient, duplicate: Callable[[], Exception]) -> Any:
    database = sqlite3.connect(":memory:", check_same_thread=False)
    database.executescript(
        "CREATE TABLE courses (id INTEGER PRIMARY KEY, title); INSERT INTO courses VALUES (42, 'x')"
    )

    async def summary(request: Request) -> JSONResponse:
        for _ in range(5):
            cursor = database.cursor()
            cursor.execute("SELECT title FROM courses WHERE id = ?", (42,))
            cursor.fetchone()
        return await price(request)

    async def course(request: Request) -> JSONResponse:
        return JSONResponse({"id": request.path_params["id"], "title": "Tracing"})

    async def conflict(request: Request) -> JSONResponse:
        raise duplicate()

    async def crash(request: Request) -> JSONResponse:
        raise KeyError("rating")

    async def price(request: Request) -> JSONResponse:
        return JSONResponse((await client.get("/up")).raise_for_status().json())

    async def outage(request: Request) -> JSONResponse:
        return JSONResponse((await client.get("/down")).raise_for_status().json())

    async def prices(request: Request) -> JSONResponse:
        return JSONResponse([(await client.get("/up")).status_code for _ in range(CALLS)])

    if framework == "fastapi":
        from fastapi import FastAPI

        app: Any = FastAPI()
        add = app.add_api_route
    else:
        from starlette.applications import Starlette

        app = Starlette()
        add = app.add_route
    endpoints = (course, conflict, crash, price, outage, summary, prices)
    for (path, _), endpoint in zip(CASES.values(), endpoints, strict=True):
        add(path.replace("42", "{id}"), endpoint)
    return app


def _providers(collector: str | None, kept: float) -> None:
    spans = _Discard() if collector is None else OTLPSpanExporter(f"{collector}/v1/traces")
    tracing = TracerProvider(ParentBasedTraceIdRatio(kept) if kept < 1 else None)
    tracing.add_span_processor(BatchSpanProcessor(spans))
    trace.set_tracer_provider(tracing)
    periodic = collector and PeriodicExportingMetricReader(OTLPMetricExporter(f"{collector}/v1/metrics"))
    metrics.set_meter_provider(MeterProvider([periodic or InMemoryMetricReader()]))


def _errtrace_providers(collector: str | None, kept: float) -> None:
    """errtrace sets up its own, from the environment."""
    from errtrace.telemetry import exporters

    os.environ["ERRTRACE_KEEP_SUCCESSES"] = str(kept)
    os.environ["OTEL_EXPORTER_OTLP_ENDPOINT"] = collector or "http://127.0.0.1:1"
    if collector is None:
        exporters.build = lambda signal, name: _Discard() if signal == "traces" else InMemoryMetricReader()


def _contrib(framework: str, app: Any) -> None:
    if framework == "fastapi":
        from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor

        FastAPIInstrumentor.instrument_app(app)
    else:
        from opentelemetry.instrumentation.starlette import StarletteInstrumentor

        StarletteInstrumentor.instrument_app(app)


def _contrib_clients() -> None:
    from opentelemetry.instrumentation.httpx import HTTPXClientInstrumentor
    from opentelemetry.instrumentation.sqlite3 import SQLite3Instrumentor

    HTTPXClientInstrumentor().instrument()
    SQLite3Instrumentor().instrument()


def _sentry(peer: str | None) -> None:
    import sentry_sdk
    from sentry_sdk.transport import Transport

    class Discard(Transport):
        def capture_envelope(self, envelope: object) -> None:
            pass

    dsn = (peer or "http://127.0.0.1:1").replace("//", "//key@") + "/1"
    sentry_sdk.init(dsn, traces_sample_rate=1.0, transport=None if peer else Discard)


def _duplicate(stack: str) -> Callable[[], Exception]:
    """Each stack's own way to answer 409."""
    if stack == "assembled":
        from starlette_problem.error import ConflictProblem

        return lambda: ConflictProblem("review_already_exists")
    if stack.endswith("errtrace"):
        import errtrace

        return lambda: errtrace.Conflict("review_already_exists")
    from starlette.exceptions import HTTPException

    return lambda: HTTPException(409, "review_already_exists")


def build(
    framework: str, stack: str, collector: str | None, dependency: str | None, kept: float = 1.0
) -> Any:
    """The service. With no `collector` exports are discarded, and with no `dependency` calls go nowhere."""
    logging.basicConfig(
        filename=os.devnull, level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s"
    )
    logging.getLogger("httpx").setLevel(logging.WARNING)
    if stack == "sentry":
        _sentry(collector)
    elif stack == "errtrace":
        _errtrace_providers(collector, kept)
    elif stack != "bare":
        _providers(collector, kept)
    if stack == "assembled" or stack.startswith("contrib"):
        _contrib_clients()
    if stack.endswith("errtrace"):
        import errtrace

        errtrace.instrument()
    client = httpx.AsyncClient(base_url=dependency or "http://prices.test", timeout=2, trust_env=False)
    if dependency is None:
        client._transport._pool = _NoNetwork()  # type: ignore[attr-defined]
    app = _service(framework, client, _duplicate(stack))
    if stack == "span-only" and framework == "starlette":
        from starlette.middleware.opentelemetry import OpenTelemetryMiddleware

        app.add_middleware(OpenTelemetryMiddleware)
    if stack == "assembled":
        from asgi_correlation_id import CorrelationIdMiddleware
        from starlette_problem.handler import add_exception_handler

        app.add_middleware(CorrelationIdMiddleware)
        add_exception_handler(app, logger=logging.getLogger("problems"))
    if stack == "assembled" or stack.startswith("contrib"):
        _contrib(framework, app)
    return app


def flush(stack: str) -> None:
    """Deliver what is queued, so that its cost is charged to the requests that made it."""
    if stack == "sentry":
        import sentry_sdk

        sentry_sdk.flush(30)
    elif stack != "bare":
        trace.get_tracer_provider().force_flush()  # type: ignore[attr-defined]
