"""The store as an OpenTelemetry exporter."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from opentelemetry.sdk.trace import ReadableSpan
from opentelemetry.sdk.trace.export import SpanExporter, SpanExportResult
from opentelemetry.trace import SpanKind, StatusCode

from errtrace.model.spans import Event, Kind, Span, origin
from errtrace.store.errors import explain
from errtrace.store.writer import StoreWriter

_KINDS: dict[SpanKind, Kind] = {
    SpanKind.SERVER: "server",
    SpanKind.CLIENT: "client",
    SpanKind.PRODUCER: "producer",
    SpanKind.CONSUMER: "consumer",
}


class StoreExporter(SpanExporter):
    """Never raises. A lost batch is a FAILURE, with one warning for each kind of trouble."""

    def __init__(self, path: Path, *, max_age: float, max_size: int) -> None:
        self._path = path
        self._writer = StoreWriter(path, max_age=max_age, max_size=max_size)
        self._warned: set[str] = set()

    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        try:
            self._writer.write(list(_recorded(spans)))
        except Exception as error:
            problem = explain(error, self._path)
            if problem.trouble not in self._warned:
                self._warned.add(problem.trouble)
                logging.getLogger("errtrace").warning(
                    "errtrace is dropping traces; the service is not affected. %s", problem
                )
            return SpanExportResult.FAILURE
        return SpanExportResult.SUCCESS

    def force_flush(self, timeout_millis: int = 30_000) -> bool:
        return True

    def shutdown(self) -> None:
        self._writer.close()


def _recorded(spans: Sequence[ReadableSpan]) -> Iterator[Span]:
    resource, service, release, instance = None, "", None, None
    for span in spans:
        if span.resource is not resource:
            resource = span.resource
            service = str(resource.attributes.get("service.name", "unknown_service"))
            release, instance, _ = origin(resource.attributes)
        context, parent = span.context, span.parent
        start = span.start_time or 0
        yield Span(
            f"{context.trace_id:032x}",
            f"{context.span_id:016x}",
            f"{parent.span_id:016x}" if parent is not None and parent.span_id else None,
            service,
            str(span.name),
            _KINDS.get(span.kind, "internal"),
            start,
            span.end_time or start,
            span.status.status_code is StatusCode.ERROR,
            _plain(span.attributes),
            [Event(event.name, event.timestamp, _plain(event.attributes)) for event in span.events],
            release,
            instance,
        )


def _plain(attributes: Mapping[str, Any] | None) -> dict[str, Any]:
    # The SDK's mappings copy themselves many times faster than dict() reads them.
    try:
        return dict(attributes.copy())  # type: ignore[union-attr]
    except AttributeError:
        return dict(attributes or ())
