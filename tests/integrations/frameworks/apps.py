"""One service, written for each framework.

/do/NAME plays a scene, /stream/NAME streams, /upload reads JSON, /abort/STATUS raises the framework's
own HTTP error, and /answer/STATUS returns a response with that status.
"""

import asyncio
from http import HTTPStatus

import fastapi
import flask
import werkzeug.exceptions
from aiohttp import web
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, StreamingResponse

from tests.integrations.frameworks import scenes

BOTH = ["GET", "HEAD", "POST"]
KEPT = {"Retry-After": "30", "Set-Cookie": "a=1", "WWW-Authenticate": "Basic"}


class Stamping(BaseHTTPMiddleware):
    async def dispatch(self, request, call_next):
        response = await call_next(request)
        response.headers["X-Stamp"] = "seen"
        return response


def starlette_app(kind=Starlette, **options):
    def do(request: Request):
        return PlainTextResponse(scenes.play(request.path_params["name"]))

    def stream(request: Request):
        return StreamingResponse(scenes.chunks(request.path_params["name"]), media_type="text/event-stream")

    async def upload(request: Request):
        return PlainTextResponse(scenes.count(await request.body()))

    def abort(request: Request):
        raise HTTPException(int(request.path_params["status"]), "its own words", KEPT)

    def answer(request: Request):
        return PlainTextResponse("as it is", int(request.path_params["status"]))

    app = kind(**options)
    add = app.add_api_route if isinstance(app, fastapi.FastAPI) else app.add_route
    add("/do/{name}", do, methods=BOTH)
    add("/stream/{name}", stream)
    add("/upload", upload, methods=["POST"])
    add("/abort/{status}", abort)
    add("/answer/{status}", answer)
    app.add_exception_handler(scenes.Owned, lambda request, error: PlainTextResponse("mine", 418))
    return app


def fastapi_app(**options):
    return starlette_app(fastapi.FastAPI, **options)


def flask_app():
    app = flask.Flask(__name__)

    @app.get("/abort/<int:status>")
    def abort(status):
        class Refusal(werkzeug.exceptions.HTTPException):
            code = status

            def get_headers(self, *args):
                return [*super().get_headers(*args), *KEPT.items()]

        raise Refusal("its own words")

    app.add_url_rule("/do/<name>", "do", scenes.play, methods=BOTH)
    app.add_url_rule("/stream/<name>", "stream", lambda name: flask.Response(scenes.chunks(name)))
    app.add_url_rule("/upload", "upload", lambda: scenes.count(flask.request.get_data()), methods=["POST"])
    app.add_url_rule("/answer/<int:status>", "answer", lambda status: ("as it is", status))
    app.register_error_handler(scenes.Owned, lambda error: ("mine", 418))
    return app


def aiohttp_app():
    async def do(request):
        return web.Response(text=await asyncio.to_thread(scenes.play, request.match_info["name"]))

    async def stream(request):
        response, chunks = web.StreamResponse(), scenes.chunks(request.match_info["name"])
        await response.prepare(request)
        while chunk := await asyncio.to_thread(next, chunks, None):
            await response.write(chunk)
        return response

    async def upload(request):
        return web.Response(text=scenes.count(await request.read()))

    async def abort(request):
        refusal = type("Refusal", (web.HTTPException,), {"status_code": int(request.match_info["status"])})
        raise refusal(text="its own words", headers=KEPT)

    async def answer(request):
        return web.Response(text="as it is", status=int(request.match_info["status"]))

    @web.middleware
    async def owning(request, handler):
        try:
            return await handler(request)
        except scenes.Owned:
            return web.Response(text="mine", status=418)

    app = web.Application(middlewares=[owning])
    app.add_routes([web.get("/do/{name}", do), web.post("/do/{name}", do)])
    app.add_routes([web.get("/stream/{name}", stream), web.post("/upload", upload)])
    app.add_routes([web.get(r"/abort/{status:\d+}", abort), web.get("/answer/{status}", answer)])
    return app


def _plain(path, read):
    _, kind, name = f"{path}/".split("/")[:3]
    if kind == "stream":
        return 200, scenes.chunks(name)
    if kind == "answer":
        return int(name), [b"as it is"]
    if kind == "upload":
        return 200, [scenes.count(read()).encode()]
    return (200, [scenes.play(name).encode()]) if kind == "do" else (404, [b"nothing here"])


#: One list for every response, as plain applications often have.
_WSGI_HEADERS = [("Content-Type", "text/plain")]
_ASGI_HEADERS = [(b"content-type", b"text/plain")]


def plain_wsgi(environ, start_response):
    length = int(environ.get("CONTENT_LENGTH") or 0)
    status, body = _plain(environ["PATH_INFO"], lambda: environ["wsgi.input"].read(length))
    start_response(f"{status} {HTTPStatus(status).phrase}", _WSGI_HEADERS)
    return body


def eager_wsgi(environ, start_response):
    start_response("200 OK", [*_WSGI_HEADERS, ("Content-Length", "4")])
    return _plain(environ["PATH_INFO"], None)[1]


async def plain_asgi(scope, receive, send):
    received, message = b"", {"more_body": True}
    while message.get("more_body"):
        message = await receive()
        received += message.get("body", b"")
    status, body = await asyncio.to_thread(_plain, scope["path"], lambda: received)
    await send({"type": "http.response.start", "status": status, "headers": _ASGI_HEADERS})
    gone, chunks = asyncio.ensure_future(receive()), iter(body)
    try:
        while not gone.done() and (chunk := await asyncio.to_thread(next, chunks, None)):
            await send({"type": "http.response.body", "body": chunk, "more_body": True})
        if not gone.done():
            await send({"type": "http.response.body"})
    finally:
        gone.cancel()
