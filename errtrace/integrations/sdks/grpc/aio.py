"""gRPC's asyncio client. Every call, intercepted or not, ends in one of four classes."""

import asyncio
import time
import weakref
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any

from errtrace.integrations.sdks.grpc.rpc import Rpc, begin
from errtrace.rules.marks import mark, marked
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

#: By the id() of the compiled channel, which does not tell its address.
_targets: dict[int, str] = {}


class _Deadline(float):
    """A moment that remembers the timeout from which it was worked out."""

    timeout: float


def install(aio: ModuleType) -> None:
    patch(aio._channel.Channel, "__init__", _opening)
    patch(aio._call, "_create_rpc_error", _creating_error)
    for module in (aio._channel, aio._interceptor):
        patch(module, "_timeout_to_deadline", _remembering_timeout)
    for shape in ("UnaryUnary", "UnaryStream", "StreamUnary", "StreamStream"):
        patch(getattr(aio._call, f"{shape}Call"), "__init__", partial(_starting, aio, shape != "UnaryUnary"))


def _opening(original: Function) -> Function:
    def init(channel: Any, target: str, *args: Any, **options: Any) -> None:
        original(channel, target, *args, **options)
        _remember(channel, target)

    return init


@guarded
def _remember(channel: Any, target: str) -> None:
    _targets[id(channel._channel)] = target
    weakref.finalize(channel, _targets.pop, id(channel._channel), None)


def _remembering_timeout(original: Function) -> Function:
    def timeout_to_deadline(timeout: Any) -> Any:
        if type(moment := original(timeout)) is not float:
            return moment
        deadline = _Deadline(moment)
        deadline.timeout = timeout
        return deadline

    return timeout_to_deadline


@guarded
def _begin(args: tuple[Any, ...], streaming: bool) -> Rpc | None:
    request, deadline, metadata, _, _, channel, method = args[:7]
    timeout = None if deadline is None else getattr(deadline, "timeout", deadline - time.time())
    return begin(_targets.get(id(channel), ""), method, request, timeout, metadata, streaming)


def _starting(aio: ModuleType, streaming: bool, original: Function) -> Function:
    def init(rpc: Any, *args: Any, **options: Any) -> None:
        if (call := _begin(args, streaming)) is None:
            original(rpc, *args, **options)
            return
        if call.metadata is not None:
            args = (*args[:2], call.metadata, *args[3:])
        try:
            original(rpc, *args, **options)
        except BaseException as error:
            call.fail(error)
            raise
        _await_status(aio, call, rpc)

    return init


@guarded
def _await_status(aio: ModuleType, call: Rpc, rpc: Any) -> None:
    # Not `rpc.add_done_callback`, which would keep alive a call that gRPC cancels once it is let go.
    rpc._cython_call.add_done_callback(partial(_settle, aio, call, rpc._cython_call, rpc._loop))


@guarded
def _settle(aio: ModuleType, call: Rpc, compiled: Any, loop: asyncio.AbstractEventLoop) -> None:
    status = compiled._status
    if compiled.is_ok():
        call.succeed()
    elif not compiled.is_locally_cancelled():
        call.fail(aio._call._create_rpc_error((), status))
        if call.failure is not None:
            mark(status, call.failure)
    elif status.details() == aio._call._GC_CANCELLATION_DETAILS:
        # The collector may have interrupted the holder of a lock that recording needs.
        with suppress(RuntimeError):
            loop.call_soon_threadsafe(call.cancelled)
    else:
        call.fail(asyncio.CancelledError())  # which may be a deadline of the service's own


def _creating_error(original: Function) -> Function:
    """Each wait for a failed call raises a new exception."""

    def create_rpc_error(initial_metadata: Any, status: Any) -> Any:
        error = original(initial_metadata, status)
        if (failure := marked(status)) is not None:
            mark(error, failure)
        return error

    return create_rpc_error
