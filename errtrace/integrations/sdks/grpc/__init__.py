"""gRPC's blocking client.

An interceptor would change the type of the channel and of what its calls return, so the classes beneath
every channel are patched. That is inside the application's interceptors, each retry of which is a call.
"""

import weakref
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

from errtrace.integrations.sdks.grpc import aio
from errtrace.integrations.sdks.grpc.rpc import Rpc, begin
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch

_PENDING = "_errtrace_call"


def install(module: ModuleType) -> None:
    channel = import_module("grpc._channel")  # which gRPC leaves until the first channel is made
    patch(channel, "_handle_event", _handling_event)
    for shape in ("UnaryUnary", "StreamUnary"):
        kind, streaming = getattr(channel, f"_{shape}MultiCallable"), shape != "UnaryUnary"
        for name in ("__call__", "with_call", "future"):
            patch(kind, name, partial(_invoking, streaming, name != "future"))
    for shape in ("UnaryStream", "SingleThreadedUnaryStream", "StreamStream"):
        patch(getattr(channel, f"_{shape}MultiCallable"), "__call__", partial(_invoking, True, False))
    aio.install(import_module("grpc.aio"))


def _invoking(streaming: bool, blocks: bool, original: Function) -> Function:
    def invoke(stub: Any, *args: Any, **options: Any) -> Any:
        given = dict(zip(("request", "timeout", "metadata"), args, strict=False)) | options
        request, timeout, metadata = given.get("request"), given.get("timeout"), given.get("metadata")
        call = begin(getattr(stub, "_target", ""), stub._method, request, timeout, metadata, streaming)
        if call is None:
            return original(stub, *args, **options)
        if call.metadata is not None and len(args) > 2:
            args = (*args[:2], call.metadata, *args[3:])
        elif call.metadata is not None:
            options["metadata"] = call.metadata
        try:
            result = original(stub, *args, **options)
        except BaseException as error:
            call.fail(error)
            raise
        if blocks:
            call.succeed()
        else:
            _await_status(call, result)
        return result

    return invoke


@guarded
def _await_status(call: Rpc, rendezvous: Any) -> None:
    state = rendezvous._state
    with state.condition:
        # Weakly, as gRPC cancels a call when the application lets go of it.
        vars(state)[_PENDING] = call, weakref.ref(rendezvous)
        if state.code is not None:
            _settle(state)


def _handling_event(original: Function) -> Function:
    """A done-callback would run after the application has been woken, too late to take the blame."""

    def handle_event(event: Any, state: Any, *args: Any) -> Any:
        callbacks = original(event, state, *args)
        if state.code is not None:
            _settle(state)
        return callbacks

    return handle_event


@guarded
def _settle(state: Any) -> None:
    if (pending := vars(state).pop(_PENDING, None)) is None:
        return
    call, rendezvous = pending[0], pending[1]()
    if state.code.name == "OK":
        call.succeed()
    elif state.cancelled:
        call.cancelled()
    else:  # the call's object is also its exception
        call.fail(rendezvous or import_module("grpc._channel")._InactiveRpcError(state))
