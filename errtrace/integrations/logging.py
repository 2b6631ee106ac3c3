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

#: errtrace's own, access logs, and the libraries that log the values of each query or call.
_IGNORED = (
    *("errtrace", "opentelemetry", "uvicorn.access", "gunicorn.access", "hypercorn.access", "aiohttp.access"),
    *("sqlalchemy.engine", "django.db.backends", "botocore", "boto3", "httpcore", "hpack", "aiosqlite"),
    *("celery.app.trace", "kombu", "openai._base_client", "anthropic._base_client"),
)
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
            if not str(getattr(kept, "name", "errtrace")).startswith(_IGNORED):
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
