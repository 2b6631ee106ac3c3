"""`urllib.request`. A handler's `do_open` makes one round, and the error processor leads to the next."""

import socket
import sys
from contextvars import ContextVar
from copy import copy
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit
from weakref import WeakKeyDictionary

from errtrace.integrations.http.bodies import follow_http_client, watch
from errtrace.integrations.http.rounds import Rounds, lower_case
from errtrace.outbound.http import HttpTarget
from errtrace.outbound.target import Limits
from errtrace.rules.marks import mark
from errtrace.rules.transport import type_names
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_CHALLENGES = {401: "authorization", 407: "proxy-authorization"}

#: The exchange whose latest response is being processed, which may start its next round.
_processing: ContextVar[Rounds | None] = ContextVar("errtrace.urllib", default=None)
#: By response, until the error processor takes it.
_unprocessed: WeakKeyDictionary[Any, Rounds] = WeakKeyDictionary()


def install(module: ModuleType) -> None:
    follow_http_client(sys.modules["http.client"].HTTPResponse)
    patch(module.AbstractHTTPHandler, "do_open", _opening)
    patch(module.HTTPErrorProcessor, "http_response", _processing_response)
    patch(module.HTTPErrorProcessor, "https_response", _processing_response)


@guarded
def _begin(request: Any) -> tuple[Rounds, Any] | None:
    """The exchange, and the request to send. The application's own is never changed."""
    headers = lower_case(request.header_items())
    try:
        url = urlsplit(request.full_url)
        where = url.scheme, url.hostname or "", url.port
    except ValueError:
        return None  # urllib is about to reject the URL itself
    target = HttpTarget(request.get_method(), *where, request.full_url, headers.get, request.data)
    timeout = getattr(request, "timeout", None)
    if not (timeout is None or isinstance(timeout, int | float)):
        timeout = socket.getdefaulttimeout()
    rounds = _processing.get() or Rounds("urllib", "URLLibInstrumentor")
    earlier = rounds.call
    answer = _CHALLENGES.get(earlier.status or 0, "") if earlier else ""
    if earlier is not None and answer in headers and not earlier.target.header(answer):
        earlier.succeed()  # urllib sends credentials only once it has been challenged
    if not rounds.begin(target, Limits.of(dict.fromkeys(("connect", "write", "read"), timeout)), headers):
        return None
    sent = copy(request)
    sent.unredirected_hdrs = {**request.unredirected_hdrs, **rounds.additions}
    return rounds, sent


@guarded
def _answered(rounds: Rounds, response: Any) -> None:
    undecided = response.status in _CHALLENGES
    rounds.answered(response, None, undecided=undecided)
    _unprocessed[response] = rounds
    if rounds.call is not None and (undecided or rounds.call.redirects()):
        watch(response, rounds.call)  # for an opener that has no error processor
    else:
        rounds.end()


def _opening(original: Function) -> Function:
    def do_open(handler: Any, http_class: Any, req: Any, **options: Any) -> Any:
        if not state.on or (begun := _begin(req)) is None:
            return original(handler, http_class, req, **options)
        rounds, request = begun
        try:
            response = original(handler, http_class, request, **options)
        except BaseException as error:
            rounds.end(error)
            raise
        _answered(rounds, response)
        return response

    return do_open


@guarded
def _take(response: Any) -> Rounds | None:
    return _unprocessed.pop(response, None) if hasattr(response, "isclosed") else None


@guarded
def _processed(rounds: Rounds, response: Any, error: BaseException | None) -> None:
    if (call := rounds.call) is None:
        return
    if error is not None and "urllib.HTTPError" in type_names(error):
        if "infinite loop" in str(error):
            rounds.redirected_too_often(error)
        if getattr(error, "fp", None) is response:
            call.finish(None, error)
    elif call.redirects() or call.status in _CHALLENGES:
        call.finish(None, response)
    if error is not None and call.failure is not None:
        mark(error, call.failure)
    rounds.end()


def _processing_response(original: Function) -> Function:
    def http_response(processor: Any, request: Any, response: Any) -> Any:
        if (rounds := _take(response)) is None:
            return original(processor, request, response)
        outer = _processing.get()
        _processing.set(rounds)
        try:
            result = original(processor, request, response)
        except BaseException as error:
            _processed(rounds, response, error)
            raise
        finally:
            _processing.set(outer)
        _processed(rounds, result, None)
        return result

    return http_response
