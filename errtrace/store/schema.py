"""The store's format. Files in the field depend on it: a change is a new entry in MIGRATIONS."""

import sqlite3
from enum import IntEnum
from pathlib import Path

from errtrace.store.errors import StoreError

APPLICATION_ID = int.from_bytes(b"errt")


#: In place of the percentage of its time limit that a call used: it had none, or none is known.
NO_BUDGET, UNKNOWN_BUDGET = -1, -2


class Rank(IntEnum):
    """How much a trace is worth keeping. The lowest goes first."""

    SUCCESS = 0
    #: Something failed inside, and the request still succeeded.
    RECOVERED = 1
    #: A request, a job or a part of one failed, or a request was overdue.
    FAILED = 2


# Times are epoch nanoseconds, except in the tables of tiers and counts, where they are seconds.
_FORMAT_1 = (
    # Spans refer to a trace by number, so that their index grows at its end and not at random.
    """CREATE TABLE traces (
        id INTEGER PRIMARY KEY,
        trace_id TEXT NOT NULL UNIQUE,
        end_time INTEGER NOT NULL,
        rank INTEGER NOT NULL,
        finished INTEGER NOT NULL
    )""",
    "CREATE INDEX traces_by_rank ON traces (rank, end_time)",
    # The columns from request_id to code repeat attributes for searching. All but the first of them
    # are set on failed requests alone.
    """CREATE TABLE spans (
        id INTEGER PRIMARY KEY,
        trace INTEGER NOT NULL,
        span_id TEXT NOT NULL,
        parent_id TEXT,
        service TEXT NOT NULL,
        name TEXT NOT NULL,
        kind TEXT NOT NULL,
        start_time INTEGER NOT NULL,
        end_time INTEGER NOT NULL,
        error INTEGER NOT NULL,
        request_id TEXT,
        failure_class TEXT,
        route TEXT,
        dependency TEXT,
        code TEXT,
        attributes TEXT NOT NULL,
        events TEXT NOT NULL,
        UNIQUE (trace, span_id)
    )""",
    "CREATE INDEX spans_by_request ON spans (request_id COLLATE NOCASE) WHERE request_id IS NOT NULL",
    """CREATE INDEX failed_requests ON spans (start_time, failure_class, service, route, dependency, code)
        WHERE failure_class IS NOT NULL""",
    # Counts outlive their spans. They are kept at several widths, each whole from `complete_from` on.
    "CREATE TABLE tiers (width INTEGER PRIMARY KEY, complete_from INTEGER NOT NULL)",
    "INSERT INTO tiers VALUES (1, 0), (10, 0), (60, 0), (600, 0), (3600, 0)",
    # `subject` is request, background, job, overdue, call, or late for a call's failure after its span
    # had ended. `budget_used` is a percentage, or -1 with no budget. A success has the class ''.
    """CREATE TABLE counts (
        width INTEGER NOT NULL,
        start INTEGER NOT NULL,
        subject TEXT NOT NULL,
        service TEXT NOT NULL,
        dependency TEXT NOT NULL,
        failure_class TEXT NOT NULL,
        timed_out INTEGER NOT NULL,
        budget_used INTEGER NOT NULL,
        n INTEGER NOT NULL,
        PRIMARY KEY (width, start, subject, service, dependency, failure_class, timed_out, budget_used)
    ) WITHOUT ROWID""",
    """CREATE TABLE routes (
        service TEXT NOT NULL,
        route TEXT NOT NULL,
        last_seen INTEGER NOT NULL,
        PRIMARY KEY (service, route)
    ) WITHOUT ROWID""",
)

# Nothing here reads or rewrites the table of spans, so the lock is held for moments at any size. A worker of
# the errtrace before can go on writing through a connection that it has open.
_FORMAT_2 = (
    # Set on all but CLIENT spans. From here on, failed jobs have the columns of failed requests too, and
    # `counts` has the `budget_used` -2 for a call whose limit is not known.
    "ALTER TABLE spans ADD COLUMN release TEXT",
    "ALTER TABLE spans ADD COLUMN instance TEXT",
    # Each failed request or job that is still kept. One with no group is yet to be counted below.
    "CREATE TABLE failures (span INTEGER PRIMARY KEY, group_id TEXT, time INTEGER NOT NULL)",
    """INSERT INTO failures SELECT id, NULL, start_time FROM spans INDEXED BY failed_requests
        WHERE failure_class IS NOT NULL""",
    "CREATE INDEX failures_by_group ON failures (group_id, time)",
    """CREATE TRIGGER add_failure AFTER INSERT ON spans WHEN NEW.failure_class IS NOT NULL BEGIN
        INSERT INTO failures VALUES (NEW.id, NULL, NEW.start_time);
    END""",
    """CREATE TRIGGER drop_failure AFTER DELETE ON spans WHEN OLD.failure_class IS NOT NULL BEGIN
        DELETE FROM failures WHERE span = OLD.id;
    END""",
    # These outlive the spans. A text that is not known is ''. `back_at` ended the last long silence.
    """CREATE TABLE groups (
        id TEXT PRIMARY KEY,
        failure_class TEXT NOT NULL,
        facts TEXT NOT NULL,
        first_seen INTEGER NOT NULL,
        last_seen INTEGER NOT NULL,
        back_at INTEGER,
        n INTEGER NOT NULL
    ) WITHOUT ROWID""",
    # No number is used twice, so the counts of a series that was dropped can be left to age.
    """CREATE TABLE group_series (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        group_id TEXT NOT NULL,
        service TEXT NOT NULL,
        route TEXT NOT NULL,
        job TEXT NOT NULL,
        release TEXT NOT NULL,
        first_seen INTEGER NOT NULL,
        last_seen INTEGER NOT NULL,
        n INTEGER NOT NULL,
        UNIQUE (group_id, service, route, job, release)
    )""",
    "CREATE TABLE group_tiers (width INTEGER PRIMARY KEY, complete_from INTEGER NOT NULL)",
    "INSERT INTO group_tiers VALUES (1, 0), (60, 0), (3600, 0)",
    """CREATE TABLE group_counts (
        width INTEGER NOT NULL,
        start INTEGER NOT NULL,
        series INTEGER NOT NULL,
        n INTEGER NOT NULL,
        PRIMARY KEY (width, start, series)
    ) WITHOUT ROWID""",
    "CREATE TABLE overdue (trace INTEGER PRIMARY KEY)",
    """CREATE TRIGGER drop_overdue AFTER DELETE ON traces WHEN OLD.rank = 2 BEGIN
        DELETE FROM overdue WHERE trace = OLD.id;
    END""",
    # When each release handled requests or jobs, failed or not.
    """CREATE TABLE releases (
        service TEXT NOT NULL,
        release TEXT NOT NULL,
        first_seen INTEGER NOT NULL,
        last_seen INTEGER NOT NULL,
        PRIMARY KEY (service, release)
    ) WITHOUT ROWID""",
)

#: Entry N holds the statements that turn format N into format N + 1. A blank file is format 0.
MIGRATIONS: tuple[tuple[str, ...], ...] = (_FORMAT_1, _FORMAT_2)


def format_of(db: sqlite3.Connection, path: Path) -> int:
    """The file's format. Raises StoreError for one that is not ours to touch."""
    application, version, tables = db.execute(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if (application, version, tables) == (0, 0, 0):
        return 0
    if application != APPLICATION_ID or version < 1:
        raise StoreError("foreign", path, "it is another program's database")
    if version > len(MIGRATIONS):
        raise StoreError("newer", path, f"format {version}; this one knows format {len(MIGRATIONS)}")
    return int(version)


def migrate(db: sqlite3.Connection, path: Path) -> None:
    """Bring a blank or older store to the current format, wholly or not at all."""
    if format_of(db, path) == len(MIGRATIONS):
        return
    with db:
        db.execute("BEGIN IMMEDIATE")
        # Asked again under the lock: another process may have been quicker.
        for statements in MIGRATIONS[format_of(db, path) :]:
            for statement in statements:
                db.execute(statement)
        db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
