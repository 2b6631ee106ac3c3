"""Spans from the rows that hold them."""

import json
from collections.abc import Sequence
from typing import Any, cast

from errtrace.model.spans import Event, Kind, Span

#: In the order of Span's fields. The last two are null in a store of format 1.
COLUMNS = (
    "trace_id, span_id, parent_id, service, name, kind, start_time, spans.end_time, error,"
    " attributes, events, release, instance"
)
_Leading = tuple[str, str, str | None, str, str, Kind, int, int]


def span_from(row: Sequence[Any]) -> Span:
    error, attributes, events, release, instance = row[8:]
    recorded = () if events == "[]" else tuple(Event(**event) for event in json.loads(events))
    return Span(*cast(_Leading, row[:8]), bool(error), json.loads(attributes), recorded, release, instance)
