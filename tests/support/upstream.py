"""A dependency on loopback that misbehaves as its URL says. Import the fixture where it is needed."""

import contextlib
import gzip
import json
import socket
import socketserver
import ssl
import struct
import threading
from collections import Counter
from dataclasses import dataclass
from http.client import parse_headers
from urllib.parse import parse_qsl, urlencode, urlsplit

import pytest

_LONGEST_STALL = 20


@dataclass
class Received:
    method: str
    path: str
    headers: dict


class _Handler(socketserver.StreamRequestHandler):
    """Each `do_NAME` answers /NAME, with the query as its arguments."""

    timeout = _LONGEST_STALL
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.suppress(OSError, ValueError):
            if self.server.tls:
                self.connection = self.server.tls.wrap_socket(self.connection, server_side=True)
                return self.connection.close()
            if self.rfile.peek(1).startswith(b"\x16"):  # a TLS handshake
                return self.do_stall() if self.server.mute else self.send(b"HTTP/1.1 400 Bad Request\r\n\r\n")
            while line := self.rfile.readline():
                method, target, _ = line.decode().split(" ")
                headers = {name.lower(): value for name, value in parse_headers(self.rfile).items()}
                url = urlsplit(target)
                self.server.received.append(Received(method, url.path, headers))
                if url.path == "/deaf":
                    return self.server.stopping.wait(_LONGEST_STALL)
                self.rfile.read(int(headers.get("content-length", 0)))
                self.target = target
                answer = getattr(self, f"do_{url.path.split('/')[1]}")
                if not answer(**dict(parse_qsl(url.query, encoding="latin-1"))):
                    break
        return None

    def send(self, data):
        self.connection.sendall(data)

    def head(self, status, length, **headers):
        lines = "".join(f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items())
        return f"HTTP/1.1 {status} Whatever\r\ncontent-length: {length}\r\n{lines}\r\n".encode()

    def do_reply(self, status=200, body="{}", zipped=False, pause=0, **headers):
        """`pause` is the seconds between the headers and the body."""
        body = body.encode("latin-1")
        if zipped:
            body, headers["content_encoding"] = gzip.compress(body), "gzip"
        head = self.head(status, len(body), **{"content_type": "application/json", **headers})
        if pause:
            self.send(head)
            self.server.stopping.wait(float(pause))
        self.send(body if pause else head + body)
        return True

    def do_series(self, statuses, **reply):
        """The next of the comma-separated statuses, and the last one from then on."""
        statuses, turn = statuses.split(","), self.server.turns[self.target]
        self.server.turns[self.target] += 1
        return self.do_reply(statuses[min(turn, len(statuses) - 1)], **reply)

    def do_scripted(self, **ignored):
        """The next of the server's `script`, a list of names and arguments, and the last from then on."""
        script = self.server.script
        name, arguments = script.pop(0) if len(script) > 1 else script[0]
        return getattr(self, f"do_{name}")(**arguments)

    def do_stall(self):
        while self.connection.recv(65536):  # until the client gives up
            pass

    def do_reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.rfile.close()
        self.connection.close()

    def do_hang_up(self):
        pass

    def do_garbage(self):
        self.send(b"this is not HTTP\r\n\r\n")

    def do_loop(self):
        return self.do_reply(302, location="/loop")

    def do_half(self, then="hang_up"):
        """A 200 and part of its body; then `stall`, `reset` or `hang_up`."""
        self.send(self.head(200, 1000) + b"x" * 100)
        self.server.stopping.wait(0.05)
        getattr(self, f"do_{then}")()


class Upstream(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, *, tls=None, mute=False):
        """With `tls`, a server context, it only shakes hands. A `mute` one never answers a handshake."""
        super().__init__(("127.0.0.1", 0), _Handler)
        self.tls, self.mute, self.stopping = tls, mute, threading.Event()
        self.received, self.turns, self.script = [], Counter(), []
        self.name = f"127.0.0.1:{self.server_address[1]}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *details):
        self.stopping.set()
        self.shutdown()
        self.server_close()

    def url(self, path, **query):
        query = {k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in query.items()}
        return f"http://{self.name}/{path}" + (f"?{urlencode(query)}" if query else "")

    def reply(self, status=200, **query):
        return self.url("reply", status=status, **query)


@pytest.fixture(name="upstream")
def upstream_fixture():
    with Upstream() as server:
        yield server


@contextlib.contextmanager
def untrusted():
    """The URL of a server whose certificate no client accepts."""
    import trustme

    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(tls)
    with Upstream(tls=tls) as server:
        yield f"https://{server.name}/"


@contextlib.contextmanager
def refusing():
    """The URL of a port that is taken, so that nobody else gets it, but not listened on."""
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{bound.getsockname()[1]}/"


@contextlib.contextmanager
def backlogged():
    """The URL of a port whose listen queue is full, so that connecting takes for ever."""
    with socket.create_server(("127.0.0.1", 0), backlog=0) as server, contextlib.ExitStack() as stack:
        for _ in range(3):
            filler = stack.enter_context(socket.socket())
            filler.setblocking(False)
            filler.connect_ex(server.getsockname())
        yield f"http://127.0.0.1:{server.getsockname()[1]}/"


@contextlib.contextmanager
def unresolvable():
    """The URL of a host for which the resolver, patched, finds nothing."""

    def getaddrinfo(*args, **kwargs):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", getaddrinfo)
        yield "http://nowhere.invalid/"
