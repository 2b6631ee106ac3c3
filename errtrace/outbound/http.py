"""What is particular to a call over HTTP, whichever client makes it."""

import reprlib
from collections.abc import Callable, Mapping, MutableMapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any
from urllib.parse import urlsplit
from weakref import WeakSet

from opentelemetry.instrumentation.utils import is_http_instrumentation_enabled, is_instrumentation_enabled
from opentelemetry.util.http import get_excluded_urls

from errtrace.model.attributes import RETRY_BY, SUSPECTED_FAILURE
from errtrace.model.diagnosis import Finding, Reply
from errtrace.model.kinds import Cause, Outcome
from errtrace.model.settings import Classifier, DependencySettings, Settings
from errtrace.outbound.attempt import Attempt
from errtrace.outbound.muting import is_muted
from errtrace.outbound.retries import Retried
from errtrace.outbound.target import Target
from errtrace.redaction.paths import redact_path
from errtrace.redaction.text import redact
from errtrace.rules.declared import read_declared
from errtrace.rules.marks import mark
from errtrace.rules.methods import known_method
from errtrace.rules.replies import MAX_BODY, read_reply, remote_request_id, suspected_failure
from errtrace.rules.retry import is_repeatable, parse_retry_after
from errtrace.rules.transport import read_transport_error
from errtrace.runtime import state
from errtrace.runtime.effects import Fate
from errtrace.runtime.guard import guarded
from errtrace.telemetry.spans import Attributes, present

_REQUEST_ID_HEADER = "X-Request-ID"
_DEFAULT_PORTS = {"http": 80, "https": 443, "ws": 80, "wss": 443}
_SAFE_METHODS = frozenset({"GET", "HEAD", "OPTIONS", "TRACE", "QUERY"})
_FINGERPRINTED = 64 * 1024

_brief = reprlib.Repr()
_brief.maxlevel, _brief.maxstring = 3, 256
_brief.maxdict = _brief.maxlist = _brief.maxtuple = 24

#: Responses whose status was expected. classify() cannot work that out again outside a dependency() block.
expected_responses: WeakSet[object] = WeakSet()
#: True inside a client that is built on urllib3 and records its own calls.
beneath_a_client: ContextVar[bool] = ContextVar("errtrace.beneath_a_client", default=False)


def is_export(header: Callable[[str], object]) -> bool:
    """Whether a request carries telemetry. Recording it would make more, which would be sent in turn."""
    return bool(header("x-sentry-auth")) or "OTel-OTLP-Exporter" in str(header("user-agent"))


@cache
def _excluded_urls(library: str) -> Any:
    patterns = get_excluded_urls(library)
    return patterns if getattr(patterns, "_excluded_urls", True) else None


def is_recorded(library: str, url: object, *, inside_contrib: bool = False) -> bool:
    """False for an exporter's own calls, and for URLs in OTEL_PYTHON_<library>_EXCLUDED_URLS.

    Contrib's instrumentation suppresses that of the HTTP layers beneath it, which is not meant for errtrace.
    """
    enabled = is_instrumentation_enabled if inside_contrib else is_http_instrumentation_enabled
    if not state.on or not enabled() or is_muted():
        return False
    patterns = _excluded_urls(library)
    return patterns is None or not patterns.url_disabled(str(url))


@dataclass(slots=True)
class HttpTarget(Target):
    method: str = ""
    scheme: str = ""
    host: str = ""
    port: int | None = None
    #: Anything whose str() is the URL.
    url: object = ""
    #: Looks up a request header by its lower-case name.
    header: Callable[[str], object] = field(default=lambda name: None)
    body: object = None

    def __post_init__(self) -> None:
        self.port = self.port or _DEFAULT_PORTS.get(self.scheme)

    def default_name(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port == _DEFAULT_PORTS.get(self.scheme) else f"{host}:{self.port}"

    def repeatable(self, settings: Settings, rules: DependencySettings) -> bool:
        own = (rules.idempotency_header,) if rules.idempotency_header else ()
        declared = self.method in rules.repeatable or "*" in rules.repeatable
        return declared or is_repeatable(self.method, self.header, (*settings.idempotency_headers, *own))

    def fingerprint(self) -> int:
        body = self.body
        content: object = None
        if isinstance(body, dict | list):
            content = _brief.repr(body)
        # A form's boundary is new each time.
        elif isinstance(body, bytes | str) and "boundary=" not in str(self.header("content-type")):
            content = hash((len(body), body[:_FINGERPRINTED], body[-_FINGERPRINTED:]))
        return hash((self.method, str(self.url), content))

    def writes(self) -> bool:
        return self.method not in _SAFE_METHODS

    def operation(self) -> str:
        return f"{self.method} {redact_path(urlsplit(str(self.url)).path or '/', None)}"

    def span_name(self, dependency: str) -> str:
        return known_method(self.method).replace("_OTHER", "HTTP")

    def span_attributes(self, dependency: str) -> Attributes:
        method = known_method(self.method)
        return present(
            {
                "http.request.method": method,
                "http.request.method_original": None if method == self.method else self.method,
                "url.full": redact(str(self.url)),
                "server.address": self.host,
                "server.port": self.port,
            }
        )


def read_response(
    attempt: Attempt, status: int, headers: Mapping[str, str], body: bytes | None
) -> Finding | None:
    """What a response says; None for a success. `body` is None when it is not at hand."""
    usable = body if body and len(body) <= MAX_BODY else b""
    reply, rules = Reply(status, headers, usable, getattr(attempt.target, "method", "")), attempt.rules
    own = _ask_user(rules.classifier, reply) if rules.classifier and status not in rules.expected else None
    attempt.status = status
    if finding := own or read_reply(reply, rules):
        attempt.remote_id = remote_request_id(headers)
    return finding


@guarded
def _ask_user(classifier: Classifier, reply: Reply) -> Finding | None:
    answer = classifier(replace(reply, headers={k.lower(): v for k, v in reply.headers.items()}))
    if answer is None:
        return None
    declared = read_declared(answer) if isinstance(answer, BaseException) else None
    if declared is None:
        raise TypeError(f"a classifier must return an errtrace failure or None, not {type(answer).__name__}")
    wait = declared.finding.retry_after
    if wait is None:
        wait = parse_retry_after(reply.headers.get("retry-after"), reply.headers.get("date"))
    return replace(
        declared.finding, cause=Cause.BODY if reply.status < 400 else Cause.STATUS, retry_after=wait
    )


def _retrying_sdk(header: Callable[[str], object]) -> str | None:
    """The SDK that says it is repeating a request by itself."""
    agent = str(header("user-agent")).lower()
    if str(header("x-stainless-retry-count") or 0) != "0":
        return next((name for name in ("openai", "anthropic") if name in agent), "stainless")
    return "stripe" if agent.startswith("stripe/") and header("idempotency-key") else None


class HttpCall(Retried):
    """Tell it of the response's headers with `answered`, and end it with `finish` or `fail`."""

    target: HttpTarget
    headers: Mapping[str, str] = {}
    takes_block_timeout = False
    _forwarded = False
    #: The attempts that failed inside this call, in a client that has one span for them all.
    _resent = 0
    #: "field=value", from a success whose body looks like a failure's.
    _suspected: str | None = None

    def forward_request_id(self, headers: MutableMapping[str, str]) -> None:
        if self._forwarded:  # a redirect copied it, perhaps to a host that must not have it
            headers.pop(_REQUEST_ID_HEADER, None)
            self._forwarded = False
        wanted = state.settings.forward_request_id or self.rules.forward_request_id
        if wanted and self.scope is not None and _REQUEST_ID_HEADER not in headers:
            headers[_REQUEST_ID_HEADER], self._forwarded = self.scope.request_id, True

    def redirects(self) -> bool:
        return self.status in (301, 302, 303, 307, 308)

    def _wrote_before(self, redirected: HttpTarget) -> bool:
        """A redirect that changes the method says that the request was acted on."""
        return self.after_write or (redirected.method != self.target.method and not self.repeatable())

    def follows(self, earlier: "HttpCall") -> None:
        """This is the next round of one exchange, in a client that has a span for each."""
        if earlier.redirects():
            self.after_write, self._forwarded = earlier._wrote_before(self.target), earlier._forwarded

    def redirect(self, target: HttpTarget) -> None:
        """Go on to a redirect's target, in a client that has one span for the whole exchange."""
        self.after_write = self._wrote_before(target)
        if target.method != self.target.method:
            self.took_effect()
        if self.scope is not None:
            self.scope.call_succeeded(self.key())
        self.set_target(target)
        self.status, self.headers, self._key = None, {}, None
        if self.scope is not None:
            self.previous = self.scope.unrecovered.get(self.key(), self.previous)

    def resend(self, library: str, finding: Finding | None) -> None:
        """The client is about to send the request again, after an attempt that ended in `finding`."""
        self._resent, self.retried_by = self._resent + 1, library
        if finding is not None and finding.outcome is Outcome.NOT_APPLIED:
            return
        self.after_write = self.after_write or not self.repeatable()
        if self.scope is not None and self.target.writes():
            entry = f"{self.name}: {self.target.operation()}, sent again"
            self.scope.effects.end(self, Fate.UNKNOWN, entry)

    def retry_count(self) -> int:
        return super().retry_count() + self._resent

    def took_effect(self) -> None:
        status, fate = self.status or 0, Fate.APPLIED
        if not status or status >= 500:  # a status that the settings call expected
            fate = Fate.UNKNOWN
        refused = 400 <= status < 500 or status in (307, 308)
        self.end_write(None if refused else fate, f" {status}" if status else "")

    @guarded
    def streams(self) -> None:
        if (self.status or 0) < 300:
            self.took_effect()  # whatever becomes of the body
        super().streams()

    def answered(self, status: int, headers: Mapping[str, str]) -> None:
        self.status, self.headers = status, headers

    def abandon(self) -> None:
        if not self.busy:
            self.finish(None)

    @guarded
    def finish(self, body: bytes | None, response: object = None) -> None:
        """End with the response that `answered` announced. `body` is None when it is not at hand."""
        try:
            if not self.done:
                status = self.status
                finding = None if status is None else read_response(self, status, self.headers, body)
                if finding is None and status is not None and body and not self.rules.success_field:
                    self._suspect(Reply(status, self.headers, body, self.target.method))
                self.conclude(finding, None)
                if self.failure is not None:
                    self.failure.saw_body = body is not None
        finally:
            self.drop()
        if response is not None and self.failure is not None:
            mark(response, self.failure)
            mark(getattr(response, "headers", None), self.failure)
        elif response is not None and self.status in self.rules.expected:
            expected_responses.add(response)

    @guarded
    def _suspect(self, reply: Reply) -> None:
        if reply.status not in self.rules.expected and (found := suspected_failure(reply)):
            self._suspected = "=".join(found)

    def fail(self, error: BaseException, body: bytes | None = None, response: object = None) -> None:
        """End with an exception, which may be the network's or merely the application's own hook's."""
        if self.status is None:
            super().fail(error)
        elif not self.done:
            self._fail_after_headers(error, body)
        self.finish(body, response)

    @guarded
    def _fail_after_headers(self, error: BaseException, body: bytes | None) -> None:
        if self.is_inner_calls(error):
            return
        if finding := self.read_error(error):
            self.remote_id = remote_request_id(self.headers)
            self.conclude(finding, error)
            return
        self.finish(body)
        if self.failure is not None:
            mark(error, self.failure)

    def read_error(self, error: BaseException) -> Finding | None:
        if not isinstance(error, Exception):
            return super().read_error(error)
        answered = self.status is not None
        # A response hook's own error may have a network error behind it, which is not this call's.
        if answered and read_transport_error([error]) is None:
            return None
        return read_transport_error(self.chain(error), after_headers=answered)

    def drop(self) -> None:
        self.target.body, self.headers = None, {}
        super().drop()

    def attributes(self) -> Attributes:
        attributes = super().attributes()
        if self.status is not None:
            attributes["http.response.status_code"] = self.status
        if resent := self.retry_count():
            attributes["http.request.resend_count"] = resent
            if self.retried_by is None and (sdk := _retrying_sdk(self.target.header)):
                attributes[RETRY_BY] = sdk
        if self._suspected is not None:
            attributes[SUSPECTED_FAILURE] = redact(self._suspected)
        return attributes
