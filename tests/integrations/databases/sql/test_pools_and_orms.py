"""Waits for a pool, and SQLAlchemy and Django through their drivers."""

import contextlib
import pickle
import subprocess
import sys

import asyncpg
import psycopg
import psycopg2.pool
import psycopg_pool
import pytest
import sqlalchemy

import errtrace
from tests.support.handler_service import holds
from tests.support.service import ROOT

SMALL = {"pool_size": 1, "max_overflow": 0, "pool_timeout": 0.05}


async def psycopg_sync(url):
    with psycopg_pool.ConnectionPool(url, min_size=1, open=False) as pool, pool.connection():
        pool.getconn(0.05)


async def psycopg_async(url):
    async with psycopg_pool.AsyncConnectionPool(url, min_size=1, open=False) as pool, pool.connection():
        await pool.getconn(0.05)


async def asyncpg_pool(url):
    async with asyncpg.create_pool(url, min_size=1, max_size=1) as pool, pool.acquire():
        await pool.acquire(timeout=0.05)


async def psycopg2_pool(url):
    pool = psycopg2.pool.ThreadedConnectionPool(1, 1, url)
    with contextlib.closing(pool.getconn()):
        pool.getconn()


async def sqlalchemy_sync(url):
    engine = sqlalchemy.create_engine(url.replace(":", "+psycopg2:", 1), **SMALL)
    try:
        with engine.connect():
            engine.connect()
    finally:
        engine.dispose()


async def sqlalchemy_async(url):
    pytest.importorskip("greenlet")
    from sqlalchemy.ext.asyncio import create_async_engine

    engine = create_async_engine(url.replace(":", "+asyncpg:", 1), **SMALL)
    try:
        async with engine.connect():
            await engine.connect()
    finally:
        await engine.dispose()


@pytest.mark.parametrize(
    "exhaust", [psycopg_sync, psycopg_async, asyncpg_pool, psycopg2_pool, sqlalchemy_sync, sqlalchemy_async]
)
def test_a_pool_that_runs_out(service, postgres, exhaust):
    async def handler():
        await exhaust(postgres.url)

    if exhaust is sqlalchemy_async:
        pytest.importorskip("greenlet")
    service.settings = {"dependencies": {"main": {"hosts": ["127.0.0.1"]}}}
    assert service.handle(handler).status_code == 503
    budget = None if exhaust is psycopg2_pool else 50
    for found in (service.failure(), service.server()):
        holds(found, dependency__name="main", failure__cause="pool", timeout__budget_ms=budget)
    assert service.counts()["dependency"] == 1


@pytest.mark.parametrize("driver", ["asyncpg", "psycopg"])
def test_sqlalchemy_is_counted_once(service, postgres, driver):
    pytest.importorskip("greenlet")
    from sqlalchemy.ext.asyncio import create_async_engine

    async def handler():
        engine = create_async_engine(postgres.url.replace(":", f"+{driver}:", 1))
        try:
            async with engine.begin() as connection:
                await connection.exec_driver_sql("create temporary table a (x int)")
                await connection.execute(sqlalchemy.text("insert into a values (:x)"), [{"x": 1}, {"x": 2}])
            async with engine.begin() as connection:
                await connection.exec_driver_sql("delete from a")
                await connection.exec_driver_sql("set local statement_timeout = 50")
                await connection.exec_driver_sql("select pg_sleep(5)")
        finally:
            await engine.dispose()

    assert service.handle(handler, "POST").status_code == 504
    holds(
        service.server(),
        timeout__budget_ms=50,
        effects__applied=("postgresql: COMMIT (CREATE TABLE a, INSERT a)",),
        effects__rolled_back=("postgresql: ROLLBACK (DELETE a)",),
        effects__unknown=None,
    )
    names = [span.name for span in service.otel.clients()]
    assert (names.count("INSERT a"), names.count("DELETE a")) == (1, 1)


def test_psycopgs_pipeline_copy_and_stream(service, postgres):
    def handler():
        with psycopg.connect(postgres.url, autocommit=True) as db:
            db.execute("create temporary table a (x int)")
            with db.pipeline(), db.transaction():
                db.execute("insert into a values (1)")
            with db.cursor().copy("copy a from stdin") as copy:
                copy.write_row([2])
            assert list(db.cursor().stream("delete from a returning x")) == [(1,), (2,)]
            with contextlib.closing(db.cursor().stream("select generate_series(1, 9)")) as rows:
                next(rows)
        raise KeyError

    service.handle(handler, "POST")
    done = ("CREATE TABLE a", "COMMIT (INSERT a)", "COPY a", "DELETE a")
    holds(
        service.server(),
        failure__class="internal",
        effects__applied=tuple(f"postgresql: {each}" for each in done),
        effects__unknown=None,
    )
    assert [span.name for span in service.otel.clients()][-1] == "SELECT"


DJANGO = """
import contextlib, sys
import django, errtrace
from django.conf import settings
from django.db import connection, models, transaction
from errtrace.runtime.scope import WorkScope, current_scope
from opentelemetry.sdk.trace import TracerProvider

errtrace.instrument(tracer_provider=TracerProvider())
database = {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}
if len(sys.argv) > 1:
    database = {"ENGINE": "django.db.backends.postgresql", "NAME": "postgres", "USER": "postgres"}
    database |= {"HOST": "127.0.0.1", "PORT": sys.argv[1]}
settings.configure(DATABASES={"default": database}, USE_TZ=True)
django.setup()

class Order(models.Model):
    class Meta:
        app_label = "shop"

connection.cursor().execute("create temporary table shop_order (id integer primary key)")
current_scope.set(scope := WorkScope("request"))
with transaction.atomic():
    Order.objects.create(id=1)
    with contextlib.suppress(Exception), transaction.atomic():
        Order.objects.filter(id=1).update(id=2)
        Order.objects.create(id=2)
with contextlib.suppress(KeyError), transaction.atomic():
    Order.objects.all().delete()
    raise KeyError
print(*(entry.partition(": ")[2] for each in scope.effects.attributes().values() for entry in each), sep="|")
"""


@pytest.mark.parametrize("system", ["sqlite", "postgresql"])
def test_djangos_atomic(system, postgres):
    command = [sys.executable, "-c", DJANGO, *[str(postgres.port)] * (system == "postgresql")]
    result = subprocess.run(command, capture_output=True, text=True, timeout=90, cwd=ROOT)
    assert set(result.stdout.strip().split("|")) == {
        "COMMIT (INSERT shop_order)",
        "ROLLBACK TO SAVEPOINT (UPDATE shop_order)",
        "ROLLBACK (DELETE shop_order)",
    }, result.stderr
    assert "errtrace step" not in result.stderr


def test_psycopg2s_error_keeps_its_code_in_a_pickle(service, postgres):
    async def handler():
        with contextlib.closing(psycopg2.connect(postgres.url)) as connection:
            connection.cursor().execute("SELECT * FROM missing")

    service.handle(handler)
    errtrace.classify(service.error)
    assert pickle.loads(pickle.dumps(service.error)).pgcode == "42P01"
