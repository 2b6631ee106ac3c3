"""Overdue requests, in this process. tests/stack/test_overdue.py has real servers, and kills them."""

import asyncio
import socket
import threading
import time
from wsgiref.util import setup_testing_defaults

import pytest
import requests
from opentelemetry.sdk.trace.sampling import ALWAYS_OFF

import errtrace
from errtrace.inbound.overdue import watchdog
from tests.support.programs import eventually
from tests.support.telemetry import Recorder, facts, forget_global_providers

START = {"type": "http.response.start", "status": 200, "headers": []}
END = {"type": "http.response.body"}


@pytest.fixture(autouse=True)
def fresh_allowance():
    watchdog._watchdog._window_ends = 0.0


def reports(otel):
    return [span for span in otel.spans() if span.attributes.get("errtrace.overdue")]


def logged(otel):
    return [entry for entry in otel.logs if entry["event"] == "request_overdue"]


def call_wsgi(app, path="/", **environ):
    setup_testing_defaults(environ := {"PATH_INFO": path, **environ})
    return list(app(environ, lambda *response: None))


async def call_asgi(app, path="/", kind="http"):
    scope = {"type": kind, "method": "GET", "path": path, "headers": []}
    await app(scope, asyncio.Queue().get, asyncio.Queue().put)


async def until(check):
    async with asyncio.timeout(30):
        while not check():
            await asyncio.sleep(0.01)


def test_the_report_has_the_calls_the_effects_and_the_place(otel):
    def pay(environ, start_response):
        password = "hunter2-" + "in-a-local"
        start_response("200 OK", [])  # no client has seen it yet
        with pytest.raises(requests.ConnectionError), errtrace.dependency("payments"):
            requests.post(f"http://127.0.0.1:{port}/charges?token={password}", timeout=90)
        return [b"paid"]

    app = errtrace.instrument(pay, overdue_after=1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = silent.getsockname()[1]
        thread = threading.Thread(target=call_wsgi, args=(app,), kwargs={"HTTP_X_REQUEST_ID": "order-41"})
        thread.start()
        (event,) = eventually(lambda: logged(otel))
    thread.join()
    (report,), server = reports(otel), otel.server()
    found = facts(report)
    assert report.parent.span_id == server.context.span_id
    assert found["request_id"] == event["request_id"] == "order-41"
    assert found["overdue.at"] == event["overdue_at"]
    assert found["overdue.at"].startswith("inbound/test_overdue.py:")
    assert found["overdue.at"].endswith(" in pay")
    assert (found["dependency.name"], found["timeout.budget_ms"]) == ("payments", 90_000)
    (line,) = found["overdue.calls"]
    assert line.startswith("payments: POST /charges, ")
    assert line.endswith(" s so far, timeout 90 s")
    assert "payments: POST /charges, still running" in found["effects.unknown"]
    assert not {"failure.class", "overdue.blocked_by"} & set(found)
    assert "hunter2" not in repr([report.attributes, event])
    assert facts(server) == {"request_id": "order-41", "overdue.after_ms": 1000}
    assert otel.counts("errtrace.overdue", "errtrace.dependency.name") == {"payments": 1}
    assert otel.counts("errtrace.requests") == {"none": 1}
    assert not watchdog.watched


def test_streams_sockets_and_exempt_routes_are_never_overdue(otel):
    async def slow(scope, receive, send):
        if scope["path"] == "/stream":
            await send(START)
        await until(lambda: reports(otel))
        await asyncio.sleep(0.1)
        if scope["path"] != "/stream":
            await send(START)
        await send(END)

    routes = {"/poll": {"overdue_after": "off"}, "/export": {"overdue_after": "10m"}}
    app = errtrace.instrument(slow, overdue_after=0.05, exclude=["/health"], routes=routes)

    async def visit():
        paths = "/stream", "/poll", "/export", "/health", "/hangs"
        await asyncio.gather(call_asgi(app, kind="websocket"), *(call_asgi(app, path) for path in paths))

    asyncio.run(visit())
    assert [each.attributes["url.path"] for each in reports(otel)] == ["/hangs"]


def test_a_wsgi_stream_is_not_overdue_and_a_route_may_have_the_only_limit(otel):
    def chunks():
        yield b"first"
        call_wsgi(app, "/inner")
        yield b"last"

    def serve(environ, start_response):
        if environ["PATH_INFO"] == "/inner":
            eventually(lambda: reports(otel))
        start_response("200 OK", [])
        return chunks() if environ["PATH_INFO"] == "/stream" else []

    routes = {"/stream": {"overdue_after": 0.3}, "/inner": {"overdue_after": 0.4}}
    app = errtrace.instrument(serve, overdue_after="off", routes=routes)
    assert call_wsgi(app, "/stream") == [b"first", b"last"]
    assert [each.attributes["url.path"] for each in reports(otel)] == ["/inner"]


@pytest.mark.parametrize(
    ("kind", "overdue"), [("text/csv", ["/", "/inner"]), ("text/event-stream", ["/inner"])]
)
def test_a_wsgi_response_has_not_begun_before_its_first_chunk(otel, kind, overdue):
    def chunks():
        call_wsgi(app, "/inner")
        yield b"first"

    def serve(environ, start_response):
        if environ["PATH_INFO"] == "/inner":
            eventually(lambda: len(reports(otel)) >= len(overdue))
        start_response("200 OK", [("Content-Type", kind)])
        return chunks() if environ["PATH_INFO"] == "/" else []

    app = errtrace.instrument(serve, overdue_after=0.2, routes={"/inner": {"overdue_after": 0.3}})
    assert call_wsgi(app, "/") == [b"first"]
    assert sorted(each.attributes["url.path"] for each in reports(otel)) == overdue


def test_a_callback_that_blocks_the_loop_is_named(otel):
    def hog():
        deadline = time.monotonic() + 30
        while not reports(otel) and time.monotonic() < deadline:
            time.sleep(0.01)

    async def victim(scope, receive, send):
        asyncio.get_running_loop().call_soon(hog)
        await asyncio.sleep(0.001)
        await send(START)
        await send(END)

    asyncio.run(call_asgi(errtrace.instrument(victim, overdue_after=0.2)))
    (report,) = map(facts, reports(otel))
    assert report["overdue.at"].endswith(" in victim")
    assert " in hog\n" in report["overdue.stack"].partition("blocked by")[2]
    assert "test_overdue.py:" in report["overdue.blocked_by"]


def test_a_stampede_is_all_counted_and_a_different_trouble_still_gets_its_stack(otel, monkeypatch):
    monkeypatch.setattr(watchdog, "_MOST_SPANS", 100)
    monkeypatch.setattr(watchdog, "_WINDOW", 600)
    counted = asyncio.Event()

    async def hang(scope, receive, send):
        if scope["path"] == "/other":
            with errtrace.dependency("ledger"):
                await counted.wait()
        await counted.wait()
        await send(START)
        await send(END)

    app = errtrace.instrument(hang, overdue_after=0.2)

    async def visit():
        visits = asyncio.gather(*(call_asgi(app) for _ in range(1000)), call_asgi(app, "/other"))
        await until(lambda: sum(otel.counts("errtrace.overdue").values()) == 1001 and len(logged(otel)) > 25)
        counted.set()
        await visits

    asyncio.run(visit())
    assert len(reports(otel)) == 100 + 25 + 1
    assert sum("overdue.stack" in facts(each) for each in reports(otel)) == len(logged(otel)) == 25 + 1


def test_the_report_is_recorded_whatever_the_applications_sampler():
    with Recorder(sampler=ALWAYS_OFF) as otel:

        def hang(environ, start_response):
            eventually(lambda: logged(otel))
            start_response("200 OK", [])
            return []

        try:
            call_wsgi(errtrace.instrument(hang, overdue_after=0.05))
        finally:
            errtrace.uninstrument()
            forget_global_providers()
    assert [span.name for span in otel.spans()] == ["overdue"]


def test_a_stack_that_cannot_be_read_costs_only_itself(otel, faults, monkeypatch):
    def broken(*given):
        raise RuntimeError("no stack")

    monkeypatch.setattr(watchdog.Snapshot, "stack", broken)

    def hang(environ, start_response):
        eventually(lambda: logged(otel))
        start_response("200 OK", [])
        return [b"fine"]

    assert call_wsgi(errtrace.instrument(hang, overdue_after=0.05)) == [b"fine"]
    (report,) = reports(otel)
    assert "overdue.stack" not in facts(report)
    assert faults.total() == 1
    faults.clear()
    assert sum(thread.name == "errtrace-watchdog" for thread in threading.enumerate()) == 1
