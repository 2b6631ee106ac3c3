"""GraphQL servers that are built on graphql-core: Strawberry, Ariadne, Graphene and others.

Each has its own way to parse, validate and execute, and binds graphql-core's functions at import. But all
make a GraphQLError of whatever goes wrong, so those are collected as they are made. A client makes them too,
so they count only if the response turns out to report errors.
"""

from types import ModuleType
from typing import Any

from errtrace.inbound.exchange import current_exchange
from errtrace.integrations.graphql.errors import Errors
from errtrace.integrations.graphql.operations import describe_operation
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch


def install(graphql: ModuleType) -> None:
    patch(graphql.GraphQLError, "__init__", _making)
    executor = getattr(graphql, "Executor", None) or graphql.ExecutionContext  # renamed in 3.3
    patch(executor, "execute_operation", _executing)


def _making(original: Function) -> Function:
    def __init__(error: Any, *args: Any, **options: Any) -> None:
        original(error, *args, **options)
        _collect(error)

    return __init__


@guarded
def _collect(error: Any) -> None:
    if (exchange := current_exchange()) is None or exchange.settled or exchange.excluded:
        return
    if not isinstance(errors := exchange.explain_reply, Errors):
        errors = exchange.explain_reply = Errors()
    errors.add(error)


def _executing(original: Function) -> Function:
    def execute_operation(executor: Any, *args: Any, **options: Any) -> Any:
        _name_operation(executor)
        return original(executor, *args, **options)

    return execute_operation


@guarded
def _name_operation(executor: Any) -> None:
    # The first is the client's. A resolver may execute others.
    exchange = current_exchange()
    if exchange is not None and "graphql.operation.type" not in exchange.annotations:
        exchange.annotations.update(describe_operation(executor.operation))
