"""requests. A call is one `Session.send`, redirects included, as in contrib's instrumentation."""

import sys
from collections.abc import Iterator
from contextvars import ContextVar
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from opentelemetry import trace
from opentelemetry.instrumentation.utils import is_http_instrumentation_enabled

from errtrace.model.kinds import Phase
from errtrace.outbound.call_span import awaited_span, listen_to
from errtrace.outbound.http import HttpCall, HttpTarget, beneath_a_client, is_export, is_recorded
from errtrace.outbound.target import Limits
from errtrace.rules.status import status_finding
from errtrace.rules.transport import read_transport_error, type_names
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_CONTRIB = "opentelemetry.instrumentation.requests"
_CONTRIB_BENEATH = "opentelemetry.instrumentation.urllib3"
_OPEN = "_errtrace_open"


class _Send(HttpCall):
    session: Any = None
    timeout: Any = None
    #: The latest response. It is lost to the caller when a hook raises or its body fails.
    response: Any = None


_sending: ContextVar[_Send | None] = ContextVar("errtrace.requests", default=None)


def install(module: ModuleType) -> None:
    patch(module.Session, "send", _patched_send)
    patch(module.adapters.HTTPAdapter, "send", _adapting)
    patch(module.sessions, "dispatch_hook", _dispatching)
    patch(module.Response, "iter_content", _iterating)
    patch(module.Response, "close", _closing)
    patch(module.adapters.Retry, "increment", _incrementing)


def target_of(request: Any) -> HttpTarget:
    url = urlsplit(request.url)
    header = (request.headers or {}).get
    return HttpTarget(
        request.method or "GET", url.scheme, url.hostname or "", url.port, request.url, header, request.body
    )


def body_of(response: Any) -> bytes | None:
    body = getattr(response, "_content", None)
    return body if isinstance(body, bytes) else None


def _limits(timeout: Any) -> Limits:
    """The socket keeps the connect limit until the request has been written."""
    if timeout is None or isinstance(timeout, int | float):
        return Limits.of({"connect": timeout, "write": timeout, "read": timeout})
    if isinstance(timeout, tuple) and len(timeout) == 2:
        connect, read, total = *timeout, None
    else:  # urllib3's Timeout, or something that requests is about to reject
        connect, read, total = (getattr(timeout, name, None) for name in ("_connect", "_read", "total"))
    given = {Phase.CONNECT: connect, Phase.WRITE: connect, Phase.READ: read, Phase.DEADLINE: total}
    return Limits.of({phase: limit for phase, limit in given.items() if isinstance(limit, int | float)})


@guarded
def _is_on(contrib: str, instrumentor: str) -> bool:
    return (
        listen_to(contrib) and getattr(sys.modules[contrib], instrumentor)().is_instrumented_by_opentelemetry
    )


@guarded
def _begin(session: Any, request: Any, options: dict[str, Any], contrib: bool) -> _Send | None:
    if not hasattr(request, "body") or not is_recorded("REQUESTS", request.url, inside_contrib=contrib):
        return None
    # Contrib's instrumentation that was turned on after errtrace wraps it, and suppresses what is beneath.
    wrapped = contrib and not is_http_instrumentation_enabled()
    in_hook = wrapped and _sending.get() is not None
    current = trace.get_current_span() if wrapped and not in_hook else None
    if getattr(getattr(current, "instrumentation_scope", None), "name", _CONTRIB) != _CONTRIB:
        return None  # it was somebody else who suppressed it
    try:
        target = target_of(request)
    except ValueError:
        return None  # requests is about to reject the URL itself
    if is_export(target.header):
        return None
    call = _Send(target, _limits(options.get("timeout")))
    call.session, call.timeout = session, options.get("timeout")
    call.forward_request_id(request.headers)
    if current is not None:
        call.span.adopt(current)
    elif contrib and not in_hook:
        call.span.maker, call.span.optional = _CONTRIB, True
    elif not contrib and _is_on(_CONTRIB_BENEATH, "URLLib3Instrumentor"):
        call.span.maker = _CONTRIB_BENEATH
    else:
        call.span.start(request.headers)
    return call


@guarded
def _follow_redirect(call: _Send, request: Any) -> None:
    call.response = None
    call.redirect(target_of(request))
    call.forward_request_id(request.headers)


def _patched_send(original: Function) -> Function:
    # Contrib's instrumentation cannot take its wrapper out from under ours, so it is skipped once turned off.
    is_contrib = hasattr(original, "opentelemetry_instrumentation_requests_applied")
    bare = vars(original)["__wrapped__"] if is_contrib else original

    def send(session: Any, request: Any, **options: Any) -> Any:
        outer, awaited, contrib = _sending.get(), awaited_span.get(), _is_on(_CONTRIB, "RequestsInstrumentor")
        proceed = original if contrib else bare
        if (
            outer
            and outer.session is session
            and outer.redirects()
            and options.get("allow_redirects") is False
        ):
            _follow_redirect(outer, request)
            return proceed(session, request, **options)
        call = _begin(session, request, options, bool(contrib))
        beneath = beneath_a_client.get()
        beneath_a_client.set(True)
        _sending.set(call)
        awaited_span.set(call.span if call else None)
        try:
            response = proceed(session, request, **options)
        except BaseException as error:
            if call is not None:
                call.fail(error, body_of(call.response), call.response)
            raise
        else:
            if call is not None:
                _returned(call, response)
            return response
        finally:
            beneath_a_client.set(beneath)
            _sending.set(outer)
            awaited_span.set(awaited)
            if call is not None:
                call.session = call.response = None
                call.span.release()

    return send


@guarded
def _returned(call: HttpCall, response: Any) -> None:
    call.answered(response.status_code, response.headers)
    if response._content is False and response.status_code < 400:
        call.streams()
        vars(response)[_OPEN] = call
    else:
        call.finish(body_of(response), response)


def _adapting(original: Function) -> Function:
    def send(*args: Any, **options: Any) -> Any:
        call, timeout = _sending.get(), args[3] if len(args) > 3 else options.get("timeout")
        if call is not None and timeout is not call.timeout:
            _note_timeout(call, timeout)
        return original(*args, **options)

    return send


@guarded
def _note_timeout(call: _Send, timeout: Any) -> None:
    """An adapter's subclass is the usual way to give a session a default timeout."""
    call.timeout, call.limits = timeout, _limits(timeout)


def _incrementing(original: Function) -> Function:
    """An adapter's `max_retries`. urllib3 raises here when it gives up, and otherwise sends again."""

    def increment(retry: Any, *args: Any, **options: Any) -> Any:
        remaining = original(retry, *args, **options)
        if (call := _sending.get()) is not None:
            _note_attempt(call, options.get("response"), options.get("error"))
        return remaining

    return increment


@guarded
def _note_attempt(call: _Send, response: Any, error: BaseException | None) -> None:
    if response is not None:
        call.resend("urllib3", status_finding(response.status))
    else:
        call.resend("urllib3", None if error is None else read_transport_error([error]))


def _dispatching(original: Function) -> Function:
    def dispatch_hook(key: str, hooks: Any, hook_data: Any, **options: Any) -> Any:
        if (call := _sending.get()) is None:
            return original(key, hooks, hook_data, **options)
        _note_response(call, hook_data)
        response = original(key, hooks, hook_data, **options)
        if response is not hook_data:  # as after a round of authentication
            _note_response(call, response)
        return response

    return dispatch_hook


@guarded
def _note_response(call: _Send, response: Any) -> None:
    call.response = response
    call.answered(response.status_code, response.headers)


def _iterating(original: Function) -> Function:
    def iter_content(response: Any, *args: Any, **kwargs: Any) -> Any:
        chunks, call = original(response, *args, **kwargs), vars(response).get(_OPEN)
        return chunks if call is None or call.done else _watch(chunks, call)

    return iter_content


def _watch(chunks: Iterator[Any], call: HttpCall) -> Iterator[Any]:
    with call.reading():
        yield from chunks
    call.finish(None)


def _closing(original: Function) -> Function:
    def close(response: Any) -> Any:
        if (call := vars(response).pop(_OPEN, None)) is not None:
            _closed(call)
        return original(response)

    return close


@guarded
def _closed(call: HttpCall) -> None:
    # Reading `response.raw` goes past the watcher, but leaving `with` closes the response as it raises.
    error = sys.exception()
    if error is not None and "urllib3.HTTPError" in type_names(error) and call.is_own(error):
        call.fail(error)
    call.finish(None)
