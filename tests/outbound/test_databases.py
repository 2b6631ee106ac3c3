"""Real drivers' errors that escape a handler, with and without dependency()."""

import contextlib
import sqlite3

import asyncpg
import psycopg
import pytest
import redis
import sqlalchemy
from redis.backoff import NoBackoff
from redis.retry import Retry

import errtrace
from tests.support.databases import postgres_fixture, redis_fixture  # noqa: F401
from tests.support.handler_service import holds
from tests.support.upstream import refusing

DUPLICATE = ["create temporary table t (x text unique)", *["insert into t values ('secret')"] * 2]
SERIALIZATION = "do $$ begin raise exception using errcode = '40001'; end $$"


@pytest.fixture(params=[None, "main"], ids=["bare", "in-a-block"])
def check(request, service):
    """Run the work in a POST's handler, and check what its client and the operator are told."""
    name = request.param

    def check(work, status, kind, verdict, driver, **more):
        async def handler():
            with errtrace.dependency(name, timeout=1) if name else contextlib.nullcontext():
                await (work() or _nothing())

        response = service.handle(handler, "POST")
        assert (response.status_code, response.json()["retry"]) == (status, verdict)
        assert "secret" not in response.text + service.otel.server().to_json()
        blamed = None if kind == "internal" else name or driver
        holds(
            service.server(), failure__class=kind, dependency__name=blamed, dependency__suspect=None, **more
        )
        if name:
            holds(
                service.failure(), failure__class=kind, dependency__name=name, timeout__budget_ms=1000, **more
            )
        assert errtrace.classify(service.error).failure_class == kind

    return check


async def _nothing():
    pass


@pytest.mark.parametrize(
    ("statements", "status", "kind", "verdict", "more"),
    [
        (DUPLICATE, 409, "conflict", "never", {"failure__code": "23505"}),
        ([SERIALIZATION], 409, "conflict", "backoff", {"failure__code": "40001"}),
        (["selec 1"], 500, "internal", "verify_first", {}),
        (["set statement_timeout = 20", "select pg_sleep(9)"], 504, "dependency", "verify_first", {}),
        (["select pg_terminate_backend(pg_backend_pid())"], 502, "dependency", "verify_first", {}),
    ],
    ids=["duplicate", "serialization", "syntax", "timeout", "lost"],
)
@pytest.mark.parametrize("driver", ["psycopg", "asyncpg"])
def test_postgres(check, postgres, driver, statements, status, kind, verdict, more):
    def with_psycopg():
        with psycopg.connect(postgres.url, autocommit=True) as connection:
            for statement in statements:
                connection.execute(statement)

    async def with_asyncpg():
        connection = await asyncpg.connect(postgres.url)
        try:
            for statement in statements:
                await connection.execute(statement)
        finally:
            await connection.close()

    check(with_psycopg if driver == "psycopg" else with_asyncpg, status, kind, verdict, "postgresql", **more)


def test_sqlalchemy_over_sqlite(check):
    def work():
        engine = sqlalchemy.create_engine("sqlite://", poolclass=sqlalchemy.NullPool)
        with engine.connect() as connection:
            for statement in DUPLICATE:
                connection.exec_driver_sql(statement)

    check(work, 409, "conflict", "never", "sqlite")


def test_a_locked_sqlite_file(check, tmp_path):
    def work():
        with (
            contextlib.closing(sqlite3.connect(tmp_path / "db")) as holder,
            contextlib.closing(sqlite3.connect(tmp_path / "db", timeout=0.01)) as waiter,
        ):
            holder.execute("begin exclusive")
            waiter.execute("create table t (x)")

    check(work, 504, "dependency", "verify_first", "sqlite", failure__cause="timeout")


def redis_at(port):
    return redis.Redis("127.0.0.1", port, socket_timeout=0.2, retry=Retry(NoBackoff(), 0))


def test_redis_times_out(check, redis_instance):
    def work():
        with redis_at(redis_instance.port) as client:
            client.execute_command("WAIT", 1, 2000)

    check(work, 504, "dependency", "verify_first", "redis", failure__cause="timeout", timeout__phase="read")


def test_redis_is_down(check):
    with refusing() as url, redis_at(int(url.rpartition(":")[2][:-1])) as client:
        check(client.ping, 502, "dependency", "verify_first", "redis", failure__cause="refused")
