"""Searching Jaeger or Tempo. Neither sorts its results, and both may return traces that do not match."""

import heapq
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import ClassVar

from errtrace.model.attributes import REQUEST_ID
from errtrace.model.spans import SECOND, Span
from errtrace.sources.endpoint import Endpoint, TooLarge
from errtrace.sources.period import utc_time
from errtrace.sources.protocol import (
    MAX_COMPLETIONS,
    MAX_MATCHES,
    Incomplete,
    OnSkip,
    Query,
    as_trace_id,
    newest_first,
)

#: Traces asked for in one search.
PAGE = 100
#: Traces read, at most, in search of the IDs that begin with a prefix.
PREFIX_REACH = 500
_MAX_SEARCHES = 200
_PARALLEL = 8


@dataclass(frozen=True, slots=True)
class Hit:
    trace_id: str
    time: int
    #: The whole trace, where the search gave it.
    spans: list[Span] | None = None


#: Up to PAGE hits between two times.
Search = Callable[[int, int], list[Hit]]


class RemoteSource(ABC):
    """`lookback` is in seconds, by default a day. Raises ValueError for an unusable URL, header or tenant."""

    product: ClassVar[str]
    usual_port: ClassVar[int]
    tenant_header: ClassVar[str]
    #: The finest and the widest period that one search can cover.
    resolution: ClassVar[int]
    widest: ClassVar[int]
    search_lag = 0

    def __init__(
        self,
        url: str,
        *,
        headers: Mapping[str, str] | None = None,
        tenant: str | None = None,
        lookback: float | None = None,
    ) -> None:
        sent = {name.lower(): value for name, value in (headers or {}).items()}
        if tenant:
            sent[self.tenant_header] = tenant
        self._endpoint = Endpoint(self.product, self.usual_port, url, sent)
        self._tenant = tenant
        self._lookback = int((lookback or 86400) * SECOND)

    @abstractmethod
    def _trace(self, trace_id: str) -> list[Span]:
        """One whole trace, or no spans."""

    @abstractmethod
    def _by_request_id(self, request_id: str) -> Iterator[Sequence[Search]]:
        """Rounds of searches: the exact ID first, then in other letter case."""

    @abstractmethod
    def _by_prefix(self, prefixes: Sequence[str]) -> Sequence[Search]: ...

    @abstractmethod
    def _for_failures(self, query: Query) -> Sequence[Search]: ...

    @abstractmethod
    def _for_all(self) -> Sequence[Search]: ...

    def describe(self) -> str:
        return self._endpoint.name + (f", tenant {self._tenant}" if self._tenant else "")

    def scope(self) -> str:
        now = time.time_ns()
        since = utc_time(max(0, now - self._lookback))
        return f"requests from {since} to {utc_time(now)} (--lookback goes further)"

    def find(self, identifier: str) -> list[list[Span]]:
        if (trace_id := as_trace_id(identifier)) and (trace := self._trace(trace_id)):
            return [trace]
        if not (identifier.isascii() and identifier.isprintable() and 0 < len(identifier) <= 128):
            return []
        skipped: list[str] = []
        for searches in self._by_request_id(identifier):
            exact, close = [], []
            try:
                for trace in self._look_back(searches, skipped.append):
                    recorded = {str(span.attributes.get(REQUEST_ID)) for span in trace}
                    if identifier in recorded:
                        exact.append(trace)
                    elif identifier.lower() in map(str.lower, recorded):
                        close.append(trace)
                    if len(exact) == MAX_MATCHES:
                        break
            except Incomplete:
                if not (exact or close):
                    raise
            if exact or close:
                return newest_first(exact or close)[:MAX_MATCHES]
            if skipped:
                raise TooLarge(
                    f"{self.describe()} has this ID in trace {skipped[0]}, which is too large to read."
                )
        return []

    def complete(self, prefixes: Sequence[str]) -> list[str]:
        starts = tuple(prefix.lower() for prefix in prefixes)
        found: set[str] = set()
        with suppress(Incomplete):
            for trace in islice(self._look_back(self._by_prefix(prefixes)), PREFIX_REACH):
                recorded = {trace[0].trace_id, *(str(span.attributes.get(REQUEST_ID)) for span in trace)}
                found.update(each for each in recorded if each.lower().startswith(starts))
                if len(found) >= MAX_COMPLETIONS:
                    break
        return sorted(found)

    def failures(self, query: Query, on_skip: OnSkip = None) -> list[Span]:
        found: list[Span] = []
        searches = [search for variant in query.variants() for search in self._for_failures(variant)]
        try:
            for trace in self._walk(searches, query.since, query.until, on_skip):
                found += filter(query.matches, trace)
                if len(found) >= query.limit:
                    break
        except Incomplete:
            if not found:
                raise
        return sorted(found, key=lambda span: span.start, reverse=True)[: query.limit]

    def traces(self, since: int, until: int, on_skip: OnSkip = None) -> Iterator[list[Span]]:
        return self._walk(self._for_all(), since, until, on_skip)

    def _look_back(self, searches: Sequence[Search], on_skip: OnSkip = None) -> Iterator[list[Span]]:
        now = time.time_ns()
        # The end lies ahead, for a service whose clock is fast.
        return self._walk(searches, now - self._lookback, now + 300 * SECOND, on_skip)

    def _walk(
        self, searches: Sequence[Search], since: int, until: int, on_skip: OnSkip
    ) -> Iterator[list[Span]]:
        """Each trace that any of the searches finds, once, newest first."""

        def whole(hit: Hit) -> list[Span]:
            try:
                return hit.spans or self._trace(hit.trace_id)
            except TooLarge:
                if on_skip:
                    on_skip(hit.trace_id)
                return []

        gaps: list[int] = []
        streams = [self._hits(search, max(0, since), until, gaps) for search in searches]
        with ThreadPoolExecutor(_PARALLEL) as pool:
            started = pool.map(lambda hits: chain(list(islice(hits, 1)), hits), streams)
            hits = _once(heapq.merge(*started, key=lambda hit: -hit.time))
            while some := list(islice(hits, _PARALLEL)):
                yield from filter(None, pool.map(whole, some))
        if gaps:
            raise Incomplete(
                f"{self.describe()} holds more traces than can be read through its search: some from "
                f"before {utc_time(max(gaps))} were left out. Ask for a shorter period."
            )

    def _hits(self, search: Search, since: int, until: int, gaps: list[int]) -> Iterator[Hit]:
        """A full page may hide newer hits, so its period is split until each part fits in one."""
        unit = self.resolution
        periods = [(since // unit * unit, -(-until // unit) * unit)] if since <= until else []
        searches = 0
        while periods:
            start, end = periods.pop()
            if searches == _MAX_SEARCHES:
                gaps.append(end)
                return
            if end - start > self.widest:
                periods += [(start, end - self.widest), (end - self.widest, end)]
                continue
            searches += 1
            hits = sorted(search(start, max(end, start + unit)), key=lambda hit: -hit.time)
            if len(hits) >= PAGE:
                if end - start > unit:
                    middle = min(max(hits[len(hits) // 2].time // unit * unit, start + unit), end - unit)
                    periods += [(start, middle), (middle, end)]
                    continue
                gaps.append(end)
            yield from hits


def _once(hits: Iterable[Hit]) -> Iterator[Hit]:
    seen = set()
    for hit in hits:
        if hit.trace_id not in seen:
            seen.add(hit.trace_id)
            yield hit
