"""Runs the cases in one process for each server and mode, and collects what was seen."""

import contextlib
import http.client
import json
import socket
import subprocess
import sys
import threading
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.stack.differential.case import SITES
from tests.support.programs import running
from tests.support.service import GUNICORN, ROOT, RUN, UVICORN, service

HOSTS = "tests.stack.differential.hosts"
ACCESS_LOG = "--access-logfile access.log --access-logformat %({{x-ask}}i)s=%(s)s"
HYPERCORN = "hypercorn --workers 0 --bind 127.0.0.1:{port}"
GRANIAN = "granian --host 127.0.0.1 --port {port} --workers-kill-timeout 5"
DEVELOPMENT = "python -m tests.stack.differential.development_servers"
WAITRESS = "waitress-serve --listen 127.0.0.1:{port}"
UWSGI = "uwsgi --http-socket 127.0.0.1:{port} --master --die-on-term --enable-threads --need-app"

#: Each server's protocol and command.
SERVERS = {
    "uvicorn": ("asgi", f"{UVICORN} {HOSTS}:asgi"),
    "hypercorn-asgi": ("asgi", f"{HYPERCORN} {HOSTS}:asgi"),
    "granian-asgi": ("asgi", f"{GRANIAN} --interface asgi {HOSTS}:asgi"),
    "gunicorn-sync": ("wsgi", f"{GUNICORN} {ACCESS_LOG} --timeout 120 {HOSTS}:wsgi"),
    "gunicorn-threads": ("wsgi", f"{GUNICORN} {ACCESS_LOG} --timeout 120 --threads 4 {HOSTS}:wsgi"),
    "gunicorn-gevent": ("wsgi", f"{GUNICORN} {ACCESS_LOG} --timeout 120 -k gevent {HOSTS}:wsgi"),
    "hypercorn-wsgi": ("wsgi", f"{HYPERCORN} {HOSTS}:wsgi"),
    "granian-wsgi": ("wsgi", f"{GRANIAN} --interface wsgi --blocking-threads 1 {HOSTS}:wsgi"),
    "waitress": ("wsgi", f"{WAITRESS} {HOSTS}:wsgi"),
    "uwsgi": ("wsgi", f"{UWSGI} --module {HOSTS}:wsgi"),
    "werkzeug": ("wsgi", f"{DEVELOPMENT} werkzeug {{port}}"),
    "wsgiref": ("wsgi", f"{DEVELOPMENT} wsgiref {{port}}"),
    "gunicorn-aiohttp": ("aiohttp", f"{GUNICORN} -k aiohttp.GunicornWebWorker {HOSTS}:aiohttp_app"),
    "gunicorn-factory": ("aiohttp", f"{GUNICORN} -k aiohttp.GunicornWebWorker {HOSTS}:aiohttp_factory"),
}
#: These give the application the socket itself, so a read past the body waits until the client stops sending.
UNFRAMED = ("werkzeug", "wsgiref")


@dataclass
class Run:
    """All by the key of the request or the name of the probe."""

    replies: dict = field(default_factory=dict)
    seen: dict = field(default_factory=lambda: defaultdict(list))
    #: The statuses in the server's access log.
    logged: dict = field(default_factory=dict)
    log: str = ""

    def collect(self, folder):
        for line in _lines(folder / "seen"):
            key, *observation = json.loads(line)
            self.seen[key].append(observation)
        for seen in self.seen.values():
            seen.sort(key=lambda observation: observation[2])  # a span may end a moment later
        self.logged = dict(line.rsplit("=", 1) for line in _lines(folder / "access.log"))
        self.log = (folder / "service.log").read_text()
        return self


def _lines(file):
    return file.read_text().splitlines() if file.exists() else []


def asks(server, name):
    """The requests that a server can answer for a site, each with its key."""
    numbered = enumerate(SITES[name].asks)
    return [(f"{name} {index} {ask.path}", ask) for index, ask in numbered if server.startswith(ask.servers)]


def _environment(folder, mode, names, addresses):
    env = {"DIFFERENTIAL_SEEN": str(folder / "seen"), "DIFFERENTIAL_CASES": " ".join(names), **addresses}
    env["OTEL_SEMCONV_STABILITY_OPT_IN"] = "http/dup"  # so that there is an error.type to keep
    return env | ({"ERRTRACE_RESPONSES": mode} if mode else {})


def serve(server, names, addresses, folder, mode):
    """`mode` is None for the run without errtrace."""
    protocol, command = SERVERS[server]
    env = _environment(folder, mode, names, addresses) | {"DIFFERENTIAL_PROTOCOL": protocol}
    run = Run()
    with service(folder, command, launcher=RUN if mode else (), env=env) as started:
        port = started.client.base_url.port
        for name in names:
            for key, ask in asks(server, name):
                path = f"/{name}{ask.path}" if protocol == "aiohttp" else ask.path
                headers = {"X-Ask": key, **ask.headers}
                talk = ask.talk or partial(fetch, body=ask.body, half_close=server in UNFRAMED)
                run.replies[key] = talk(port, path, headers)
    return run.collect(folder)  # the server has stopped, so every hook has run


def fetch(port, path, headers, body=None, half_close=False):
    reply = {"status": None, "headers": [], "body": b"", "whole": False}
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        headers = {"Host": "shop.test", "Connection": "close", **headers}
        with contextlib.suppress(http.client.HTTPException, ConnectionError):
            connection.request("GET" if body is None else "POST", path, body, headers)
            if half_close:
                connection.sock.shutdown(socket.SHUT_WR)
            with connection.getresponse() as response:
                reply |= {"status": response.status, "headers": response.getheaders()}
                while chunk := response.read1():
                    reply["body"] += chunk
                reply["whole"] = not response.length
    if len(body := reply["body"]) > 2000:
        reply["body"] = f"{len(body)} bytes, CRC {zlib.crc32(body)}".encode()
    return reply


def run_probes(names, addresses, folder, mode):
    env = _environment(folder, mode, names, addresses) | {"PYTHONPATH": str(ROOT), "HOME": str(folder)}
    command, log = [*(RUN if mode else ()), sys.executable, "-m", HOSTS], folder / "service.log"
    with running(command, log=log, env=env, cwd=folder) as process:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(300)
        assert process.poll() == 0, log.read_text()
    return Run().collect(folder)


class _Echo(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0))).decode()
        headers = [[name, value] for name, value in self.headers.items() if name.lower() != "host"]
        reply = json.dumps({"headers": headers, "body": body}).encode()
        self.send_response(int(self.path[1:] or 200))
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    do_POST = do_GET

    def log_message(self, *details):
        pass


@contextlib.contextmanager
def echo_server():
    """Replies with the request's headers and body. `/503` asks for that status."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Echo) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
