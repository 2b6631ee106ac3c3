"""One HTTP request and its response, whatever the framework.

An integration subclasses Exchange to look the request's facts up, and tells it what happens:

    running      `routed`, `caught`, `raised`; `answer_to` asks for errtrace's error response
    responding   from `responding`, when `status` is set; then `wrote` for each chunk of the body
    settled      from `settle`, which reports the request. An exception is now a background failure.
    closed       from `close`, which settles if nobody has, and lets go of the exceptions

`client_left` can come at any time.
"""

import sys
from collections.abc import Callable, Iterable
from typing import Any

from errtrace.inbound import request_id
from errtrace.inbound.overdue.delivery import deliver
from errtrace.inbound.overdue.watchdog import watch, watched
from errtrace.inbound.request import Request
from errtrace.inbound.request_report import report_failure, report_success
from errtrace.inbound.responses import Answer, render
from errtrace.inbound.routes import is_excluded
from errtrace.model.attributes import OVERDUE_AFTER_MS
from errtrace.model.kinds import INCIDENTS
from errtrace.redaction.exceptions import walk
from errtrace.rules.blame import declared_meaning
from errtrace.rules.explain import Explanation, by_status_alone, cancelled, with_stated_wait
from errtrace.rules.refusals import is_disconnect, is_refusal
from errtrace.rules.replies import MAX_BODY, read_graphql
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import current_scope
from errtrace.telemetry.spans import milliseconds

#: The key under which an ASGI scope or a WSGI environ holds its exchange.
KEY = "errtrace.exchange"
#: The key of a list in which middleware further out wants to find the exchange afterwards.
SEEN = "errtrace.seen"

_SNIFFED = 8192
_SHORTEST_GUESS = 8


class Exchange(Request):
    #: False where an exception that leaves the application is meant for a debugger or the server.
    answers_crashes = True
    #: Explains a failure that the response's body reports and its status does not, as GraphQL's does.
    explain_reply: Callable[["Exchange"], Explanation | None] | None = None
    #: Only a catch-all took the exception, so the request has failed whatever status that gave.
    _unhandled = False
    #: The response was cut off after it had begun.
    _broken = False
    _disconnected = False
    #: The exception that was last seen on its way out of the application.
    _leaving: BaseException | None = None
    #: Its `__context__` when it was first seen. Middleware that raises it again may overwrite that.
    _first_context: BaseException | None = None
    #: The explanation behind `answer`.
    _explanation: Explanation | None = None
    #: How many bytes of the body to keep, and how many have passed.
    _keep = _sent = 0

    def __init__(self, method: str, path: str, given_id: str | None, framework: str) -> None:
        super().__init__(request_id.keep_or_make(given_id), method, path)
        self.excluded = bool(is_excluded(self.settings, framework, path, self.root_path, self.url))
        # The server, or a test, may itself be running inside an `except`.
        self._unrelated = sys.exception()

    def __deepcopy__(self, memo: object) -> "Exchange":
        return self  # middleware copies the scope or environ that holds this, and it is still one request

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        return type(None), ()

    def begin_span(self, *, made_inside: bool, timed: bool = True) -> None:
        super().begin_span(made_inside=made_inside, timed=timed)
        if not self.excluded:
            watch(self)

    def use_id(self, theirs: object) -> None:
        """Go by the ID that the application's own middleware chose, so that there is one and not two."""
        if self.answer is None and request_id.acceptable(theirs):
            self.request_id = str(theirs)

    def guess_id(self, found: object) -> None:
        """Go by what looks like the application's own ID, unless the client has sent one."""
        if found and self.request_id != self.header(request_id.HEADER) and len(str(found)) >= _SHORTEST_GUESS:
            self.use_id(str(found))

    def routed(self, find_route: Callable[[Any], str | None], *, answers_crashes: bool = True) -> None:
        """A framework has the request. `find_route` is given this exchange, and returns the template."""
        self.find_route, self.answers_crashes = find_route, answers_crashes

    def caught(self, error: BaseException, *, unhandled: bool | None = None) -> None:
        """The framework has caught an exception. It is `unhandled` when no handler is meant for its type."""
        self.error = error
        if unhandled is not None:
            self._unhandled = unhandled

    @guarded
    def raised(self, error: BaseException, *, started: bool, finished: bool) -> None:
        """An exception is leaving the application, or a layer of it, whose response has come that far."""
        earlier, self._leaving = self._leaving, error
        again = earlier is error or (earlier is not None and any(link is earlier for link in walk(error)))
        if earlier is not error:
            self._first_context = error.__context__
        if finished or self.settled:
            if not again:
                self.failed_afterwards(error)
        elif not (again and (started or self.answer is not None)):
            self.error, self._broken = error, started

    @guarded
    def responding(self, status: int, headers: Any) -> None:
        """The response begins. `headers` are in the protocol's own form: see `response_headers`."""
        self.status, self.raw_headers = int(status), headers
        if self.answer is not None and self.answer.status != status:
            self.answer = self._explanation = None  # a middleware has put its own response in its place
        if status >= 400:
            if self.written is not None:
                self.written.answer_chosen()
            self._keep = _SNIFFED if self.answer is None else 0
            if self.error is None:
                self.error = self.being_handled()
        elif self.explain_reply or (self.settings.routes and self.route_settings().graphql):
            self._keep = MAX_BODY + 1

    def wrote(self, chunk: bytes) -> None:
        self._sent += len(chunk)
        if self._keep > len(self.body):
            self.body += chunk[: self._keep - len(self.body)]

    def client_left(self) -> None:
        self._disconnected = True

    @guarded
    def returned(self) -> None:
        """The application has returned. If its response is not complete, the server will cut it off."""
        self._broken = self._broken or not (self.status is None or self._delivered())

    def upgraded(self) -> None:
        """The application has taken the socket over, so this is no longer a request."""
        self.excluded = True

    def settle(self) -> None:
        watched.pop(self, None)
        super().settle()
        if isinstance(self.error, SystemExit):  # a worker that has timed out is killed if it lingers
            guarded(deliver)(self.telemetry, None)

    def close(self) -> None:
        super().close()
        self._leaving = self._first_context = self._unrelated = self.explain_reply = None

    def lost_context(self, error: BaseException | None) -> BaseException | None:
        if error is None or error is not self._leaving or error.__context__ is self._first_context:
            return None
        return self._first_context

    def being_handled(self) -> BaseException | None:
        """Frameworks send a handler's response from inside the `except` that caught the exception."""
        error = sys.exception()
        return None if error is self._unrelated else error

    def upload_cut_off(self) -> bool:
        """Whether the client went away before the application had the whole request."""
        return False

    @guarded
    def is_declared(self, error: BaseException) -> bool:
        """Whether it is an errtrace failure or a registered exception: answered, and not raised on."""
        if self._explanation is not None and self._explanation.declared and error is self.error:
            return True
        return self.settings.responses != "observe" and declared_meaning(error) is not None

    @guarded
    def answer_to(
        self, error: BaseException | None, kept: Iterable[tuple[str, str]] = (), status: int | None = None
    ) -> Answer | None:
        """The response to a failure that no handler of the application's own takes. None leaves it be.

        `kept` and `status` are the headers and status of the framework's own response, if it has made one.
        """
        mode = self.settings.responses
        if error is not None:
            self.error = error
        # The text of an excluded request's 503 would reach no operator, so it stays with the client.
        left_alone = mode == "protect" and status is not None and (status < 500 or self.excluded)
        if mode == "observe" or (left_alone and (error is None or not self.is_declared(error))):
            return None
        kept = list(kept)
        if self.written is not None:
            self.written.answer_chosen()
        explanation = with_stated_wait(self.weigh(error, status), kept)
        self.answer = render(explanation, self.settings, self.request_id, self.repeatable(), kept)
        self._explanation = explanation
        return self.answer

    def weigh(self, error: BaseException | None, status: int | None) -> Explanation:
        # A cut-off upload is a cancellation, whatever the application made of half a body.
        return cancelled() if self.upload_cut_off() else super().weigh(error, status)

    @guarded
    def report(self) -> None:
        if self.overdue_after is not None and (span := self.span.span) is not None and span.is_recording():
            # Sampling keeps a span with this, so that it is known how the request ended.
            span.set_attribute(OVERDUE_AFTER_MS, milliseconds(self.overdue_after) or 0)
        doubtful = (
            self._broken or self._disconnected or self._unhandled or self._keep or self.upload_cut_off()
        )
        explanation = None
        if (
            doubtful
            or self.explain_reply
            or self.recorded is not None
            or self.status is None
            or self.status >= 400
        ):
            explanation = self._explain()
        if explanation is None:
            report_success(self)
        else:
            report_failure(self, explanation, broken=self._broken)

    def _delivered(self) -> bool:
        """Whether all the body that the response promised has been passed on."""
        if self.status is None:
            return False
        promised = dict(self.response_headers()).get("content-length", "")
        bodiless = self.method == "HEAD" or self.status in (204, 304)
        return bodiless or (promised.isdecimal() and self._sent >= int(promised))

    def _explain(self) -> Explanation | None:
        status, error = self.status, self.error
        if self.recorded is not None and (error is None or is_refusal(error)):
            self.error = error = self.recorded  # it says more than the status that it was turned into
        elif self._explanation is not None:
            return self._explanation
        elif self.explain_reply and not self._broken and (found := self.explain_reply(self)):
            return found
        if status is not None and status >= 400 and not self._broken:
            return with_stated_wait(self.weigh(error, status), self.response_headers())
        gone = self._disconnected and not self._delivered() and (error is None or isinstance(error, OSError))
        if gone or self.upload_cut_off():
            return cancelled()
        if self._broken:
            return self._broken_off(error)
        if status is None or self._unhandled or self.recorded is not None:
            return self.weigh(error, None)
        return self._graphql_failure(status)

    def _broken_off(self, error: BaseException | None) -> Explanation:
        own = error.__context__ if error is not None and is_disconnect(error) else None
        if isinstance(own, OSError) and not self._disconnected:
            self.error = error = own  # some frameworks take a stream's every OSError for a disconnect
        explanation = self.weigh(error, None)
        # Too late to be a refusal: the client has been told that all is well.
        return by_status_alone(500) if explanation.status < 499 else explanation

    def _graphql_failure(self, status: int) -> Explanation | None:
        finding = read_graphql(self.plain_body()) if self._keep and self._sent <= MAX_BODY else None
        if finding is None:
            return None
        if finding.failure_class in INCIDENTS and (blamed := self.weigh(None, 500)).call:
            return blamed
        return Explanation(finding, status)


def current_exchange() -> Exchange | None:
    scope = current_scope.get()
    return scope if isinstance(scope, Exchange) else None
