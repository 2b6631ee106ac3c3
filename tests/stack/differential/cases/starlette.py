"""Starlette and FastAPI."""

import asyncio
import linecache
import sys

from tests.stack.differential.case import SCENES, Ask, Watch, play, saw, site
from tests.stack.differential.cases.asgi import unit_of_work
from tests.stack.differential.cases.telemetry import own_metrics, own_tracing

ORIGIN = {"Origin": "https://shop.test"}


async def transaction(request, call_next):
    with Watch("http middleware"):
        response = await call_next(request)
        saw("saved", response.status_code)
        return response


async def save_afterwards(request, call_next):
    """It has no `try` and no `with`: only the exception keeps it from saving half a transfer."""
    response = await call_next(request)
    saw("saved")
    return response


def shop(*middleware):
    from starlette.applications import Starlette
    from starlette.background import BackgroundTask
    from starlette.responses import PlainTextResponse, StreamingResponse
    from starlette.routing import Route

    async def do(request):
        with Watch("endpoint"):
            return PlainTextResponse(play(request.path_params["scene"]))

    async def background(request):
        return PlainTextResponse(await request.body(), background=BackgroundTask(play, "crash"))

    def stream(request):
        return StreamingResponse(map(play, ("ok", "ok")))

    routes = [
        Route("/do/{scene}", do),
        Route("/later", background, methods=["POST"]),
        Route("/stream", stream),
    ]
    return Starlette(routes=routes, middleware=middleware)


@site(
    "asgi",
    *SCENES,
    Ask("/do/ok", headers=ORIGIN),
    Ask("/do/crash", 500, headers=ORIGIN, crash=True),
    Ask("/later", body=b"sent"),
    Ask("/stream"),
    Ask("/missing", 404),
    Ask("/v2/do/ok"),
    Ask("/v2/do/crash", 500, crash=True),
)
def with_middleware():
    from starlette.middleware import Middleware
    from starlette.middleware.base import BaseHTTPMiddleware
    from starlette.middleware.cors import CORSMiddleware

    app = shop(
        Middleware(CORSMiddleware, allow_origins=["*"]),
        Middleware(unit_of_work),
        Middleware(BaseHTTPMiddleware, dispatch=transaction),
    )
    app.mount("/v2", shop(Middleware(unit_of_work)))
    return app


@site("asgi", *SCENES)
def behind_a_proxy():
    from hypercorn.middleware import ProxyFixMiddleware

    return unit_of_work(ProxyFixMiddleware(shop()))


@site("asgi", *SCENES[:2])
def traced():
    from starlette.middleware import Middleware
    from starlette.middleware.opentelemetry import OpenTelemetryMiddleware

    return shop(Middleware(OpenTelemetryMiddleware, tracer_provider=own_tracing()))


@site("asgi", *SCENES[:2])
def no_source_is_read_on_the_event_loop():
    from starlette.middleware import Middleware
    from starlette.middleware.base import BaseHTTPMiddleware

    app, watching = shop(Middleware(BaseHTTPMiddleware, dispatch=save_afterwards)), []

    def audit(event, details):
        if watching and event == "open" and details[0] == __file__ and asyncio._get_running_loop():
            saw("a source file was read")

    async def watcher(scope, receive, send):
        async def sending(message):
            watching.clear()  # whoever logs a traceback reads its lines
            await send(message)

        linecache.clearcache()
        watching.append(True)
        await app(scope, receive, sending)

    sys.addaudithook(audit)
    return watcher


def bank(**options):
    import fastapi

    app = fastapi.FastAPI(**options)

    async def session():
        with Watch("dependency"):
            yield

    @app.get("/do/{scene}", dependencies=[fastapi.Depends(session)])
    def transfer(scene: str, amount: int = 1):
        saw("debited", amount)
        return play(scene)

    return app


@site("asgi", *SCENES, Ask("/do/ok?amount=x", 422), Ask("/batch"), Ask("/old/do/ok"))
def fastapi():
    import httpx
    from starlette.middleware.wsgi import WSGIMiddleware

    from tests.stack.differential.cases.wsgi import application

    app = bank(openapi_url=None)
    app.middleware("http")(transaction)
    app.mount("/old", WSGIMiddleware(application))

    @app.get("/batch")
    async def batch():
        async with httpx.AsyncClient(
            transport=httpx.ASGITransport(app), base_url="http://shop.test"
        ) as client:
            try:
                await client.get("/do/crash")
            except Exception as error:
                saw("the inner request raised", type(error))
            return (await client.get("/do/ok")).json()

    return app


@site("asgi", *SCENES)
def fastapi_unit_of_work():
    app = bank()
    app.middleware("http")(save_afterwards)
    return app


@site("asgi", *SCENES[:2], Ask("/durations"))
def fastapi_telemetry():
    provider, durations = own_metrics("http.server.request.duration")
    app = bank(telemetry={"tracer_provider": own_tracing(), "meter_provider": provider})

    @app.get("/durations")
    async def read():
        for _ in range(500):  # a request is measured after its client has the response
            if len(durations()) >= 2:
                break
            await asyncio.sleep(0.01)
        return durations()

    return app


@site("asgi", *SCENES)
def fastapi_instrumentor():
    from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor

    app = bank()
    FastAPIInstrumentor.instrument_app(app, tracer_provider=own_tracing())
    return app
