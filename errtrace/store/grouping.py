"""Counting failures by group. The counts outlive the spans.

A failure enters `failures` with no group, whichever errtrace wrote it. It is counted at the moment when it
gets one, so it is counted once, however many processes try.
"""

import json
import sqlite3
from typing import Any, NamedTuple

from errtrace.model import attributes as names
from errtrace.model.spans import ROUTE, SECOND, Span
from errtrace.rules.frames import own_frames_in, place
from errtrace.rules.groups import group_of
from errtrace.store.rows import COLUMNS, span_from

#: Older failures that get their groups with one batch. It takes the service's GIL for about 20 ms.
CATCH_UP = 200
#: A group is back when it has been quiet for a day, and for five times its usual interval.
QUIET = 86400 * SECOND
_MAX_TEXT = 256
_FACTS = {
    "dependency": names.DEPENDENCY_NAME,
    "cause": names.FAILURE_CAUSE,
    "code": names.FAILURE_CODE,
    "raised_at": names.RAISED_AT,
    "route": ROUTE,
    "job": names.JOB_NAME,
}


class Occurrence(NamedTuple):
    """One failed request or job. A text that is not known is ''."""

    group_id: str
    service: str
    route: str
    job: str
    release: str
    time: int
    failure_class: str
    #: A JSON object with what the group's title is made of.
    facts: str


def group_id(span: Span) -> str | None:
    """The group of a failed request or job, also where the errtrace that recorded it knew no groups."""
    if not span.is_failed_work:
        return None
    if recorded := span.attributes.get(names.FAILURE_GROUP):
        return str(recorded)[:_MAX_TEXT]
    return group_of(span.attributes, *_exception(span))


def occurrence(span: Span) -> Occurrence | None:
    if (group := group_id(span)) is None:
        return None
    found = {fact: span.attributes.get(name) for fact, name in _FACTS.items()}
    found["exception"], stack = _exception(span)
    unnamed = str(found["raised_at"]).endswith(">")  # such as <genexpr> and <lambda>
    if stack and (unnamed or names.FAILURE_GROUP not in span.attributes):
        frames = own_frames_in(stack)
        found["raised_at"] = place([frame for frame in frames if not frame[2].endswith(">")] or frames)
    facts = {fact: str(value)[:_MAX_TEXT] for fact, value in found.items() if value}
    return Occurrence(
        group,
        span.service,
        facts.get("route", ""),
        facts.get("job", ""),
        span.release or "",
        span.start,
        str(span.attributes[names.FAILURE_CLASS])[:_MAX_TEXT],
        json.dumps(facts),
    )


def _exception(span: Span) -> tuple[str | None, str | None]:
    """The type and the stack trace of a crash. Other instrumentation may have recorded exceptions too."""
    raised = [event.attributes for event in span.events if event.name == "exception"] or [{}]
    chain = span.attributes.get(names.EXCEPTION_CHAIN)
    surfaced = str(chain[0]).partition(": ")[0] if chain and isinstance(chain, list | tuple) else None
    own = next((each for each in raised if each.get("exception.type") == surfaced), raised[-1])
    name, stack = own.get("exception.type"), own.get("exception.stacktrace")
    return (str(name) if name else None), (str(stack) if stack else None)


def unpacked(count: int, text: str) -> str:
    """SQL for the rows of a JSON list of lists, each of `count` columns."""
    columns = ", ".join(f"json_extract(row, '$[{index}]')" for index in range(count))
    # OFFSET keeps the subquery from being flattened, which would render each row once a column.
    return f"SELECT {columns} FROM (SELECT value AS row FROM json_each({text}) LIMIT -1 OFFSET 0)"


_SERIES = "group_id, service, route, job, release"
_FIELDS = ("trace_id", "span_id", *Occurrence._fields)

#: Takes a JSON list of the rows that `row` gives.
SET_UP = f"""
CREATE TEMP TABLE occurred (span INTEGER PRIMARY KEY ON CONFLICT IGNORE, {", ".join(Occurrence._fields)});
CREATE TEMP TABLE offered ({", ".join(_FIELDS)});
CREATE TEMP VIEW occurrences (rows) AS SELECT NULL;
CREATE TEMP TRIGGER count_groups INSTEAD OF INSERT ON occurrences BEGIN
    INSERT INTO offered {unpacked(len(_FIELDS), "NEW.rows")};
    INSERT INTO occurred
        SELECT span, {", ".join(f"offered.{name}" for name in Occurrence._fields)}
        FROM offered CROSS JOIN traces USING (trace_id)
        CROSS JOIN spans ON spans.trace = traces.id AND spans.span_id = offered.span_id
        CROSS JOIN failures ON failures.span = spans.id WHERE +failures.group_id IS NULL;
    UPDATE failures SET group_id = (SELECT group_id FROM occurred WHERE occurred.span = failures.span)
        WHERE span IN (SELECT span FROM occurred);
    INSERT INTO groups (id, failure_class, facts, first_seen, last_seen, n)
        SELECT group_id, failure_class, facts, min(time), max(time), count(*) FROM occurred GROUP BY 1
        ON CONFLICT (id) DO UPDATE SET
            facts = CASE WHEN excluded.last_seen >= last_seen THEN excluded.facts ELSE facts END,
            back_at = CASE
                WHEN excluded.first_seen - last_seen > max({QUIET}, (last_seen - first_seen) / n * 5)
                THEN excluded.first_seen ELSE back_at END,
            first_seen = min(first_seen, excluded.first_seen),
            last_seen = max(last_seen, excluded.last_seen),
            n = n + excluded.n;
    INSERT INTO group_series ({_SERIES}, first_seen, last_seen, n)
        SELECT {_SERIES}, min(time), max(time), count(*) FROM occurred GROUP BY {_SERIES}
        ON CONFLICT ({_SERIES}) DO UPDATE SET
            first_seen = min(first_seen, excluded.first_seen),
            last_seen = max(last_seen, excluded.last_seen),
            n = n + excluded.n;
    INSERT INTO group_counts
        SELECT width, time / {SECOND} / width * width, group_series.id, count(*)
        FROM occurred CROSS JOIN group_series USING ({_SERIES}) CROSS JOIN group_tiers
        WHERE time / {SECOND} >= complete_from GROUP BY 1, 2, 3
        ON CONFLICT (width, start, series) DO UPDATE SET n = n + excluded.n;
    DELETE FROM offered;
    DELETE FROM occurred;
END;
"""

# One row for them all: each row would cost a wait for the GIL. The newest come first, so that a group
# is never taken to be back after a gap that older failures would have filled.
_UNGROUPED = f"""
SELECT json_group_array(json_array(span, {COLUMNS}))
FROM (SELECT span FROM failures WHERE group_id IS NULL ORDER BY time DESC LIMIT {CATCH_UP})
CROSS JOIN spans ON spans.id = span CROSS JOIN traces ON traces.id = spans.trace
"""


def row(span: Span) -> tuple[Any, ...] | None:
    found = occurrence(span)
    return found and (span.trace_id, span.span_id, *found)


def catch_up(db: sqlite3.Connection) -> None:
    """Group some of the failures that an older errtrace wrote, or is still writing."""
    rows = []
    for number, *columns in json.loads(db.execute(_UNGROUPED).fetchall()[0][0]):
        try:
            rows.append((number, row(span_from(columns))))
        except (ValueError, LookupError, TypeError, AttributeError):
            rows.append((number, None))
    if offered := [each for _, each in rows if each]:
        db.execute("INSERT INTO occurrences VALUES (?)", (json.dumps(offered),))
    # Left in place, these would be tried again with every batch, ahead of the rest.
    if hopeless := [str(number) for number, each in rows if not each]:
        db.execute(f"DELETE FROM failures WHERE span IN ({', '.join(hopeless)}) AND group_id IS NULL")
