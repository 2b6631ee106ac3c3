"""What urllib3 and urllib share: one exchange is a call for each redirect, challenge and retry."""

from collections import ChainMap
from collections.abc import Iterable
from typing import Any

from opentelemetry import trace
from opentelemetry.instrumentation.utils import is_http_instrumentation_enabled

from errtrace.integrations.beneath import is_on
from errtrace.integrations.http.bodies import watch
from errtrace.outbound.http import HttpCall, HttpTarget, is_export, is_recorded
from errtrace.outbound.retries import Retries
from errtrace.outbound.target import Limits
from errtrace.rules.transport import TOO_MANY_REDIRECTS
from errtrace.runtime.guard import guarded


def lower_case(headers: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    return {(n.decode("latin-1") if isinstance(n, bytes) else str(n)).lower(): v for n, v in headers}


class Rounds(Retries[HttpCall]):
    def __init__(self, library: str, instrumentor: str) -> None:
        super().__init__(library)
        self._instrumentor = instrumentor
        #: The headers to add to the latest round's request.
        self.additions: dict[str, str] = {}

    def begin(self, target: HttpTarget, limits: Limits, headers: dict[str, Any]) -> HttpCall | None:
        """`headers` are the request's own, in lower case."""
        earlier, contrib = self.call, is_on(self._contrib, self._instrumentor)
        if earlier is not None:
            earlier.finish(None)
        if is_export(headers.get) or not self._is_recorded(target, contrib):
            self.end()
            self.call = None
            return None
        call = self.add(HttpCall(target, limits))
        if earlier is not None:
            call.follows(earlier)
        self.additions = {}
        if "x-request-id" not in headers:
            call.forward_request_id(self.additions)
        if contrib:
            call.span.optional = True  # with no span of contrib's, it was told to leave this URL out
        else:
            call.span.start(ChainMap(self.additions, headers))
        return call

    def _is_recorded(self, target: HttpTarget, contrib: bool) -> bool:
        if contrib and not is_http_instrumentation_enabled():
            scope = getattr(trace.get_current_span(), "instrumentation_scope", None)
            contrib = getattr(scope, "name", self._contrib) == self._contrib  # else another suppressed it
        return is_recorded(self._library.upper(), target.url, inside_contrib=contrib)

    @guarded
    def answered(self, response: Any, body: bytes | None, *, undecided: bool = False) -> None:
        """`body` is None when it is left to the application. An `undecided` round may lead to another."""
        if (call := self.call) is None:
            return
        call.answered(response.status, response.headers)
        if undecided or call.redirects():
            return
        if body is None and response.status < 400:
            call.streams()
            watch(response, call)
        else:
            call.finish(body, response)

    @guarded
    def redirected_too_often(self, error: BaseException) -> None:
        if self.call is not None and self.call.redirects():
            self.call.conclude(TOO_MANY_REDIRECTS, error)
