"""redis-py, sync and async. An operation is one command, or one `execute` of a pipeline.

The client retries both connecting and sending, and each round of either is an attempt.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from types import ModuleType
from typing import Any

from errtrace.integrations.beneath import patch_beneath
from errtrace.integrations.databases.redis.operation import Operation, begin
from errtrace.runtime.patches import Function, patch

_current: ContextVar[Operation | None] = ContextVar("errtrace.redis", default=None)

Wrap = Callable[[bool, Function], Function]


def install(module: ModuleType) -> None:
    _install(module, _operating, _attempting)


def install_async(module: ModuleType) -> None:
    _install(module, _operating_async, _attempting_async)


def _install(module: ModuleType, operating: Wrap, attempting: Wrap) -> None:
    client, pipeline = module.client.Redis, module.client.Pipeline
    connection = module.connection.AbstractConnection
    connect = "connect_check_health" if hasattr(connection, "connect_check_health") else "connect"
    patch(connection, connect, partial(attempting, False))
    patch(client, "_send_command_parse_response", partial(attempting, True))
    patch(pipeline, "_execute_transaction", partial(attempting, True))
    patch(pipeline, "_execute_pipeline", partial(attempting, True))
    patch(pipeline, "raise_first_error", _raising_first_error)
    patch_beneath(client, "execute_command", partial(operating, False))
    patch_beneath(pipeline, "immediate_execute_command", partial(operating, False))
    patch_beneath(pipeline, "execute", partial(operating, True))


def _operating(queued: bool, original: Function) -> Function:
    def execute(client: Any, /, *args: Any, **options: Any) -> Any:
        outer, operation = _current.get(), begin(client, None if queued else args)
        _current.set(operation)
        try:
            result = original(client, *args, **options)
        except BaseException as error:
            if operation is not None:
                operation.finish(error)
            raise
        finally:
            _current.set(outer)
        if operation is not None:
            operation.finish(None)
        return result

    return execute


def _operating_async(queued: bool, original: Function) -> Function:
    async def execute(client: Any, /, *args: Any, **options: Any) -> Any:
        outer, operation = _current.get(), begin(client, None if queued else args)
        _current.set(operation)
        try:
            result = await original(client, *args, **options)
        except BaseException as error:
            if operation is not None:
                operation.finish(error)
            raise
        finally:
            _current.set(outer)
        if operation is not None:
            operation.finish(None)
        return result

    return execute


def _attempting(sends: bool, original: Function) -> Function:
    def attempt(*args: Any, **options: Any) -> Any:
        if (operation := _current.get()) is None or not operation.engage():
            return original(*args, **options)
        try:
            result = original(*args, **options)
        except BaseException as error:
            (operation.raised if sends else operation.not_connected)(error)
            raise
        operation.engaged = False
        if sends:
            operation.returned(result)
        return result

    return attempt


def _attempting_async(sends: bool, original: Function) -> Function:
    async def attempt(*args: Any, **options: Any) -> Any:
        if (operation := _current.get()) is None or not operation.engage():
            return await original(*args, **options)
        try:
            result = await original(*args, **options)
        except BaseException as error:
            (operation.raised if sends else operation.not_connected)(error)
            raise
        operation.engaged = False
        if sends:
            operation.returned(result)
        return result

    return attempt


def _raising_first_error(original: Function) -> Function:
    def raise_first_error(pipeline: Any, commands: Any, response: Any) -> Any:
        if (operation := _current.get()) is not None:
            operation.replies = response
        return original(pipeline, commands, response)

    return raise_first_error
