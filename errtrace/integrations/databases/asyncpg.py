"""asyncpg, and its pool."""

from contextlib import suppress
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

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
from errtrace.integrations.databases.sql.postgres import PostgresSession, database_at, text_of
from errtrace.integrations.databases.sql.sessions import (
    CLOSED,
    FAILED,
    IDLE,
    OPEN,
    UNKNOWN,
    Database,
    Run,
    Status,
    sessions,
)
from errtrace.integrations.databases.sql.statements import FETCH, Kind, Statement, Step, read
from errtrace.integrations.databases.sql.timeouts import CLIENT, Timeouts, postgres_options, seconds
from errtrace.model.diagnosis import Finding
from errtrace.rules.drivers import common

_DEFAULT_CONNECT_TIMEOUT = 60.0


class _Session(PostgresSession):
    contrib = "opentelemetry.instrumentation.asyncpg"
    prepares_ahead = True
    #: Something has failed in this transaction. asyncpg does not say whether the server has aborted it.
    _troubled = False

    def status(self, connection: Any) -> Status:
        if connection.is_closed():
            return CLOSED
        if connection._protocol._is_cancelling():
            return UNKNOWN
        return OPEN if connection._protocol.is_in_transaction() else IDLE

    def refine(self, finding: Finding | None, error: BaseException, elapsed: float) -> Finding | None:
        return common.READ_TIMEOUT if type(error) is TimeoutError else finding

    def which_limit(self, finding: Finding, error: BaseException) -> str | None:
        return CLIENT if type(error) is TimeoutError else super().which_limit(finding, error)

    def succeeded(self, connection: Any, run: Run, result: object) -> bool:
        troubled, self._troubled = self._troubled, False
        first = run.statement.steps[0].kind
        if first is Kind.COMMIT or first is Kind.PREPARE:
            run.inside = run.inside or self.transaction is not None
            if run.statement.script or not isinstance(result, str):
                run.overlapped |= troubled  # nothing tells which it did
            elif result == "ROLLBACK":
                run.before = FAILED
        return PostgresSession.succeeded(self, connection, run, result)

    def failed(self, connection: Any, run: Run, refusal: Finding | None, how: str) -> None:
        self._troubled = True
        super().failed(connection, run, refusal, how)


def install(asyncpg: ModuleType) -> None:
    connection, prepared = asyncpg.Connection, asyncpg.prepared_stmt.PreparedStatement
    for owner in (asyncpg, asyncpg.connection):
        record(owner, _connect, "connect")
    record(connection, _execute, "execute")
    record(connection, _query, "fetch", "fetchrow", "fetchval", "executemany", "fetchmany")
    record(connection, _prepare, "_prepare")
    record(connection, _copy, "_copy_in", "_copy_out")
    record(connection, _copy_records, "copy_records_to_table")
    replace(connection, "close", closing)
    replace(connection, "terminate", closing)
    record(prepared, _prepared, "_PreparedStatement__do_execute")  # some that call it are no coroutines
    record(asyncpg.cursor.BaseCursor, _opening_cursor(2), "_bind_exec")
    record(asyncpg.cursor.BaseCursor, _opening_cursor(1), "_bind")
    record(asyncpg.cursor.BaseCursor, _fetch, "_exec")
    record(asyncpg.Pool, _wait, "_acquire")


def _session(connection: Any) -> _Session:
    session = sessions.get(id(connection))
    if not isinstance(session, _Session):
        address, settings = connection._addr, connection._params.server_settings or {}
        host, port = address[:2] if isinstance(address, tuple) else (address, None)
        limits = postgres_options(settings.get("options", ""), settings)
        limits[CLIENT] = connection._config.command_timeout
        session = _Session(database_at(host, port, connection._params.database), Timeouts(limits))
        session.attach(connection)
    return session


def _call(connection: Any, sql: Any, values: object, timeout: object, *, quiet: bool = False) -> QueryCall:
    text = sql if isinstance(sql, Statement) else text_of(sql)
    limit = None if timeout is None else seconds(timeout)
    return QueryCall(_session(connection), connection, text, values, quiet=quiet, timeout=limit)


def _query(args: Arguments, options: Options) -> QueryCall:
    sql = args[1] if len(args) > 1 else options.get("query", options.get("command"))
    return _call(args[0], sql, args[2:], options.get("timeout"))


def _execute(args: Arguments, options: Options) -> QueryCall:
    sql = argument(args, options, 1, "query")
    by_pool = sql is args[0]._reset_query
    return _call(args[0], sql, args[2:], options.get("timeout"), quiet=by_pool)


def _prepare(args: Arguments, options: Options) -> QueryCall:
    """It runs nothing, but can fail, as when it waits for a lock."""
    sql = text_of(argument(args, options, 1, "query"))
    summary = (read(sql, "postgresql") if isinstance(sql, str) else sql).summary
    return _call(args[0], Statement(summary, Step(Kind.READ)), None, options.get("timeout"), quiet=True)


def _copy(args: Arguments, options: Options) -> QueryCall:
    return _call(args[0], args[1], None, argument(args, options, 3, "timeout"))


def _copy_records(args: Arguments, options: Options) -> QueryCall | None:
    table = argument(args, options, 1, "table_name")
    if type(table) is not str:
        return None
    return _call(args[0], f'COPY "{table}" FROM STDIN', None, options.get("timeout"))


def _prepared(args: Arguments, options: Options) -> QueryCall:
    statement, executor = args
    cells = zip(executor.__code__.co_freevars, executor.__closure__, strict=True)
    given = {name: cell.cell_contents for name, cell in cells}
    return _call(statement._connection, statement._query, given.get("args"), given.get("timeout"))


def _opening_cursor(timeout_at: int) -> Begin:
    def begin(args: Arguments, options: Options) -> QueryCall:
        timeout = argument(args, options, timeout_at, "timeout")
        return _call(args[0]._connection, args[0]._query, args[0]._args, timeout)

    return begin


def _fetch(args: Arguments, options: Options) -> QueryCall:
    return _call(args[0]._connection, FETCH, None, argument(args, options, 2, "timeout"), quiet=True)


def _database(args: Arguments, options: Options) -> Database:
    host, port, name = options.get("host"), options.get("port"), options.get("database")
    if isinstance(dsn := argument(args, options, 0, "dsn"), str):
        with suppress(ValueError):
            url = urlsplit(dsn)
            if "@" not in url.path + url.query + url.fragment:  # else a password has split it wrongly
                first = urlsplit("//" + url.netloc.rpartition("@")[2].partition(",")[0])
                host, port, name = host or first.hostname, port or first.port, name or url.path[1:]
    return database_at(host, port, name)


def _connect(args: Arguments, options: Options) -> ConnectCall:
    limit = seconds(options.get("timeout", _DEFAULT_CONNECT_TIMEOUT))
    return ConnectCall(_database(args, options), limit, default="timeout" not in options)


def _wait(args: Arguments, options: Options) -> PoolWait:
    database = _database(args[0]._connect_args, args[0]._connect_kwargs)
    return PoolWait(database, seconds(argument(args, options, 1, "timeout")))
