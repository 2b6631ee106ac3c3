"""One stack in a process of its own. Each line of input asks for one measurement, in CPU seconds."""

import asyncio
import json
import socket
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import uvicorn

from benchmarks.overhead.stacks import CASES, PRICE, build, flush

_HEADERS = [(b"host", b"shop.test"), (b"accept", b"*/*"), (b"user-agent", b"bench/1.0")]


async def request(app: Any, path: str, headers: Sequence[tuple[bytes, bytes]] = ()) -> int:
    statuses = []

    async def receive() -> dict[str, Any]:
        return {"type": "http.request", "body": b""}

    async def send(message: dict[str, Any]) -> None:
        if message["type"] == "http.response.start":
            statuses.append(message["status"])

    scope = {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "http_version": "1.1",
        "method": "GET",
        "scheme": "http",
        "path": path,
        "raw_path": path.encode(),
        "root_path": "",
        "query_string": b"",
        "headers": [*_HEADERS, *headers],
        "client": ("127.0.0.1", 50000),
        "server": ("127.0.0.1", 8000),
    }
    with suppress(Exception):  # as a server would
        await app(scope, receive, send)
    return statuses[0]


def in_process(framework: str, stack: str, collector: str, kept: str) -> None:
    app = build(framework, stack, collector or None, None, float(kept))

    async def run(case: str, count: int) -> None:
        for _ in range(count):
            assert await request(app, CASES[case][0]) in CASES[case][1]

    with asyncio.Runner() as runner:
        for line in sys.stdin:
            started = time.process_time()
            runner.run(run(*json.loads(line)))
            flush(stack)
            print(time.process_time() - started, flush=True)


def serve(app: Any) -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    # The server's own traceback of a crash is the same under every stack, and would drown the rest.
    server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, log_level="critical", timeout_keep_alive=600)
    )
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    print(listener.getsockname()[1], flush=True)


def over_sockets(framework: str, stack: str, peer: str) -> None:
    serve(build(framework, stack, peer, peer))
    for _ in sys.stdin:
        flush(stack)
        print(time.process_time(), flush=True)


async def peer_app(scope: Any, receive: Any, send: Any) -> None:
    """The dependency, and the collector."""
    if scope["type"] == "http":
        while (await receive()).get("more_body"):
            pass
        status, body = 503 if scope["path"] == "/down" else 200, PRICE if scope["method"] == "GET" else b""
        headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})


if __name__ == "__main__":
    match sys.argv[1:]:
        case [framework, stack, collector, kept]:
            in_process(framework, stack, collector, kept)
        case [framework, stack, peer]:
            over_sockets(framework, stack, peer)
        case _:
            serve(peer_app)
            sys.stdin.read()
