"""Grafana Tempo as a source, through its documented HTTP API and TraceQL."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from errtrace.model.attributes import (
    BACKGROUND,
    DEPENDENCY_NAME,
    FAILURE_CLASS,
    FAILURE_GROUP,
    OVERDUE,
    REQUEST_ID,
)
from errtrace.model.spans import SECOND, Span
from errtrace.sources.endpoint import BadRequest, NoSuchPath, literal, quoted
from errtrace.sources.otlp import read_traces
from errtrace.sources.protocol import Query, Sign
from errtrace.sources.remote import PAGE, Hit, RemoteSource, Search

#: Safely longer than Tempo hides new traces, even where its clock is behind ours.
_RECENT = 300 * SECOND


class TempoSource(RemoteSource):
    product = "Tempo"
    usual_port = 3200
    tenant_header = "x-scope-orgid"
    resolution = SECOND
    widest = 168 * 3600 * SECOND
    search_lag = 30

    def scope(self) -> str:
        limits = "Tempo needs a trace ID whole, and may find the newest 30 seconds by trace ID alone"
        return f"{super().scope()}; {limits}"

    def _trace(self, trace_id: str) -> list[Span]:
        # The first version of this path exists in every release, and says "not found" with a 404.
        try:
            traces = self._endpoint.get(f"/api/traces/{trace_id}", _read_trace)
        except NoSuchPath:
            return []
        return traces.get(trace_id, [])

    def _by_request_id(self, request_id: str) -> Iterator[Sequence[Search]]:
        yield [self._where(f"span.{REQUEST_ID} = {quoted(request_id)}")]
        yield [self._where(f"span.{REQUEST_ID} =~ {quoted(f'(?i)^{literal(request_id)}$')}")]

    def _by_prefix(self, prefixes: Sequence[str]) -> Sequence[Search]:
        pattern = f"(?i)^({'|'.join(map(literal, prefixes))}).*"
        return [self._where(f"span.{REQUEST_ID} =~ {quoted(pattern)}")]

    def _for_failures(self, query: Query) -> Sequence[Search]:
        return self._failed(query, f"(kind = server || kind = consumer || span.{BACKGROUND} = true)")

    def _for_sign(self, sign: Sign, query: Query) -> Sequence[Sequence[Search]]:
        if sign == "recovered":
            return [self._failed(replace(query, route=None, code=None), "kind != server")]
        nested = "kind = server && status = error"
        return [self._in_service(query, f"span.{OVERDUE} = true" if sign == "overdue" else nested)]

    def _for_work(self, query: Query) -> Sequence[Search]:
        return self._in_service(query, "(kind = server || kind = consumer)")

    def _failed(self, query: Query, kind: str) -> Sequence[Search]:
        wanted = query.attributes() | ({FAILURE_GROUP: query.group} if query.group else {})
        conditions = [f"span.{name} = {quoted(value)}" for name, value in wanted.items()]
        if not query.failure_class:
            conditions.append(f'span.{FAILURE_CLASS} =~ ".+"')
        return self._in_service(query, *conditions, kind)

    def _in_service(self, query: Query, *conditions: str) -> Sequence[Search]:
        service = [f"resource.service.name = {quoted(query.service)}"] if query.service else []
        return [self._where(" && ".join([*conditions, *service]))]

    def _for_all(self) -> Sequence[Search]:
        # Each trace costs a request, so only those with a failure or a call recorded by errtrace are read.
        return [self._where(f'span.{FAILURE_CLASS} =~ ".+" || span.{DEPENDENCY_NAME} =~ ".+"')]

    def _where(self, condition: str) -> Search:
        return partial(self._search, f"{{ {condition} }}")

    def _search(self, traceql: str, since: int, until: int) -> list[Hit]:
        try:
            return self._ask(traceql, since, until)
        except BadRequest:
            # Tempo 3 moves a search's end back to 30 seconds ago, and refuses one that then ends before
            # it starts. An earlier start tells that from a refusal with another cause.
            earlier = time.time_ns() - _RECENT
            if since <= earlier:
                raise
            return [hit for hit in self._ask(traceql, earlier, until) if hit.time >= since]

    def _ask(self, traceql: str, since: int, until: int) -> list[Hit]:
        period = {"start": max(1, since // SECOND), "end": until // SECOND}
        return self._endpoint.get("/api/search", _read_hits, {"q": traceql, "limit": PAGE, **period})


def _read_trace(reply: Any) -> dict[str, list[Span]]:
    whole = reply.get("trace", reply)
    return read_traces(whole.get("batches") or whole.get("resourceSpans") or ())


def _read_hits(reply: Any) -> list[Hit]:
    if reply and not {"traces", "metrics"} & reply.keys():
        raise ValueError("not a search result")
    # A search drops the leading zeros of an ID.
    return [
        Hit(f"{int(trace['traceID'], 16):032x}", int(trace.get("startTimeUnixNano", 0)))
        for trace in reply.get("traces") or ()
    ]
