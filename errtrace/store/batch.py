"""Storing a batch of spans, and its counts, with one SQL statement.

Python gives up the GIL around every SQLite call, and in a busy service waits up to 5 ms to get it
back. Row by row, a batch would take seconds, all of them with the write lock held. So the batch goes
in as one JSON text, and a trigger of this connection unpacks it while the service keeps running.
"""

import json
import math
import sqlite3
from collections.abc import Mapping, Sequence
from typing import Any

from errtrace.model import attributes as names
from errtrace.model.kinds import FailureClass, TimeoutSource
from errtrace.model.spans import ROUTE, SECOND, Span
from errtrace.store import grouping
from errtrace.store.schema import NO_BUDGET, UNKNOWN_BUDGET, Rank

# A row is the span's own columns, what it says of its trace, then what is counted.
_SPAN = "span_id, parent_id, service, name, kind, start_time, end_time, error, attributes, events, request_id"
_SPAN += ", release, instance"
_FAILURE = "failure_class, route, dependency, code"
_ROW = f"trace_id, {_SPAN}, {_FAILURE}, rank, finished, subject, "
_ROW += "counted_dependency, counted_class, timed_out, budget_used, seen_route, n, n_failed"
_SERIES = "subject, service, counted_dependency, counted_class, timed_out, budget_used"

_SET_UP = f"""
CREATE TEMP TABLE incoming ({_ROW}, UNIQUE (trace_id, span_id) ON CONFLICT IGNORE);
CREATE TEMP VIEW batch (rows, failed) AS SELECT NULL, NULL;
CREATE TEMP TRIGGER unpack INSTEAD OF INSERT ON batch BEGIN
    INSERT INTO incoming {grouping.unpacked(_ROW.count(",") + 1, "NEW.rows")};
    DELETE FROM incoming WHERE EXISTS (
        SELECT 1 FROM traces JOIN spans ON spans.trace = traces.id
        WHERE traces.trace_id = incoming.trace_id AND spans.span_id = incoming.span_id);
    INSERT INTO traces (trace_id, end_time, rank, finished)
        SELECT trace_id, max(end_time), max(rank), max(finished) FROM incoming
        GROUP BY trace_id ORDER BY 2
        ON CONFLICT (trace_id) DO UPDATE SET
            end_time = max(end_time, excluded.end_time),
            rank = max(rank, excluded.rank),
            finished = max(finished, excluded.finished);
    INSERT INTO spans (trace, {_SPAN}, {_FAILURE})
        SELECT (SELECT id FROM traces WHERE trace_id = incoming.trace_id), {_SPAN}, {_FAILURE} FROM incoming;
    INSERT INTO occurrences SELECT NEW.failed WHERE NEW.failed != '[]';
    INSERT INTO overdue
        SELECT id FROM incoming CROSS JOIN traces USING (trace_id) WHERE subject = 'overdue'
        ON CONFLICT DO NOTHING;
    -- The failed calls of a summary are counted apart from the others.
    INSERT INTO incoming (start_time, {_SERIES}, n)
        SELECT start_time, subject, service, counted_dependency, '{FailureClass.DEPENDENCY}', 0, budget_used,
               n_failed
        FROM incoming WHERE n_failed > 0;
    INSERT INTO counts
        SELECT width, second / width * width, {_SERIES}, n
        FROM (SELECT start_time / {SECOND} AS second, {_SERIES}, sum(n) AS n FROM incoming
              WHERE n > 0 GROUP BY second, {_SERIES}) CROSS JOIN tiers
        WHERE second >= complete_from
        ON CONFLICT (width, start, subject, service, dependency, failure_class, timed_out, budget_used)
        DO UPDATE SET n = n + excluded.n;
    INSERT INTO routes
        SELECT service, seen_route, max(start_time) FROM incoming WHERE seen_route IS NOT NULL GROUP BY 1, 2
        ON CONFLICT (service, route) DO UPDATE SET last_seen = max(last_seen, excluded.last_seen);
    INSERT INTO releases
        SELECT service, coalesce(release, ''), min(start_time), max(start_time) FROM incoming
        WHERE subject IN ('request', 'job') GROUP BY 1, 2
        ON CONFLICT (service, release) DO UPDATE SET
            first_seen = min(first_seen, excluded.first_seen), last_seen = max(last_seen, excluded.last_seen);
    DELETE FROM incoming;
END;
"""

# Hosts, and the routes of some instrumentation, can be new with every request.
_MAX_DEPENDENCIES = 200
_MAX_ROUTES = 1000
_MAX_NAME = 256

_NOT_FAILED = (None, None, None, None)
_NOT_COUNTED = (None, None, None, None, None, None, 0, 0)
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode


def prepare(db: sqlite3.Connection) -> None:
    db.executescript(grouping.SET_UP + _SET_UP)


def insert(db: sqlite3.Connection, packed: tuple[str, str]) -> None:
    db.execute("INSERT INTO batch VALUES (?, ?)", packed)


class Packer:
    """Turns spans into the texts that `insert` takes."""

    def __init__(self) -> None:
        self._dependencies: set[str] = set()
        self._routes: set[str] = set()

    def pack(self, spans: Sequence[Span]) -> tuple[str, str]:
        rows = [self._row(span) for span in spans]
        failed = _encode([grouping.row(span) for span in spans if span.is_failed_work])
        try:
            return _encode(rows), failed
        except (TypeError, ValueError):
            return _encode(_as_json(rows)), failed

    def _counted(self, span: Span) -> tuple[Any, ...]:
        get = span.attributes.get
        failure_class = get(names.FAILURE_CLASS) or ""
        if span.is_request and not span.may_be_nested:
            subject = "request" if span.kind == "server" else "background"
            route = _admit(get(ROUTE), self._routes, _MAX_ROUTES)
            return subject, "", failure_class, 0, NO_BUDGET, route, 1, 0
        if span.is_job:
            return "job", "", failure_class, 0, NO_BUDGET, None, 1, 0
        if span.is_overdue_report:
            return "overdue", "", "", 0, NO_BUDGET, None, 1, 0
        if not (span.is_callout or span.is_summary):
            return _NOT_COUNTED
        name = _admit(get(names.DEPENDENCY_NAME), self._dependencies, _MAX_DEPENDENCIES) or names.OTHER
        if span.is_summary:
            calls, failed = _count(get(names.OMITTED_COUNT)), _count(get(names.OMITTED_FAILED))
            return "call", name, "", 0, UNKNOWN_BUDGET, None, calls - failed, failed
        timed_out = get(names.FAILURE_CAUSE) == "timeout"
        subject = "late" if span.is_late_failure else "call"
        return subject, name, failure_class, timed_out, _budget_used(span), None, 1, 0

    def _row(self, span: Span) -> tuple[Any, ...]:
        get = span.attributes.get
        failure_class = get(names.FAILURE_CLASS)
        failure: tuple[Any, ...] = _NOT_FAILED
        if failure_class is not None and span.is_failed_work:
            facts = (failure_class, get(ROUTE), get(names.DEPENDENCY_NAME), get(names.FAILURE_CODE))
            failure = tuple(None if fact is None else str(fact) for fact in facts)
        outermost = span.is_request or span.parent_id is None or span.kind == "consumer"
        rank = Rank.SUCCESS
        if span.is_overdue_report:
            rank = Rank.FAILED
        elif failure_class or span.error:
            rank = Rank.FAILED if outermost else Rank.RECOVERED
        return (
            span.trace_id,
            span.span_id,
            span.parent_id,
            span.service,
            span.name,
            span.kind,
            span.start,
            span.end,
            span.error,
            span.attributes,
            [{"name": e.name, "time": e.time, "attributes": e.attributes} for e in span.events],
            get(names.REQUEST_ID),
            *((None, None) if span.kind == "client" else (span.release, span.instance)),
            *failure,
            rank,
            outermost,
            *self._counted(span),
        )


def _admit(name: object, known: set[str], limit: int) -> str | None:
    if not isinstance(name, str) or not 0 < len(name) <= _MAX_NAME:
        return None
    if len(known) < limit:
        known.add(name)
    return name if name in known else None


def _budget_used(span: Span) -> int:
    budget = span.attributes.get(names.TIMEOUT_BUDGET_MS)
    elapsed = span.attributes.get(names.TIMEOUT_ELAPSED_MS, (span.end - span.start) / 1e6)
    if isinstance(budget, int | float) and isinstance(elapsed, int | float) and budget > 0 <= elapsed:
        percent = 100 * min(1.0, elapsed / budget)
        # Each distinct value is a row that the overview has to read.
        return round(percent) if percent < 5 else 5 * round(percent / 5)
    unknown = span.attributes.get(names.TIMEOUT_SOURCE) in (TimeoutSource.UNKNOWN, TimeoutSource.SERVER)
    return UNKNOWN_BUDGET if unknown else NO_BUDGET


def _count(value: object) -> int:
    return min(value, 2**40) if isinstance(value, int) and value > 0 else 0


def _as_json(value: object) -> object:
    """Replace what attributes may hold and JSON may not, so that one value does not cost a batch."""
    if isinstance(value, Mapping):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value)
