"""Reading spans from a store of either format."""

import json
import sqlite3
from collections.abc import Collection, Sequence
from itertools import groupby
from typing import NamedTuple

from errtrace.model import attributes as names
from errtrace.model.spans import Span
from errtrace.sources.protocol import Sign
from errtrace.sources.query import Query
from errtrace.store.rows import COLUMNS, span_from
from errtrace.store.schema import Rank

#: Traces that one search for a sign looks at.
_MAX_SUSPECTS = 5000


class Snapshot(NamedTuple):
    db: sqlite3.Connection
    format: int

    def select(self, rest: str, also: str = "") -> str:
        columns = COLUMNS if self.format > 1 else COLUMNS.replace("release, instance", "NULL, NULL")
        return f"SELECT {also}{columns} FROM spans CROSS JOIN traces ON traces.id = spans.trace {rest}"

    def spans(self, rest: str, given: Sequence[object] = ()) -> list[Span]:
        return [span_from(row) for row in self.db.execute(self.select(rest), given)]

    def numbered_spans(self, numbers: Sequence[int]) -> dict[int, Span]:
        rows = self.db.execute(self.select(f"WHERE spans.id IN ({_list(numbers)})", "spans.id, "))
        return {row[0]: span_from(row[1:]) for row in rows}

    def traces(self, numbers: Sequence[int]) -> dict[int, list[Span]]:
        """Those that are still kept, in the order of `numbers`."""
        rows = self.db.execute(self.select(f"WHERE trace IN ({_list(numbers)}) ORDER BY trace", "trace, "))
        found = {
            number: sorted((span_from(row[1:]) for row in spans), key=lambda span: span.start)
            for number, spans in groupby(rows, key=lambda row: row[0])
        }
        return {number: found[number] for number in numbers if number in found}

    def ungrouped(self) -> list[tuple[int, int]]:
        """The number and the start of each failed span that an older errtrace wrote and is yet to count."""
        sql = "SELECT span, time FROM failures WHERE group_id IS NULL"
        if self.format == 1:
            sql = "SELECT id, start_time FROM spans WHERE failure_class IS NOT NULL"
        return self.db.execute(sql).fetchall()

    def suspects(self, sign: Sign, query: Query) -> list[int]:
        """The numbers of traces that may show a sign, newest first."""
        if sign == "overdue" and self.format == 1:
            return []
        traces, test = {
            "overdue": ("id IN (SELECT trace FROM overdue)", "kind = 'internal'"),
            "nested": (
                f"rank = {Rank.FAILED}",
                "kind = 'server' AND error AND request_id IS NULL AND parent_id IS NOT NULL",
            ),
            "recovered": (
                f"rank IN ({Rank.RECOVERED}, {Rank.FAILED})",
                f"failure_class IS NULL AND json_extract(attributes, {_path(names.DEPENDENCY_NAME)}) = :name"
                f" AND json_extract(attributes, {_path(names.FAILURE_CLASS)}) IS NOT NULL",
            ),
        }[sign]
        found = self.db.execute(
            f"""SELECT id FROM traces WHERE {traces} AND end_time >= :since
                AND EXISTS (SELECT 1 FROM spans WHERE trace = traces.id AND {test}
                            AND (:service IS NULL OR service = :service))
                AND EXISTS (SELECT 1 FROM spans WHERE trace = traces.id AND start_time <= :until)
            ORDER BY end_time DESC LIMIT {_MAX_SUSPECTS}""",
            {
                "since": query.since,
                "until": query.until,
                "service": query.service or None,
                "name": query.dependency,
            },
        )
        return [number for (number,) in found]

    def likenesses(
        self, after: int, last: int, since: int, until: int, attributes: Collection[str]
    ) -> list[tuple[int, int, bytes | None]]:
        """For some traces: the number, the end, and what it shares with its like, or None if it has none.

        SQLite does this several times faster than Python could read the spans.
        """
        paths = ", ".join(map(_path, dict.fromkeys((*attributes, names.DEPENDENCY_NAME, names.BACKGROUND))))
        # With one request a service, the order of the spans says well enough which call is whose.
        # A job stands alone, because it has to be seen beside its other attempts.
        return self.db.execute(
            f"""SELECT id, end_time, CASE WHEN rank = {Rank.SUCCESS} THEN (
                SELECT CASE WHEN total(kind = 'consumer') = 0 AND (total(kind = 'server') <= 1 OR NOT EXISTS (
                    SELECT 1 FROM spans WHERE trace = traces.id AND kind = 'server'
                    GROUP BY service HAVING count(*) > 1)) THEN CAST(group_concat(facts) AS BLOB) END
                FROM (SELECT kind, service || ' ' || kind || ' ' || name || json_extract(attributes, {paths})
                      AS facts FROM spans WHERE trace = traces.id ORDER BY spans.id)) END
            FROM traces WHERE id > ? AND id <= ? AND +end_time BETWEEN ? AND ?""",
            (after, last, since, until),
        ).fetchall()

    def numbers(self, since: int, until: int) -> range:
        """The numbers between which the traces of a period lie."""
        ranks = ", ".join(str(rank.value) for rank in Rank)
        first, last = self.db.execute(
            f"SELECT min(id), max(id) FROM traces WHERE rank IN ({ranks}) AND end_time BETWEEN ? AND ?",
            (since, until),
        ).fetchone()
        return range(0) if first is None else range(first, last + 1)


def _list(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers))


def _path(attribute: str) -> str:
    return "'$.{}'".format(json.dumps(attribute).replace("'", "''"))
