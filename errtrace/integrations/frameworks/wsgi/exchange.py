"""The facts of a WSGI request."""

from collections.abc import Callable, Iterable
from typing import Any

from opentelemetry import context

from errtrace.inbound import request_id
from errtrace.inbound.exchange import KEY, Exchange
from errtrace.inbound.request import LONGEST_HEADER
from errtrace.inbound.responses import Answer, Headers
from errtrace.integrations.frameworks.wsgi.upload import Upload
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import current_scope

Environ = dict[str, Any]
StartResponse = Callable[..., Any]
App = Callable[[Environ, StartResponse], Iterable[bytes]]


def decode_path(text: str) -> str:
    # WSGI hands the path's bytes over as Latin-1.
    return text.encode("latin-1", "replace").decode(errors="replace")


class WsgiExchange(Exchange):
    #: A framework's whole body, where it has one ready, so that the request can be settled at once.
    whole_body: Iterable[bytes] | None = None
    #: The response to a crash. WsgiOuterMiddleware sends it after other middleware has seen the exception.
    deferred: Answer | None = None
    #: The application has returned.
    app_returned = False
    #: A server holds the status back until the first bytes of the body, so till then the client has nothing.
    body_started = False
    _input: Upload | None = None
    _resumed: context.Context | None = None

    def __init__(self, environ: Environ, framework: str) -> None:
        self.environ = environ
        self.root_path = decode_path(environ.get("SCRIPT_NAME", ""))
        path = self.root_path + decode_path(environ.get("PATH_INFO", ""))
        super().__init__(
            environ.get("REQUEST_METHOD", "GET"), path or "/", self.header(request_id.HEADER), framework
        )

    def header(self, name: str) -> str | None:
        value: str | None = self.environ.get("HTTP_" + name.upper().replace("-", "_"))
        return value[:LONGEST_HEADER] if isinstance(value, str) else value

    def all_headers(self) -> dict[str, str]:
        return {
            key[5:].lower().replace("_", "-"): str(value)[:LONGEST_HEADER]
            for key, value in self.environ.items()
            if key.startswith("HTTP_")
        }

    def scheme(self) -> str:
        return str(self.environ.get("wsgi.url_scheme", "http"))

    def connection(self) -> tuple[str, str | None, str | None]:
        get = self.environ.get
        return get("QUERY_STRING", ""), get("SERVER_PROTOCOL", "").partition("/")[2], get("REMOTE_ADDR")

    def response_headers(self) -> Headers:
        return [(name.lower(), value) for name, value in self.raw_headers]

    @guarded
    def watch_input(self) -> None:
        promised = str(self.environ.get("CONTENT_LENGTH", ""))
        if promised.isdecimal() and len(promised) < 20 and int(promised) > 0:
            self._input = Upload(self.environ, int(promised))

    def defer_answer(self, answer: Answer) -> None:
        self.deferred = answer
        self.responding(answer.status, answer.headers)

    def has_body(self, whole: Iterable[bytes] | None) -> None:
        self.whole_body = whole

    def is_waited_for(self) -> bool:
        return not (self.settled or self.excluded or self.body_started or self._awaits_first_event())

    def _awaits_first_event(self) -> bool:
        headers = self.response_headers() if self.app_returned and self.status is not None else ()
        return any(name == "content-type" and "text/event-stream" in value for name, value in headers)

    def upload_cut_off(self) -> bool:
        return self._input is not None and self._input.cut_off

    def __enter__(self) -> None:
        """Make the request current. A server may ask for each chunk of the body from anywhere."""
        resumed = self._resumed or self.span.context
        self._tokens = current_scope.set(self), None if resumed is None else context.attach(resumed)

    def __exit__(self, *details: object) -> None:
        token, attached = self._tokens
        if attached is not None:
            self._resumed = context.get_current()  # a generator may be inside a span of its own
            context.detach(attached)
        current_scope.reset(token)

    @guarded
    def starting(self, status: str, headers: Headers) -> None:
        self.responding(int(status[:3]), headers)

    @guarded
    def with_id(self, headers: Headers) -> Headers:
        """A copy, as the application may use the same list again. A request ID of its own stays as it is."""
        headers = self.raw_headers = list(headers)
        for name, value in headers:
            if name.lower() == request_id.HEADER:
                self.use_id(value)
                return headers
        return [*headers, ("X-Request-ID", self.request_id)]

    def close(self) -> None:
        super().close()
        self.whole_body = None
        if self.environ.get(KEY) is self:
            del self.environ[KEY]
        if self._input is not None:
            self._input.stop_watching()
