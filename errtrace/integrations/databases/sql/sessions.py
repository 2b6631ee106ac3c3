"""What errtrace knows of one connection, and what each statement makes of its transaction.

The driver says whether a transaction is open, and the statement says what was meant. Wherever the two
leave a doubt, the writes are listed as unknown: a wrong "nothing took effect" is the one error to avoid.
"""

import weakref
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import Any, NamedTuple

from errtrace.integrations.databases.sql.statements import UNREADABLE, Kind, Statement
from errtrace.integrations.databases.sql.timeouts import Timeouts
from errtrace.integrations.databases.sql.transactions import Transaction
from errtrace.model.diagnosis import Finding
from errtrace.runtime.effects import Fate
from errtrace.runtime.guard import guarded


class Status(IntEnum):
    IDLE = auto()
    OPEN = auto()
    #: Open, and PostgreSQL will accept nothing but a rollback.
    FAILED = auto()
    CLOSED = auto()
    UNKNOWN = auto()


IDLE, OPEN, FAILED, CLOSED, UNKNOWN = Status
_COMMITS = frozenset({Kind.COMMIT, Kind.PREPARE, Kind.UNREADABLE})
_SAVEPOINTS = frozenset({Kind.SAVEPOINT, Kind.RELEASE, Kind.ROLLBACK_TO})
_CONTROLS = _SAVEPOINTS | {Kind.BEGIN, Kind.ROLLBACK}
_MAX_SESSIONS = 16384


class Database(NamedTuple):
    #: As `db.system.name` has it, and the dependency's default name.
    system: str
    host: str = ""
    port: int | None = None
    namespace: str = ""


@dataclass(slots=True)
class Run:
    """One execution of a statement that is more than a read."""

    statement: Statement
    dependency: str
    before: Status
    #: It runs in a transaction, which the driver may have to begin first.
    inside: bool
    #: It runs once for each set of parameters, so a failure can leave some done.
    many: bool = False
    sql: str = ""
    parameters: object = None
    #: Another thread or task used the connection meanwhile, so the order of the two is not known.
    overlapped: bool = False


class Session:
    """Each driver has a subclass. It holds no reference to the connection, which methods are given."""

    #: The module of contrib's instrumentation for the driver.
    contrib = ""
    #: A rollback undoes everything, also one that the server makes by itself. MySQL's may not.
    undoes_all = True
    #: PostgreSQL runs the statements of one string as one transaction, and can roll a SET back.
    is_postgres = False
    #: The driver's recorded methods call each other, and only the outermost counts.
    nests = False
    #: The server's clock for a statement may have started before the call, when it was prepared.
    prepares_ahead = False
    #: Its statements are not recorded just now.
    muted = False
    transaction: Transaction | None = None
    prepared: Transaction | None = None
    #: How many statements that are more than reads have begun, and ended.
    begun = ended = 0
    _watch: object = None

    def __init__(self, database: Database, timeouts: Timeouts) -> None:
        self.database = database
        self.timeouts = timeouts

    def attach(self, connection: object) -> None:
        key, forget = id(connection), sessions.pop
        with suppress(TypeError):  # sqlite3's connections allow no weak reference, and leave on close()
            self._watch = weakref.ref(connection, lambda _: forget(key, None))
        if len(sessions) >= _MAX_SESSIONS:
            forget(next(iter(sessions.copy())), None)
        sessions[key] = self

    def status(self, connection: Any) -> Status:
        raise NotImplementedError

    def begins(self, connection: Any) -> bool:
        """Whether the driver is about to begin a transaction by itself."""
        return False

    def timeouts_of(self, connection: Any, statement: Statement, sql: str) -> Timeouts:
        return self.timeouts

    def which_limit(self, finding: Finding, error: BaseException) -> str | None:
        """The limit that this failure comes from, if any."""
        return None

    def refine(self, finding: Finding | None, error: BaseException, elapsed: float) -> Finding | None:
        """What an error means on this connection, where the exception alone does not tell."""
        return finding

    def left_some(self, connection: Any, run: Run, code: str | None) -> bool:
        """Whether a write that the database refused may have changed something first."""
        return run.many or Kind.CALL in run.statement.kinds

    def start(self, connection: Any, statement: Statement, dependency: str, many: bool) -> Run:
        before = self.status(connection)
        overlapped = self.begun != self.ended
        self.begun += 1
        if before is IDLE and self.transaction is not None and not overlapped:
            self.end(Fate.UNKNOWN, "transaction", ", ended unseen")
        inside = before is OPEN or before is FAILED or (before is IDLE and self.begins(connection))
        return Run(statement, dependency, before, inside, many, "", None, overlapped)

    def succeeded(self, connection: Any, run: Run, result: object) -> bool:
        """True for a write that has taken effect by itself, which is left for its call to list."""
        statement, after = run.statement, self.status(connection)
        if run.overlapped or after is UNKNOWN or statement is UNREADABLE:
            self.doubt(run, "")
        elif statement.plain_write and after is IDLE and self.transaction is None:
            return True
        elif statement.plain_write and after is OPEN:  # the commonest case, without the whole of `follow`
            for label in statement.labels:
                self.current(run).add(label)
        else:
            self.follow(run, after)
        return False

    def follow(self, run: Run, after: Status) -> None:
        """Go through the steps of a statement that has succeeded."""
        inside, aborted, script = run.inside, run.before is FAILED, run.statement.script
        for kind, label in run.statement.steps:
            if kind is Kind.WRITE or kind is Kind.CALL:
                self.current(run).add(label)
                if script and not (inside or self.is_postgres):
                    self.end(Fate.APPLIED, "")
            elif kind is Kind.SET:
                if self.is_postgres:
                    self.current(run)
                self.timeouts.note(run.sql, run.parameters, has_local=self.is_postgres)
            elif kind is Kind.BEGIN:
                inside = True
            elif kind is Kind.SAVEPOINT:
                self.current(run).savepoint(label, self.timeouts.chosen)
                self.current(run).begun_by_savepoint |= not (inside or self.is_postgres)
                inside = True
            elif kind is Kind.RELEASE:
                if self.current(run).release(label):
                    self.end(Fate.APPLIED, "COMMIT")
                    inside = False
            elif kind is Kind.ROLLBACK_TO:
                chosen, aborted = self.current(run).roll_back_to(label), False
                if chosen is not None and self.is_postgres:
                    self.timeouts.restore(chosen)
            elif kind is not Kind.READ:
                self._finish(run, kind, inside=inside, aborted=aborted)
                inside = aborted = False
        if after is IDLE:
            self.end(Fate.APPLIED, "COMMIT" if inside else "")

    def _finish(self, run: Run, kind: Kind, *, inside: bool, aborted: bool) -> None:
        if kind in (Kind.COMMIT_PREPARED, Kind.ROLLBACK_PREPARED):
            self.transaction, self.prepared, inside = self.prepared, None, True
        if aborted or kind in (Kind.ROLLBACK, Kind.ROLLBACK_PREPARED):
            self.end(Fate.ROLLED_BACK, "ROLLBACK")
        elif kind is Kind.PREPARE:
            self.prepared, self.transaction = self.current(run), None
            self.prepared.state = "prepared"
            self.timeouts.transaction_ended()
        else:
            self.end(Fate.APPLIED, "COMMIT" if inside else "")

    def failed(self, connection: Any, run: Run, refusal: Finding | None, how: str) -> None:
        """`refusal` is given when the database has said no. Without it, the statement may have run."""
        statement, kinds, after = run.statement, run.statement.kinds, self.status(connection)
        refused = refusal is not None and after is not CLOSED
        if run.before is CLOSED:
            pass  # nothing was sent
        elif run.overlapped or (run.before is FAILED and after is OPEN):  # or the driver rolled some back
            self.doubt(run, how)
        elif not kinds.isdisjoint(_COMMITS):
            if statement.script or not (refused and self.undoes_all):
                self.doubt(run, how)
        elif statement.script and not (self.is_postgres and kinds.isdisjoint(_CONTROLS)):
            self.doubt(run, how)  # nothing tells how far it got
        elif not refused and after is not CLOSED and not kinds.isdisjoint(_SAVEPOINTS):
            self.doubt(run, how)
        elif statement.labels and (
            not (refusal and refused) or self.left_some(connection, run, refusal.code)
        ):
            for label in statement.labels:
                self.current(run).add(label, sure=False)
            if not (run.inside or after is OPEN or after is FAILED):
                self.end(Fate.UNKNOWN, "", how)
        if after is IDLE or after is CLOSED:
            self.dropped()

    def doubt(self, run: Run, how: str) -> None:
        """Give up following: the statement's writes, and those before it, are of unknown fate."""
        statement = run.statement
        if not statement.labels and statement.kinds <= {Kind.READ, Kind.SET}:
            return
        verb = (
            "" if self.transaction is None else "COMMIT" if statement.summary == "COMMIT" else "transaction"
        )
        for label in statement.labels:
            self.current(run).add(label)
        self.end(Fate.UNKNOWN, verb, how)

    def dropped(self) -> None:
        """The server has rolled the transaction back by itself, as it does when a connection closes."""
        if self.undoes_all:
            self.end(Fate.ROLLED_BACK, "ROLLBACK")
        else:
            self.end(Fate.UNKNOWN, "ROLLBACK", ", unconfirmed")

    def current(self, run: Run) -> Transaction:
        if (transaction := self.transaction) is None:
            transaction = self.transaction = Transaction(run.dependency, self.timeouts.chosen)
        return transaction

    def end(self, fate: Fate, verb: str, how: str = "") -> None:
        transaction, self.transaction = self.transaction, None
        if transaction is not None:
            transaction.end(fate, verb, how)
            if fate is Fate.ROLLED_BACK and self.is_postgres:
                self.timeouts.restore(transaction.timeouts)
            self.timeouts.transaction_ended()


#: By the id() of the connection, on which errtrace leaves nothing.
sessions: dict[int, Session] = {}


@guarded
def closed(connection: object) -> None:
    """After the driver's close(), which may have refused, or only returned the connection to its pool."""
    session = sessions.get(id(connection))
    if session is not None and session.status(connection) is CLOSED:
        if session.begun == session.ended:  # else the statement that is running tells
            session.dropped()
        if session._watch is None:
            sessions.pop(id(connection), None)
