"""Spans from OTLP's JSON, as Jaeger spells it (hex IDs, numbers) and as Tempo does (base64, names)."""

import base64
import contextlib
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from errtrace.model import attributes as names
from errtrace.model.spans import Event, Kind, Span, origin

_ORDER: tuple[Kind, ...] = ("internal", "server", "client", "producer", "consumer")
_KINDS: dict[object, Kind] = {
    spelling: kind
    for number, kind in enumerate(_ORDER, 1)
    for spelling in (number, f"SPAN_KIND_{kind.upper()}")
}
_LISTS = (
    names.FAILURE_FIELDS,
    names.EXCEPTION_CHAIN,
    names.RESPONSE_HEADERS,
    names.EFFECTS_APPLIED,
    names.EFFECTS_UNKNOWN,
    names.EFFECTS_ROLLED_BACK,
    names.OVERDUE_CALLS,
)


def read_traces(resource_spans: Iterable[Mapping[str, Any]]) -> dict[str, list[Span]]:
    """The spans of each trace in order of start. One that was delivered twice is there once."""
    traces: dict[str, dict[str, Span]] = {}
    for group in resource_spans:
        resource = _attributes(group.get("resource") or {})
        service, made_in = str(resource.get("service.name", "unknown_service")), origin(resource)
        for scope in group.get("scopeSpans") or group.get("instrumentationLibrarySpans") or ():
            for raw in scope.get("spans") or ():
                span = _span(raw, service, *made_in)
                traces.setdefault(span.trace_id, {})[span.span_id] = span
    return {key: sorted(spans.values(), key=lambda span: span.start) for key, spans in traces.items()}


def _span(
    raw: Mapping[str, Any], service: str, release: str | None, instance: str | None, environment: str | None
) -> Span:
    parent = _identifier(raw.get("parentSpanId") or "", 16)
    start = int(raw.get("startTimeUnixNano", 0))
    attributes = _attributes(raw)
    for name in _LISTS:
        # Several of Jaeger's storage back ends keep a list as JSON text.
        if isinstance(attributes.get(name), str):
            with contextlib.suppress(ValueError):
                attributes[name] = json.loads(attributes[name])
    return Span(
        trace_id=_identifier(raw["traceId"], 32),
        span_id=_identifier(raw["spanId"], 16),
        parent_id=parent if parent.strip("0") else None,
        service=service,
        name=str(raw.get("name", "")),
        kind=_KINDS.get(raw.get("kind"), "internal"),
        start=start,
        end=int(raw.get("endTimeUnixNano", start)),
        error=(raw.get("status") or {}).get("code") in (2, "STATUS_CODE_ERROR"),
        attributes=attributes,
        events=tuple(
            Event(str(event.get("name", "")), int(event.get("timeUnixNano", start)), _attributes(event))
            for event in raw.get("events") or ()
        ),
        release=release,
        instance=instance,
        environment=environment,
    )


def _identifier(text: str, width: int) -> str:
    # The base64 of 8 or 16 bytes always ends in padding, so it never passes for hex.
    is_hex = re.fullmatch(r"[0-9a-fA-F]*", text)
    return (text.lower() if is_hex else base64.b64decode(text, validate=True).hex()).zfill(width)


def _attributes(owner: Mapping[str, Any], key: str = "attributes") -> dict[str, Any]:
    return {str(pair["key"]): _value(pair.get("value") or {}) for pair in owner.get(key) or ()}


def _value(value: Mapping[str, Any]) -> Any:
    if "intValue" in value:
        return int(value["intValue"])
    if "doubleValue" in value:
        return float(value["doubleValue"])
    if "arrayValue" in value:
        return [_value(item) for item in value["arrayValue"].get("values") or ()]
    if "kvlistValue" in value:
        return _attributes(value["kvlistValue"], "values")
    return next(iter(value.values()), None)
