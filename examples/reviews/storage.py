"""Courses and reviews in SQLite."""

import sqlite3
from contextlib import closing, contextmanager
from typing import NamedTuple

import errtrace

#: Seconds to wait for another writer's lock.
TIMEOUT = 0.25

SCHEMA = """
PRAGMA journal_mode = WAL;
CREATE TABLE IF NOT EXISTS courses (id INTEGER PRIMARY KEY, is_open INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS enrolments (course_id, learner_id, PRIMARY KEY (course_id, learner_id));
CREATE TABLE IF NOT EXISTS reviews (
    id INTEGER PRIMARY KEY, course_id, learner_id, rating, text, UNIQUE (course_id, learner_id)
);

-- Course 42 is open, 43 is closed, and 44 has no review yet. Learners 1 to 2000 take all three.
INSERT OR IGNORE INTO courses VALUES (42, 1), (43, 0), (44, 1);
WITH RECURSIVE learners (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM learners WHERE id < 2000)
    INSERT OR IGNORE INTO enrolments SELECT courses.id, learners.id FROM courses, learners;
INSERT OR IGNORE INTO reviews VALUES (1, 42, 1, 4, 'Clear and well paced.');
"""


class Course(NamedTuple):
    is_open: bool
    has_learner: bool
    review_count: int
    rating_sum: int


class Storage:
    def __init__(self, path: str) -> None:
        self._path = path
        with closing(sqlite3.connect(path)) as database:
            database.executescript(SCHEMA)

    @contextmanager
    def _transaction(self):
        with closing(sqlite3.connect(self._path, timeout=TIMEOUT)) as database, database:
            yield database

    def course(self, course_id: int, learner_id: int) -> Course | None:
        query = """
            SELECT is_open,
                   EXISTS (SELECT 1 FROM enrolments WHERE course_id = courses.id AND learner_id = ?),
                   count(reviews.id), coalesce(sum(rating), 0)
            FROM courses LEFT JOIN reviews ON course_id = courses.id WHERE courses.id = ? GROUP BY courses.id
        """
        if course_id >= 2**63:  # More than SQLite can hold, so no course has it.
            return None
        with self._transaction() as database:
            row = database.execute(query, (learner_id, course_id)).fetchone()
        return row and Course(*row)

    def enrol(self, course_id: int, learner_id: int) -> None:
        with self._transaction() as database:
            database.execute("INSERT OR IGNORE INTO enrolments VALUES (?, ?)", (course_id, learner_id))

    def add_review(self, course_id: int, learner_id: int, rating: int, text: str) -> int:
        insert = "INSERT INTO reviews (course_id, learner_id, rating, text) VALUES (?, ?, ?, ?)"
        try:
            with self._transaction() as database:
                return database.execute(insert, (course_id, learner_id, rating, text)).lastrowid
        except sqlite3.IntegrityError as error:
            # errtrace would call this a conflict by itself. Naming it gives clients a code to act on.
            raise errtrace.Conflict("review_already_exists") from error
