"""errtrace's own log events as OpenTelemetry log records, where OTEL_LOGS_EXPORTER asks for them.

The provider is private: the application's other log lines are not redacted, and are not errtrace's to send.
"""

import inspect
import json
import logging
import os
import time
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from opentelemetry import trace
from opentelemetry.context import Context

from errtrace.runtime import process, state
from errtrace.runtime.fork_hooks import skipped_before_exec
from errtrace.runtime.guard import guarded
from errtrace.telemetry import exporters, identity, notices, variables
from errtrace.telemetry.destinations import exporter_names
from errtrace.telemetry.spans import Attributes

_names: list[str] = []
_resource: Any = None
#: By PID, because a forked worker has none of its parent's threads. None where no exporter could be built.
_providers: dict[int, Any] = {}


@cache
def _module(name: str) -> Any:
    """Before OpenTelemetry 1.46, these modules have an underscore in their names."""
    try:
        return import_module(name)
    except ImportError:
        return import_module(name.replace(".logs", "._logs"))


@guarded
def prepare(resource: Any) -> None:
    """Follow the variables, and the resource that the spans have."""
    global _names, _resource
    names = exporter_names("logs")
    if names != _names:
        _providers.clear()
    _names, _resource = names, resource
    if names:
        process.at_exit(_flush)
        if (provider := _provider()) is not None:
            identity.overwrite(provider.resource, identity.resource(state.settings, resource))


def _provider() -> Any:
    if (pid := os.getpid()) not in _providers:
        _providers.setdefault(pid, _build())
        notices.tell()
    return _providers[pid]


@guarded
def _build() -> Any:
    built = [each for name in _names if (each := exporters.build("logs", name)) is not None]
    if not built:
        return None
    batching = _module("opentelemetry.sdk.logs.export").BatchLogRecordProcessor
    resource = identity.resource(state.settings, _resource)
    queue = int(variables.value("OTEL_BLRP_MAX_QUEUE_SIZE") or 2048)
    batch = min(queue, int(variables.value("OTEL_BLRP_MAX_EXPORT_BATCH_SIZE") or 512))
    with variables.corrected(), skipped_before_exec():
        provider = _module("opentelemetry.sdk.logs").LoggerProvider(resource, shutdown_on_exit=False)
        for exporter in built:
            provider.add_log_record_processor(batching(exporter, max_export_batch_size=batch))
    return provider


@guarded
def _flush() -> None:
    if (provider := _providers.get(os.getpid())) is not None:
        provider.force_flush(int(process.EXIT_WAIT * 1000))


def is_forwarded(logger: logging.Logger, level: int) -> bool:
    """Whether OpenTelemetry's handler for `logging` exports this logger's lines already."""
    if not (_names and logger.isEnabledFor(level)):
        return False
    handlers = (*logger.handlers, *logging.getLogger().handlers)
    return any(type(handler).__module__.startswith("opentelemetry.") for handler in handlers)


@guarded
def export(name: str, event: str, attributes: Attributes, *, incident: bool) -> None:
    if not _names or (provider := _provider()) is None:
        return
    facts = {key: json.dumps(value) if key == "failed_calls" else value for key, value in attributes.items()}
    trace_id, span_id = (int(facts.pop(key, "0"), 16) for key in ("trace_id", "span_id"))
    flags = trace.get_current_span().get_span_context().trace_flags
    level = "ERROR" if incident else "INFO"
    severity = _module("opentelemetry.logs").SeverityNumber[level]
    fields = {"timestamp": time.time_ns(), "severity_text": level, "severity_number": severity}
    fields |= {"body": event, "attributes": facts}
    logger = provider.get_logger(name)
    if _takes_fields(type(logger).emit):
        span = trace.NonRecordingSpan(trace.SpanContext(trace_id, span_id, False, flags))
        logger.emit(context=trace.set_span_in_context(span, Context()), **fields)
    else:
        ids = {"trace_id": trace_id, "span_id": span_id, "trace_flags": flags}
        logger.emit(_module("opentelemetry.sdk.logs").LogRecord(resource=provider.resource, **ids, **fields))


@cache
def _takes_fields(emit: Callable[..., None]) -> bool:
    """Older SDKs take only a finished record."""
    return "body" in inspect.signature(emit).parameters
