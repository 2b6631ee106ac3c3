"""What statements are taken to write, and what sqlite3's objects still are."""

import sqlite3
import threading
import traceback
import warnings
from contextlib import closing

import pytest
from opentelemetry.instrumentation.utils import suppress_instrumentation

import errtrace
from errtrace.integrations.databases.sql.statements import read
from errtrace.runtime.scope import current_scope
from errtrace.store import files

PG, MY, LITE = "postgresql", "mysql", "sqlite"


@pytest.mark.parametrize(
    ("system", "sql", "expected"),
    [
        (PG, "(SELECT 1) UNION (SELECT 2)", ["READ"]),
        (PG, 'select "update", \'delete from a; \' from "into" for no key update', ["READ"]),
        (PG, "with a as (select 1 from b for update) select * from a", ["READ"]),
        (PG, "with a as (delete from b returning *) insert into c table a", ["DELETE b", "INSERT c"]),
        (
            PG,
            'INSERT INTO "shop"."orders" VALUES (1) ON CONFLICT DO UPDATE SET x = 1',
            ["INSERT shop.orders"],
        ),
        (PG, r"select E'\'; delete from a', $x$ $$; commit $x$", ["READ"]),
        (PG, r"select '\'; delete from only a", ["READ", "DELETE a"]),
        (PG, "select * into b from a", ["SELECT INTO"]),
        (PG, "explain update a set x = 1", ["READ"]),
        (PG, "explain (analyze) update a set x = 1", ["UPDATE a"]),
        (PG, "copy (select 1) to stdout", ["READ"]),
        (PG, "copy a to '/tmp/a'", ["COPY a"]),
        (PG, "select 1 /* /* */ */; delete from a", ["SQL"]),
        (PG, "hunter2 is no statement", ["SQL"]),
        (PG, "-- nothing", []),
        pytest.param(MY, "select " + "/* " * 80000, ["SQL"], id="unclosed-comments"),
        (MY, r"select 'a\'; delete from b' # ; commit", ["READ"]),
        (MY, "select 1 into @a", ["READ"]),
        (MY, "select 1--1; update ignore `a b` set x = 1", ["READ", "UPDATE a b"]),
        (MY, "/*!40000 delete from a */", ["SQL"]),
        (MY, "create table if not exists a (x int)", ["COMMIT", "CREATE TABLE a", "COMMIT"]),
        (MY, "set statement max_statement_time = 1 for delete from a", ["DELETE a"]),
        (LITE, "create trigger t after insert on a begin delete from b; end; commit", ["CREATE", "COMMIT"]),
        (LITE, "insert or replace into [a] values (1)", ["INSERT a"]),
        (LITE, "pragma foreign_keys = on", ["SET"]),
        (LITE, "pragma user_version = 2", ["PRAGMA"]),
        (LITE, "rollback transaction to savepoint A", ["a"]),
        pytest.param(LITE, "insert into a values " + "(1)," * 99999 + "(1);", ["INSERT a"], id="huge"),
    ],
)
def test_steps(system, sql, expected):
    assert [step.label or step.kind.name for step in read(sql, system).steps] == expected


def test_sqlites_warnings_and_tracebacks_name_the_applications_line(otel):
    class Old:
        def __conform__(self, protocol):
            warnings.warn("old", DeprecationWarning, stacklevel=2)
            return 1

    errtrace.instrument()
    with closing(sqlite3.Connection(":memory:")) as db:
        with pytest.warns(DeprecationWarning, match="old") as caught:
            db.execute("select ?", [Old()])
        with pytest.raises(sqlite3.OperationalError) as raised:
            db.execute("selec")
    assert caught[0].filename == __file__
    assert [frame.filename for frame in traceback.extract_tb(raised.tb)].count(__file__) == 1
    assert otel.counts("errtrace.callouts") == {"none": 1, "internal": 1}


def test_turning_errtrace_off_puts_the_methods_back(otel):
    before = dict(vars(sqlite3.Connection)), dict(vars(sqlite3.Cursor))
    errtrace.instrument()
    assert vars(sqlite3.Cursor) != before[1]
    errtrace.uninstrument()
    assert (vars(sqlite3.Connection), vars(sqlite3.Cursor)) == before


def test_a_write_that_overlaps_another_threads_commit_is_unknown(service):
    def handler():
        with closing(sqlite3.connect(":memory:", check_same_thread=False, isolation_level=None)) as db:
            db.execute("create table a (x)")

            def rows():
                yield [1]
                (other := threading.Thread(target=db.execute, args=["begin"])).start()
                other.join()

            db.executemany("insert into a values (?)", rows())
            db.rollback()
        raise KeyError

    service.handle(handler, "POST")
    assert service.server()["effects.unknown"] == ("sqlite: INSERT a",)


def test_the_commit_of_rows_that_were_changed_unseen_is_listed(service):
    def handler():
        with closing(sqlite3.connect(":memory:")) as db, db, suppress_instrumentation():
            db.execute("create table a (x)")
            db.execute("insert into a values (1)")
        raise KeyError

    service.handle(handler, "POST")
    assert service.server()["effects.applied"] == ("sqlite: COMMIT (SQL)",)


def test_errtraces_own_store_is_not_recorded(otel, tmp_path):
    errtrace.instrument()
    with closing(files._connect(tmp_path / "traces.db", "mode=rwc")) as db:
        db.execute("create table a (x)")
    assert otel.counts("errtrace.callouts") == {}


def test_an_open_block_is_not_listed_beside_the_call_inside_it(service):

    seen = []

    def handler():
        with errtrace.dependency("main"), closing(sqlite3.connect(":memory:")) as db:
            db.execute("create table a (x)")
            seen.extend(current_scope.get().effects.attributes().values())

    service.handle(handler)
    assert seen == [["main: CREATE TABLE a"]]
