"""The facts of an HTTP request and its response. ASGI and WSGI each look them up in their own way."""

import zlib
from collections.abc import Callable
from typing import Any

from opentelemetry.trace import Span

from errtrace.inbound.responses import Answer, Headers
from errtrace.inbound.routes import route_settings
from errtrace.inbound.work import Work
from errtrace.model.settings import RouteSettings
from errtrace.redaction.paths import names_a_secret, note_path, redact_path
from errtrace.redaction.text import redact
from errtrace.rules.methods import known_method
from errtrace.rules.replies import MAX_BODY
from errtrace.rules.retry import is_repeatable
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import current_scope
from errtrace.telemetry import providers
from errtrace.telemetry.spans import Attributes

#: No more of a request header is read. W3C baggage, the longest that matters, ends at half of this.
LONGEST_HEADER = 16_384
_LONGEST = 2048
_DEFAULT_PORTS = {"http": 80, "https": 443}
_ENVOY_TIMEOUT = "x-envoy-expected-rq-timeout-ms"


class Request(Work):
    #: The prefix under which the application is served.
    root_path = ""
    #: A framework's own way to name the route of a request.
    find_route: Callable[[Any], str | None] | None = None
    #: False when other instrumentation records the standard duration although it makes no span.
    timed = True

    status: int | None = None
    raw_headers: Any = ()
    #: The beginning of a body that is worth a look.
    body = b""
    #: The response that errtrace wrote, if it did.
    answer: Answer | None = None
    #: The limit in seconds that the request outlasted, once it has been reported as overdue.
    overdue_after: float | None = None

    def __init__(self, request_id: str, method: str, path: str) -> None:
        super().__init__(request_id)
        self.method = method
        self.path = path

    def header(self, name: str) -> str | None:
        """A request header, by its lower-case name, cut at LONGEST_HEADER."""
        raise NotImplementedError

    def all_headers(self) -> dict[str, str]:
        raise NotImplementedError

    def response_headers(self) -> Headers:
        """With lower-case names."""
        raise NotImplementedError

    def scheme(self) -> str:
        raise NotImplementedError

    def connection(self) -> tuple[str, str | None, str | None]:
        """The query, the HTTP version and the client's address."""
        raise NotImplementedError

    def is_waited_for(self) -> bool:
        """Whether the client has yet to see the beginning of a response."""
        return self.status is None and not (self.settled or self.excluded)

    def url(self) -> str:
        return f"{self.scheme()}://{self.header('host') or ''}{self.path}"

    @guarded
    def route(self) -> str | None:
        return self.find_route(self) if self.find_route else None

    def secrets(self, route: str | None) -> tuple[str, ...]:
        """The values of path parameters such as `{token}`. The trace's other spans lose them on export."""
        if route is None or not names_a_secret(route):
            return ()
        span = self.span.span
        return note_path(0 if span is None else span.get_span_context().trace_id, self.path, route)

    def route_settings(self) -> RouteSettings:
        # A route may be named with or without its mount, and a regular expression as it is written.
        spellings = getattr(self.find_route, "spellings", lambda request: ())(self)
        routes = self.route(), getattr(self.find_route, "own", lambda: None)(), *spellings
        return route_settings(self.settings, self.method, routes, self.path, self.root_path)

    def budget(self) -> float | None:
        seconds = (self.settings.routes and self.route_settings().deadline) or self.settings.deadline
        stated = (self.header(_ENVOY_TIMEOUT) or "").strip()
        if stated.isdecimal() and len(stated) < 10 and int(stated) > 0:
            return min(int(stated) / 1000, seconds or float("inf"))
        return seconds

    def repeatable(self) -> bool:
        if is_repeatable(self.method, self.header, self.settings.idempotency_headers):
            return True
        return (bool(self.settings.routes) and self.route_settings().repeatable) or super().repeatable()

    def effects_tracked(self) -> bool:
        return super().effects_tracked() or (
            bool(self.settings.routes) and self.route_settings().effects_tracked
        )

    def plain_body(self) -> bytes:
        if not self.body.startswith(b"\x1f\x8b"):
            return self.body
        try:
            return zlib.decompressobj(31).decompress(self.body, MAX_BODY + 1)
        except zlib.error:
            return self.body

    def span_name(self, route: str | None = None) -> str:
        method = known_method(self.method).replace("_OTHER", "HTTP")
        return f"{method} {route}" if route else method

    @guarded
    def begin_span(self, *, made_inside: bool, timed: bool = True) -> None:
        """Adopt the span that is open already, wait for one that is `made_inside`, or start one."""
        if self.excluded:
            return
        self._telemetry, self.timed = providers.for_request(), timed
        # A request that another makes in process starts with that one's span current.
        outer = current_scope.get()
        if isinstance(outer, Work):
            self.span.enclosing = outer.span.span
        if not self.span.adopt() and not made_inside:
            self.start_span()

    def look_for_span(self, likely: Span | None = None) -> None:
        """Adopt a SERVER span that has been made inside errtrace, if one is current here."""
        if self.span.span is None and not (self.excluded or self.settled) and self.span.adopt(likely):
            self.span.hold()

    @guarded
    def start_span(self, since: float | None = None) -> None:
        scheme, (query, version, client) = self.scheme(), self.connection()
        method = known_method(self.method)
        attributes: Attributes = {
            "http.request.method": method,
            "url.path": redact_path(self.path[:_LONGEST], None),
            "url.scheme": scheme,
        }
        if method != self.method:
            attributes["http.request.method_original"] = self.method[:64]
        if query:
            attributes["url.query"] = redact(f"/?{query[:_LONGEST]}")[2:]
        if version:
            attributes["network.protocol.version"] = version
        if client:
            attributes["client.address"] = client
        if agent := self.header("user-agent"):
            attributes["user_agent.original"] = agent[:512]
        if host := self.header("host"):
            address, _, port = host[:300].rpartition(":")
            if not port.isdecimal():
                address, port = host[:300], ""
            attributes["server.address"] = address.rpartition("@")[2].strip("[]")
            attributes["server.port"] = int(port[:5]) if port else _DEFAULT_PORTS.get(scheme, 80)
        self.span.start(
            self.telemetry.tracer, self.span_name(), attributes, self.header, self.all_headers, since
        )
