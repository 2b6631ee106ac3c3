"""A service with the failures that the example lacks, so that every panel has something to show."""

import socket

import httpx
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.responses import Response
from starlette.routing import Route

#: Takes connections, and never answers.
SILENT = socket.create_server(("127.0.0.1", 0))


def unknown_outcome(request):
    httpx.post(f"http://127.0.0.1:{SILENT.getsockname()[1]}/charges", timeout=0.5)


def background(request):
    return Response(background=BackgroundTask(lambda: 1 / 0))


def bug(request):
    raise KeyError("bug")


app = Starlette(routes=[Route(f"/{view.__name__}", view) for view in (unknown_outcome, background, bug)])
