"""What the servers serve: a switchboard that hands each request to the site that its `X-Ask` header names.

Each site is instrumented as though it were the only one, and errtrace is kept from wrapping the switchboard.
"""

import asyncio
import inspect
import os
import sys
from types import FunctionType
from wsgiref.util import setup_testing_defaults

from tests.stack.differential.case import PROBES, SITES, current, discover, saw


def instrumented(app):
    if "ERRTRACE_RESPONSES" not in os.environ:
        return app
    import errtrace

    return errtrace.instrument(app)


discover()
PROTOCOL = os.environ.get("DIFFERENTIAL_PROTOCOL")
CHOSEN = os.environ["DIFFERENTIAL_CASES"].split()
APPS = {name: instrumented(SITES[name].make()) for name in CHOSEN if name in SITES}


def choose(ask):
    current.set(ask)
    return APPS[ask.partition(" ")[0]]


def _wsgi(environ, start_response):
    return choose(environ["HTTP_X_ASK"])(environ, start_response)


# errtrace answers a crash only when a server is the caller, so the switchboard passes for part of one.
wsgi = FunctionType(_wsgi.__code__, {"__name__": "wsgiref.switchboard", "choose": choose})


async def asgi(scope, receive, send):
    if scope["type"] != "lifespan":
        await choose(dict(scope["headers"])[b"x-ask"].decode())(scope, receive, send)
        return
    for step in ("startup", "shutdown"):
        await receive()
        await send({"type": f"lifespan.{step}.complete"})


wsgi.__signature__ = asgi.__signature__ = inspect.Signature()

if PROTOCOL == "aiohttp":
    from aiohttp import web

    @web.middleware
    async def _note(request, handler):
        current.set(request.headers["x-ask"])
        return await handler(request)

    aiohttp_app = web.Application(middlewares=[_note])
    for _name, _app in APPS.items():
        aiohttp_app.add_subapp(f"/{_name}", _app)

    async def aiohttp_factory():
        return aiohttp_app


def run_probe(function):
    """Inside a request: a WSGI one, or an ASGI one for a coroutine function."""

    def wsgi_app(environ, start_response):
        try:
            saw("returned", function())
        except Exception as error:
            saw("raised", [type(error), str(error)])
        start_response("200 OK", [])
        return []

    async def asgi_app(scope, receive, send):
        try:
            saw("returned", await function())
        except Exception as error:
            saw("raised", [type(error), str(error)])
        await send({"type": "http.response.start", "status": 200, "headers": []})
        await send({"type": "http.response.body"})

    if inspect.iscoroutinefunction(function):
        scope = {"type": "http", "method": "GET", "path": "/", "headers": []}
        asyncio.run(instrumented(asgi_app)(scope, asyncio.Queue().get, asyncio.Queue().put))
    else:
        setup_testing_defaults(environ := {})
        instrumented(wsgi_app)(environ, lambda *response: sys.stdout.write)


if __name__ == "__main__":
    for _name in CHOSEN:
        current.set(_name)
        run_probe(PROBES[_name].make)
