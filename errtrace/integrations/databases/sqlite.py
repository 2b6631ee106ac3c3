"""The standard library's sqlite3."""

import os
import sqlite3
import sys
from functools import partial
from pkgutil import resolve_name
from types import FrameType, ModuleType
from typing import Any

from errtrace.integrations.databases.sql.callers import as_if_by_caller
from errtrace.integrations.databases.sql.calls import ConnectCall, DatabaseCall, QueryCall
from errtrace.integrations.databases.sql.patching import (
    Arguments,
    Begin,
    Options,
    argument,
    closing,
    record,
    recording,
    replace,
)
from errtrace.integrations.databases.sql.sessions import (
    CLOSED,
    IDLE,
    OPEN,
    Database,
    Run,
    Session,
    Status,
    sessions,
)
from errtrace.integrations.databases.sql.statements import COMMIT, ROLLBACK, Kind, Statement, Step
from errtrace.integrations.databases.sql.timeouts import STATEMENT, Timeouts, seconds
from errtrace.model.diagnosis import Finding
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function

_DEFAULT_BUSY_TIMEOUT = 5.0
# Taken from the classes, as a subclass may use these names for something else.
_connection_of = vars(sqlite3.Cursor)["connection"].__get__
_in_transaction = vars(sqlite3.Connection)["in_transaction"].__get__
_total_changes = vars(sqlite3.Connection)["total_changes"].__get__


class _Session(Session):
    contrib = "opentelemetry.instrumentation.sqlite3"
    #: The count of changed rows when the running statement began, and when the last one ended.
    _changes = _accounted_for = 0

    def status(self, connection: Any) -> Status:
        try:
            return OPEN if _in_transaction(connection) else IDLE
        except sqlite3.ProgrammingError:
            return CLOSED

    def start(self, connection: Any, statement: Statement, dependency: str, many: bool) -> Run:
        run = Session.start(self, connection, statement, dependency, many)
        if run.before is not CLOSED:
            self._changes = _total_changes(connection)
        return run

    def succeeded(self, connection: Any, run: Run, result: object) -> bool:
        unseen = self._changes != self._accounted_for and run.before is OPEN and self.transaction is None
        if unseen:  # rows were changed by a way that errtrace does not see
            self.current(run).add("SQL")
        alone = Session.succeeded(self, connection, run, result)
        self._account(connection)
        return alone

    def failed(self, connection: Any, run: Run, refusal: Finding | None, how: str) -> None:
        super().failed(connection, run, refusal, how)
        self._account(connection)

    def _account(self, connection: Any) -> None:
        try:
            self._accounted_for = _total_changes(connection)
        except sqlite3.ProgrammingError:
            return  # closed

    def left_some(self, connection: Any, run: Run, code: str | None) -> bool:
        return bool(_total_changes(connection) != self._changes)  # as ON CONFLICT FAIL does


def install(module: ModuleType) -> None:
    for name, begin in (("execute", _execute), ("executemany", _execute_many), ("executescript", _script)):
        wrap = partial(_querying, begin)
        replace(sqlite3.Cursor, name, wrap)
        if not _goes_through_cursor(name):
            replace(sqlite3.Connection, name, wrap)
    record(sqlite3.Connection, _ending(COMMIT), "commit")
    record(sqlite3.Connection, _ending(ROLLBACK), "rollback")
    record(sqlite3.Connection, _exit, "__exit__")
    record(sqlite3.Connection, _open_blob, "blobopen")
    replace(sqlite3.Connection, "close", closing)
    replace(sqlite3.Connection, "isolation_level", lambda original: _Committing(original, None))
    replace(sqlite3.Connection, "autocommit", lambda original: _Committing(original, True))
    made: dict[int, _Connect] = {}
    for owner in (module, module.dbapi2):
        replace(owner, "connect", lambda original: made.setdefault(id(original), _Connect(original)))


def _session(connection: object) -> Session | None:
    session = sessions.get(id(connection))
    if session is None:
        if not isinstance(connection, sqlite3.Connection):
            return None
        session = _Session(Database("sqlite"), Timeouts({}))  # opened where errtrace did not see it
        session.attach(connection)
    return None if session.muted else session


def _querying(begin: Begin, original: Function) -> Function:
    return recording(begin)(as_if_by_caller(original))


class _Spy(_Session):
    asked = False

    @property
    def muted(self) -> bool:  # type: ignore[override]
        self.asked = True
        return True


def _goes_through_cursor(name: str) -> bool:
    """Whether the connection's shortcut calls the cursor's method by name, which is up to CPython."""
    connection, spy = sqlite3.Connection(":memory:"), _Spy(Database("sqlite"), Timeouts({}))
    sessions[id(connection)] = spy
    try:
        getattr(connection, name)("", *[()] * (name == "executemany"))
    except sqlite3.Error:
        pass
    finally:
        connection.close()
        sessions.pop(id(connection), None)
    return spy.asked


def _connection_in(args: Arguments) -> object:
    """For a method of a cursor or of a connection. None if the driver is about to refuse the arguments."""
    if len(args) < 2 or not isinstance(args[1], str):
        return None
    return _connection_of(args[0]) if isinstance(args[0], sqlite3.Cursor) else args[0]


def _execute(args: Arguments, options: Options) -> QueryCall | None:
    if (session := _session(connection := _connection_in(args))) is None:
        return None
    return QueryCall(session, connection, str.__str__(args[1]), args[2] if len(args) > 2 else None)


def _execute_many(args: Arguments, options: Options) -> QueryCall | None:
    return _execute(args[:2], options)


def _script(args: Arguments, options: Options) -> QueryCall | None:
    if (session := _session(connection := _connection_in(args))) is None:
        return None
    commits_first = session.status(connection) is OPEN and _mode(connection) is None
    return QueryCall(session, connection, "COMMIT; " * commits_first + str.__str__(args[1]))


def _mode(connection: Any) -> bool | None:
    """The `autocommit` of Python 3.12 and later. None for the older control of transactions."""
    try:
        mode = vars(sqlite3.Connection)["autocommit"].__get__(connection)
    except (KeyError, sqlite3.ProgrammingError):
        return None
    return mode if isinstance(mode, bool) else None


def _end(connection: object, statement: Statement) -> QueryCall | None:
    session = _session(connection)
    if session is None or session.status(connection) is not OPEN:
        return None
    return QueryCall(session, connection, statement)


def _ending(statement: Statement) -> Begin:
    def begin(args: Arguments, options: Options) -> QueryCall | None:
        usable = args and isinstance(args[0], sqlite3.Connection)
        return _end(args[0], statement) if usable and _mode(args[0]) is not True else None

    return begin


def _exit(args: Arguments, options: Options) -> DatabaseCall | None:
    return _ending(COMMIT if all(each is None for each in args[1:]) else ROLLBACK)(args, options)


def _open_blob(args: Arguments, options: Options) -> QueryCall | None:
    table = argument(args, options, 1, "table")
    if options.get("readonly") or type(table) is not str or (session := _session(args[0])) is None:
        return None
    label = f"UPDATE {table[:128]}"
    return QueryCall(session, args[0], Statement(label, Step(Kind.WRITE, label)))


class _Committing:
    """An attribute of the connection that commits when it is given one value."""

    def __init__(self, original: Any, value: object) -> None:
        def begin(args: Arguments, options: Options) -> QueryCall | None:
            commits = args[1] is value and (value is True or _mode(args[0]) is not True)
            return _end(args[0], COMMIT) if commits else None

        self._original, self._set = original, recording(begin)(original.__set__)

    def __get__(self, connection: object, owner: type | None = None) -> Any:
        return self._original.__get__(connection, owner or type(connection))

    def __set__(self, connection: object, value: object) -> None:
        self._set(connection, value)

    def __delete__(self, connection: object) -> None:
        self._original.__delete__(connection)


class _Connect:
    """Like the built-in function, and unlike one in Python, this does not become a method in a class."""

    def __init__(self, original: Function) -> None:
        self._original, self._recorded = original, recording(_Opening)(as_if_by_caller(original, 2))

    def __call__(self, /, *args: Any, **options: Any) -> Any:
        if not _called_by_store(sys._getframe(1)):
            return self._recorded(*args, **options)
        connection = self._original(*args, **options)
        session = _Session(Database("sqlite"), Timeouts({}))
        session.muted = True
        session.attach(connection)
        return connection

    def __repr__(self) -> str:
        return repr(self._original)

    def __reduce__(self) -> tuple[Any, ...]:
        return resolve_name, ("sqlite3:connect",)


def _called_by_store(frame: FrameType | None) -> bool:
    while frame and str(frame.f_globals.get("__name__")).startswith(("opentelemetry.", "wrapt.")):
        frame = frame.f_back
    return frame is not None and str(frame.f_globals.get("__name__")).startswith("errtrace.store.")


class _Opening(ConnectCall):
    def __init__(self, args: Arguments, options: Options) -> None:
        path, timeout = argument(args, options, 0, "database"), argument(args, options, 1, "timeout", self)
        # The path of any other object could only be had by running its code a second time.
        name = str(path) if type(path) is str or type(path).__module__.startswith("pathlib") else ""
        self._database = Database("sqlite", namespace=os.path.basename(name.partition("?")[0])[:128])
        default = timeout is self
        limit = _DEFAULT_BUSY_TIMEOUT if default else seconds(timeout) or 1e-9  # 0 does not wait at all
        self._timeouts = Timeouts({STATEMENT: limit}, default=default)
        super().__init__(self._database, limit, default=default)

    @guarded
    def returned(self, result: Any) -> None:
        self.succeed()
        if isinstance(result, sqlite3.Connection):
            _Session(self._database, self._timeouts).attach(result)
