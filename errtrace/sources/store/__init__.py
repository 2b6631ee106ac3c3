"""The embedded store as a source. It only reads, and every call sees the file as it is then."""

import random
import sqlite3
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from errtrace.model.attributes import REQUEST_ID
from errtrace.model.spans import Span
from errtrace.sources.groups import Groups, Tally
from errtrace.sources.overview import Overview
from errtrace.sources.period import utc_time
from errtrace.sources.protocol import (
    MAX_COMPLETIONS,
    MAX_MATCHES,
    NoStore,
    OnSkip,
    Progress,
    Query,
    Sign,
    SourceError,
    as_trace_id,
    newest_first,
)
from errtrace.sources.store.groups import read_groups
from errtrace.sources.store.overview import read_overview
from errtrace.sources.store.traces import Snapshot
from errtrace.store import files
from errtrace.store.errors import StoreError, explain
from errtrace.store.grouping import Occurrence, occurrence
from errtrace.store.schema import Rank

T = TypeVar("T")

#: Traces read, and traces compared, in one snapshot. While a snapshot is open, writers wait.
_PAGE, _COMPARED = 500, 4000
#: The bytes of likenesses that `distinct_traces` holds at a time.
_MAX_LIKENESSES = 32 * 1024 * 1024
#: Traces drawn for a sample, and the failures of an older errtrace that are grouped in a hurry.
_SAMPLE, _QUICK = 2000, 1000
_FILTERS = ("failure_class", "service", "route", "dependency", "code")


class StoreSource:
    search_lag = 0

    def __init__(self, path: Path) -> None:
        self.path = Path(path).absolute()
        self._remembered: dict[tuple[int, int], tuple[Occurrence, str | None]] = {}

    def describe(self) -> str:
        return f"the store {self.path}"

    def scope(self) -> str:
        oldest = "SELECT min(end_time) FROM traces WHERE rank = ?"
        ends = self._read(lambda store: [store.db.execute(oldest, (rank,)).fetchone()[0] for rank in Rank])
        known = [end for end in ends if end is not None]
        return f"the traces kept since {utc_time(min(known))}" if known else "no traces so far"

    def find(self, identifier: str) -> list[list[Span]]:
        # Recorded IDs are ASCII, and SQLite takes no lone surrogate.
        identifier = identifier.encode(errors="replace").decode()

        def work(store: Snapshot) -> list[list[Span]]:
            db = store.db
            by_request = (
                "SELECT DISTINCT trace FROM spans WHERE request_id = :id COLLATE NOCASE {}"
                f" ORDER BY id DESC LIMIT {MAX_MATCHES}"
            )
            given = {"id": identifier, "trace": as_trace_id(identifier)}
            found = db.execute(by_request.format("AND request_id = :id"), given).fetchall()
            found = found or db.execute(by_request.format(""), given).fetchall()
            found += db.execute("SELECT id FROM traces WHERE trace_id = :trace", given)
            return list(store.traces([number for (number,) in found]).values())

        return newest_first(self._read(work))

    def complete(self, prefixes: Sequence[str]) -> list[str]:
        # A range uses the index. "~" sorts after every character that an ID can hold.
        sql = (
            "SELECT DISTINCT request_id FROM spans WHERE request_id COLLATE NOCASE BETWEEN :id AND :id || '~'"
            " UNION ALL SELECT trace_id FROM traces WHERE trace_id BETWEEN :id AND :id || '~'"
            f" LIMIT {MAX_COMPLETIONS}"
        )
        return self._read(
            lambda store: [
                found for prefix in prefixes for (found,) in store.db.execute(sql, {"id": prefix.lower()})
            ]
        )

    def failures(self, query: Query, on_skip: OnSkip = None) -> list[Span]:
        query = _storable(query)
        filters = {column: value for column in _FILTERS if (value := getattr(query, column))}
        tests = "".join(
            f" AND {name} = ?" + (" COLLATE NOCASE" if name == "code" else "") for name in filters
        )
        given = [query.since, query.until, *filters.values()]

        def work(store: Snapshot) -> tuple[list[Span], list[tuple[int, int]]]:
            if not query.group:
                where = f"WHERE failure_class IS NOT NULL AND start_time BETWEEN ? AND ?{tests}"
                return store.spans(f"{where} ORDER BY start_time DESC LIMIT ?", [*given, query.limit]), []
            if store.format == 1:
                return [], store.ungrouped()
            members = store.db.execute(
                f"SELECT span FROM failures CROSS JOIN spans ON spans.id = span WHERE time BETWEEN ? AND ?"
                f"{tests} AND group_id = ? ORDER BY time DESC LIMIT ?",
                [*given, query.group, query.limit],
            )
            return list(store.numbered_spans([number for (number,) in members]).values()), store.ungrouped()

        found, ungrouped = self._read(work)
        if ungrouped:
            older = sorted(self._grouped(ungrouped).items(), key=lambda each: -each[0][1])
            numbers = [number for (number, _), (failure, _) in older if failure.group_id == query.group]
            found += islice(filter(query.matches, self._each(Snapshot.numbered_spans, numbers)), query.limit)
        return sorted(found, key=lambda span: span.start, reverse=True)[: query.limit]

    def suspects(self, sign: Sign, query: Query) -> Iterator[list[Span]]:
        query = _storable(query)
        return self._each(Snapshot.traces, self._read(lambda store: store.suspects(sign, query)), 50)

    def groups(self, query: Query, *, buckets: int = 24, quick: bool = False) -> Groups:
        query = _storable(query)

        def work(store: Snapshot) -> tuple[Tally, list[tuple[int, int]]]:
            tally = Tally(query, buckets) if store.format == 1 else read_groups(store.db, query, buckets)
            return tally, store.ungrouped()

        tally, ungrouped = self._read(work)
        if quick and len(set(ungrouped) - self._remembered.keys()) > _QUICK:
            return tally.result("The failures that an older errtrace recorded are left out.")
        for failure, request_id in self._grouped(ungrouped).values():
            tally.add(failure, request_id)
        return tally.result()

    def _grouped(self, wanted: list[tuple[int, int]]) -> dict[tuple[int, int], tuple[Occurrence, str | None]]:
        """A reader changes no store, so it groups in memory what no writer has grouped yet."""
        remembered = self._remembered
        found = {key: remembered[key] for key in wanted if key in remembered}
        for numbers in _pages([key[0] for key in wanted if key not in found], _PAGE):
            for number, span in self._read(partial(Snapshot.numbered_spans, numbers=numbers)).items():
                if failure := occurrence(span):
                    request_id = span.attributes.get(REQUEST_ID)
                    found[number, span.start] = failure, request_id and str(request_id)
        self._remembered = found
        return found

    def sample(self, query: Query) -> list[Span]:
        query = _storable(query)

        def work(store: Snapshot) -> list[Span]:
            numbers = store.numbers(query.since, query.until)
            drawn = ", ".join(map(str, random.Random(0).sample(numbers, min(len(numbers), _SAMPLE))))
            return store.spans(f"WHERE trace IN ({drawn}) AND kind IN ('server', 'consumer')")

        return [span for span in self._read(work) if query.covers(span) and not span.may_be_nested]

    def traces(self, since: int, until: int, on_skip: OnSkip = None) -> Iterator[list[Span]]:
        def page(after: int, store: Snapshot) -> dict[int, list[Span]]:
            found = store.db.execute(
                "SELECT id FROM traces WHERE id > ? AND end_time BETWEEN ? AND ? ORDER BY id LIMIT ?",
                (after, _bounded(since), _bounded(until), _PAGE),
            )
            return store.traces([number for (number,) in found])

        after = 0
        while traces := self._read(partial(page, after)):
            after = max(traces)
            yield from traces.values()

    def distinct_traces(
        self,
        since: int,
        until: int,
        attributes: Collection[str],
        progress: Progress = None,
        on_skip: OnSkip = None,
    ) -> Iterator[tuple[list[Span], int]]:
        def counted(counts: dict[int, int]) -> Iterator[tuple[list[Span], int]]:
            for page in _pages(sorted(counts), _PAGE):
                for number, trace in self._read(partial(Snapshot.traces, numbers=page)).items():
                    yield trace, counts[number]

        since, until = _bounded(since), _bounded(until)
        numbers = self._read(lambda store: store.numbers(since, until))
        compare = partial(Snapshot.likenesses, since=since, until=until, attributes=attributes)
        # For each likeness: the end and the number of its newest trace, and how many have it.
        alike: dict[bytes, list[int]] = {}
        held = 0
        for start in numbers[::_COMPARED]:
            alone, last = {}, min(start + _COMPARED, numbers.stop) - 1
            for number, end, likeness in self._read(partial(compare, after=start - 1, last=last)):
                if likeness is None:
                    alone[number] = 1
                elif (known := alike.get(likeness)) is None:
                    alike[likeness] = [end, number, 1]
                    held += len(likeness) + 200
                else:
                    known[2] += 1
                    if end >= known[0]:
                        known[0], known[1] = end, number
            yield from counted(alone)
            if held > _MAX_LIKENESSES or last == numbers[-1]:
                yield from counted({number: count for _, number, count in alike.values()})
                alike, held = {}, 0
            if progress:
                progress((last + 1 - numbers.start) / len(numbers))

    def overview(self, since: int, until: int, *, service: str | None = None, buckets: int = 60) -> Overview:
        query = _storable(Query(since, until, service=service))
        return self._read(
            lambda store: read_overview(store.db, query.since, query.until, query.service, buckets)
        )

    def _each(
        self, read: Callable[..., dict[int, T]], numbers: Sequence[int], size: int = _PAGE
    ) -> Iterator[T]:
        for page in _pages(numbers, size):
            found = self._read(partial(read, numbers=page))
            yield from (found[number] for number in page if number in found)

    def _read(self, work: Callable[[Snapshot], T]) -> T:
        def if_started(db: sqlite3.Connection, version: int) -> T:
            if version == 0:
                raise FileNotFoundError
            return work(Snapshot(db, version))

        try:
            return files.read(self.path, if_started)
        except (FileNotFoundError, NotADirectoryError):
            raise NoStore(
                f"There is no store at {self.path} yet. Start a service with `errtrace run -- COMMAND` in "
                "this folder and send it a request, or say where its traces are: --store PATH, "
                "--jaeger URL or --tempo URL."
            ) from None
        except (sqlite3.Error, OSError, StoreError) as error:
            raise SourceError(str(explain(error, self.path))) from None
        except (ValueError, LookupError, TypeError) as error:
            raise SourceError(str(StoreError("damaged", self.path, "a record is unreadable"))) from error


def _pages(numbers: Sequence[int], size: int) -> Iterator[Sequence[int]]:
    return (numbers[start : start + size] for start in range(0, len(numbers), size))


def _storable(query: Query) -> Query:
    """SQLite takes no lone surrogate, and no number of more than 64 bits."""
    texts: dict[str, Any] = {
        name: text.encode(errors="replace").decode()
        for name in (*_FILTERS, "group")
        if (text := getattr(query, name))
    }
    since, until, limit = map(_bounded, (query.since, query.until, query.limit))
    return replace(query, since=since, until=until, limit=limit, environment=None, **texts)


def _bounded(number: int) -> int:
    return min(max(0, int(number)), 2**63 - 1)
