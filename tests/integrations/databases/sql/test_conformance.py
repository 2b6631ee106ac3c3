"""What every SQL driver must do alike, on real servers."""

import contextlib
import gc
import select
import socket
import threading
import time
import weakref

import pytest
from opentelemetry.trace import SpanKind

import errtrace
from errtrace.startup.integrations import INTEGRATIONS
from tests.support.databases import is_mariadb
from tests.support.handler_service import holds
from tests.support.programs import free_port
from tests.support.sql_drivers import SYSTEMS, Driver
from tests.support.telemetry import facts

SERVED = [name for name in SYSTEMS if name != "sqlite3"]
POSTGRES = [name for name in SYSTEMS if SYSTEMS[name] == "postgresql"]
MYSQL = [name for name in SYSTEMS if SYSTEMS[name] == "mysql"]
INSTRUMENTORS = {
    "sqlite3": "SQLite3Instrumentor",
    "psycopg": "PsycopgInstrumentor",
    "psycopg2": "Psycopg2Instrumentor",
    "asyncpg": "AsyncPGInstrumentor",
    "pymysql": "PyMySQLInstrumentor",
}


def only(names):
    return pytest.mark.parametrize("driver", names, indirect=True)


@pytest.fixture(params=SYSTEMS)
def driver(request):
    driver = Driver.at_fixture(request.param, request)
    with driver.connect() as db:
        for table in ("orders", "stock"):
            db.execute(f"create table if not exists {table} (x int primary key)")
            db.execute(f"delete from {table}")
    return driver


@pytest.fixture
def run(service, driver):
    """Serve a POST whose handler is given a connection, and then crashes unless `crash` is False."""

    def run(work, *, crash=True, **options):
        def handler():
            with driver.connect(**options) as db:
                work(db)
            if crash:
                raise KeyError

        return service.handle(handler, "POST")

    return run


def effects(service):
    found = service.server()
    kinds = [kind for kind in ("applied", "unknown", "rolled_back") if f"effects.{kind}" in found]
    return {kind: [each.partition(": ")[2] for each in found[f"effects.{kind}"]] for kind in kinds}


#: MySQL makes no error of a sleep that it cuts short, unless the query has more to do.
MYSQL_SLEEP = "1 from (select 1 x union select 2) a where sleep(x) = 0"


def slow(db):
    db.execute("select pg_sleep(5)" if db.driver.system == "postgresql" else f"select {MYSQL_SLEEP}")


def mysql_limit(milliseconds):
    return (
        f"max_statement_time = {milliseconds / 1000}"
        if is_mariadb()
        else f"max_execution_time = {milliseconds}"
    )


def test_every_row_of_the_table_is_here():
    rows = {row.name for row in INTEGRATIONS if row.role == "database"}
    assert rows - {"redis", "valkey", "sqlalchemy"} <= set(SYSTEMS)


def test_a_query_is_one_span_and_one_count_with_no_values(service, driver, run):
    sql = f"select x from orders where x = {driver.mark} and 'secret' <> ''"
    assert run(lambda db: db.execute(sql, 4711), crash=False).status_code == 200
    connect, query = service.otel.clients()
    assert (connect.name, query.name) == ("connect", "SELECT orders")
    assert query.parent.span_id == service.otel.server().context.span_id
    assert query.attributes["db.system.name"] == driver.system
    assert query.attributes["db.query.text"].endswith("and ? <> ?")
    assert query.attributes.get("server.port") == (None if driver.system == "sqlite" else driver.place)
    assert not any(value in str(dict(query.attributes)) for value in ("secret", "4711"))
    source = "library_default" if driver.system == "sqlite" else "unknown"
    holds(facts(query), dependency__name=driver.system, timeout__source=source)
    assert facts(connect)["timeout.source"] != "unbounded"
    assert service.counts() == {"none": 2}


def test_every_entry_point_is_recorded_once(service, driver, run):
    def work(db):
        for way in range(len(db.ways())):
            db.run(f"insert into orders values ({way})", way)
        for shortcut in (False, True):
            db.many(f"insert into orders values ({driver.mark})", [20 + shortcut], shortcut)
            db.script(f"insert into orders values ({30 + shortcut})", shortcut)

    run(work)
    count = service.counts()["none"] - 1
    with driver.connect() as db:
        assert len(db.column("select x from orders")) == count
    assert effects(service) == {"applied": ["INSERT orders"] * count}


def test_commits_rollbacks_and_savepoints_are_listed(service, run):
    def work(db):
        db.execute("insert into orders values (1)")
        db.execute("savepoint a")
        db.execute("delete from orders")
        db.execute("rollback to savepoint a")
        db.execute("update stock set x = 2")
        db.commit()
        db.execute("insert into stock values (1)")
        db.rollback()

    run(work, autocommit=False)
    assert effects(service) == {
        "applied": ["COMMIT (INSERT orders, UPDATE stock)"],
        "rolled_back": ["ROLLBACK TO SAVEPOINT (DELETE orders)", "ROLLBACK (INSERT stock)"],
    }


def test_a_handled_duplicate_is_no_outage_and_no_effect(service, driver, run):
    def work(db):
        for _ in range(2):
            with contextlib.suppress(Exception):
                db.execute("insert into orders values (1)")

    assert run(work).status_code == 500
    holds(service.failure(), failure__class="conflict", outcome="not_applied")
    holds(service.server(), failure__class="internal", dependency__suspect=None)
    assert service.server()["effects.applied"] == (f"{driver.system}: INSERT orders",)
    assert list(effects(service)) == ["applied"]


def test_closing_without_a_commit(service, driver, run):
    run(lambda db: db.execute("insert into orders values (1)"), autocommit=False)
    if driver.system == "mysql":
        assert effects(service) == {"unknown": ["ROLLBACK (INSERT orders), unconfirmed"]}
    else:
        assert effects(service) == {"rolled_back": ["ROLLBACK (INSERT orders)"]}


def test_a_transaction_that_passes_to_the_next_request(service, driver):
    def failing(step):
        def handler():
            step()
            raise KeyError

        service.otel.exporter.clear()
        service.handle(handler, "POST")
        return effects(service)

    options = {"check_same_thread": False} if driver.system == "sqlite" else {}
    with driver.connect(autocommit=False, **options) as db:
        first = failing(lambda: db.execute("insert into orders values (1)"))
        assert first == {"unknown": ["transaction (INSERT orders), still open"]}
        assert failing(db.commit) == {"applied": ["COMMIT (INSERT orders)"]}


@only(POSTGRES)
def test_the_commit_of_a_failed_transaction_rolls_back(service, run):
    def work(db):
        db.execute("insert into orders values (1)")
        with contextlib.suppress(Exception):
            db.execute("select 1 / 0")
        db.commit()

    run(work, autocommit=False)
    assert effects(service) == {"rolled_back": ["ROLLBACK (INSERT orders)"]}


@only(MYSQL)
@pytest.mark.parametrize("forgets", [False, True])
def test_a_rollback_leaves_a_table_with_no_transactions_unknown(service, run, forgets):
    def work(db):
        db.execute("create temporary table plain (x int) engine=MyISAM")
        db.execute("begin")
        db.execute("insert into plain values (1)")
        db.raw.autocommit(not forgets)
        db.rollback()

    run(work)
    assert effects(service)["unknown"] == ["ROLLBACK (INSERT plain), perhaps not all undone"]


@only(["psycopg", "psycopg-async", "psycopg2"])
def test_two_phases(service, run):
    def work(db):
        for table, end in (("orders", db.raw.tpc_commit), ("stock", db.raw.tpc_rollback)):
            db.wait(db.raw.tpc_begin(table))
            db.execute(f"insert into {table} values (1)")
            db.wait(db.raw.tpc_prepare())
            db.wait(end())

    run(work, autocommit=False)
    assert effects(service) == {
        "applied": ["COMMIT (INSERT orders)"],
        "rolled_back": ["ROLLBACK (INSERT stock)"],
    }


@contextlib.contextmanager
def losing_the_answer_to_commit(port):
    """A relay on loopback, which passes a COMMIT on and hangs up in place of the server's answer."""

    def relay():
        with listener.accept()[0] as client, socket.create_connection(("127.0.0.1", port)) as server:
            committed = False
            while True:
                for source in select.select([client, server], [], [], 20)[0] or [None]:
                    data = source and source.recv(65536)
                    if not data or (committed and source is server):
                        return
                    committed = committed or (
                        source is client and b"COMMIT" in data.upper().replace(b"AUTOC", b"")
                    )
                    (server if source is client else client).sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        (thread := threading.Thread(target=relay)).start()
        yield listener.getsockname()[1]
        thread.join()


@only(SERVED)
def test_a_connection_lost_during_commit(service, driver, run):
    def work(db):
        db.execute("insert into orders values (1)")
        db.commit()

    service.settings, port = {"effects_tracked": True}, driver.place
    plain = {"pymysql": {"ssl_disabled": True}, "mysqlclient": {"ssl_mode": "DISABLED"}}.get(driver.name, {})
    with losing_the_answer_to_commit(port) as driver.place:
        response = run(work, autocommit=False, **plain)
    assert (response.status_code, response.json()["retry"]) == (502, "verify_first")
    assert effects(service) == {"unknown": ["COMMIT (INSERT orders), reset"]}
    with Driver(driver.name, port).connect() as db:
        assert db.column("select x from orders") == [1]


@only(SERVED)
def test_failing_to_connect_is_a_call(service, driver, run):
    driver.place, service.settings = free_port(), {"effects_tracked": True}
    service.settings["dependencies"] = {"main": {"hosts": [f"127.0.0.1:{driver.place}"]}}
    assert run(None).status_code == 503
    holds(service.failure(), dependency__name="main", failure__cause="refused", outcome="not_applied")
    assert service.counts() == {"dependency": 1}


@only(SERVED)
@pytest.mark.parametrize("way", ["option", "set", "unseen"])
def test_a_statement_timeout_has_its_budget(service, driver, run, way):
    postgres = driver.system == "postgresql"
    setting = "set statement_timeout = '40ms'" if postgres else f"set session {mysql_limit(40)}"
    option = {"options": "-c statement_timeout=40"} if postgres else {"init_command": setting}
    if driver.name == "asyncpg":
        option = {"server_settings": {"statement_timeout": "40"}}

    def work(db):
        if way == "set":
            db.execute(setting)
        if way == "unseen" and postgres:
            db.execute(f"do $$ begin {setting}; end $$")
        elif way == "unseen":
            db.execute(f"prepare hidden from '{setting}'")
            db.execute("execute hidden")
        slow(db)

    assert run(work, **option if way == "option" else {}).status_code == 504
    budget, source = (None, "server") if way == "unseen" else (40, "set")
    for found in (service.failure(), service.server()):
        holds(found, dependency__name=driver.system, timeout__budget_ms=budget, timeout__source=source)
        assert found["timeout.elapsed_ms"] >= 39


@only(MYSQL)
@pytest.mark.parametrize("sessions", [0, 50, 9000])
def test_a_statements_own_limit_overrides_the_sessions_for_once(service, run, sessions):
    own = (
        f"set statement {mysql_limit(150)} for select"
        if is_mariadb()
        else "select /*+ MAX_EXECUTION_TIME(150) */"
    )

    def work(db):
        db.execute(f"set {mysql_limit(sessions)}")
        db.execute(f"{own} 1")
        db.execute("select 'it\\'s /*+ MAX_EXECUTION_TIME(7) */'")
        db.execute(f"{own} {MYSQL_SLEEP}")

    run(work)
    assert [each.get("timeout.budget_ms") for each in service.calls()[-3:]] == [150, sessions or None, 150]
    holds(service.server(), failure__cause="timeout", timeout__budget_ms=150, timeout__source="set")


@only(MYSQL)
def test_a_limit_that_the_server_does_not_apply_is_no_budget(service, run):
    """MySQL limits only a SELECT, and MariaDB takes a hint for a comment."""

    def work(db):
        db.execute(f"set {mysql_limit(5000)}")
        db.execute("update orders set x = 1")
        db.execute("select /*+ MAX_EXECUTION_TIME(0) */ 1")
        db.execute("select /*+ NO_ICP(orders) max_execution_time(700) */ x from orders")

    run(work)
    budgets = [each.get("timeout.budget_ms") for each in service.calls()[-3:]]
    assert budgets == ([5000, 5000, 5000] if is_mariadb() else [None, 5000, 700])


@only(MYSQL)
def test_a_wait_for_a_metadata_lock_has_its_own_budget(service, driver, run):
    def work(db):
        db.execute("set innodb_lock_wait_timeout = 20, lock_wait_timeout = 1")
        db.execute("insert into orders values (1)")

    with driver.connect() as holder:
        holder.execute("lock tables orders write")
        run(work)
    holds(service.failure(), timeout__budget_ms=1000, timeout__source="set", outcome="not_applied")


@only(POSTGRES)
def test_a_limit_ends_with_its_transaction_or_its_rollback(service, driver, run):
    def work(db):
        db.execute(f"select set_config('statement_timeout', {driver.mark}, true)", "7s")
        db.execute("select 1")
        db.commit()
        db.execute("set statement_timeout to 8000")
        db.execute("select 1")
        db.rollback()
        db.execute("select 1")

    run(work, autocommit=False)
    spans = [span for span in service.otel.clients() if span.attributes.get("db.query.text") == "select ?"]
    assert [facts(span).get("timeout.budget_ms") for span in spans] == [7000, 8000, None]


@only(["psycopg", "psycopg2"])
def test_a_named_cursors_timeout_has_its_budget(service, run):
    def work(db):
        db.execute("set statement_timeout = 200")
        with db.raw.cursor("rows") as cursor:
            cursor.execute("select pg_sleep(5)")
            cursor.fetchmany(10)

    run(work, autocommit=False)
    holds(service.server(), failure__cause="timeout", timeout__budget_ms=200)


@only(["asyncpg"])
def test_a_limit_that_began_to_run_at_prepare_is_still_the_budget(service, run):
    def work(db):
        db.execute("set statement_timeout = 400")
        statement = db.wait(db.raw.prepare("select pg_sleep(5)"))
        time.sleep(0.1)
        db.wait(statement.fetch())

    run(work)
    holds(service.failure(), timeout__budget_ms=400, timeout__source="set")


@only(["asyncpg", *MYSQL])
def test_the_clients_own_timeout(service, driver, run):
    limit = 1 if driver.name == "mysqlclient" else 0.3
    sleep = "select pg_sleep(3)" if driver.name == "asyncpg" else "select sleep(3)"
    option = "command_timeout" if driver.name == "asyncpg" else "read_timeout"
    assert run(lambda db: db.execute(sleep), **{option: limit}).status_code == 504
    holds(service.server(), failure__cause="timeout", timeout__budget_ms=limit * 1000, timeout__source="set")


def test_a_wait_for_a_lock_has_its_budget(service, driver, run):
    setting, budget = {
        "postgresql": ("set lock_timeout = 30", 30),
        "mysql": ("set innodb_lock_wait_timeout = 1", 1000),
        "sqlite": ("pragma busy_timeout = 30", 30),
    }[driver.system]
    with driver.connect(autocommit=False) as holder:
        holder.execute("insert into orders values (1)")
        run(lambda db: [db.execute(setting), db.execute("insert into orders values (1)")])
    holds(service.failure(), timeout__budget_ms=budget, timeout__source="set", outcome="not_applied")
    assert effects(service) == {}


def test_a_block_keeps_its_name_and_budget_and_is_counted_once(service, driver, run):
    def work(db):
        with errtrace.dependency("postgres", timeout=2):
            db.execute("insert into orders values (1)")

    run(work)
    assert service.otel.counts("errtrace.callouts", "errtrace.dependency.name")["postgres"] == 1
    holds(service.calls()[-1], dependency__name="postgres", timeout__budget_ms=2000)
    assert service.server()["effects.applied"] == ("postgres: INSERT orders",)


@only(["sqlite3", "pymysql"])
def test_thousands_of_queries_keep_their_count_and_few_spans(service, driver, run):
    run(lambda db: [db.execute(f"select x from orders where x = {number}") for number in range(3000)])
    (summary,) = service.otel.spans(SpanKind.INTERNAL)
    assert service.counts() == {"none": 3001}
    assert len(service.calls()) + facts(summary)["omitted.count"] == 3001
    assert len(service.otel.spans()) < 300
    assert summary.attributes["db.query.text"] == "select x from orders where x = ?"


def test_nothing_of_the_applications_is_kept_alive(service, driver, run):
    class Number(int if driver.system == "mysql" else str):
        pass

    watched = []

    def work(db):
        value = Number(1)
        with contextlib.suppress(Exception):
            db.execute(f"insert into orders values ({driver.mark})", value)
        watched.extend(weakref.ref(each) for each in (db.raw, value) if type(each).__weakrefoffset__)

    run(work, crash=False)
    gc.collect()
    assert watched
    assert [each() for each in watched] == [None] * len(watched)


@only(INSTRUMENTORS)
@pytest.mark.parametrize("first", ["errtrace", "contrib"])
def test_contribs_span_is_shared(service, driver, run, first):
    module = pytest.importorskip(f"opentelemetry.instrumentation.{driver.name}")
    instrumentor = getattr(module, INSTRUMENTORS[driver.name])()
    if first == "errtrace":
        errtrace.instrument()
    instrumentor.instrument(skip_dep_check=True)
    try:
        run(lambda db: [db.execute("insert into orders values (1)") for _ in range(2)])
    finally:
        instrumentor.uninstrument()
    _, done, refused = service.otel.clients()
    assert {span.instrumentation_scope.name for span in (done, refused)} == {module.__name__}
    holds(facts(done), dependency__name=driver.system)
    holds(facts(refused), failure__class="conflict")
    assert [event.name for event in refused.events] == ["exception"]
    assert service.counts() == {"none": 2, "conflict": 1}
    assert effects(service) == {"applied": ["INSERT orders"]}

    service.otel.exporter.clear()
    run(lambda db: db.execute("select 1"))
    assert [span.instrumentation_scope.name for span in service.otel.clients()] == ["errtrace"] * 2
