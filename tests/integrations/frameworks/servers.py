"""Real servers on loopback, started once, that serve whichever application a test gives them."""

import asyncio
import logging
import queue
import socket
import threading
import time
from contextlib import contextmanager
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.validate import validator

import httpx
import uvicorn
from aiohttp import web

WAIT = 10


class Site:
    """Its client speaks through a bare socket, which errtrace does not record."""

    app = None

    def __init__(self):
        self.port = 0
        self._ended = queue.Queue()
        #: The exceptions that reached the server.
        self.escaped = []
        #: The ports of its own clients. Another process may still be trying a port that was once its peer's.
        self.callers = set()

    def serve(self, app):
        self.app, self.escaped, self._ended = app, [], queue.Queue()
        return self

    def wait(self):
        """Until the server has finished with one request."""
        self._ended.get(timeout=WAIT)

    def connect(self, head):
        connection = socket.socket()
        connection.settimeout(WAIT)
        connection.bind(("127.0.0.1", 0))
        self.callers.add(connection.getsockname()[1])
        connection.connect(("127.0.0.1", self.port))
        connection.sendall(head)
        return connection

    def request(self, method, path, headers=None, body=b""):
        sent = {"Host": "testserver", "Connection": "close", "Content-Length": len(body), **(headers or {})}
        head = f"{method} {path} HTTP/1.1\r\n" + "".join(f"{k}: {v}\r\n" for k, v in sent.items())
        with self.connect(f"{head}\r\n".encode("latin-1") + body) as connection:
            raw = b"".join(iter(lambda: connection.recv(65536), b""))
        self.wait()
        return parse(raw)

    def get(self, path, headers=None):
        return self.request("GET", path, headers)

    def post(self, path, body=b"", headers=None):
        return self.request("POST", path, {"Content-Type": "application/json", **(headers or {})}, body)


def parse(raw):
    head, _, body = raw.partition(b"\r\n\r\n")
    status, *lines = head.decode("latin-1").split("\r\n")
    headers = httpx.Headers([(k, v.strip()) for k, _, v in (line.partition(":") for line in lines)])
    if "transfer-encoding" in headers:
        rest, body = body, b""
        while rest:
            size, _, rest = rest.partition(b"\r\n")
            body, rest = body + rest[: int(size, 16)], rest[int(size, 16) + 2 :]
    response = httpx.Response(int(status.split()[1]), headers=headers, stream=httpx.ByteStream(body))
    response.read()
    return response


def read_until(connection, wanted):
    seen = b""
    while wanted not in seen:
        chunk = connection.recv(65536)
        assert chunk, seen
        seen += chunk
    return seen


@contextmanager
def asgi_site():
    site = Site()

    async def front(scope, receive, send):
        if scope["client"][1] not in site.callers:
            return
        ended = site._ended
        try:
            await site.app(scope, receive, send)
        except Exception as error:
            site.escaped.append(error)
            raise
        finally:
            ended.put(None)

    server = uvicorn.Server(uvicorn.Config(front, lifespan="off", ws="none", log_config=None))
    with running(server) as site.port:
        yield site


@contextmanager
def running(server):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        deadline = time.monotonic() + WAIT
        while not server.started and time.monotonic() < deadline:
            time.sleep(0.005)
        try:
            yield listener.getsockname()[1]
        finally:
            server.should_exit = True
            thread.join(WAIT)


@contextmanager
def aiohttp_site():
    loop, runners = asyncio.new_event_loop(), {}

    class Log(logging.Logger):
        def exception(self, *args, exc_info=None, **options):
            site.escaped.append(exc_info)

    class Handler(web.RequestHandler):
        async def _handle_request(self, *args):
            ended = site._ended
            try:
                return await super()._handle_request(*args)
            finally:
                ended.put(None)

    class AiohttpSite(Site):
        def serve(self, app):
            if id(app) not in runners:
                runners[id(app)] = web.AppRunner(app, shutdown_timeout=1)
                run(runners[id(app)].setup())
            return super().serve(app)

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(WAIT)

    def connected():
        return Handler(runners[id(site.app)].server, loop=loop, logger=Log("aiohttp"), access_log=None)

    async def stop():
        server.close()
        for runner in runners.values():
            await runner.cleanup()
        await loop.shutdown_default_executor()

    site, thread = AiohttpSite(), threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = run(loop.create_server(connected, "127.0.0.1", 0))
    site.port = server.sockets[0].getsockname()[1]
    yield site
    run(stop())
    loop.call_soon_threadsafe(loop.stop)
    thread.join(WAIT)
    loop.close()


@contextmanager
def wsgi_site():
    """Every response is checked by wsgiref's validator."""
    site = Site()

    def front(environ, start_response):
        def noted(call, *args):
            try:
                return call(*args)
            except Exception as error:
                site.escaped.append(error)
                raise

        body = noted(validator(site.app), environ, start_response)
        try:
            yield from iter(lambda: noted(next, body, None), None)
        finally:
            noted(body.close)

    class Handler(WSGIRequestHandler):
        def log_message(self, *args):
            pass

        def handle(self):
            ended = site._ended
            try:
                super().handle()
            finally:
                ended.put(None)

    class Server(ThreadingMixIn, WSGIServer):
        daemon_threads = True

        def verify_request(self, request, client_address):
            return client_address[1] in site.callers

        def handle_error(self, request, client_address):
            """What the application raised is in `escaped`. Printing it would outlast the test's capture."""

    with Server(("127.0.0.1", 0), Handler) as server:
        server.application, site.port = front, server.server_port
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield site
        server.shutdown()
