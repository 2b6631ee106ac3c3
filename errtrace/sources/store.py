"""The embedded store as a source. It only reads, and every call sees the file as it is then."""

import json
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar, cast

from errtrace.model.spans import Event, Kind, Span
from errtrace.sources.overview import Overview, read_overview
from errtrace.sources.period import utc_time
from errtrace.sources.protocol import (
    MAX_COMPLETIONS,
    MAX_MATCHES,
    NoStore,
    OnSkip,
    Query,
    SourceError,
    as_trace_id,
    newest_first,
)
from errtrace.store import files
from errtrace.store.errors import StoreError, explain
from errtrace.store.schema import Rank

T = TypeVar("T")

_SPANS = """
SELECT trace_id, span_id, parent_id, service, name, kind, start_time, spans.end_time, error,
       attributes, events
FROM spans JOIN traces ON traces.id = spans.trace
"""
_Columns = tuple[str, str, str | None, str, str, Kind, int, int]
#: Traces read from one snapshot. While a snapshot is open, SQLite cannot empty its write-ahead log.
_PAGE = 500


class StoreSource:
    search_lag = 0

    def __init__(self, path: Path) -> None:
        self.path = Path(path).absolute()

    def describe(self) -> str:
        return f"the store {self.path}"

    def scope(self) -> str:
        oldest = "SELECT min(end_time) FROM traces WHERE rank = ?"
        ends = self._read(lambda db: [db.execute(oldest, (rank,)).fetchone()[0] for rank in Rank])
        known = [end for end in ends if end is not None]
        return f"the traces kept since {utc_time(min(known))}" if known else "no traces so far"

    def find(self, identifier: str) -> list[list[Span]]:
        # Recorded IDs are ASCII, and SQLite takes no lone surrogate.
        identifier = identifier.encode(errors="replace").decode()

        def work(db: sqlite3.Connection) -> list[list[Span]]:
            by_request = (
                "SELECT DISTINCT trace FROM spans WHERE request_id = :id COLLATE NOCASE {}"
                f" ORDER BY id DESC LIMIT {MAX_MATCHES}"
            )
            given = {"id": identifier, "trace": as_trace_id(identifier)}
            found = db.execute(by_request.format("AND request_id = :id"), given).fetchall()
            found = found or db.execute(by_request.format(""), given).fetchall()
            found += db.execute("SELECT id FROM traces WHERE trace_id = :trace", given)
            return _traces(db, found)

        return newest_first(self._read(work))

    def complete(self, prefixes: Sequence[str]) -> list[str]:
        # A range uses the index. "~" sorts after every character that an ID can hold.
        sql = (
            "SELECT DISTINCT request_id FROM spans WHERE request_id COLLATE NOCASE BETWEEN :id AND :id || '~'"
            " UNION ALL SELECT trace_id FROM traces WHERE trace_id BETWEEN :id AND :id || '~'"
            f" LIMIT {MAX_COMPLETIONS}"
        )
        return self._read(
            lambda db: [found for prefix in prefixes for (found,) in db.execute(sql, {"id": prefix.lower()})]
        )

    def failures(self, query: Query, on_skip: OnSkip = None) -> list[Span]:
        filters = {
            column: value.encode(errors="replace").decode()
            for column in ("failure_class", "service", "route", "dependency", "code")
            if (value := getattr(query, column))
        }
        tests = (f" AND {column} = ?" + (" COLLATE NOCASE" if column == "code" else "") for column in filters)
        sql = (
            f"{_SPANS} WHERE failure_class IS NOT NULL AND start_time BETWEEN ? AND ?"
            f"{''.join(tests)} ORDER BY start_time DESC LIMIT ?"
        )
        given = (_bounded(query.since), _bounded(query.until), *filters.values(), _bounded(query.limit))
        return self._read(lambda db: [_span(row) for row in db.execute(sql, given)])

    def traces(self, since: int, until: int, on_skip: OnSkip = None) -> Iterator[list[Span]]:
        def page(after: int, db: sqlite3.Connection) -> tuple[int | None, list[list[Span]]]:
            found = db.execute(
                "SELECT id FROM traces WHERE id > ? AND end_time BETWEEN ? AND ? ORDER BY id LIMIT ?",
                (after, _bounded(since), _bounded(until), _PAGE),
            ).fetchall()
            return (found[-1][0] if found else None), _traces(db, found)

        after: int | None = 0
        while after is not None:
            after, traces = self._read(partial(page, after))
            yield from traces

    def overview(self, since: int, until: int, *, service: str | None = None, buckets: int = 60) -> Overview:
        return self._read(lambda db: read_overview(db, _bounded(since), _bounded(until), service, buckets))

    def _read(self, work: Callable[[sqlite3.Connection], T]) -> T:
        def if_started(db: sqlite3.Connection, version: int) -> T:
            if version == 0:
                raise FileNotFoundError
            return work(db)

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


def _traces(db: sqlite3.Connection, found: Sequence[tuple[int]]) -> list[list[Span]]:
    marks = ", ".join("?" * len(found))
    rows = db.execute(f"{_SPANS} WHERE trace IN ({marks}) ORDER BY trace", [number for (number,) in found])
    return [
        sorted(spans, key=lambda span: span.start)
        for _, spans in groupby(map(_span, rows), key=lambda span: span.trace_id)
    ]


def _span(row: tuple[Any, ...]) -> Span:
    # The columns of _SPANS are in the order of Span's fields.
    error, attributes, events = row[8:]
    recorded = tuple(Event(e["name"], e["time"], e["attributes"]) for e in json.loads(events))
    return Span(*cast(_Columns, row[:8]), bool(error), json.loads(attributes), recorded)


def _bounded(number: int) -> int:
    return min(max(0, int(number)), 2**63 - 1)
