"""Follows a body that the application reads by itself, in http.client and in what is built on it."""

from collections.abc import Callable, Generator, Iterator
from functools import partial
from io import IOBase
from typing import Any
from weakref import WeakKeyDictionary

from errtrace.outbound.call import Call
from errtrace.outbound.http import HttpCall
from errtrace.rules.marks import mark
from errtrace.rules.transport import BODY_CUT_OFF
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

#: The collector clears weak references before it closes a response, so nothing is recorded from inside it.
_calls: WeakKeyDictionary[Any, Call] = WeakKeyDictionary()
_END = object()


def watch(response: Any, call: Call) -> None:
    """Leave the call open until the body has been read, has failed or has been let go."""
    call.busy = False
    _calls[response] = call


def follow(kind: type, *readers: str, response_of: Callable[[Any], Any] = lambda it: it) -> None:
    for name in readers:
        if hasattr(kind, name):
            patch(kind, name, partial(_reading, response_of))


def follow_http_client(kind: type) -> None:
    follow(kind, "read", "read1", "readinto", "readline")
    patch(kind, "close", _letting_go)


def follow_urllib3(kind: type) -> None:
    follow(kind, "read", "read1")
    patch(kind, "read_chunked", _iterating)
    patch(kind, "close", _letting_go)
    patch(kind, "release_conn", _letting_go)


@guarded
def _call_of(response_of: Callable[[Any], Any], reader: Any) -> Call | None:
    response = response_of(reader)
    return _calls.get(response) if isinstance(response, IOBase) else None


def _reading(response_of: Callable[[Any], Any], original: Function) -> Function:
    def read(reader: Any, *args: Any, **options: Any) -> Any:
        call = _call_of(response_of, reader) if _calls else None
        if call is None or call.done or call.busy:
            return original(reader, *args, **options)
        whole = original.__name__ == "read" and not (args or options)
        return _read(call, response_of(reader), partial(original, reader, *args, **options), whole=whole)

    return read


def _iterating(original: Function) -> Function:
    def read_chunked(response: Any, *args: Any, **options: Any) -> Any:
        chunks, call = original(response, *args, **options), _call_of(lambda it: it, response)
        return chunks if call is None or call.done else _each(call, response, chunks)

    return read_chunked


def _each(call: Call, response: Any, chunks: Generator[bytes, None, None]) -> Iterator[Any]:
    try:
        while (chunk := _read(call, response, partial(next, chunks, _END))) is not _END:
            yield chunk
    finally:
        chunks.close()


def _read(call: Call, response: Any, read: Callable[[], Any], *, whole: bool = False) -> Any:
    with call.reading():
        data = read()
    _after_read(call, response, data if whole else None)
    return data


@guarded
def _after_read(call: Call, response: Any, body: bytes | None) -> None:
    if not response.isclosed():
        return
    # Reading piece by piece raises nothing when a body ends early.
    if getattr(response, "length", None) or getattr(response, "length_remaining", None):
        call.conclude(BODY_CUT_OFF, None)
        if call.failure is not None:
            mark(response, call.failure)
    else:
        _finish(call, response, body)


@guarded
def _finish(call: Call, response: Any, body: bytes | None) -> None:
    if isinstance(call, HttpCall):
        call.finish(body, response)
    else:
        call.succeed()


def _letting_go(original: Function) -> Function:
    def close(response: Any) -> Any:
        call = _call_of(lambda it: it, response) if _calls else None
        if call is not None and not (call.done or call.busy):
            _finish(call, response, None)
        return original(response)

    return close
