"""A small HTTP server that never waits for a client, on sockets that gevent has not patched."""

import _socket
import select
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any

_MAX_CLIENTS = 16
_MAX_REQUEST = 16_384
#: Seconds for a whole exchange.
_PATIENCE = 30.0


def poller() -> Any:
    replaced = getattr(sys.modules.get("gevent.monkey"), "saved", {}).get("select", {})
    return (replaced.get("poll") or select.poll)()


@dataclass(slots=True)
class _Client:
    socket: _socket.socket
    deadline: float
    request: bytes = b""
    unsent: memoryview | None = None


class Listener:
    def __init__(self, page: Callable[[], bytes | None]) -> None:
        self._page = page
        self._clients: dict[int, _Client] = {}
        self._socket: _socket.socket | None = None

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    def open(self, host: str, port: int) -> None:
        # As bytes, since text would import a codec, and an import in a thread is not safe from a fork.
        found = _socket.getaddrinfo(host.encode(), port, 0, _socket.SOCK_STREAM)
        family, kind, _, _, address = min(found, key=lambda each: each[0] != _socket.AF_INET)
        self._socket = listening = _socket.socket(family, kind)
        try:
            listening.setsockopt(_socket.SOL_SOCKET, _socket.SO_REUSEADDR, 1)
            listening.setblocking(False)
            listening.bind(address)
            listening.listen(64)
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        """In a forked child, this leaves the parent's connections as they are."""
        for each in (self._socket, *(client.socket for client in self._clients.values())):
            if each is not None:
                with suppress(OSError):
                    each.close()
        self._socket, self._clients = None, {}

    def serve(self, seconds: float) -> None:
        """Answer scrapes for so long, or only wait if the port is not open."""
        until = monotonic() + seconds
        while (left := until - monotonic()) > 0:
            waiting = poller()
            for number, client in list(self._clients.items()):
                if client.deadline < monotonic():
                    self._drop(number)
                else:
                    waiting.register(number, select.POLLIN if client.unsent is None else select.POLLOUT)
            if self._socket is not None:
                waiting.register(self._socket, select.POLLIN)
            for number, _ in waiting.poll(left * 1000):
                if number in self._clients:
                    self._advance(number)
                elif not self._accept():
                    poller().poll(50)  # out of descriptors, most likely

    def _accept(self) -> bool:
        listening: Any = self._socket
        try:
            number, _ = listening._accept()
        except OSError:
            return False
        self._clients[number] = client = _Client(_socket.socket(fileno=number), monotonic() + _PATIENCE)
        client.socket.setblocking(False)
        if len(self._clients) > _MAX_CLIENTS:
            self._drop(next(iter(self._clients)))
        return True

    def _advance(self, number: int) -> None:
        client = self._clients[number]
        try:
            if client.unsent is not None:
                client.unsent = client.unsent[client.socket.send(client.unsent) :]
                done = not client.unsent
            else:
                client.request += (received := client.socket.recv(_MAX_REQUEST))
                done = not received or len(client.request) > _MAX_REQUEST
                if b"\n\n" in client.request.replace(b"\r", b""):
                    client.unsent = memoryview(self._answer(client.request))
        except OSError as error:
            done = not isinstance(error, BlockingIOError)
        if done:
            self._drop(number)

    def _drop(self, number: int) -> None:
        with suppress(OSError):
            self._clients.pop(number).socket.close()

    def _answer(self, request: bytes) -> bytes:
        method, target, *_ = *request.split(maxsplit=2), b"", b""
        if method not in (b"GET", b"HEAD") or target.partition(b"?")[0].rstrip(b"/") not in (
            b"",
            b"/metrics",
        ):
            status, body = "404 Not Found", b"GET /metrics\n"
        elif (page := self._page()) is None:
            status, body = "500 Internal Server Error", b"See the service's log.\n"
        else:
            status, body = "200 OK", page
        head = (
            f"HTTP/1.1 {status}\r\nServer: errtrace\r\nConnection: close\r\nContent-Length: {len(body)}\r\n"
            "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n\r\n"
        )
        return head.encode() + (b"" if method == b"HEAD" else body)
