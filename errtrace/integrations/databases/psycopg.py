"""psycopg 3, sync and async, and its pools."""

from collections.abc import AsyncIterator, Iterator
from contextlib import aclosing, asynccontextmanager, contextmanager, suppress
from types import ModuleType
from typing import Any

from errtrace.integrations.databases.sql.calls import ConnectCall, PoolWait, QueryCall
from errtrace.integrations.databases.sql.patching import (
    Arguments,
    Begin,
    Options,
    argument,
    begun,
    closing,
    record,
    replace,
)
from errtrace.integrations.databases.sql.pipelines import PipelineSession
from errtrace.integrations.databases.sql.postgres import STATUSES, database_at, from_parameters, text_of
from errtrace.integrations.databases.sql.sessions import CLOSED, IDLE, Database, Status, sessions
from errtrace.integrations.databases.sql.statements import (
    BEGIN,
    COMMIT,
    FETCH,
    PREPARE,
    ROLLBACK,
    Kind,
    Statement,
    Step,
)
from errtrace.integrations.databases.sql.timeouts import Timeouts, postgres_options, seconds
from errtrace.runtime.patches import Function

_DEFAULT_CONNECT_TIMEOUT, _DEFAULT_POOL_TIMEOUT = 130.0, 30.0
_SYNC = Statement("pipeline", Step(Kind.SET))


class _Session(PipelineSession):
    contrib = "opentelemetry.instrumentation.psycopg"

    def status(self, connection: Any) -> Status:
        return STATUSES[connection.pgconn.transaction_status]

    def begins(self, connection: Any) -> bool:
        return not connection.autocommit

    def in_pipeline(self, connection: Any) -> bool:
        return connection._pipeline is not None


def install(psycopg: ModuleType) -> None:
    record(psycopg, _connect_function, "connect")
    for prefix, a in (("", ""), ("Async", "a")):
        connection, cursor, named, block, pipeline = (
            getattr(psycopg, prefix + name)
            for name in ("Connection", "Cursor", "ServerCursor", "Transaction", "Pipeline")
        )
        record(connection, _connect, "connect")
        record(connection, _ending(COMMIT), "commit")
        record(connection, _ending(ROLLBACK), "rollback")
        record(connection, _ending(PREPARE), "tpc_prepare")
        record(connection, _second_phase("COMMIT"), "tpc_commit")
        record(connection, _second_phase("ROLLBACK"), "tpc_rollback")
        replace(connection, "close", closing)
        record(cursor, _execute, "execute")
        record(cursor, _execute_many, "executemany")
        replace(cursor, "copy", _copying_async if a else _copying)
        replace(cursor, "stream", _streaming_async if a else _streaming)
        record(named, _execute, "execute")
        record(named, _fetch, "fetchone", "fetchmany", "fetchall")
        record(block, _enter_block, f"__{a}enter__")
        record(block, _exit_block, f"__{a}exit__")
        record(pipeline, _sync, "sync", f"__{a}exit__")
    replace(psycopg.Pipeline, "_process_results", _noting_errors)


def install_pool(psycopg_pool: ModuleType) -> None:
    for pool in (psycopg_pool.ConnectionPool, psycopg_pool.AsyncConnectionPool):
        record(pool, _wait, "getconn")


def _session(connection: Any) -> _Session:
    session = sessions.get(id(connection))
    if not isinstance(session, _Session):
        if connection.closed:
            session = _Session(Database("postgresql"), Timeouts({}))
        else:
            raw = connection.pgconn
            host, port, name, options = (
                each.decode(errors="replace") for each in (raw.host, raw.port, raw.db, raw.options)
            )
            session = _Session(database_at(host, port, name), Timeouts(postgres_options(options)))
        session.attach(connection)
    return session


def _execute(args: Arguments, options: Options) -> QueryCall:
    connection = args[0]._conn
    sql = args[1] if len(args) > 1 else options.get("query", options.get("statement"))
    return QueryCall(_session(connection), connection, text_of(sql), argument(args, options, 2, "params"))


def _execute_many(args: Arguments, options: Options) -> QueryCall:
    connection = args[0]._conn
    return QueryCall(
        _session(connection), connection, text_of(argument(args, options, 1, "query")), many=True
    )


def _fetch(args: Arguments, options: Options) -> QueryCall:
    return QueryCall(_session(args[0]._conn), args[0]._conn, FETCH, quiet=True)


def _ending(statement: Statement) -> Begin:
    def begin(args: Arguments, options: Options) -> QueryCall | None:
        connection, session = args[0], _session(args[0])
        status = session.status(connection)
        if status is IDLE or (status is CLOSED and statement is ROLLBACK):
            return None
        call = QueryCall(session, connection, statement)
        session.syncs()
        return call

    return begin


def _second_phase(verb: str) -> Begin:
    def begin(args: Arguments, options: Options) -> QueryCall:
        connection, session = args[0], _session(args[0])
        own, prepared = argument(args, options, 1, "xid") is None, connection._tpc and connection._tpc[1]
        return QueryCall(session, connection, session.second_phase(verb, own=own, prepared=bool(prepared)))

    return begin


def _enter_block(args: Arguments, options: Options) -> QueryCall:
    block, connection = args[0], args[0].connection
    session, name = _session(connection), block.savepoint_name
    if session.status(connection) is IDLE:
        statement = Statement("BEGIN", Step(Kind.BEGIN), Step(Kind.SAVEPOINT, name)) if name else BEGIN
    else:
        name = name or f"_pg3_{connection._num_transactions + 1}"
        statement = Statement("SAVEPOINT", Step(Kind.SAVEPOINT, name))
    return QueryCall(session, connection, statement, quiet=True)


def _exit_block(args: Arguments, options: Options) -> QueryCall | None:
    block, connection = args[0], args[0].connection
    session = _session(connection)
    if session.status(connection) is CLOSED:
        return None
    commits = not argument(args, options, 2, "exc_val") and not block.force_rollback
    if block._outer_transaction:
        return QueryCall(session, connection, COMMIT if commits else ROLLBACK)
    release, undo = (Step(kind, block.savepoint_name) for kind in (Kind.RELEASE, Kind.ROLLBACK_TO))
    statement = Statement("RELEASE", release) if commits else Statement("ROLLBACK TO", undo, release)
    return QueryCall(session, connection, statement, quiet=True)


def _sync(args: Arguments, options: Options) -> QueryCall | None:
    connection = args[0]._conn
    session = _session(connection)
    if args[0]._lock is not connection.lock:
        return None  # the pipeline that executemany() makes for itself
    call = QueryCall(session, connection, _SYNC, quiet=True)
    session.syncs()
    return call


def _noting_errors(original: Function) -> Function:
    """In a pipeline a statement's error is raised by whatever next reads results, even a fetch."""

    def _process_results(pipeline: Any, *args: Any, **options: Any) -> Any:
        try:
            return original(pipeline, *args, **options)
        except BaseException:
            if isinstance(session := sessions.get(id(pipeline._conn)), _Session):
                session.spoil()
            raise

    return _process_results


@contextmanager
def _during(args: Arguments, options: Options) -> Iterator[None]:
    call = begun(_execute, args, options)
    try:
        yield
    except BaseException as error:
        if call is not None:
            call.raised(error)
        raise
    if call is not None:
        call.returned(None)


def _copying(original: Function) -> Function:
    @contextmanager
    def copy(*args: Any, **options: Any) -> Iterator[Any]:
        with _during(args, options), original(*args, **options) as copy:
            yield copy

    return copy


def _copying_async(original: Function) -> Function:
    @asynccontextmanager
    async def copy(*args: Any, **options: Any) -> AsyncIterator[Any]:
        with _during(args, options):
            async with original(*args, **options) as copy:
                yield copy

    return copy


def _streaming(original: Function) -> Function:
    def stream(*args: Any, **options: Any) -> Iterator[Any]:
        with _during(args, options):
            yield from original(*args, **options)

    return stream


def _streaming_async(original: Function) -> Function:
    async def stream(*args: Any, **options: Any) -> AsyncIterator[Any]:
        with _during(args, options):
            async with aclosing(original(*args, **options)) as rows:
                async for row in rows:
                    yield row

    return stream


def _parameters(conninfo: object, options: object) -> dict[str, Any]:
    from psycopg.conninfo import conninfo_to_dict

    given: dict[str, Any] = {}
    with suppress(Exception):  # the driver is about to say what is wrong with it
        given = conninfo_to_dict(conninfo) if isinstance(conninfo, str) else {}
    return given | (options if isinstance(options, dict) else {})


def _connect_function(args: Arguments, options: Options) -> ConnectCall:
    database, limit = from_parameters(_parameters(argument(args, options, 0, "conninfo"), options))
    return ConnectCall(database, limit or _DEFAULT_CONNECT_TIMEOUT, default=limit is None)


def _connect(args: Arguments, options: Options) -> ConnectCall:
    return _connect_function(args[1:], options)


def _wait(args: Arguments, options: Options) -> PoolWait:
    pool, given = args[0], argument(args, options, 1, "timeout")
    limit = pool.timeout if given is None else given
    database, _ = from_parameters(_parameters(pool.conninfo, pool.kwargs))
    return PoolWait(database, seconds(limit), default=given is None and limit == _DEFAULT_POOL_TIMEOUT)
