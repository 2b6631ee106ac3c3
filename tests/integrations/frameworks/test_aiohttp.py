"""What the conformance test does not ask of aiohttp's server."""

import asyncio

import pytest
from aiohttp import web
from opentelemetry.trace import SpanKind, StatusCode

import errtrace
from tests.integrations.frameworks import apps, scenes
from tests.integrations.frameworks.servers import read_until
from tests.support.programs import eventually
from tests.support.telemetry import facts


def serving(handler, *middlewares):
    app = web.Application(middlewares=middlewares)
    app.router.add_route("*", "/", handler)
    return app


@pytest.mark.parametrize("instrumented", ["parent", "child", "all"])
def test_a_sub_application_and_static_files(instrumented, start, otel, tmp_path):
    (tmp_path / "a.txt").write_text("file")
    parent, child = web.Application(), apps.aiohttp_app()
    child.router.add_static("/files", tmp_path)
    parent.add_subapp("/v2", child)
    errtrace.instrument({"parent": parent, "child": child}.get(instrumented))
    site = start("aiohttp.web", parent, bare=True)
    responses = [
        site.get(path) for path in ("/v2/do/conflict", "/v2/files/a.txt", "/v2/files/b.txt", "/v2/no")
    ]
    assert [each.status_code for each in responses] == [409, 200, 404, 404]
    assert all("x-request-id" in each.headers for each in responses)
    routes = [span.attributes.get("http.route") for span in otel.spans(SpanKind.SERVER)]
    assert routes == ["/v2/do/{name}", *["/v2/files/{filename}"] * 2, None]


def test_another_application_is_left_alone(start, otel):
    errtrace.instrument(web.Application())
    assert "x-request-id" not in start("aiohttp.web", bare=True).get("/do/ok").headers


def test_the_exception_that_middleware_answers_is_recorded(start, otel):
    @web.middleware
    async def catching(request, handler):
        try:
            return await handler(request)
        except Exception:
            return web.json_response({"error": "mine"}, status=500)

    async def crash(request):
        scenes.time_out()

    assert start("aiohttp.web", serving(crash, catching)).get("/").json() == {"error": "mine"}
    found = facts(otel.server())
    assert (found["dependency.name"], found["exception.chain"]) == ("ledger", ("TimeoutError",))


def test_an_id_of_its_own_cookies_and_a_body_of_its_own_are_kept(start, otel):
    async def refuse(request):
        error = web.HTTPServiceUnavailable(text="{}", content_type=request.query["type"])
        error.set_cookie("a", "1")
        raise error

    async def stamp(request, response):
        response.headers.setdefault("X-Request-ID", "theirs")

    app = serving(refuse)
    app.on_response_prepare.append(stamp)
    site = start("aiohttp.web", app)
    own = site.get("/?type=application/json")
    assert (own.text, own.headers["x-request-id"], facts(otel.server())["request_id"]) == (
        "{}",
        *["theirs"] * 2,
    )
    plain = site.get("/?type=text/plain")
    assert (plain.json()["status"], plain.headers.get_list("set-cookie")) == (503, ["a=1; Path=/"])


def test_a_body_that_fails_and_a_handler_that_fails_after_its_response(start, otel):
    async def chunks():
        yield b"half"
        raise ValueError

    async def handler(request):
        if "late" not in request.query:
            return web.Response(body=chunks())
        response = web.Response(text="done")
        await response.prepare(request)
        await response.write_eof()
        raise ValueError

    site = start("aiohttp.web", serving(handler))
    assert [site.get("/").text, site.get("/?late").text] == ["half", "done"]
    assert otel.counts("errtrace.requests") == {"internal": 1, "none": 1}
    assert [event["event"] for event in otel.logs] == ["request_failed", "background_task_failed"]


def test_a_client_that_does_not_wait_is_cancelled(start, otel):
    async def slow(request):
        scenes.seen_first.set()
        while request.transport is not None:
            await asyncio.sleep(0.005)
        return web.Response(text="too late")

    site = start("aiohttp.web", serving(slow))
    with site.connect(b"GET / HTTP/1.1\r\nHost: testserver\r\n\r\n"):
        assert scenes.seen_first.wait(10)
    site.wait()
    assert otel.counts("errtrace.requests") == {"cancelled": 1}


def test_a_request_that_hangs_is_reported_while_it_waits(start, otel):
    async def hang(request):
        while not scenes.seen_first.is_set():
            await asyncio.sleep(0.005)
        return web.Response()

    site = start("aiohttp.web", serving(hang), overdue_after=0.05)
    with site.connect(b"GET / HTTP/1.1\r\nHost: testserver\r\n\r\n"):
        eventually(otel.spans)
        scenes.seen_first.set()
        site.wait()
    assert facts(otel.spans()[0])["overdue.at"].endswith("in hang")
    assert otel.counts("errtrace.requests") == {"none": 1}


def test_a_websocket_and_bytes_that_are_no_request_pass_through(start, otel):
    async def socket(request):
        connection = web.WebSocketResponse()
        await connection.prepare(request)
        await connection.send_str("hello")
        await connection.receive()
        return connection

    site = start("aiohttp.web", serving(socket))
    errtrace.instrument()
    head = b"GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    key = b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
    for sent, wanted in ((head + key, b"hello"), (b"GET / nonsense\r\n\r\n", b"400")):
        with site.connect(sent) as client:
            read_until(client, wanted)
        site.wait()
    assert (otel.spans(), otel.counts("errtrace.requests")) == ([], {})


@pytest.mark.filterwarnings("ignore:Inheritance class")
def test_the_span_of_contribs_middleware_is_used(start, otel):
    contrib = pytest.importorskip("opentelemetry.instrumentation.aiohttp_server")
    contrib.AioHttpServerInstrumentor().instrument()
    try:
        site = start("aiohttp.web")
        responses = [site.get(f"/do/{scene}") for scene in ("ok", "conflict", "crash")]
    finally:
        contrib.AioHttpServerInstrumentor().uninstrument()
    spans = otel.spans(SpanKind.SERVER)
    assert {span.instrumentation_scope.name for span in spans} == {contrib.__name__}
    assert [facts(span)["request_id"] for span in spans] == [
        each.headers["x-request-id"] for each in responses
    ]
    assert [facts(span).get("failure.class") for span in spans] == [None, "conflict", "internal"]
    assert [span.status.status_code is StatusCode.ERROR for span in spans] == [False, False, True]
    assert [span.attributes["http.response.status_code"] for span in spans[1:]] == [409, 500]
    assert [event.name for event in spans[2].events] == ["exception"]
