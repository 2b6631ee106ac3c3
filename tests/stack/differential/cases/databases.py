"""Database drivers, whose objects and errors errtrace reads."""

from contextlib import closing
from urllib.parse import urlsplit

from tests.stack.differential.case import address, attempt, probe, saw


@probe(needs=["postgres"])
def postgres():
    import psycopg

    with psycopg.connect(address("postgres"), autocommit=True) as connection:
        saw("types", [type(connection), type(connection.cursor())])
        saw("error", attempt(connection.execute, "select 1 / 0"))
        return connection.execute("select 1").fetchall()


@probe(needs=["redis"])
def redis():
    import redis

    with redis.Redis.from_url(address("redis")) as client:
        saw("error", attempt(client.execute_command, "NO-SUCH-COMMAND"))
        return type(client), client.echo("hello")


def _exercise(connection, mark):
    """What any DB-API connection is put through."""
    cursor = connection.cursor()
    saw("types", [type(connection), type(cursor), sorted(getattr(connection, "__dict__", ()))])
    saw("members", [dir(connection), dir(cursor)])
    cursor.execute("create temporary table seen (x int primary key)")
    saw("many", attempt(lambda: cursor.executemany(f"insert into seen values ({mark})", [(1,), (2,)]) and 0))
    connection.commit()
    saw("duplicate", attempt(cursor.execute, f"insert into seen values ({mark})", (1,)))
    connection.rollback()
    saw("misuse", [attempt(cursor.execute), attempt(cursor.execute, 5), attempt(connection.commit, 1)])
    connection.rollback()
    cursor.execute("select x from seen order by x")
    rows = list(cursor.fetchall())
    connection.close()
    saw("closed", [attempt(cursor.execute, "select 1"), attempt(connection.commit)])
    return rows


def _mysql():
    url = urlsplit(address("mysql"))
    return {"host": url.hostname, "port": url.port, "user": url.username, "database": url.path[1:]}


@probe(needs=["postgres"])
def psycopg_transactions():
    import psycopg

    return _exercise(psycopg.connect(address("postgres")), "%s")


@probe(needs=["postgres"])
def psycopg_blocks_and_streams():
    import psycopg
    import psycopg_pool

    with (
        psycopg_pool.ConnectionPool(address("postgres"), min_size=1, max_size=1, open=True) as pool,
        pool.connection() as connection,
    ):
        saw("pool", [type(connection), attempt(pool.getconn, 0.01)])
        cursor = connection.execute("create temporary table seen (x int primary key)")
        with cursor.copy("copy seen from stdin") as copy:
            saw("copy", type(copy))
            copy.write_row((1,))
        with connection.transaction() as block:
            saw("block", type(block))
            cursor.execute("insert into seen values (2)")
            raise psycopg.Rollback
        with connection.pipeline() as pipeline:
            cursor.execute("insert into seen values (3)")
            saw("pipeline", [type(pipeline), pipeline.sync()])
        saw("stream", list(cursor.stream("select x from seen order by x")))
        with connection.cursor("named") as named:
            saw("named", [named.execute("select x from seen order by x").fetchone(), named.fetchall()])
        saw("failed stream", attempt(list, cursor.stream("select 1 / 0")))
        connection.rollback()


@probe(needs=["postgres"])
async def psycopg_awaited():
    import asyncio

    import psycopg
    import psycopg_pool

    async with (
        psycopg_pool.AsyncConnectionPool(address("postgres"), min_size=1, max_size=1, open=False) as pool,
        pool.connection() as connection,
    ):
        cursor = await connection.execute("create temporary table seen (x int primary key)")
        async with cursor.copy("copy seen from stdin") as copy:
            await copy.write_row((1,))
        async with connection.transaction() as block:
            await cursor.executemany("insert into seen values (%s)", [(2,), (3,)])
            raise psycopg.Rollback
        async with connection.pipeline() as pipeline:
            await cursor.execute("insert into seen values (4)")
        await connection.commit()
        saw("types", [type(each) for each in (connection, cursor, copy, block, pipeline)])
        saw("stream", [row async for row in cursor.stream("select x from seen order by x")])
        failing = pool.getconn(0.01), cursor.execute("insert into seen values (1)")
        saw("errors", [type(error) for error in await asyncio.gather(*failing, return_exceptions=True)])
        await connection.rollback()


def _two_phases(connect):
    with closing(connect(address("postgres"))) as first, closing(connect(address("postgres"))) as second:
        cursor = first.cursor()
        cursor.execute("drop table if exists phases; create table phases (name text)")
        first.commit()
        endings = {
            "one phase": lambda xid: first.tpc_commit(),
            "committed": lambda xid: (first.tpc_prepare(), first.tpc_commit()),
            "rolled back": lambda xid: (first.tpc_prepare(), first.tpc_rollback()),
            "misused": lambda xid: (
                attempt(first.commit),
                attempt(first.tpc_begin, xid),
                first.tpc_rollback(),
            ),
            "recovered": lambda xid: (first.tpc_prepare(), first.close(), second.tpc_commit(xid)),
        }
        for name, end in endings.items():
            first.tpc_begin(xid := first.xid(1, name, "shop"))
            cursor.execute("insert into phases values (%s)", (name,))
            saw(name, attempt(end, xid))
        saw("unprepared", [attempt(second.tpc_prepare), second.tpc_recover()])
        cursor = second.cursor()
        cursor.execute("select name from phases order by name")
        return cursor.fetchall()


@probe(needs=["postgres"])
def two_phase_commits():
    import psycopg
    import psycopg2

    return _two_phases(psycopg.connect), _two_phases(psycopg2.connect)


@probe(needs=["postgres"])
def psycopg2_factories():
    import psycopg2.extras

    connection = psycopg2.connect(address("postgres"), connection_factory=psycopg2.extras.DictConnection)
    psycopg2.extras.register_uuid(conn_or_curs=connection)
    return _exercise(connection, "%s"), _exercise(psycopg2.connect(address("postgres")), "%s")


@probe(needs=["postgres"])
def psycopg2_named_cursors():
    import psycopg2

    with closing(psycopg2.connect(address("postgres"))) as connection:
        cursor = connection.cursor("rows")
        cursor.execute("select 6 / x from generate_series(3, 0, -1) x")
        return cursor.fetchmany(2), attempt(cursor.fetchall)


@probe(needs=["postgres"])
def asyncpg_pool():
    import asyncio

    import asyncpg

    async def work():
        async with asyncpg.create_pool(address("postgres"), min_size=1, max_size=1) as pool:
            async with pool.acquire() as connection, connection.transaction():
                saw("types", [type(connection), isinstance(connection, asyncpg.Connection)])
                saw("rows", [row[0] async for row in connection.cursor("select generate_series(1, 3)")])
                statement = await connection.prepare("select generate_series(1, $1)")
                cursor = await statement.cursor(3)
                saw("prepared", [type(statement), await statement.fetchval(2), type(cursor)])
                saw("fetched", [row[0] for row in await cursor.fetch(2)])
                (error,) = await asyncio.gather(
                    pool.acquire(timeout=0.01).__aenter__(), return_exceptions=True
                )
                saw("pool", type(error))
            return await pool.fetchval("select $1::int", 7)

    return asyncio.run(work())


@probe(needs=["mysql"])
def pymysql_transactions():
    import pymysql

    return _exercise(pymysql.connect(**_mysql()), "%s")


@probe(needs=["mysql"])
def mysqlclient_transactions():
    import MySQLdb

    return _exercise(MySQLdb.connect(**_mysql()), "%s")


@probe(needs=["mysql"])
def mysql_autocommit():
    import MySQLdb
    import pymysql

    for driver in (pymysql, MySQLdb):
        with closing(driver.connect(**_mysql())) as connection:
            for wanted in (False, True, True, False):
                saw("switched", [connection.autocommit(wanted), connection.get_autocommit()])
        saw("closed", attempt(connection.autocommit, True))


@probe
def sqlite_factories():
    import pickle
    import sqlite3

    class Own(sqlite3.Connection):
        connect = sqlite3.connect

    saw("connect", [repr(sqlite3.connect), pickle.loads(pickle.dumps(sqlite3.connect)) is sqlite3.connect])
    with closing(Own(":memory:")) as own:
        saw("pickled", attempt(pickle.dumps, own))
        return _exercise(own.connect(":memory:"), "?"), _exercise(
            sqlite3.connect(":memory:", factory=Own), "?"
        )


@probe
def sqlalchemy_pool():
    import sqlalchemy

    engine = sqlalchemy.create_engine(
        "sqlite://", poolclass=sqlalchemy.QueuePool, pool_size=1, max_overflow=0, pool_timeout=0.01
    )
    with engine.connect() as connection:
        saw("pool", [attempt(engine.connect), type(connection.connection.dbapi_connection)])
        rows = connection.exec_driver_sql("select 1").all()
    engine.dispose()
    return rows
