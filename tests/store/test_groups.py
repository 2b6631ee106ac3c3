"""Counting by group: once for each failure, whoever wrote it, and for longer than its spans are kept."""

import json
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from errtrace.model import attributes as names
from errtrace.sources.groups import group_id
from errtrace.sources.protocol import Query
from errtrace.sources.store import StoreSource
from errtrace.store import grouping
from tests.support.recorded import MB, ago, call, crash, request, write

FOR_EVER = 1e10
DAY = 86400


def counts(source, since=0):
    return {group.id: group.count for group in source.groups(Query(since, ago(0))).groups}


def write_as_format_1(db, spans):
    """The statements of the errtrace before groups, which names no column that came later."""
    db.execute("BEGIN IMMEDIATE")
    for span in spans:
        trace = db.execute(
            "INSERT INTO traces VALUES (NULL, ?, ?, 2, 1)", (span.trace_id, span.end)
        ).lastrowid
        events = [{"name": e.name, "time": e.time, "attributes": e.attributes} for e in span.events]
        facts = [span.attributes[name] for name in (names.REQUEST_ID, names.FAILURE_CLASS, "http.route")]
        facts += [json.dumps(span.attributes), json.dumps(events)]
        db.execute(
            "INSERT INTO spans (trace, span_id, service, name, kind, start_time, end_time, error, request_id,"
            " failure_class, route, attributes, events)"
            " VALUES (?, ?, ?, ?, 'server', ?, ?, 1, ?, ?, ?, ?, ?)",
            (trace, span.span_id, span.service, span.name, span.start, span.end, *facts),
        )
    db.execute("COMMIT")


@pytest.fixture
def old(tmp_path):
    """A store of format 1 with more crashes than one batch groups, and a connection that stays open."""
    path = shutil.copy(Path(__file__).with_name("format-1.db"), tmp_path / "traces.db")
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        write_as_format_1(db, [crash(f"old-{n}", at=ago(600 - n)) for n in range(2 * grouping.CATCH_UP + 50)])
        yield path, db


def test_a_reader_groups_an_old_store_and_leaves_it_as_it_is(old):
    path, _ = old
    before, source = path.read_bytes(), StoreSource(path)
    crashes, outage = source.groups(Query(0, ago(0))).groups
    assert (crashes.id, crashes.count, crashes.request_ids[0]) == (group_id(crash("new")), 450, "old-449")
    assert (crashes.facts["raised_at"], outage.facts["dependency"]) == ("shop/cart.py:7 in total", "payments")
    listed = source.failures(Query(0, ago(0), group=crashes.id, limit=2))
    assert [span.attributes[names.REQUEST_ID] for span in listed] == ["old-449", "old-448"]
    assert path.read_bytes() == before


def test_counts_are_right_at_every_step_of_a_migration_with_an_old_worker_running(old):
    path, db = old
    source, group = StoreSource(path), group_id(crash("a"))
    for step in range(1, 5):
        write(path, [crash(f"new-{step}", release="2.0")], max_age=FOR_EVER)
        write_as_format_1(db, [crash(f"still-old-{step}")])
        assert counts(source)[group] == counts(source, ago(900))[group] == 450 + 2 * step
        assert len(source.failures(Query(0, ago(0), group=group, limit=999))) == 450 + 2 * step
    assert db.execute("SELECT count(*) FROM failures WHERE group_id IS NULL").fetchone() == (1,)
    (found,) = source.groups(Query(0, ago(0), group=group)).groups
    assert (found.new_in, found.first_release, found.releases) == (None, None, {"2.0": 4})


def test_workers_that_start_together_count_each_failure_once(old):
    path, db = old
    with ThreadPoolExecutor(4) as pool:
        batches = [[[crash(f"{worker}-{n}")] for n in range(3)] for worker in range(4)]
        list(pool.map(lambda own: write(path, *own, max_age=FOR_EVER), batches))
    assert db.execute("SELECT sum(n) FROM groups").fetchone() == (450 + 1 + 12,)


def test_an_unreadable_old_failure_does_not_keep_the_others_from_their_groups(old):
    path, db = old
    db.execute("UPDATE spans SET events = 'torn' WHERE request_id = 'old-449'")
    write(path, *([request("fine")] for _ in range(3)), max_age=FOR_EVER)
    assert sorted(counts(StoreSource(path)).values()) == [1, 449]


def test_a_span_that_arrives_twice_is_counted_once(path, source):
    write(path, [span := crash("a"), span], [span])
    assert counts(source) == {group_id(span): 1}


def test_counts_and_the_first_time_outlive_the_spans(path, source):
    first = crash("first", at=ago(20 * DAY), release="1.0")
    write(path, [first, crash("second", at=ago(10 * DAY))], [crash("third")], max_age=100)
    assert not source.find("first")
    (group,) = source.groups(Query(ago(15 * DAY), ago(0))).groups
    assert (group.count, sum(group.trend), group.total, group.first_seen) == (2, 2, 3, first.start)
    assert (group.first_release, group.request_ids) == ("1.0", ["third"])


def test_endless_new_groups_stay_within_a_small_store_and_spare_an_incident(path, source):
    def refusals(second):
        codes = ({names.FAILURE_CODE: f"{second}-{n}" * 9} for n in range(60))
        spans = (request("r", "domain", at=ago(500 - second), more=code) for code in codes)
        return [replace(span, release=f"{second}.{n}") for n, span in enumerate(spans)]

    write(path, [old := crash("old", at=ago(600))], *map(refusals, range(40)), max_size=MB // 2)
    assert path.stat().st_size <= MB // 2
    assert counts(source)[group_id(old)] == 1


def test_jobs_summaries_overdue_reports_and_nested_spans_are_counted_as_what_they_are(path, source):
    server = request("a")
    job = call(server, "db", "dependency", kind="consumer", more={names.JOB_NAME: "mail"})
    overdue = call(server, "db", kind="internal", more={names.OVERDUE: True})
    summary = call(server, "db", kind="internal", more={names.OMITTED_COUNT: 900, names.OMITTED_FAILED: 7})
    unseen = call(server, "db", more={names.TIMEOUT_SOURCE: "unknown", names.TIMEOUT_BUDGET_MS: None})
    write(path, [server, job, overdue, summary, unseen, call(server, None, kind="server")])
    overview = source.overview(ago(60), ago(0))
    assert (overview.requests, overview.failures, overview.jobs, overview.failed_jobs) == (1, {}, 1, 1)
    (db,) = overview.dependencies
    assert (db.calls, db.failures, db.budget_high, db.unbounded) == (901, 7, None, False)
