"""Keeping a store within its age and size. Traces go whole, and successes before failures."""

import sqlite3
import time
from collections.abc import Iterator

from errtrace.model.kinds import INCIDENTS
from errtrace.model.spans import SECOND
from errtrace.store.schema import Rank

#: Traces dropped in one transaction, so that other writers never wait long.
_CHUNK = 1000
#: Seconds of trimming after one batch. The next batch takes up what is left.
_TIME_LIMIT = 2.0
#: How long a trace with no outermost span yet may still turn out to be a failure.
_IN_FLIGHT = 300 * SECOND
#: How many steps of each width the finer counts reach back.
_TICKS = 720
#: Rough sizes, in bytes.
_PAGE, _COUNT_BYTES, _ROUTE_BYTES = 4096, 64, 256
#: How long a group is remembered after its last failure, whatever the age of the spans.
_GROUP_AGE = 90 * 86400
_GROUP_BYTES, _GROUP_COUNT_BYTES, _MAX_SERIES, _MAX_GROUP_COUNTS = 512, 32, 20_000, 200_000
_RANKS = ", ".join(str(rank.value) for rank in Rank)
_INCIDENTS = ", ".join(f"'{name}'" for name in sorted(INCIDENTS))

_SET_UP = """
CREATE TEMP TRIGGER drop_spans AFTER DELETE ON main.traces BEGIN DELETE FROM spans WHERE trace = OLD.id; END
"""
_STATE = f"""
SELECT page_count * page_size, (page_count - freelist_count) * page_size,
       EXISTS (SELECT 1 FROM traces WHERE rank IN ({_RANKS}) AND end_time < ?)
FROM pragma_page_count, pragma_freelist_count, pragma_page_size
"""


class Retention:
    def __init__(self, db: sqlite3.Connection, *, max_age: float, max_size: int) -> None:
        self._db = db
        self._max_age = max_age
        # The rest is left for the journal.
        self._size = max_size - min(max_size // 8, 32 * 1024 * 1024)
        self._counts_due = 0.0
        db.executescript(_SET_UP)

    def enforce(self) -> None:
        now = time.time_ns()
        oldest = int(max(0, now - self._max_age * SECOND))
        deadline = time.monotonic() + _TIME_LIMIT
        size, used, expired = self._state(oldest)
        if used > self._size or time.monotonic() >= self._counts_due:
            self._trim_counts(now, oldest)
            self._trim_groups(now // SECOND)
            self._counts_due = time.monotonic() + 60
        while expired and time.monotonic() < deadline:
            expired = self._drop(f"rank IN ({_RANKS}) AND end_time < {oldest}", _CHUNK)
        if used > self._size:
            self._make_room(now, deadline)
        if size > self._size:
            # As a script, because each step of this statement frees only one page.
            self._db.executescript(f"PRAGMA incremental_vacuum({(size - self._size) // _PAGE + 1})")

    def _state(self, oldest: int = 0) -> tuple[int, int, int]:
        size, used, expired = self._db.execute(_STATE, (oldest,)).fetchall()[0]
        return size, used, expired

    def _make_room(self, now: int, deadline: float) -> None:
        # Going a little below the limit spares the next batches this work.
        target = self._size - min(self._size // 10, 16 * 1024 * 1024)
        for condition in self._cheapest_first(now):
            while (excess := self._state()[1] - target) > 0 and time.monotonic() < deadline:
                if not self._drop(condition, self._traces_in(excess, condition)):
                    break
            else:
                return

    def _cheapest_first(self, now: int) -> Iterator[str]:
        in_flight = f"(NOT finished AND end_time > {now - _IN_FLIGHT})"
        for rank in (Rank.SUCCESS, Rank.RECOVERED):
            yield f"rank = {rank} AND NOT {in_flight}"
        # Nothing is left but failures, and requests that may yet fail and would then lack their first
        # spans. Those are spared unless they are so large that they would push the failures out.
        unsettled = f"rank IN ({Rank.SUCCESS}, {Rank.RECOVERED})"
        if sum(self._sizes(unsettled, _CHUNK)) > self._size // 20:
            yield unsettled
        yield f"rank = {Rank.FAILED}"
        yield unsettled

    def _sizes(self, condition: str, limit: int) -> list[int]:
        """The rough size in bytes of each of the first traces that meet a condition."""
        # One row, not one a trace: each row would cost a wait for the GIL.
        query = f"""SELECT group_concat(size) FROM (
            SELECT (SELECT coalesce(sum(length(attributes) + length(events) + 250), 0)
                    FROM spans WHERE trace = traces.id) AS size
            FROM traces WHERE {condition} ORDER BY rank, end_time LIMIT {limit})"""
        return [int(size) for size in (self._db.execute(query).fetchall()[0][0] or "0").split(",")]

    def _traces_in(self, excess: int, condition: str) -> int:
        count = 0
        for size in self._sizes(condition, _CHUNK):
            count, excess = count + 1, excess - size
            if excess <= 0:
                break
        return count

    def _drop(self, condition: str, limit: int) -> int:
        chosen = f"SELECT id FROM traces WHERE {condition} ORDER BY rank, end_time LIMIT {limit}"
        return self._db.execute(f"DELETE FROM traces WHERE id IN ({chosen})").rowcount

    def _trim_counts(self, now: int, oldest: int) -> None:
        widest = "(SELECT max(width) FROM tiers)"
        last = "(SELECT max(start) FROM counts WHERE counts.width = tiers.width)"
        # Reckoned from the newest count, so the store of a service that has stopped keeps its detail.
        recent = f"coalesce(min({now // SECOND}, {last}) / width - {_TICKS}, 0) * width"
        self._raise_floors(
            "",
            f"""UPDATE tiers SET complete_from = max(
                complete_from, {oldest // SECOND} / {widest} * {widest}, (width < {widest}) * {recent});
            DELETE FROM routes WHERE last_seen < {oldest} OR (service, route) IN (
                SELECT service, route FROM routes ORDER BY last_seen DESC
                LIMIT -1 OFFSET {self._size // 16 // _ROUTE_BYTES})""",
        )
        # Counts may take a quarter of the store.
        self._thin("", self._size // 4 // _COUNT_BYTES)

    def _trim_groups(self, now: int) -> None:
        oldest = max(0, int(now - max(_GROUP_AGE, self._max_age)))
        most = min(_MAX_SERIES, self._size // 16 // _GROUP_BYTES)
        self._raise_floors(
            "group_",
            # Seconds are kept for two hours, and minutes for two days. Where there are too many groups,
            # an incident outlasts a product exit by a week.
            f"""UPDATE group_tiers SET complete_from = max(complete_from, 3600 * (
                CASE width WHEN 1 THEN {now - 7200} WHEN 60 THEN {now - 2 * 86400} ELSE {oldest} END / 3600));
            DELETE FROM group_series WHERE last_seen < {oldest * SECOND} OR id IN (
                SELECT group_series.id FROM group_series JOIN groups ON groups.id = group_id
                ORDER BY group_series.last_seen / {SECOND}
                    + 7 * 86400 * (failure_class IN ({_INCIDENTS})) DESC
                LIMIT -1 OFFSET {most});
            DELETE FROM groups WHERE NOT EXISTS (SELECT 1 FROM group_series WHERE group_id = groups.id);
            DELETE FROM releases WHERE last_seen < {oldest * SECOND} OR (service, release) IN (
                SELECT service, release FROM releases ORDER BY last_seen DESC LIMIT -1 OFFSET {most})""",
        )
        self._thin("group_", min(_MAX_GROUP_COUNTS, self._size // 16 // _GROUP_COUNT_BYTES))

    def _thin(self, prefix: str, most: int) -> None:
        """Beyond `most` rows, the counts in the tables with this prefix lose detail first, then history."""
        tiers, counts = f"{prefix}tiers", f"{prefix}counts"
        excess = self._db.execute(f"SELECT count(*) FROM {counts}").fetchall()[0][0] - most
        if excess > 0:
            last = f"(SELECT max(start) FROM {counts} WHERE {counts}.width = {tiers}.width)"
            nth = f"SELECT width, start FROM {counts} ORDER BY width, start LIMIT 1 OFFSET ?"
            for width, start in self._db.execute(nth, (excess - 1,)).fetchall():
                self._raise_floors(
                    prefix,
                    f"""UPDATE {tiers} SET complete_from = {start + width} WHERE width = {width};
                    UPDATE {tiers} SET complete_from = coalesce({last} + width, complete_from)
                        WHERE width < {width}""",
                )

    def _raise_floors(self, prefix: str, statements: str) -> None:
        # The floors move first, so no reader trusts counts that are gone.
        self._db.executescript(
            f"""{statements};
            DELETE FROM {prefix}counts WHERE (width, start) IN (
                SELECT width, start FROM {prefix}tiers CROSS JOIN {prefix}counts USING (width)
                WHERE start < complete_from)"""
        )
