"""The record of one query, one attempt to connect, or one wait for a pool."""

import math
import sys
from dataclasses import replace
from functools import lru_cache
from time import perf_counter
from typing import Any

from errtrace.integrations.databases.sql.sessions import CLOSED, Database, Run, Session
from errtrace.integrations.databases.sql.statements import UNREADABLE, Kind, Statement, read
from errtrace.integrations.databases.sql.timeouts import CLIENT
from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause, FailureClass, Outcome, Phase
from errtrace.model.settings import DependencySettings, Settings
from errtrace.outbound.call import Call, how_it_failed
from errtrace.outbound.target import Limits, Target
from errtrace.redaction.sql import without_values
from errtrace.redaction.text import redact
from errtrace.rules.drivers import common, read_driver_error
from errtrace.runtime.guard import guarded
from errtrace.telemetry.spans import Attributes, present

_PLAIN = (str, int, float, bytes, bool, type(None))


class Query(Target):
    frequent = True
    #: Whether it writes, or commits what was written.
    changes = False

    def __init__(
        self, database: Database, statement: Statement, sql: str = "", parameters: object = None
    ) -> None:
        self.database, self.statement, self.sql, self.parameters = database, statement, sql, parameters
        self.host, self.port = database.host, database.port

    def default_name(self) -> str:
        return self.database.system

    def dependency(self, settings: Settings) -> str:
        return super().dependency(settings) if settings.dependencies else self.database.system

    def fingerprint(self) -> int:
        given: Any = self.parameters
        values = given.values() if type(given) is dict else given if type(given) in (list, tuple) else ()
        # This runs nobody's __hash__, and consumes no iterator.
        plain = [each for each, _ in zip(values, range(64), strict=False) if type(each) in _PLAIN]
        return hash((self.database, self.sql or self.statement.summary, *plain))

    def repeatable(self, settings: Settings, rules: DependencySettings) -> bool:
        return not self.changes or super().repeatable(settings, rules)

    def writes(self) -> bool:
        return False  # QueryCall decides, as its transaction may be listed already

    def operation(self) -> str:
        return ", ".join(self.statement.labels) or self.statement.summary

    def shape(self) -> object:
        return self.statement if len(self.sql) < 4096 else self.statement.summary

    def span_name(self, dependency: str) -> str:
        return self.statement.summary

    def span_attributes(self, dependency: str) -> dict[str, Any]:
        statement = self.statement
        if (own := statement.attributes) is None:
            own = {} if statement.script else {"db.operation.name": statement.summary.partition(" ")[0]}
            if self.sql:
                text = redact(without_values(self.sql, system=self.database.system), 1024)
                own |= {"db.query.summary": statement.summary, "db.query.text": text}
            statement.attributes = None if statement is UNREADABLE else own
        return _attributes_of(self.database, dependency) | own


@lru_cache(maxsize=256)
def _attributes_of(database: Database, dependency: str) -> Attributes:
    return present(
        {
            "service.peer.name": dependency,
            "db.system.name": database.system,
            "db.namespace": database.namespace or None,
            "server.address": database.host or None,
            "server.port": database.port,
        }
    )


class DatabaseCall(Call):
    """Ended by `returned` or `raised`, neither of which raises."""

    prefers_block_timeout = True
    _code: str | None = None

    def returned(self, result: Any) -> None:
        self.conclude(None, None)

    def raised(self, error: BaseException) -> None:
        self.fail(error)

    def elapsed(self) -> float:
        return perf_counter() - self.started

    def attributes(self) -> Attributes:
        attributes = Call.attributes(self)
        if self._code:
            attributes["db.response.status_code"] = self._code
        return attributes


class QueryCall(DatabaseCall):
    _run: Run | None = None
    #: The connection was lost, and with it the transaction that this write was in.
    _undone = False
    #: The query's own timeout, in a driver that takes one.
    _timeout: float | None = None

    def __init__(
        self,
        session: Session,
        connection: object,
        sql: str | Statement,
        parameters: object = None,
        *,
        many: bool = False,
        quiet: bool = False,
        timeout: float | None = None,
    ) -> None:
        """A `quiet` call is a step of the driver's own, and is counted only if it fails."""
        database = session.database
        statement, sql = (read(sql, database.system), sql) if isinstance(sql, str) else (sql, "")
        self._session, self._connection, self._quiet = session, connection, quiet
        self._query = query = Query(database, statement, sql, parameters)
        self._timeouts = timeouts = session.timeouts_of(connection, statement, sql)
        limits = timeouts.limits
        if timeout is not None:
            self._timeout, limits = timeout, timeouts.with_client(timeout)
        if quiet:
            self.covers_block = False
        Call.__init__(self, query, limits)
        if not statement.reads:
            self._run = run = session.start(connection, statement, self.name, many)
            run.sql, run.parameters, self._turn = sql, parameters, session.begun
            scope, transaction = self.scope, session.transaction
            if not statement.writes:
                query.changes = transaction is not None and Kind.COMMIT in statement.kinds
                self.shows_health = not statement.undoes
            else:
                query.changes = True
                if scope and not (
                    transaction and statement.plain_write and scope.written in transaction.listed_in
                ):
                    self._effects = scope.effects
                    self._effects.begin(self)
        if session.nests:
            session.muted = True

    @guarded
    def returned(self, result: Any) -> None:
        try:
            alone = self._run is None or self._session.succeeded(self._connection, self._leave(), result)
            if not alone and self._effects is not None:
                self.end_write(None)  # its transaction has it now
            if not self._quiet:
                if self._session.contrib in sys.modules:
                    self._share_span()
                self.conclude(None, None)
        finally:
            self._let_go()

    @guarded
    def raised(self, error: BaseException) -> None:
        session, connection = self._session, self._connection
        try:
            run = None if self._run is None else self._leave()
            # The write stays pending until the session has listed it.
            effects, self._effects = self._effects, None
            self._undone = run is not None and run.inside and self._dies_with_connection(run)
            if isinstance(error, GeneratorExit):
                self.busy = False  # a stream that is left unread. Its request counts it, when that ends.
            else:
                self.span.adopt_enclosing(session.contrib)
                self.fail(error)
            how = f", {how_it_failed(self.failure.diagnosis)}" if self.failure else ""
            finding = session.refine(read_driver_error(error), error, self.elapsed())
            refusal = finding if finding and finding.outcome is Outcome.NOT_APPLIED else None
            if run is None:  # a read that fails can end the transaction too
                run = session.start(connection, self._query.statement, self.name, False)
                session.ended += 1
            session.failed(connection, run, refusal, how)
            if effects is not None:
                effects.end(self, None)
        finally:
            self._let_go()

    def _share_span(self) -> None:
        """One call of contrib's can be several here, as executemany() is in MySQL. The first has the span."""
        span, contrib = self.span, self._session.contrib
        span.optional = span.enclosed_by(contrib) and not span.adopt_enclosing(contrib)

    def _dies_with_connection(self, run: Run) -> bool:
        session = self._session
        return session.undoes_all and run.statement.plain_write and session.status(self._connection) is CLOSED

    def _leave(self) -> Run:
        run, self._run, session = self._run, None, self._session
        assert run is not None
        run.overlapped = run.overlapped or session.begun != self._turn
        session.ended += 1
        return run

    def _let_go(self) -> None:
        if self._session.nests:
            self._session.muted = False
        if not self.done and self.busy:
            self.drop()
        # The query may be kept for a summary, and must not keep the application's objects alive.
        self._connection = self._query.parameters = None

    def read_error(self, error: BaseException) -> Finding | None:
        elapsed, session = self.elapsed(), self._session
        finding = session.refine(super().read_error(error), error, elapsed)
        if finding is None:
            return None
        self._code = finding.code
        which = None if self.declared_limit else session.which_limit(finding, error)
        if which == CLIENT and self._timeout is not None:
            self.limits = Limits.of({Phase.READ: self._timeout})
        elif which is not None:
            self.limits = self._timeouts.fired(which, math.inf if session.prepares_ahead else elapsed)
        return replace(finding, outcome=Outcome.NOT_APPLIED) if self._undone else finding


_CONNECT, _WAIT = Statement("connect"), Statement("wait for a connection")


class ConnectCall(DatabaseCall):
    def __init__(self, database: Database, seconds: float | None, *, default: bool = False) -> None:
        super().__init__(Query(database, _CONNECT), Limits.on(Phase.CONNECT, seconds, default=default))

    def read_error(self, error: BaseException) -> Finding | None:
        finding = super().read_error(error)
        if finding is None or finding.phase is Phase.READ:
            unreached = common.NOT_CONNECTED if isinstance(error, OSError) else None
            return common.CONNECT_TIMEOUT if finding or isinstance(error, TimeoutError) else unreached
        self._code = finding.code
        return replace(finding, outcome=Outcome.NOT_APPLIED)


class PoolWait(DatabaseCall):
    """Counted only when it runs out. While it lasts, an overdue request can name it."""

    covers_block = False

    def __init__(self, database: Database, seconds: float | None, *, default: bool = False) -> None:
        super().__init__(Query(database, _WAIT), Limits.on(Phase.POOL, seconds, default=default))

    def returned(self, result: Any) -> None:
        self.drop()

    @guarded
    def raised(self, error: BaseException) -> None:
        try:
            finding = None if self.is_inner_calls(error) else self.read_error(error)
            if finding is not None and finding.failure_class is not FailureClass.INTERNAL:
                self.conclude(finding, error)
        finally:
            self.drop()

    def read_error(self, error: BaseException) -> Finding | None:
        if isinstance(error, TimeoutError):
            return common.POOL_TIMEOUT
        if isinstance(error, Exception):
            finding = read_driver_error(error)
            return finding if finding and finding.cause is Cause.POOL else None
        finding = super().read_error(error)
        if finding is None or finding.cause is None:
            return finding
        return replace(finding, cause=Cause.POOL, outcome=Outcome.NOT_APPLIED)
