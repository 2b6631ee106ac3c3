"""The application's own middleware and handlers, and what else only ASGI has."""

import asyncio
import contextlib
import copy
import gc
import importlib.util
import pickle
import weakref

import httpx
import pytest
import uvicorn
from opentelemetry.trace import SpanKind
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import PlainTextResponse, StreamingResponse
from websockets.sync.client import connect

import errtrace
from tests.integrations.frameworks import apps, scenes, servers
from tests.integrations.frameworks.conftest import FRAMEWORKS
from tests.support.telemetry import CLASS, facts

ORIGIN = {"Origin": "https://shop.example"}
CORS = Middleware(CORSMiddleware, allow_origins=["*"])
STAMPING = Middleware(apps.Stamping)


@pytest.fixture(params=[apps.starlette_app, apps.fastapi_app])
def make(request):
    return request.param


def dispatching(function):
    return Middleware(BaseHTTPMiddleware, dispatch=function)


class Passing:
    def __init__(self, app):
        self.inner = app

    async def __call__(self, scope, receive, send):
        await self.inner(dict(scope), receive, send)


class Buffering(Passing):
    async def __call__(self, scope, receive, send):
        held = asyncio.Queue()
        await self.inner(scope, receive, held.put)
        while not held.empty():
            await send(held.get_nowait())


class Hiding:
    def __init__(self, app):
        self.apps = [app]

    async def __call__(self, scope, receive, send):
        await self.apps[0](scope, receive, send)


@pytest.mark.parametrize(
    "stack",
    [
        [CORS, STAMPING],
        [STAMPING, CORS, STAMPING, Middleware(Passing), Middleware(GZipMiddleware)],
        [STAMPING, Middleware(Buffering), CORS],
        [CORS, STAMPING, Middleware(Hiding)],
    ],
)
def test_only_a_raised_failures_answer_passes_through_the_middleware_but_both_have_cors_headers(
    make, stack, start, otel
):
    site = start("asgi", make(middleware=stack))
    for scene, status, stamp in (("crash", 500, None), ("conflict", 409, "seen")):
        response = site.get(f"/do/{scene}", ORIGIN)
        assert (response.json()["status"], response.headers.get("x-stamp")) == (status, stamp)
        assert response.headers.get_list("access-control-allow-origin") == ["*"]
    assert [type(error) for error in site.escaped] == [RuntimeError]
    assert [event["event"] for event in otel.logs] == ["request_failed"] * 2


def test_a_stream_that_crashes_behind_base_http_middleware(make, start, otel):
    assert start("asgi", make(middleware=[STAMPING])).get("/stream/crash").content == b"data: first\n\n"
    assert (otel.counts("errtrace.requests"), len(otel.logs)) == ({"internal": 1}, 1)


def test_a_crash_in_a_middleware_has_cors_headers_too(make, start, otel):
    async def refuse(request, call_next):
        raise HTTPException(401, "no token")

    response = start("asgi", make(middleware=[dispatching(refuse), CORS])).get("/do/ok", ORIGIN)
    assert (response.json()["status"], response.headers["access-control-allow-origin"]) == (500, "*")
    assert "HTTPException" in facts(otel.server())["exception.chain"][0]


def test_a_middleware_that_catches_is_a_handler_of_the_applications_own(make, start):
    async def catching(request, call_next):
        try:
            return await call_next(request)
        except Exception:
            return PlainTextResponse("last resort", 500)

    site = start("asgi", make(middleware=[dispatching(catching), STAMPING]))
    assert site.get("/do/crash").text == "last resort"
    assert (site.get("/do/conflict").status_code, site.escaped) == (409, [])


class Database:
    def __init__(self):
        self.log = []

    def commit(self):
        self.log.append("kept")

    def rollback(self):
        self.log.append("undone")

    @contextlib.contextmanager
    def session(self):
        yield
        self.commit()


def transactions(database):
    async def unguarded(request, call_next):
        response = await call_next(request)
        database.commit()
        return response

    async def managed(request, call_next):
        with database.session():
            return await call_next(request)

    class Raw(Passing):
        async def __call__(self, scope, receive, send):
            try:
                await self.inner(scope, receive, send)
            except Exception:
                database.rollback()
                raise
            database.log.append("kept")

    async def by_any_name(request, call_next):
        response = await call_next(request)
        await asyncio.to_thread(getattr(database, "com" + "mit"))
        return response

    return [dispatching(unguarded), dispatching(managed), Middleware(Raw), dispatching(by_any_name)]


@pytest.mark.parametrize("style", range(4))
def test_a_transaction_is_never_committed_after_a_crash(make, style, start):
    database = Database()
    site = start("asgi", make(middleware=[transactions(database)[style], CORS]))
    responses = [site.get(f"/do/{scene}", ORIGIN) for scene in ("crash", "duplicate", "refused")]
    assert [each.json()["status"] for each in responses] == [500, 409, 503]
    assert all("access-control-allow-origin" in each.headers for each in responses)
    assert "kept" not in database.log
    site.get("/do/ok")
    assert database.log[-1] == "kept"


def test_the_code_after_call_next_does_not_run_after_a_crash(make, start, otel):
    async def trusting(request, call_next):
        response = await call_next(request)
        response.headers["x-user"] = request.state.user
        return response

    site = start("asgi", make(middleware=[dispatching(trusting)]))
    assert site.get("/do/refused").status_code == 503
    assert [type(error) for error in site.escaped] == [httpx.ConnectError]
    assert otel.counts("errtrace.requests") == {"dependency": 1}


def test_own_handlers_and_the_debug_page_win(make, start, otel):
    handlers = {
        Exception: lambda request, error: PlainTextResponse("sorry"),
        503: lambda request, error: PlainTextResponse("back soon", 503),
    }
    site = start("asgi", make(exception_handlers=handlers), responses="uniform")
    assert [site.get(path).text for path in ("/do/crash", "/abort/503")] == ["sorry", "back soon"]
    assert [site.get(path).json()["status"] for path in ("/do/gone", "/abort/502")] == [410, 502]
    assert otel.counts("errtrace.requests") == {"internal": 2, "not_found": 1, "dependency": 1}
    site = start("asgi", make(debug=True))
    assert "Traceback" in site.get("/do/crash").text
    assert site.get("/do/gone").status_code == 410


def test_a_handler_that_answers_502_after_a_failed_call_blames_it(make, start, otel, monkeypatch):
    monkeypatch.setitem(scenes.SCENES, "own", lambda: scenes.recover() and {}["key"])
    handlers = {KeyError: lambda request, error: PlainTextResponse("upstream", 502)}
    start("asgi", make(exception_handlers=handlers)).get("/do/own")
    start("asgi", make()).get("/do/own")
    blamed, bug = map(facts, otel.spans(SpanKind.SERVER))
    assert (blamed["dependency.name"], bug["dependency.suspect"]) == ("ledger", "ledger")


def test_what_was_recorded_says_more_than_the_status(make, start, otel, monkeypatch):
    monkeypatch.setitem(scenes.SCENES, "own", lambda: scenes.record() and scenes.throw(HTTPException(400)))
    assert start("asgi", make()).get("/do/own").status_code == 400
    assert otel.counts("errtrace.requests") == {"domain": 1}


def test_an_excluded_health_check_keeps_its_words(make, start):
    assert "its own words" in start("asgi", make(), exclude=["/abort/*"]).get("/abort/503").text


def test_a_hand_written_request_id_is_the_one(make, start, otel):
    async def identify(request, call_next):
        request.state.request_id = request.headers.get("x-request-id", "their-own-id")
        response = await call_next(request)
        response.headers["X-Request-ID"] = request.state.request_id
        return response

    site = start("asgi", make(middleware=[dispatching(identify)]))
    response = site.get("/do/crash")
    assert response.headers.get_list("x-request-id") == [response.json()["request_id"]] == ["their-own-id"]
    otel.exporter.clear()
    assert site.get("/do/ok", {"X-Request-ID": "not safe"}).headers.get_list("x-request-id") == ["not safe"]
    assert " " not in facts(otel.server())["request_id"]


def test_a_failure_raised_in_a_middleware_keeps_its_status(make, start):
    async def refuse(request, call_next):
        raise errtrace.Unauthenticated("no_token")

    handlers = {Exception: lambda request, error: PlainTextResponse("sorry", 500)}
    site = start("asgi", make(middleware=[dispatching(refuse), CORS], exception_handlers=handlers))
    response = site.get("/do/ok", ORIGIN)
    assert (response.json()["status"], response.headers["access-control-allow-origin"]) == (401, "*")
    assert site.escaped == []


def test_a_crash_has_no_cors_headers_for_an_origin_that_is_not_allowed(make, start):
    site = start(
        "asgi", make(middleware=[Middleware(CORSMiddleware, allow_origins=["https://other.example"])])
    )
    assert "access-control-allow-origin" not in site.get("/do/crash", ORIGIN).headers


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda scope: pickle.loads(pickle.dumps(scope))])
def test_the_scope_can_be_copied(duplicate, otel):
    async def app(scope, receive, send):
        await PlainTextResponse(duplicate(scope)["path"])(scope, receive, send)

    asyncio.run(call(errtrace.instrument(app), "/"))
    assert otel.counts("errtrace.requests") == {"none": 1}


def test_middleware_around_the_application(make, start, otel):
    site = start("asgi", CORSMiddleware(make(), allow_origins=["https://other.example"]))
    preflight = site.request("OPTIONS", "/do/ok", ORIGIN | {"Access-Control-Request-Method": "GET"})
    assert facts(otel.server())["request_id"] == preflight.headers["x-request-id"]
    assert len(site.get("/do/ok").headers.get_list("x-request-id")) == 1
    assert otel.counts("errtrace.requests") == {"validation": 1, "none": 1}


def test_a_body_limit_still_answers_413(make, start, otel):
    async def reading(request, call_next):
        await request.body()
        return await call_next(request)

    limited = importlib.util.find_spec("starlette.middleware.body_limit") is not None
    for stack in ([], [dispatching(reading)]):
        app = make(middleware=stack, **({"max_body_size": 4} if limited else {}))
        assert start("asgi", app).post("/upload", b"[1, 2, 3]").status_code == (413 if limited else 200)
    assert [event["failure_class"] for event in otel.logs] == ["validation"] * 2 * limited


@pytest.mark.filterwarnings("ignore:.*websockets.*deprecated", "ignore:remove second argument")
def test_websockets_and_lifespan_pass_through(make, otel):
    events = []

    @contextlib.asynccontextmanager
    async def lifespan(app):
        events.append("up")
        yield {"greeting": "hello"}
        events.append("down")

    async def greet(socket):
        await socket.accept()
        await socket.send_text(
            f"{socket.state.greeting} {await socket.receive_text()} {errtrace.request_id()}"
        )
        await socket.close()

    app = make(lifespan=lifespan, middleware=[CORS, STAMPING])
    app.router.add_websocket_route("/greet", greet)
    config = uvicorn.Config(errtrace.instrument(app), log_config=None)
    with servers.running(uvicorn.Server(config)) as port, connect(f"ws://127.0.0.1:{port}/greet") as client:
        client.send("ada")
        assert (client.recv(), "x-request-id" in client.response.headers) == ("hello ada None", False)
    assert (events, otel.counts("errtrace.requests")) == (["up", "down"], {})


async def call(app, path, /, send=None, **scope):
    async def receive():
        await asyncio.Event().wait()

    given = {"type": "http", "method": "GET", "path": path, "headers": [], "query_string": b""}
    await app(given | scope, receive, send or asyncio.Queue().put)


def test_under_asgi_2_4_a_failed_send_is_a_disconnect_and_a_streams_own_oserror_is_not(otel):
    async def unreadable():
        yield b"first"
        raise FileNotFoundError

    async def gone(message):
        raise ConnectionResetError

    app = errtrace.instrument(apps.starlette_app())
    app.add_route("/file", lambda request: StreamingResponse(unreadable()))
    for path, send in (("/file", None), ("/do/ok", gone)):
        with pytest.raises(Exception, match=r"^$|TaskGroup"):
            asyncio.run(call(app, path, send, asgi={"spec_version": "2.4"}))
    assert [event["failure_class"] for event in otel.logs] == ["internal", "cancelled"]


def test_an_application_that_stops_half_way_has_failed(otel):
    async def app(scope, receive, send):
        await send({"type": "http.response.start", "status": 200, "headers": iter([(b"a", b"b")])})

    asyncio.run(call(errtrace.instrument(app), "/"))
    assert otel.counts("errtrace.requests") == {"internal": 1}


def test_in_observe_mode_uvicorns_own_500_has_an_id(otel):
    config = uvicorn.Config(
        errtrace.instrument(apps.plain_asgi, responses="observe"), ws="none", lifespan="off", log_config=None
    )
    with servers.running(uvicorn.Server(config)) as port:
        response = httpx.get(f"http://127.0.0.1:{port}/do/crash", verify=False)
    assert (response.text, "x-request-id" in response.headers) == ("Internal Server Error", True)


class Slotted:
    """As Sentry's middleware is built."""

    __slots__ = ("__call__", "app")

    def __init__(self, app):
        self.app = self.__call__ = app


@pytest.mark.parametrize("wrap", [Slotted, lambda app: lambda *args: app(*args)])
@pytest.mark.parametrize("framework", ["asgi", "fastapi", "wsgi", "flask"])
def test_a_wrapper_that_does_not_show_its_protocol(wrap, framework, start, otel):
    response = start(framework, wrap(FRAMEWORKS[framework][1]())).get("/do/conflict")
    assert (response.status_code, otel.server().attributes[CLASS]) == (409, "conflict")


@pytest.mark.parametrize("copied", [False, True])
def test_a_request_made_in_process_is_a_request_of_its_own(make, copied, otel):
    async def outer(request):
        inherited = {key: value for key, value in request.scope.items() if copied and key != "path"}
        await call(app, "/do/conflict", **inherited)
        return PlainTextResponse("ok")

    app = errtrace.instrument(make())
    app.add_route("/outer", outer)
    asyncio.run(call(app, "/outer"))
    assert [span.attributes.get(CLASS) for span in otel.spans(SpanKind.SERVER)] == ["conflict", None]
    assert otel.counts("errtrace.failures", "http.route") == {"/do/{name}": 1}


@pytest.mark.parametrize("error", [errtrace.Conflict, ValueError])
def test_a_handlers_locals_do_not_outlive_the_request_in_a_task_that_it_started(error, otel):
    kept, tasks = [], []

    async def fail(request):
        local = Database()
        kept.append(weakref.ref(local))
        tasks.append(asyncio.create_task(asyncio.Event().wait()))
        raise error

    async def main():
        with contextlib.suppress(ValueError):
            await call(app, "/fail")
        gc.collect()
        assert kept[0]() is None

    app = errtrace.instrument(apps.starlette_app(middleware=[CORS]))
    app.add_route("/fail", fail)
    asyncio.run(main())


@pytest.mark.parametrize("fails", [False, True])
def test_a_token_that_the_route_names_is_in_nothing_that_errtrace_writes(fails, otel):
    async def reset(request):
        if fails:
            raise KeyError(request.path_params["token"])
        return PlainTextResponse("ok")

    app = errtrace.instrument(apps.starlette_app())
    app.add_route("/reset/{token}", reset)
    with contextlib.suppress(KeyError):
        asyncio.run(call(app, "/reset/plainword"))
    assert otel.server().attributes["url.path"].startswith("/reset/")
    assert (len(otel.logs), "plainword" in otel.server().to_json() + str(otel.logs)) == (fails, False)
