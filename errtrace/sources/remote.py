"""Searching Jaeger or Tempo. Neither sorts its results, and both may return traces that do not match."""

import heapq
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import ClassVar

from errtrace.model.attributes import REQUEST_ID
from errtrace.model.kinds import INCIDENTS
from errtrace.model.spans import SECOND, Span
from errtrace.sources.endpoint import Endpoint, TooLarge
from errtrace.sources.groups import Groups, Tally, urgency
from errtrace.sources.period import utc_time
from errtrace.sources.protocol import (
    MAX_COMPLETIONS,
    MAX_MATCHES,
    Incomplete,
    OnSkip,
    Progress,
    Query,
    Sign,
    as_trace_id,
    newest_first,
)
from errtrace.store.grouping import occurrence

#: Traces asked for in one search.
PAGE = 100
#: Traces read, at most, in search of the IDs that begin with a prefix.
PREFIX_REACH = 500
#: Traces read, at most, to count groups; and when that is to be quick, or for a sample or a sign.
GROUP_REACH, QUICK_REACH = 1000, 200
#: Groups for which the time before the period is searched, to see whether they are new.
_MAX_NEW = 5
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
    def _for_failures(self, query: Query) -> Sequence[Search]:
        """With a group, only for the spans that state it."""

    @abstractmethod
    def _for_sign(self, sign: Sign, query: Query) -> Sequence[Sequence[Search]]:
        """Rounds of searches, each with a reach of its own."""

    @abstractmethod
    def _for_work(self, query: Query) -> Sequence[Search]:
        """For requests and jobs, failed or not."""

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
        try:
            for trace in self._with_failures(query, on_skip):
                found += filter(query.matches, trace)
                if len(found) >= query.limit:
                    break
        except Incomplete:
            if not found:
                raise
        return sorted(found, key=lambda span: span.start, reverse=True)[: query.limit]

    def _with_failures(self, query: Query, on_skip: OnSkip, older: int = GROUP_REACH) -> Iterator[list[Span]]:
        searches = [search for variant in query.variants() for search in self._for_failures(variant)]
        none = True
        for trace in self._walk(searches, query.since, query.until, on_skip):
            none = False
            yield trace
        if query.group and none and older:
            # An older errtrace recorded no group, so it can only be worked out from the spans.
            yield from islice(self._with_failures(replace(query, group=None), on_skip), older)

    def suspects(self, sign: Sign, query: Query) -> Iterator[list[Span]]:
        seen = set()
        for searches in self._for_sign(sign, query):
            with suppress(Incomplete):
                for trace in islice(self._walk(searches, query.since, query.until, None), QUICK_REACH):
                    if trace[0].trace_id not in seen:
                        seen.add(trace[0].trace_id)
                        yield trace

    def groups(self, query: Query, *, buckets: int = 24, quick: bool = False) -> Groups:
        found = self._count(query, buckets, quick)
        if not found.partial or quick or query.failure_class or query.group:
            return found
        # A flood of product exits must not hide an incident, so each of those classes gets its own reach.
        apart = {name: self._count(replace(query, failure_class=name), buckets, quick) for name in INCIDENTS}
        groups = [group for group in found.groups if not group.incident]
        groups += [group for each in apart.values() for group in each.groups]
        whole = [name.value for name, each in sorted(apart.items()) if not each.partial]
        remark = f" Those of {' and '.join(whole)} failures are whole." if whole else ""
        return replace(found, groups=sorted(groups, key=urgency), partial=found.partial + remark, whole=whole)

    def _count(self, query: Query, buckets: int, quick: bool) -> Groups:
        tally, reach = Tally(query, buckets), QUICK_REACH if quick else GROUP_REACH
        partial, skipped = None, list[str]()
        try:
            for count, trace in enumerate(self._with_failures(query, skipped.append, reach + 1)):
                if count == reach:
                    partial = (
                        f"Counts are partial: they cover the newest {reach:,} traces with a failure, back to "
                        f"{utc_time(trace[0].start)}. A shorter period or a filter narrows the search."
                    )
                    break
                for span in trace:
                    if query.covers(span) and (span.kind == "server" or span.is_job):
                        tally.add_release(span.service, span.release or "", span.start)
                    if query.matches(span) and (failure := occurrence(span)):
                        tally.add(failure, str(span.attributes.get(REQUEST_ID) or span.trace_id))
        except Incomplete as error:
            partial = f"Counts are partial. {error}"
        if skipped and not partial:
            partial = f"Counts are partial: {len(skipped):,} of the traces were too large to read."
        found = tally.result(partial, history=False)
        # Only failures were read, and only of the period, so "new" needs more than the tally knows.
        unsure = [] if partial or quick else [group.id for group in found.groups if group.new_in][:_MAX_NEW]
        new = {group for group in unsure if not self._seen_before(group, query)}
        groups = [replace(g, new_in=g.new_in if g.id in new else None, back_in=None) for g in found.groups]
        return replace(found, groups=sorted(groups, key=urgency))

    def _seen_before(self, group: str, query: Query) -> bool:
        before = replace(query, since=query.since - self._lookback, until=query.since - 1, group=group)
        try:
            traces = islice(self._with_failures(before, None, older=0), QUICK_REACH)
            return any(before.matches(span) for trace in traces for span in trace)
        except Incomplete:
            return True

    def sample(self, query: Query) -> list[Span]:
        found: list[Span] = []
        with suppress(Incomplete):
            for trace in islice(
                self._walk(self._for_work(query), query.since, query.until, None), QUICK_REACH
            ):
                found += (s for s in trace if s.is_job or (s.kind == "server" and not s.may_be_nested))
        return list(filter(query.covers, found))

    def distinct_traces(
        self,
        since: int,
        until: int,
        attributes: Collection[str],
        progress: Progress = None,
        on_skip: OnSkip = None,
    ) -> Iterator[tuple[list[Span], int]]:
        for trace in self.traces(since, until, on_skip):
            yield trace, 1
            if progress:
                progress(min(1, max(0, (until - trace[0].start) / max(1, until - since))))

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
