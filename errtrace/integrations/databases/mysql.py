"""MySQL and MariaDB, through PyMySQL and mysqlclient.

A table may belong to an engine with no transactions, such as MyISAM, and the client is not told which do.
So only a ROLLBACK that the server answers with no warning is known to have undone everything.
"""

from collections.abc import Mapping
from dataclasses import replace as changed
from types import ModuleType
from typing import Any

from errtrace.integrations.databases.sql.calls import ConnectCall, QueryCall
from errtrace.integrations.databases.sql.patching import (
    Arguments,
    Begin,
    Options,
    argument,
    closing,
    record,
    replace,
)
from errtrace.integrations.databases.sql.sessions import (
    CLOSED,
    IDLE,
    OPEN,
    UNKNOWN,
    Database,
    Run,
    Session,
    Status,
    sessions,
)
from errtrace.integrations.databases.sql.statements import COMMIT, ROLLBACK, UNREADABLE, Kind, Statement, Step
from errtrace.integrations.databases.sql.timeouts import CLIENT, LOCK, SELECT, STATEMENT, Timeouts, seconds
from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause, Phase
from errtrace.redaction.scanning import pattern
from errtrace.rules.drivers import common
from errtrace.runtime.effects import Fate
from errtrace.runtime.imports import when_imported
from errtrace.runtime.patches import Function

_BEGIN = Statement("BEGIN", Step(Kind.COMMIT), Step(Kind.BEGIN))
_SET = Statement("SET", Step(Kind.SET))
_DEADLOCK, _LOCK_TIMEOUT, _SYNTAX = "1213", "1205", "1064"
#: Errors that come before any row is touched, or from an engine that undoes the statement.
_NOTHING_WRITTEN = frozenset(str.split("1044 1046 1050 1054 1064 1136 1142 1143 1146 1205 1213 1290 1792"))
#: Errors that may take the whole transaction with them, as the server is set up.
_MAY_ROLL_BACK = frozenset({_LOCK_TIMEOUT, "1020", "1180", "1206", "1614", "3101"})
_DEFAULT_PYMYSQL_CONNECT_TIMEOUT = 10
#: Settings for one statement: MySQL's optimizer hints, which a string may only quote, and MariaDB's prefix.
_HINT = r"(?s)'(?:[^'\\]++|\\.)*+'?|/\*\+([^*]*+)"
_SET_STATEMENT = r"(?is)\s*+set\s++statement\b(.*?)\bfor\b"


class _Session(Session):
    undoes_all = False
    nests = True
    #: Whether a BEGIN is in force, which matters only under autocommit. None when that is in doubt.
    _explicit: bool | None = False
    _autocommit = False

    def warned(self, connection: Any, run: Run) -> bool:
        """Whether the server answered the last statement with a warning."""
        return bool(connection.warning_count())

    def status(self, connection: Any) -> Status:
        if not connection.open:
            return CLOSED
        if self._explicit or not connection.get_autocommit():
            return OPEN
        return UNKNOWN if self._explicit is None else IDLE

    def start(self, connection: Any, statement: Statement, dependency: str, many: bool) -> Run:
        run = Session.start(self, connection, statement, dependency, many)
        if not statement.plain_write:
            self._autocommit = run.before is not CLOSED and connection.get_autocommit()
        return run

    def succeeded(self, connection: Any, run: Run, result: object) -> bool:
        statement = run.statement
        if statement.plain_write:
            return Session.succeeded(self, connection, run, result)
        for kind, _ in statement.steps:
            if kind in (Kind.BEGIN, Kind.COMMIT, Kind.ROLLBACK):
                self._explicit = kind is Kind.BEGIN
        if statement.script:  # only the first statement's result has been read
            self.timeouts.note(run.sql)
            self._lose_track(run, "")
            return False
        if Kind.CALL in statement.kinds or (statement.undoes and self.warned(connection, run)):
            self._leak(run)
        if Kind.SET in statement.kinds and connection.get_autocommit() and not self._autocommit:
            self._explicit = False  # turning autocommit on commits
        elif Kind.SET in statement.kinds and connection.get_autocommit() != self._autocommit:
            self._leak(run)  # turning it off makes the server forget what a rollback should warn of
        return Session.succeeded(self, connection, run, result)

    def failed(self, connection: Any, run: Run, refusal: Finding | None, how: str) -> None:
        code, kinds = refusal and refusal.code, run.statement.kinds
        if run.before is CLOSED or (code == _SYNTAX and Kind.CALL not in kinds):
            pass  # nothing ran
        elif refusal is None or run.statement.script or Kind.COMMIT in kinds:
            self._lose_track(run, how)
        else:
            if Kind.CALL in kinds:
                self._leak(run)
            Session.failed(self, connection, run, refusal, how)
            if code == _DEADLOCK:
                self._explicit = False
                self.dropped()
            elif code in _MAY_ROLL_BACK and self._explicit:
                self._explicit = None

    def _leak(self, run: Run) -> None:
        if run.before is not IDLE:
            self.current(run).leaky = True
        if self._explicit and Kind.CALL in run.statement.kinds:
            self._explicit = None

    def _lose_track(self, run: Run, how: str) -> None:
        if self._explicit and not (run.statement.script and run.statement.kinds <= {Kind.READ, Kind.WRITE}):
            self._explicit = None
        self.doubt(run, how)
        if self.transaction is not None and (how or Kind.SET in run.statement.kinds):
            self.end(Fate.UNKNOWN, "transaction", how)

    def left_some(self, connection: Any, run: Run, code: str | None) -> bool:
        if Kind.CALL in run.statement.kinds:
            return True
        return not (code is None or code in _NOTHING_WRITTEN or run.statement.one_row)

    def refine(self, finding: Finding | None, error: BaseException, elapsed: float) -> Finding | None:
        # mysqlclient reports its read timeout as any other lost connection.
        limit = self.timeouts.values.get(CLIENT)
        if finding and finding.cause is Cause.RESET and limit and elapsed >= limit * 0.98:
            return changed(common.READ_TIMEOUT, code=finding.code)
        return finding

    def timeouts_of(self, connection: Any, statement: Statement, sql: str) -> Timeouts:
        own = ""
        if "/*+" in sql and connection.open and "MariaDB" not in connection.get_server_info():
            own = "".join(pattern(_HINT).findall(sql, 0, 4096))
        elif prefix := pattern(_SET_STATEMENT).match(sql, 0, 4096):
            own = prefix[1]
        if not own and SELECT not in self.timeouts.values:
            return self.timeouts
        is_select = statement.reads and statement.summary.startswith("SELECT")
        return self.timeouts.overridden(own, is_select=is_select)

    def which_limit(self, finding: Finding, error: BaseException) -> str | None:
        if finding.code in ("1969", "3024"):
            return STATEMENT
        if finding.code == _LOCK_TIMEOUT:
            return LOCK
        return CLIENT if finding.phase is Phase.READ and finding.code != "1317" else None


class _MysqlclientSession(_Session):
    contrib = "opentelemetry.instrumentation.mysqlclient"


class _PyMySQLSession(_Session):
    contrib = "opentelemetry.instrumentation.pymysql"
    #: In the answer to rollback(), of which PyMySQL keeps nothing.
    warnings = 1

    def warned(self, connection: Any, run: Run) -> bool:
        return bool(connection._result.warning_count if run.sql else self.warnings)


def pymysql(module: ModuleType) -> None:
    connection = module.connections.Connection
    record(connection, _connect_pymysql, "connect")
    record(connection, _sending(_pymysql_session, _BEGIN), "begin")
    replace(connection, "_read_ok_packet", _noting_warnings)
    _install(connection, _pymysql_session)


def mysqlclient(connections: ModuleType) -> None:
    record(connections.Connection, _connect_mysqlclient, "__init__")
    _install(connections.Connection, _mysqlclient_session)
    when_imported("MySQLdb.cursors", _install_cursors)


def _install_cursors(name: str, cursors: ModuleType) -> None:
    record(cursors.BaseCursor, _cursor_query, "_query")  # which also reads the result, and its error


def _install(connection: type, session_of: Function) -> None:
    def query(args: Arguments, options: Options) -> QueryCall | None:
        return _call(
            session_of(args[0]), args[0], args[1] if len(args) > 1 else next(iter(options.values()), 0)
        )

    def autocommit(args: Arguments, options: Options) -> QueryCall | None:
        session, wanted = session_of(args[0]), args[1] if len(args) > 1 else any(options.values())
        if session.muted or session.status(args[0]) is CLOSED or bool(wanted) == args[0].get_autocommit():
            return None
        return QueryCall(session, args[0], COMMIT if wanted else _SET, quiet=True)

    record(connection, query, "query")
    record(connection, autocommit, "autocommit")
    record(connection, _sending(session_of, COMMIT), "commit")
    record(connection, _sending(session_of, ROLLBACK), "rollback")
    replace(connection, "close", closing)


def _call(session: Session, connection: Any, sql: object) -> QueryCall | None:
    if session.muted:
        return None
    if isinstance(sql, bytes | bytearray):
        sql = sql.decode(errors="replace")
    return QueryCall(session, connection, sql if isinstance(sql, str | Statement) else UNREADABLE)


def _sending(session_of: Function, statement: Statement) -> Begin:
    def begin(args: Arguments, options: Options) -> QueryCall | None:
        # Unless it is an instance of the class in C alone, or there is nothing left to roll back.
        if not hasattr(args[0], "cursorclass") or (statement is ROLLBACK and not args[0].open):
            return None
        return _call(session_of(args[0]), args[0], statement)

    return begin


def _cursor_query(args: Arguments, options: Options) -> QueryCall | None:
    connection = args[0].connection
    if connection is None or not hasattr(connection, "warning_count"):
        return None
    return _call(_mysqlclient_session(connection), connection, argument(args, options, 1, "q"))


def _noting_warnings(original: Function) -> Function:
    def _read_ok_packet(connection: Any) -> Any:
        packet = original(connection)
        if isinstance(session := sessions.get(id(connection)), _PyMySQLSession):
            session.warnings = getattr(packet, "warning_count", 1)
        return packet

    return _read_ok_packet


def _new(kind: type[_Session], connection: Any, given: Mapping[str, Any]) -> _Session:
    name, port = given.get("database") or given.get("db") or "", given.get("port") or 3306
    name = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    host = str(given.get("unix_socket") or given.get("host") or "localhost")
    database = Database("mysql", host[:255], port if type(port) is int else None, name[:128])
    session = kind(
        database, Timeouts({CLIENT: seconds(given.get("read_timeout", given.get("_read_timeout")))})
    )
    if isinstance(first := given.get("init_command"), str):
        session.timeouts.note(first)
    session.attach(connection)
    return session


def _pymysql_session(connection: Any) -> Session:
    return sessions.get(id(connection)) or _new(_PyMySQLSession, connection, vars(connection))


def _mysqlclient_session(connection: Any) -> Session:
    return sessions.get(id(connection)) or _new(_MysqlclientSession, connection, vars(connection))


class _Opening(ConnectCall):
    """The statements with which the driver sets its connection up are part of connecting."""

    def __init__(self, session: Session, limit: float | None, *, default: bool = False) -> None:
        super().__init__(session.database, limit, default=default)
        self._session, self._limit, session.muted = session, limit, True

    def drop(self) -> None:
        self._session.muted = False
        super().drop()

    def read_error(self, error: BaseException) -> Finding | None:
        finding = super().read_error(error)
        # mysqlclient gives one number to every failure to connect, with the system's own in the text.
        ran_out = self._limit and self.elapsed() >= self._limit * 0.98
        if ran_out and finding and finding.cause in (Cause.REFUSED, Cause.RESET):
            return changed(common.CONNECT_TIMEOUT, code=finding.code)
        return finding


def _connect_pymysql(args: Arguments, options: Options) -> ConnectCall:
    connection = args[0]
    if (earlier := sessions.get(id(connection))) is not None:
        earlier.dropped()
    limit = connection.connect_timeout
    session = _new(_PyMySQLSession, connection, vars(connection))
    return _Opening(session, seconds(limit), default=limit == _DEFAULT_PYMYSQL_CONNECT_TIMEOUT)


def _connect_mysqlclient(args: Arguments, options: Options) -> ConnectCall:
    given = dict(zip(("host", "user", "password", "database", "port"), args[1:], strict=False)) | options
    return _Opening(_new(_MysqlclientSession, args[0], given), seconds(given.get("connect_timeout")))
