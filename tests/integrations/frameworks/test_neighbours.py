"""Beside other instrumentation there is one SERVER span, one count and one ID, whichever came first."""

import importlib.util
import uuid
from contextlib import ExitStack

import fastapi
import pytest
from asgi_correlation_id import CorrelationIdMiddleware, correlation_id
from opentelemetry.instrumentation import asgi, wsgi
from opentelemetry.instrumentation.django import DjangoInstrumentor
from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor
from opentelemetry.instrumentation.flask import FlaskInstrumentor
from opentelemetry.instrumentation.starlette import StarletteInstrumentor
from opentelemetry.sdk.trace.sampling import ALWAYS_OFF
from opentelemetry.trace import SpanKind, StatusCode, get_current_span
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.responses import JSONResponse, PlainTextResponse
from starlette.routing import Mount

import errtrace
from tests.integrations.frameworks import apps, django_site, scenes
from tests.integrations.frameworks.conftest import FRAMEWORKS
from tests.support.telemetry import CLASS, facts

NATIVE = importlib.util.find_spec("fastapi.telemetry") is not None


def hook(span, *details):
    span.set_attribute("own.hook", True)


def contrib_fastapi(app, undo):
    FastAPIInstrumentor.instrument_app(app, server_request_hook=hook)
    undo.callback(FastAPIInstrumentor.uninstrument_app, app)


def contrib_starlette(app, undo):
    StarletteInstrumentor.instrument_app(app, server_request_hook=hook)


def contrib_flask(app, undo):
    FlaskInstrumentor().instrument_app(app, request_hook=hook)


def contrib_django(app, undo):
    DjangoInstrumentor().instrument(request_hook=hook)
    undo.callback(DjangoInstrumentor().uninstrument)
    app.load_middleware(is_async=isinstance(app, django_site.ASGIHandler))


def asgi_middleware(app, undo):
    return asgi.OpenTelemetryMiddleware(app, server_request_hook=hook)


def wsgi_middleware(app, undo):
    return wsgi.OpenTelemetryMiddleware(app, request_hook=hook)


def wsgi_app_middleware(app, undo):
    app.wsgi_app = wsgi_middleware(app.wsgi_app, undo)


def starlettes_own(app, undo):
    from starlette.middleware.opentelemetry import OpenTelemetryMiddleware

    app.add_middleware(OpenTelemetryMiddleware)


def native(app, undo):
    """FastAPI needs only a global provider."""


NEIGHBOURS = [
    ("fastapi", contrib_fastapi),
    ("starlette", contrib_starlette),
    ("flask", contrib_flask),
    ("flask", wsgi_middleware),
    ("flask", wsgi_app_middleware),
    ("django-wsgi", contrib_django),
    ("django-asgi", contrib_django),
    ("starlette", asgi_middleware),
    ("asgi", asgi_middleware),
    ("wsgi", wsgi_middleware),
]
if NATIVE:
    NEIGHBOURS += [("fastapi", native), ("starlette", starlettes_own), ("fastapi", starlettes_own)]


@pytest.fixture
def beside(start):
    with ExitStack() as undo:

        def beside(framework, neighbour, app=None, first=False):
            app = app or FRAMEWORKS[framework][1]()
            app = errtrace.instrument(app) if first else app
            return start(framework, neighbour(app, undo) or app, bare=first)

        yield beside


CASES = [("ok", 200, None), ("conflict", 409, "conflict"), ("duplicate", 409, "conflict")]
CASES += [("crash", 500, "internal"), ("refused", 503, "dependency")]


@pytest.mark.parametrize(("framework", "neighbour"), NEIGHBOURS)
@pytest.mark.parametrize("first", [True, False], ids=["errtrace first", "errtrace last"])
def test_the_neighbours_span_is_the_one(framework, neighbour, first, beside, otel):
    site = beside(framework, neighbour, first=first)
    for scene, status, kind in CASES:
        otel.exporter.clear()
        response, span = site.get(f"/do/{scene}"), otel.server()
        assert span.instrumentation_scope.name != "errtrace"
        assert span.attributes.get("own.hook", neighbour in (native, starlettes_own))
        assert (response.status_code, span.attributes.get(CLASS)) == (status, kind)
        assert response.headers.get_list("x-request-id") == [facts(span)["request_id"]]
        assert (span.status.status_code is StatusCode.ERROR) == (status >= 500), scene
        assert ("error.type" in span.attributes) == (status >= 500), scene
    assert otel.counts("errtrace.requests") == {"none": 1, "conflict": 2, "internal": 1, "dependency": 1}
    timed = otel.points("http.server.request.duration") + otel.points("http.server.duration")
    assert sum(point.count for point in timed) in ((0, 5) if neighbour is starlettes_own else (5,))

    otel.exporter.clear()
    site.get("/stream/crash")
    assert (otel.server().attributes[CLASS], otel.server().status.is_ok) == ("internal", False)


@pytest.mark.parametrize(("framework", "neighbour"), NEIGHBOURS)
def test_unsampled_requests_are_counted_and_logged(framework, neighbour, beside, otel):
    otel.tracer_provider.sampler = ALWAYS_OFF
    site = beside(framework, neighbour)
    site.get("/do/ok")
    site.get("/do/refused", {"traceparent": f"00-{'ab' * 16}-{'cd' * 8}-00"})
    (event,) = otel.logs
    assert (otel.spans(), otel.counts("errtrace.requests")) == ([], {"none": 1, "dependency": 1})
    assert (event["trace_id"], event["failed_calls"][0]["errtrace.failure.cause"]) == ("ab" * 16, "refused")
    assert "call_nobody" in event["stacktrace"]


@pytest.mark.parametrize(("framework", "neighbour"), NEIGHBOURS)
def test_a_disconnect_is_no_error_on_their_span(framework, neighbour, beside, otel):
    site = beside(framework, neighbour)
    site.connect(b"POST /upload HTTP/1.1\r\nHost: testserver\r\nContent-Length: 9\r\n\r\n[1").close()
    site.wait()
    assert (otel.server().attributes[CLASS], otel.server().status.is_ok) == ("cancelled", True)


STARLETTE = [pair for pair in NEIGHBOURS if pair[0] in ("starlette", "fastapi")]
STARLETTE += [("starlette", native)]


@pytest.mark.parametrize(("framework", "neighbour"), STARLETTE)
def test_a_handler_for_exception_knows_both_ids(framework, neighbour, beside, otel):
    def last_resort(request, error):
        return JSONResponse([errtrace.request_id(), get_current_span().get_span_context().trace_id], 500)

    app = FRAMEWORKS[framework][1](exception_handlers={Exception: last_resort})
    response, span = beside(framework, neighbour, app).get("/do/crash"), otel.server()
    assert response.json() == [response.headers["x-request-id"], span.context.trace_id]
    status = span.attributes.get("http.response.status_code") or span.attributes["http.status_code"]
    assert (span.attributes[CLASS], status) == ("internal", 500)


@pytest.mark.parametrize(("framework", "neighbour"), STARLETTE)
@pytest.mark.parametrize("dispatching", [False, True])
def test_a_background_crash_is_recorded_on_its_own(framework, neighbour, dispatching, beside, otel):
    app = FRAMEWORKS[framework][1]()
    app.add_route(
        "/later", lambda _: PlainTextResponse("ok", background=BackgroundTask(scenes.play, "crash"))
    )
    if dispatching:
        app.add_middleware(apps.Stamping)
    site = beside(framework, neighbour, app)
    response, span = site.get("/later"), otel.server()
    (task,) = otel.failed_calls()
    assert (response.text, span.status.is_ok, CLASS in span.attributes) == ("ok", True, False)
    assert (task.parent.span_id, task.attributes[CLASS]) == (span.context.span_id, "internal")
    assert facts(task)["request_id"] == response.headers["x-request-id"]
    assert [event["event"] for event in otel.logs] == ["background_task_failed"]
    assert otel.counts("errtrace.requests") == {"none": 1}
    assert otel.counts("errtrace.background_failures") == {"internal": 1}


@pytest.mark.parametrize("framework", ["django-wsgi", "django-asgi"])
def test_a_request_that_django_middleware_stops(framework, beside, otel):
    assert beside(framework, contrib_django).get("/do/ok?stop").status_code == 403
    assert otel.server().attributes[CLASS] == "authorization"


@pytest.mark.parametrize("parent", [Starlette, fastapi.FastAPI])
@pytest.mark.parametrize("child", ["starlette", "fastapi", "contrib", "flask", "django-asgi"])
@pytest.mark.filterwarnings("ignore:starlette.middleware.wsgi")
def test_mounted_applications_under_a_root_path(parent, child, start, otel):
    from starlette.middleware.wsgi import WSGIMiddleware

    inner = errtrace.instrument(FRAMEWORKS["fastapi" if child == "contrib" else child][1]())
    with ExitStack() as undo:
        if child == "contrib":
            contrib_fastapi(inner, undo)
        app = parent(routes=[Mount("/{tenant}/v1", WSGIMiddleware(inner) if child == "flask" else inner)])
        errtrace.instrument(app, exclude=["/t/v1/answer/*"])

        async def behind_a_proxy(scope, receive, send):
            await app(scope | {"root_path": "/api", "path": "/api" + scope["path"]}, receive, send)

        site = start("asgi", behind_a_proxy, bare=True)
        for scene, status, kind in CASES[:4]:
            otel.exporter.clear()
            response = site.get(f"/{scene}-corp/v1/do/{scene}")
            assert (response.status_code, otel.server().attributes.get(CLASS)) == (status, kind)
            assert response.headers.get_list("x-request-id") == [facts(otel.server())["request_id"]]
        site.get("/t/v1/answer/404")
    assert otel.counts("errtrace.requests") == {"none": 1, "conflict": 2, "internal": 1}
    route = "/{tenant}/v1/do/<name>" if child in ("flask", "django-asgi") else "/{tenant}/v1/do/{name}"
    assert otel.counts("errtrace.failures", "http.route") == {route: 3}


@pytest.mark.parametrize("place", ["inside", "around"])
@pytest.mark.parametrize("given", [None, "not-a-uuid", uuid.UUID(int=7, version=4).hex])
def test_asgi_correlation_id_and_errtrace_agree(place, given, start, otel, monkeypatch):
    seen, app = [], apps.fastapi_app()
    monkeypatch.setitem(scenes.SCENES, "note", lambda: seen.append(correlation_id.get()) or 1 / 0)
    if place == "inside":
        app.add_middleware(CorrelationIdMiddleware)
    site = start("fastapi", app if place == "inside" else CorrelationIdMiddleware(app))
    response = site.get("/do/note", given and {"X-Request-ID": given})
    assert response.headers.get_list("x-request-id") == seen == [response.json()["request_id"]]
    assert [facts(otel.server())["request_id"]] == seen


def test_a_route_that_the_neighbour_excludes_gets_a_span_only_when_it_fails(start, otel):
    if NATIVE:
        app = apps.fastapi_app(telemetry={"exclude": lambda scope: True})
    else:
        FastAPIInstrumentor.instrument_app(app := apps.fastapi_app(), excluded_urls="/do/")
    site = start("fastapi", app)
    site.get("/do/ok")
    site.get("/do/crash")
    assert [span.attributes[CLASS] for span in otel.spans(SpanKind.SERVER)] == ["internal"]


@pytest.mark.parametrize(("framework", "neighbour"), [p for p in STARLETTE if p in NEIGHBOURS])
def test_a_crash_leaves_the_neighbours_telemetry_as_it_was(framework, neighbour, start, otel):
    def crash(instrumented):
        otel.exporter.clear()
        with ExitStack() as undo:
            app = FRAMEWORKS[framework][1]()
            start(framework, neighbour(app, undo) or app, bare=not instrumented).get("/do/crash")
        # With two tracing middlewares there are two spans, of which errtrace keeps the outer.
        span = otel.spans(SpanKind.SERVER)[-1]
        return dict(span.attributes), span.status.description, [event.name for event in span.events]

    (alone, description, events), beside = crash(False), crash(True)
    unstable = ("net.peer.port", "client.port")
    assert all(beside[0][name] == value for name, value in alone.items() if name not in unstable)
    assert beside[1:] == (description, events or ["exception"])
    timed = otel.points("http.server.request.duration")
    assert len({point.attributes.get("error.type") for point in timed}) <= 1
