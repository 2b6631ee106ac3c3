"""Notes the records that `logging` and structlog write during a request.

No handler or processor is added, since either would change what the application's logging does. Nor is
errtrace on the stack while they run, where those that look for their caller would find it.
"""

import logging
from functools import partial
from time import time
from types import ModuleType
from typing import Any

from errtrace.runtime.patches import Function, patch
from errtrace.runtime.scope import current_scope


def _with_children(loggers: str) -> tuple[str, ...]:
    return tuple(f"{name}." for name in loggers.split())


#: errtrace's own, access logs, and the libraries that log the values of each query or call.
_IGNORED = _with_children("""
    errtrace opentelemetry uvicorn.access gunicorn.access hypercorn.access aiohttp.access celery.app.trace
    sqlalchemy.engine django.db.backends botocore boto3 httpcore httpcore2 hpack aiosqlite kombu
    openai._base_client anthropic._base_client twilio.http_client azure.core.pipeline mail.log
""")
#: The libraries that log those values only for debugging.
_IGNORED_DEBUG = _with_children("""
    stripe s3transfer aiobotocore openai anthropic google.auth googleapiclient oauthlib requests_oauthlib
    slack_sdk pymongo elastic_transport elasticsearch opensearch peewee tortoise databases aiomysql asyncmy
    redis psycopg pika aio_pika aiormq amqp kafka aiokafka websockets multipart python_multipart zeep suds
    sse_starlette mcp
""")
_LEVELS = {"msg": "info", "log": "info", "warn": "warning", "fatal": "critical"}
_LEVELS |= dict.fromkeys(("err", "failure", "exception"), "error")
_LEVELS |= {level: level for level in ("debug", "info", "warning", "error", "critical")}


def install(module: ModuleType) -> None:
    patch(module.Filterer, "filter", _filtering)


def _filtering(original: Function) -> Function:
    """A handler's filters are the last test that a record passes, after its logger's level and its own."""

    def filter(filterer: Any, record: logging.LogRecord) -> Any:
        passed = original(filterer, record)
        if passed and (scope := current_scope.get()) is not None and isinstance(filterer, logging.Handler):
            # From Python 3.12 a filter may return another record.
            kept = passed if isinstance(passed, logging.LogRecord) else record
            name, debug = (
                f"{getattr(kept, 'name', 'errtrace')}.",
                getattr(kept, "levelno", 0) == logging.DEBUG,
            )
            if not (name.startswith(_IGNORED) or (debug and name.startswith(_IGNORED_DEBUG))):
                scope.logged(kept)
        return passed

    return filter


def structlog(module: ModuleType) -> None:
    """Its own loggers are given each line after the application's processors have filtered and masked it."""
    for logger in (module.PrintLogger, module.WriteLogger, module.BytesLogger):
        for method, level in _LEVELS.items():
            if method in vars(logger):
                patch(logger, method, partial(_writing, level))


def _writing(level: str, original: Function) -> Function:
    def write(logger: Any, message: Any) -> Any:
        if (scope := current_scope.get()) is not None:
            scope.logged((time(), level, message))
        return original(logger, message)

    return write
