"""Jaeger as a source, through version 3 of its query API."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from errtrace.model.attributes import FAILURE_CLASS, FAILURE_GROUP, OVERDUE, REQUEST_ID
from errtrace.model.kinds import FailureClass
from errtrace.model.spans import Span
from errtrace.sources.endpoint import NoSuchPath
from errtrace.sources.otlp import read_traces
from errtrace.sources.protocol import Query, Sign
from errtrace.sources.query import spellings
from errtrace.sources.remote import PAGE, PREFIX_REACH, Hit, RemoteSource, Search

#: Older releases know only the first spelling, which newer ones deprecate. Both are sent.
_PARAMETERS = (
    ("service_name", "start_time_min", "start_time_max", "num_traces"),
    ("serviceName", "startTimeMin", "startTimeMax", "searchDepth"),
)


class JaegerSource(RemoteSource):
    product = "Jaeger"
    usual_port = 16686
    tenant_header = "x-tenant"
    resolution = 1000
    widest = 2**63

    #: Before 2.19 the search of version 3 ignores attributes without a word. The older search,
    #: which is gone after 2.20, does not. None until an ignored filter is seen; False if it is gone.
    _use_old_search: bool | None = None

    def scope(self) -> str:
        return f"{super().scope()}; for the start of an ID, the newest {PREFIX_REACH} traces"

    def _trace(self, trace_id: str) -> list[Span]:
        return self._traces(f"/api/v3/traces/{trace_id}").get(trace_id, [])

    def _by_request_id(self, request_id: str) -> Iterator[Sequence[Search]]:
        services = self._services()
        for spelling in spellings(request_id):
            yield [partial(self._search, service, {REQUEST_ID: spelling}) for service in services]

    def _by_prefix(self, prefixes: Sequence[str]) -> Sequence[Search]:
        # Jaeger compares whole values only.
        return self._for_all()

    def _for_failures(self, query: Query) -> Sequence[Search]:
        if query.group:
            return self._in_services(query, {**query.attributes(), FAILURE_GROUP: query.group})
        # Jaeger cannot ask whether an attribute exists, only whether it has a value.
        classes = [query.failure_class] if query.failure_class else [each.value for each in FailureClass]
        return self._in_services(query, *({**query.attributes(), FAILURE_CLASS: each} for each in classes))

    def _for_sign(self, sign: Sign, query: Query) -> Sequence[Sequence[Search]]:
        if sign == "recovered":
            return [self._for_failures(replace(query, route=None, code=None))]
        if sign == "overdue":
            return [self._in_services(query, {OVERDUE: "true"})]
        # Not every storage back end searches a span's status: the memory one finds nothing. There an MCP
        # tool is still found by its error's type, and any other span among the newest traces.
        errors = self._in_services(query, {"error": "true"}, {"error.type": "tool_error"})
        return [errors, self._for_work(query)]

    def _for_work(self, query: Query) -> Sequence[Search]:
        return self._in_services(query, {})

    def _in_services(self, query: Query, *wanted: Mapping[str, str]) -> Sequence[Search]:
        services = [service for service in self._services() if not query.service or service == query.service]
        return [partial(self._search, service, each) for service in services for each in wanted]

    def _for_all(self) -> Sequence[Search]:
        return [partial(self._search, service, {}) for service in self._services()]

    def _services(self) -> list[str]:
        """Most storage back ends search one service at a time. A wrong URL shows here, as a 404."""
        return self._endpoint.get(
            "/api/v3/services", lambda reply: list(map(str, reply.get("services") or ()))
        )

    def _search(self, service: str, wanted: Mapping[str, str], since: int, until: int) -> list[Hit]:
        if wanted and self._use_old_search:
            try:
                return self._old_search(service, wanted, since, until)
            except NoSuchPath:
                self._use_old_search = False
        values: tuple[str | int, ...] = (service, _rfc3339(since), _rfc3339(until), PAGE)
        parameters: dict[str, str | int] = {
            f"query.{name}": value for names in _PARAMETERS for name, value in zip(names, values, strict=True)
        }
        if wanted:
            parameters["query.attributes"] = json.dumps(wanted)
        traces = self._traces("/api/v3/traces", parameters)
        if self._use_old_search is not False and not all(_has(trace, wanted) for trace in traces.values()):
            self._use_old_search = True
            return self._search(service, wanted, since, until)
        return [
            Hit(trace_id, _time([span.start for span in trace], since, until), trace)
            for trace_id, trace in traces.items()
        ]

    def _old_search(self, service: str, wanted: Mapping[str, str], since: int, until: int) -> list[Hit]:
        def read(reply: Any) -> list[Hit]:
            return [
                Hit(
                    f"{int(trace['traceID'], 16):032x}",
                    _time([int(span["startTime"]) * 1000 for span in trace["spans"]], since, until),
                )
                for trace in reply["data"] or ()
            ]

        period = {"start": since // 1000, "end": until // 1000}
        return self._endpoint.get(
            "/api/traces", read, {"service": service, "tags": json.dumps(wanted), "limit": PAGE, **period}
        )

    def _traces(self, path: str, parameters: Mapping[str, str | int] | None = None) -> dict[str, list[Span]]:
        try:
            return self._endpoint.get(
                path, lambda reply: read_traces(reply["result"].get("resourceSpans") or ()), parameters
            )
        except NoSuchPath:
            return {}


def _has(trace: list[Span], wanted: Mapping[str, str]) -> bool:
    def value(span: Span, name: str) -> str:
        # Jaeger searches a span's status under the name "error".
        found = span.error or span.attributes.get(name) if name == "error" else span.attributes.get(name)
        return "true" if found is True else str(found)

    return any(all(value(span, name) == wanted[name] for name in wanted) for span in trace)


def _time(starts: list[int], since: int, until: int) -> int:
    return min((start for start in starts if since <= start <= until), default=since)


def _rfc3339(time: int) -> str:
    instant = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=time // 1000)
    return instant.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
