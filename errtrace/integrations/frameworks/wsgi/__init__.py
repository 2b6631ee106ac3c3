"""Any WSGI application."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from opentelemetry import context

from errtrace.inbound import request_id
from errtrace.inbound.bodies import Answer, Headers, phrase
from errtrace.inbound.exchange import KEY, SEEN, Exchange, current_exchange
from errtrace.inbound.request import LONGEST_HEADER
from errtrace.inbound.stand_in import stand_in
from errtrace.inbound.wsgi_body import Body, called_by_server, must_stay_itself
from errtrace.inbound.wsgi_input import Upload
from errtrace.outbound.call_span import awaited_span
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import current_scope

Environ = dict[str, Any]
StartResponse = Callable[..., Any]
App = Callable[[Environ, StartResponse], Iterable[bytes]]

_GENERIC = "WSGI"


def _path(text: str) -> str:
    # WSGI hands the path's bytes over as Latin-1.
    return text.encode("latin-1", "replace").decode(errors="replace")


class WsgiExchange(Exchange):
    #: A framework's whole body, where it has one ready, so that the request can be settled at once.
    whole_body: Iterable[bytes] | None = None
    #: The answer to a crash that must first pass the middleware further out. It is sent from beyond that.
    owed: Answer | None = None
    _input: Upload | None = None
    _resumed: context.Context | None = None

    def __init__(self, environ: Environ, framework: str) -> None:
        self.environ = environ
        self.root_path = _path(environ.get("SCRIPT_NAME", ""))
        path = self.root_path + _path(environ.get("PATH_INFO", ""))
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


def is_websocket(environ: Environ) -> bool:
    """The application takes such a request's socket over, and leaves WSGI behind."""
    return "HTTP_SEC_WEBSOCKET_KEY" in environ and str(environ.get("HTTP_UPGRADE")).lower() == "websocket"


def _is_nested(environ: Environ) -> bool:
    """Whether the request is being recorded already, perhaps by an ASGI application that mounts this one."""
    if KEY in environ:
        return not getattr(environ[KEY], "settled", True)
    outer = current_exchange()
    if outer is None or outer.settled or isinstance(outer, WsgiExchange) or awaited_span.get() is not None:
        return False
    # A request for another path is one that a handler makes in process.
    paths = outer.path, getattr(outer, "scope", {}).get("path", "")
    rest = _path(environ.get("PATH_INFO", "")).rstrip("/")
    return "asgi.scope" in environ or any(path.rstrip("/").endswith(rest) for path in paths)


def covers(app: object, environ: Environ) -> bool:
    """Whether a framework's application is instrumented, or is mounted in one that is."""
    return state.covers(app) or (state.on and SEEN in environ)


@guarded
def begin(environ: Environ, framework: str, span_inside: bool) -> WsgiExchange | None:
    if is_websocket(environ) or _is_nested(environ):
        return None
    exchange = WsgiExchange(environ, framework)
    exchange.begin_span(made_inside=span_inside)
    if SEEN in environ:
        environ[SEEN].append(exchange)
    return exchange


def serve(
    app: App,
    environ: Environ,
    start_response: StartResponse,
    framework: str = _GENERIC,
    span_inside: bool = False,
) -> Iterable[bytes]:
    """Run one request. `span_inside` says that `app` makes a SERVER span."""
    exchange = begin(environ, framework, span_inside)
    if exchange is None:
        return app(environ, start_response)
    environ[KEY] = exchange
    exchange.watch_input()
    patient = framework == _GENERIC and exchange.settings.responses != "observe"
    return _Response(exchange, start_response, patient=patient).run(app)


class _Response:
    """Stands between the application and the server for the length of one response."""

    _body: Iterable[bytes] = ()
    _chunks: Iterator[bytes] | None = None
    #: An exception that has been answered, and goes on to the server after the answer.
    _unraised: BaseException | None = None
    #: The server's `write`, once the server has been given a status.
    _write: Callable[[bytes], object] | None = None
    _told = False
    _flowing = False
    _answered = False
    _returned = False

    def __init__(self, exchange: WsgiExchange, start_response: StartResponse, *, patient: bool) -> None:
        self._exchange = exchange
        self._start_response = start_response
        # Plain applications often name a status before the work that may fail. It waits until they hand
        # control back, because gunicorn adds a second set of headers to the first and does not replace it.
        self._patient = patient
        self._waiting: list[Callable[[], Any]] = []

    def run(self, app: App) -> Iterable[bytes]:
        exchange, environ = self._exchange, self._exchange.environ
        file_wrapper = environ.get("wsgi.file_wrapper")
        with exchange:
            try:
                body = self._body = app(environ, self._start)
                self._tell_server()
            except BaseException as error:
                self._close_body()
                self._crashed(error)
                return stand_in(Body, self._chunks, self)
            self._returned = True
            as_it_is = must_stay_itself(body, file_wrapper or environ.get("wsgi.file_wrapper"))
            if as_it_is or (exchange.whole_body is not None and self._told):
                _wrote(exchange, body if type(body) in (list, tuple) else exchange.whole_body or ())
                exchange.close()
        # Granian takes the status now, so a body that it has yet to read can no longer be answered for.
        self._flowing = self._flowing or environ.get("SERVER_SOFTWARE") == "Granian"
        return body if as_it_is else stand_in(Body, body, self)

    def _start(self, status: str, headers: Headers, *rest: Any, **options: Any) -> Callable[[bytes], object]:
        if not self._flowing or self._exchange.status is None:  # else the server refuses the new status
            self._exchange.starting(status, headers)
        headers = self._exchange.with_id(headers) or headers
        self._waiting.append(partial(self._start_response, status, headers, *rest, **options))
        if self._told or not self._patient:
            self._tell_server()
        return self._writing

    def _tell_server(self) -> None:
        while self._waiting:
            self._told = True
            self._write = self._waiting.pop(0)()

    def _writing(self, chunk: bytes) -> object:
        self._tell_server()
        self._flowing = True
        _wrote(self._exchange, (chunk,))
        try:
            return self._write(chunk)  # type: ignore[misc]
        except OSError:
            self._exchange.disconnected = True
            raise

    def _crashed(self, error: BaseException) -> None:
        """Go on with an answer to the exception that is being handled, or raise it again."""
        exchange = self._exchange
        try:
            if isinstance(error, StopIteration) and "gunicorn.socket" in exchange.environ:
                exchange.excluded = True  # it tells gunicorn that the application has taken the socket
                raise
            exchange.raised(error, started=self._told, finished=exchange.settled)
            answer = exchange.answer_to(error) if self._may_answer(error) else None
            if answer is not None and self._watched_from_outside() and not exchange.is_declared(error):
                exchange.owed = answer
                exchange.responding(answer.status, answer.headers)
                raise
            if answer is None:
                with suppress(Exception):
                    self._tell_server()
                if not (self._flowing and exchange.status) and not exchange.settled:
                    exchange.responding(500, [])  # what the server makes of it
                raise
            self._waiting.clear()
            self._answered = True
            self._chunks = iter([b"" if exchange.method == "HEAD" else answer.body])
            self._unraised = None if exchange.is_declared(error) else error
            self._start(*start_of(answer, self._unraised, exchange.environ))
            self._tell_server()
        finally:
            exchange.close()

    def _may_answer(self, error: BaseException) -> bool:
        exchange = self._exchange
        if self._told or self._flowing or not exchange.answers_crashes or not isinstance(error, Exception):
            return False
        return (
            exchange.is_declared(error) or self._watched_from_outside() or called_by_server(exchange.environ)
        )

    def _watched_from_outside(self) -> bool:
        """Whether errtrace is also outside the middleware, and still waiting for the call to return."""
        return SEEN in self._exchange.environ and not self._returned

    def rewind(self) -> None:
        if not self._answered:
            self._chunks = None

    def next_chunk(self) -> bytes:
        with self._exchange:
            try:
                if self._chunks is None:
                    self._chunks = iter(self._body)
                chunk = next(self._chunks, _END)
                self._tell_server()
            except BaseException as error:
                self._crashed(error)
                chunk = next(self._chunks or iter(()))
            if chunk is not _END:
                self._flowing = True
                _wrote(self._exchange, (chunk,))
                return chunk
            self._exchange.close()
        self._raise_unraised()
        raise StopIteration

    def _raise_unraised(self) -> None:
        error, self._unraised = self._unraised, None
        if error is not None:
            try:
                raise error
            finally:
                del error

    def _close_body(self) -> None:
        body, self._body = self._body, ()
        if (close := getattr(body, "close", None)) is not None:
            close()

    def close(self) -> None:
        exchange = self._exchange
        with exchange:
            # A server stops reading a body early only when its client has gone.
            exchange.disconnected = True
            exchange.close()
            try:
                self._close_body()
            except Exception as error:
                exchange.record(error)
                raise
        self._raise_unraised()  # the server stopped at the promised length


def start_of(answer: Answer, error: BaseException | None, environ: Environ) -> tuple[Any, ...]:
    """The arguments of `start_response`."""
    # Given the exception, a test client raises it at once, as it always has. So would uWSGI.
    details = (
        [] if error is None or "uwsgi.version" in environ else [(type(error), error, error.__traceback__)]
    )
    return f"{answer.status} {phrase(answer.status)}", answer.headers, *details


_END: Any = object()


@guarded
def _wrote(exchange: Exchange, chunks: Iterable[bytes]) -> None:
    if not exchange.settled:
        for chunk in chunks:
            exchange.wrote(chunk)


class WsgiMiddleware:
    def __init__(self, app: App) -> None:
        self.app = app

    def __call__(self, environ: Environ, start_response: StartResponse) -> Iterable[bytes]:
        return serve(self.app, environ, start_response) if state.on else self.app(environ, start_response)
