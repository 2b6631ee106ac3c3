"""psycopg2, and its pools."""

from contextlib import suppress
from types import ModuleType
from typing import Any

from errtrace.integrations.databases.sql.calls import ConnectCall, PoolWait, QueryCall
from errtrace.integrations.databases.sql.patching import (
    Arguments,
    Begin,
    Options,
    argument,
    closing,
    record,
    replace,
)
from errtrace.integrations.databases.sql.postgres import (
    STATUSES,
    PostgresSession,
    database_at,
    from_parameters,
    text_of,
)
from errtrace.integrations.databases.sql.sessions import CLOSED, Database, Status, sessions
from errtrace.integrations.databases.sql.statements import COMMIT, FETCH, PREPARE, ROLLBACK, Statement
from errtrace.integrations.databases.sql.timeouts import Timeouts, postgres_options
from errtrace.runtime.imports import when_imported

#: Of `connection.status`, which is psycopg2's own idea of the transaction.
_READY, _BEGUN, _PREPARED = 1, 2, 5
_extensions: Any = None


class _Session(PostgresSession):
    contrib = "opentelemetry.instrumentation.psycopg2"

    def status(self, connection: Any) -> Status:
        return CLOSED if connection.closed else STATUSES[connection.get_transaction_status()]

    def begins(self, connection: Any) -> bool:
        return connection.status == _READY and not connection.autocommit


def install(psycopg2: ModuleType) -> None:
    global _extensions
    _extensions = psycopg2.extensions
    cursor, connection = _extensions.cursor, _extensions.connection
    record(psycopg2, _connect, "_connect")  # which connect() calls, however that was imported
    record(cursor, _execute, "execute")
    record(cursor, _execute_many, "executemany")
    record(cursor, _fetch, "fetchmany", "fetchall")
    record(cursor, _copy, "copy_expert")
    record(cursor, _naming("COPY {} FROM STDIN", 2, "table"), "copy_from")
    record(cursor, _naming("COPY {} TO STDOUT", 2, "table"), "copy_to")
    record(cursor, _naming("CALL {}()", 1, "procname"), "callproc")
    record(connection, _ending(COMMIT), "commit")  # `with connection:` calls these two
    record(connection, _ending(ROLLBACK), "rollback", "reset", "set_isolation_level")
    record(connection, _ending(PREPARE), "tpc_prepare")
    record(connection, _second_phase("COMMIT"), "tpc_commit")
    record(connection, _second_phase("ROLLBACK"), "tpc_rollback")
    record(connection, _large_object, "lobject")
    replace(connection, "close", closing)
    when_imported("psycopg2.pool", _install_pools)


def _install_pools(name: str, pool: ModuleType) -> None:
    record(pool.SimpleConnectionPool, _wait, "getconn")
    record(pool.ThreadedConnectionPool, _wait, "getconn")


def _session(connection: Any) -> _Session | None:
    session = sessions.get(id(connection))
    if not isinstance(session, _Session):
        if not isinstance(connection, _extensions.connection):
            return None
        info = _extensions.ConnectionInfo(connection)
        options = "" if connection.closed else info.options or ""
        where = (
            Database("postgresql") if connection.closed else database_at(info.host, info.port, info.dbname)
        )
        session = _Session(where, Timeouts(postgres_options(options)))
        session.attach(connection)
    return session


def _query(cursor: Any, sql: Any, parameters: object = None, *, many: bool = False) -> QueryCall | None:
    if not isinstance(cursor, _extensions.cursor) or (session := _session(cursor.connection)) is None:
        return None
    return QueryCall(session, cursor.connection, text_of(sql), parameters, many=many)


def _execute(args: Arguments, options: Options) -> QueryCall | None:
    return _query(args[0], argument(args, options, 1, "query"), argument(args, options, 2, "vars"))


def _execute_many(args: Arguments, options: Options) -> QueryCall | None:
    return _query(args[0], argument(args, options, 1, "query"), many=True)


def _fetch(args: Arguments, options: Options) -> QueryCall | None:
    """Only a named cursor asks the server."""
    if not (isinstance(cursor := args[0], _extensions.cursor) and cursor.name):
        return None
    session = _session(cursor.connection)
    return None if session is None else QueryCall(session, cursor.connection, FETCH, quiet=True)


def _copy(args: Arguments, options: Options) -> QueryCall | None:
    return _query(args[0], argument(args, options, 1, "sql"))


def _naming(template: str, place: int, keyword: str) -> Begin:
    def begin(args: Arguments, options: Options) -> QueryCall | None:
        name = argument(args, options, place, keyword)
        return _query(args[0], template.format(f'"{name}"')) if type(name) is str else None

    return begin


def _ending(statement: Statement) -> Begin:
    def begin(args: Arguments, options: Options) -> QueryCall | None:
        # Otherwise psycopg2 sends nothing, even if the application has sent a BEGIN itself.
        session = _session(args[0])
        if session is None or args[0].closed or args[0].status != _BEGUN:
            return None
        return QueryCall(session, args[0], statement)

    return begin


def _second_phase(verb: str) -> Begin:
    def begin(args: Arguments, options: Options) -> QueryCall | None:
        if (session := _session(args[0])) is None:
            return None
        own = argument(args, options, 1, "xid") is None
        statement = session.second_phase(verb, own=own, prepared=args[0].status == _PREPARED)
        return QueryCall(session, args[0], statement)

    return begin


def _large_object(args: Arguments, options: Options) -> QueryCall | None:
    """Whatever its mode, a large object can be unlinked, and its writes pass through no cursor."""
    session = _session(args[0])
    return None if session is None else QueryCall(session, args[0], "UPDATE pg_largeobject")


def _parameters(dsn: object) -> dict[str, Any]:
    with suppress(Exception):  # the driver is about to say what is wrong with it
        return dict(_extensions.parse_dsn(dsn))
    return {}


def _connect(args: Arguments, options: Options) -> ConnectCall | None:
    if options.get("async") or options.get("async_"):
        return None  # it returns before it has connected
    return ConnectCall(*from_parameters(_parameters(argument(args, options, 0, "dsn"))))


def _wait(args: Arguments, options: Options) -> PoolWait:
    given = args[0]._kwargs
    dsn = argument(args[0]._args, given, 0, "dsn")
    return PoolWait(from_parameters(_parameters(dsn) | given)[0], None)
