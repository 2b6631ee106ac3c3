"""Passes a WSGI response on to the server, and answers a crash that nothing else has."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from errtrace.inbound.exchange import SEEN, Exchange
from errtrace.inbound.responses import Answer, Headers, phrase
from errtrace.integrations.frameworks.object_proxy import make_proxy
from errtrace.integrations.frameworks.wsgi.body import Body, called_by_server, must_not_be_wrapped
from errtrace.integrations.frameworks.wsgi.exchange import App, Environ, StartResponse, WsgiExchange
from errtrace.runtime.guard import guarded


class Response:
    """Stands between the application and the server for the length of one response."""

    _body: Iterable[bytes] = ()
    _chunks: Iterator[bytes] | None = None
    #: An exception that has been answered, and goes on to the server after the answer.
    _unraised: BaseException | None = None
    #: The server's `write`, once the server has been given a status.
    _write: Callable[[bytes], object] | None = None
    _status_sent = False
    _answered = False

    def __init__(self, exchange: WsgiExchange, start_response: StartResponse, *, delays_status: bool) -> None:
        self._exchange = exchange
        self._start_response = start_response
        # Plain applications often name a status before the work that may fail. It waits until they hand
        # control back, because gunicorn adds a second set of headers to the first and does not replace it.
        self._delays_status = delays_status
        self._waiting: list[Callable[[], Any]] = []

    def run(self, app: App) -> Iterable[bytes]:
        exchange, environ = self._exchange, self._exchange.environ
        file_wrapper = environ.get("wsgi.file_wrapper")
        with exchange:
            try:
                body = self._body = app(environ, self._start)
                self._send_status()
            except BaseException as error:
                self._close_body()
                self._crashed(error)
                return make_proxy(Body, self._chunks, self)
            exchange.app_returned = True
            unwrapped = must_not_be_wrapped(body, file_wrapper or environ.get("wsgi.file_wrapper"))
            if unwrapped or (exchange.whole_body is not None and self._status_sent):
                _wrote(exchange, body if type(body) in (list, tuple) else exchange.whole_body or ())
                exchange.close()
        # Granian takes the status now, so a body that it has yet to read can no longer be answered for.
        exchange.body_started = exchange.body_started or environ.get("SERVER_SOFTWARE") == "Granian"
        return body if unwrapped else make_proxy(Body, body, self)

    def _start(self, status: str, headers: Headers, *rest: Any, **options: Any) -> Callable[[bytes], object]:
        if (
            not self._exchange.body_started or self._exchange.status is None
        ):  # else the server refuses the new status
            self._exchange.starting(status, headers)
        headers = self._exchange.with_id(headers) or headers
        self._waiting.append(partial(self._start_response, status, headers, *rest, **options))
        if self._status_sent or not self._delays_status:
            self._send_status()
        return self._writing

    def _send_status(self) -> None:
        while self._waiting:
            self._status_sent = True
            self._write = self._waiting.pop(0)()

    def _writing(self, chunk: bytes) -> object:
        self._send_status()
        self._exchange.body_started = True
        _wrote(self._exchange, (chunk,))
        try:
            return self._write(chunk)  # type: ignore[misc]
        except OSError:
            self._exchange.client_left()
            raise

    def _crashed(self, error: BaseException) -> None:
        """Go on with an answer to the exception that is being handled, or raise it again."""
        exchange = self._exchange
        try:
            if isinstance(error, StopIteration) and "gunicorn.socket" in exchange.environ:
                exchange.upgraded()  # it tells gunicorn that the application has taken the socket
                raise
            exchange.raised(error, started=self._status_sent, finished=exchange.settled)
            answer = exchange.answer_to(error) if self._may_answer(error) else None
            if answer is not None and self._watched_from_outside() and not exchange.is_declared(error):
                exchange.defer_answer(answer)
                raise
            if answer is None:
                with suppress(Exception):
                    self._send_status()
                if not (exchange.body_started and exchange.status) and not exchange.settled:
                    exchange.responding(500, [])  # what the server makes of it
                raise
            self._waiting.clear()
            self._answered = True
            self._chunks = iter([b"" if exchange.method == "HEAD" else answer.body])
            self._unraised = None if exchange.is_declared(error) else error
            self._start(*start_of(answer, self._unraised, exchange.environ))
            self._send_status()
        finally:
            exchange.close()

    def _may_answer(self, error: BaseException) -> bool:
        exchange = self._exchange
        if (
            self._status_sent
            or exchange.body_started
            or not exchange.answers_crashes
            or not isinstance(error, Exception)
        ):
            return False
        return (
            exchange.is_declared(error) or self._watched_from_outside() or called_by_server(exchange.environ)
        )

    def _watched_from_outside(self) -> bool:
        """Whether errtrace is also outside the middleware, and still waiting for the call to return."""
        return SEEN in self._exchange.environ and not self._exchange.app_returned

    def rewind(self) -> None:
        if not self._answered:
            self._chunks = None

    def next_chunk(self) -> bytes:
        with self._exchange:
            try:
                if self._chunks is None:
                    self._chunks = iter(self._body)
                chunk = next(self._chunks, _END)
                self._send_status()
            except BaseException as error:
                self._crashed(error)
                chunk = next(self._chunks or iter(()))
            if chunk is not _END:
                self._exchange.body_started = True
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
            exchange.client_left()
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
