"""Plain ASGI, Quart, and aiohttp, which is neither ASGI nor WSGI."""

import inspect

from tests.stack.differential.case import SCENES, Ask, Watch, play, saw, site
from tests.stack.differential.cases.telemetry import own_tracing
from tests.stack.differential.cases.wsgi import copies


async def application(scope, receive, send):
    _, kind, detail = scope["path"].split("/")
    headers = [(b"content-type", b"text/plain")]
    if kind == "own-id":
        headers += [(b"x-request-id", b"not an id")]
    elif kind == "scope":
        saw("copies", copies(scope))
        saw("message", (await receive())["body"])
    with Watch("handler"):
        body = play(detail if kind == "do" else "ok").encode()
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body, "more_body": True})
        await send({"type": "http.response.body", "body": play(detail).encode()})


@site(
    "asgi",
    *SCENES,
    Ask("/own-id/"),
    Ask("/scope/", body=b""),
    Ask("/stream/crash", None, servers=("uvicorn", "hypercorn")),
)
def plain():
    return application


def unit_of_work(app):
    async def middleware(scope, receive, send):
        with Watch("outer middleware"):
            await app(scope, receive, send)
            saw("saved")

    return middleware


@site("asgi", *SCENES)
def inside_middleware():
    return unit_of_work(application)


QUART = (Ask("/do/ok", headers={"X-Forwarded-For": "192.0.2.1"}), Ask("/do/crash", 500), Ask("/missing", 404))


@site("asgi", *QUART)
def quart():
    import quart

    app = quart.Quart("shop")

    @app.get("/do/<scene>")
    async def do(scene):
        saw("client", quart.request.remote_addr)
        with Watch("view"):
            return play(scene)

    @app.teardown_request
    async def teardown(error):
        saw("teardown_request", type(error))

    return app


@site("asgi", *QUART)
def quart_behind_a_proxy():
    from hypercorn.middleware import ProxyFixMiddleware

    return ProxyFixMiddleware(quart())


@site("asgi", Ask("/do/ok"), Ask("/do/crash", 500), Ask("/do/conflict", 500), Ask("/missing", 404))
def litestar():
    import litestar

    @litestar.get("/do/{scene:str}")
    async def do(scene: str) -> str:
        with Watch("handler"):
            return play(scene)

    async def after_exception(error, scope):
        saw("after_exception", type(error))

    return litestar.Litestar([do], after_exception=[after_exception], logging_config=None)


@site("asgi", *SCENES)
def traced():
    from opentelemetry.instrumentation.asgi import OpenTelemetryMiddleware

    return OpenTelemetryMiddleware(application, tracer_provider=own_tracing())


@site("asgi", Ask("/"), Ask("/", headers={"traceparent": f"00-{'1' * 32}-{'2' * 16}-01"}))
def context_set_further_out():
    from opentelemetry import baggage, context

    from tests.stack.differential.hosts import instrumented

    @instrumented
    async def app(scope, receive, send):
        saw("context", [baggage.get_baggage("tenant"), context.get_value("own")])
        await application(scope | {"path": "/do/ok"}, receive, send)

    async def middleware(scope, receive, send):
        token = context.attach(context.set_value("own", 7, baggage.set_baggage("tenant", "acme")))
        try:
            await app(scope, receive, send)
        finally:
            context.detach(token)

    middleware.__signature__ = inspect.Signature()  # keeps errtrace beneath it
    return middleware
