"""An aiohttp call from its headers on, when nothing yet says whether its body will be streamed."""

import asyncio
import weakref
from collections.abc import Callable
from typing import Any

from errtrace.outbound.http import HttpCall, HttpTarget
from errtrace.rules.replies import MAX_BODY
from errtrace.runtime.guard import guarded

#: The attribute under which a response holds its call until that ends.
OPEN = "_errtrace_open"


@guarded
def body_of(response: Any) -> bytes | None:
    """The body if aiohttp holds all of it, read or not. Nothing is taken out of its buffer."""
    if isinstance(response._body, bytes):
        return response._body
    content = response.content
    if content is None or not content.is_eof() or not 0 < getattr(content, "_size", 0) <= MAX_BODY:
        return None
    body = b"".join(content._buffer)
    return body if len(body) == content.total_bytes else None


class AiohttpCall(HttpCall):
    #: Weak, as aiohttp relies on a dropped response's finalizer to free its connection.
    _response: Callable[[], Any] | None = None

    def response(self) -> Any:
        return self._response and self._response()

    def again(self, target: HttpTarget) -> None:
        """aiohttp connects once more: after a redirect, a lost connection, or a middleware's retry."""
        if self.redirects():
            self.redirect(target)
        elif self.status is None and not self.repeatable():
            self.after_write = True
        self.status, self.headers, self._response = None, {}, None

    @guarded
    def got(self, response: Any) -> None:
        """The headers of a response have arrived. It may yet turn out to be a redirect."""
        if response.method != "CONNECT" or self.target.method == "CONNECT":  # else it is the proxy's
            self._response = weakref.ref(response)
            self.answered(response.status, response.headers)

    @guarded
    def returned(self, response: Any) -> bool:
        """Whether the call stays open, for a body that has yet to arrive."""
        self.got(response)
        content = response.content
        if content.is_eof() or response.status == 101 or content.exception() is not None:
            return False
        content._timer = _TimerProxy(content._timer, self)
        content.on_eof(self._arrived)
        asyncio.get_running_loop().call_soon(self._stop_waiting)
        setattr(response, OPEN, self)
        self.busy = False
        return True

    def _stop_waiting(self) -> None:
        """The application went on to something other than `read()`, so the span is not kept for that."""
        if self.done or self.busy:
            return
        if (self.status or 0) >= 400:
            self.end()
        else:
            self.streams()

    def _arrived(self) -> None:
        if not self.busy:
            self.end()

    @guarded
    def abandon(self) -> None:
        response = self.response()
        if not self.busy and (response is None or response.content._waiter is None):
            self.end()

    def end(self, error: BaseException | None = None) -> None:
        response, self._response = self.response(), None
        body = None if response is None else body_of(response)
        if response is not None:
            unseen = _detach(response)
            error = error or unseen
        if error is None:
            self.finish(body, response)
        else:
            self.fail(error, body, response)


@guarded
def _detach(response: Any) -> BaseException | None:
    """Returns what broke the body while nobody was waiting for it."""
    vars(response).pop(OPEN, None)
    return None if response._released else response.content.exception()


class _TimerProxy:
    """Stands in for the timer that a body's reader enters for every wait, to see how each wait ends."""

    def __init__(self, timer: Any, call: AiohttpCall) -> None:
        self._timer = timer
        self._call = call

    def __getattr__(self, name: str) -> Any:
        return getattr(self._timer, name)

    def __enter__(self) -> Any:
        return self._watch(self._timer.__enter__)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> Any:
        # The total limit turns its own cancellation into a TimeoutError here.
        result = self._watch(self._timer.__exit__, kind, error, traceback)
        if error is not None and not isinstance(error, GeneratorExit):
            self._call.end(error)
        return result

    def assert_timeout(self) -> None:
        self._watch(self._timer.assert_timeout)

    def _watch(self, step: Callable[..., Any], *args: Any) -> Any:
        try:
            return step(*args)
        except BaseException as error:
            self._call.end(error)
            raise
