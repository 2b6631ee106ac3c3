"""Every SQL driver behind one small blocking interface, so that one test can be put to them all."""

import asyncio
import contextlib
import inspect
import sqlite3
from importlib import import_module

import pytest

SYSTEMS = {
    "sqlite3": "sqlite",
    "psycopg": "postgresql",
    "psycopg-async": "postgresql",
    "psycopg2": "postgresql",
    "asyncpg": "postgresql",
    "pymysql": "mysql",
    "mysqlclient": "mysql",
}
MODULES = {"psycopg-async": "psycopg", "mysqlclient": "MySQLdb"}


class Driver:
    """`place` is a server's port, or SQLite's file."""

    def __init__(self, name, place):
        self.name, self.place, self.system = name, place, SYSTEMS[name]
        self.module = pytest.importorskip(MODULES.get(name, name))
        self.mark = {"sqlite3": "?", "asyncpg": "$1"}.get(name, "%s")

    @classmethod
    def at_fixture(cls, name, request):
        if name == "sqlite3":
            return cls(name, request.getfixturevalue("tmp_path") / "shop.db")
        return cls(name, request.getfixturevalue("mysql" if SYSTEMS[name] == "mysql" else "postgres").port)

    @contextlib.contextmanager
    def connect(self, autocommit=True, **options):
        with contextlib.closing(asyncio.new_event_loop()) as loop:
            connection = Connection(self, loop, autocommit)
            connection.raw = connection.wait(self._open(autocommit, options))
            try:
                if self.name == "psycopg2":
                    connection.raw.autocommit = autocommit
                yield connection
            finally:
                with contextlib.suppress(Exception):
                    connection.close()

    def _open(self, autocommit, options):
        if self.system == "sqlite":
            return sqlite3.connect(self.place, isolation_level=None if autocommit else "", **options)
        if self.system == "mysql":
            where = {"host": "127.0.0.1", "port": self.place, "user": "root", "database": "test"}
            return self.module.connect(**where, autocommit=autocommit, **options)
        if self.name.startswith("psycopg") and self.name != "psycopg2":
            options = options | {"autocommit": autocommit}
        opener = import_module("psycopg").AsyncConnection if self.name == "psycopg-async" else self.module
        return opener.connect(self.url, **options)

    @property
    def url(self):
        return f"postgresql://postgres@127.0.0.1:{self.place}/postgres"


class Connection:
    def __init__(self, driver, loop, autocommit):
        self.driver, self.loop, self.autocommit = driver, loop, autocommit
        self._asyncpg = driver.name == "asyncpg"

    def wait(self, result):
        return self.loop.run_until_complete(result) if inspect.isawaitable(result) else result

    def _begin(self):
        """asyncpg has only autocommit."""
        if not (self.autocommit or self.raw.is_in_transaction()):
            self.wait(self.raw.execute("begin"))

    def ways(self):
        """Every entry point that runs one statement with no parameters."""
        raw, wait = self.raw, self.wait
        if self._asyncpg:
            prepared = [
                lambda sql, name=name: getattr(wait(raw.prepare(sql)), name)()
                for name in ("fetch", "fetchval")
            ]
            many = [
                lambda sql: raw.fetchmany(sql, [()]),
                lambda sql: wait(raw.prepare(sql)).executemany([()]),
            ]
            return [raw.execute, raw.fetch, raw.fetchrow, raw.fetchval, *prepared, *many]
        ways = [lambda sql: raw.cursor().execute(sql)]
        if self.driver.system == "mysql":
            unbuffered = import_module(f"{self.driver.module.__name__}.cursors").SSCursor
            return [*ways, self._query, lambda sql: self._drained(raw.cursor(unbuffered), sql)]
        if self.driver.name == "psycopg2":
            factory = import_module("psycopg2.extras").DictCursor
            return [*ways, lambda sql: raw.cursor(cursor_factory=factory).execute(sql.encode())]
        if self.driver.name == "sqlite3":
            return [*ways, raw.execute, lambda sql: sqlite3.Cursor(raw).execute(sql)]
        psycopg = self.driver.module
        client = psycopg.ClientCursor if self.driver.name == "psycopg" else psycopg.AsyncClientCursor
        return [*ways, raw.execute, lambda sql: client(raw).execute(query=psycopg.sql.SQL(sql))]

    def _query(self, sql):
        self.raw.query(sql)
        if self.driver.name == "mysqlclient":
            self.raw.store_result()

    def _drained(self, cursor, sql):
        with cursor:
            cursor.execute(sql)

    def run(self, sql, way):
        if self._asyncpg:
            self._begin()
        self.wait(self.ways()[way % len(self.ways())](sql))

    def execute(self, sql, *values):
        if self._asyncpg:
            self._begin()
            return self.wait(self.raw.execute(sql, *values))
        cursor = self.raw.cursor()
        self.wait(cursor.execute(sql, *([values] if values else [])))
        return cursor

    def _runner(self, shortcut):
        if self._asyncpg:
            self._begin()
        return (
            self.raw if self._asyncpg or (shortcut and self.driver.name == "sqlite3") else self.raw.cursor()
        )

    def many(self, sql, values, shortcut=False):
        self.wait(self._runner(shortcut).executemany(sql, [(value,) for value in values]))

    def script(self, sql, shortcut=False):
        cursor = (
            self._runner(shortcut).executescript(sql) if self.driver.system == "sqlite" else self.execute(sql)
        )
        while self.driver.system == "mysql" and cursor.nextset():
            pass

    def column(self, sql):
        rows = self.raw.fetch(sql) if self._asyncpg else self.execute(sql).fetchall()
        return [row[0] for row in self.wait(rows)]

    def commit(self):
        self.wait(self.raw.execute("commit") if self._asyncpg else self.raw.commit())

    def rollback(self):
        self.wait(self.raw.execute("rollback") if self._asyncpg else self.raw.rollback())

    def close(self):
        self.wait(self.raw.close())
