"""PostgreSQL's pipeline mode, in which a statement's result is known only at the next synchronisation."""

from typing import Any

from errtrace.integrations.databases.sql.postgres import PostgresSession
from errtrace.integrations.databases.sql.sessions import CLOSED, IDLE, UNKNOWN, Run
from errtrace.integrations.databases.sql.statements import Kind, Statement, Step
from errtrace.integrations.databases.sql.transactions import Transaction
from errtrace.model.diagnosis import Finding

_MAX_STEPS = 1000
_BOUNDARIES = frozenset({Kind.BEGIN, Kind.COMMIT, Kind.ROLLBACK, Kind.PREPARE})
_PLAIN = frozenset({Kind.READ, Kind.SET, Kind.WRITE})


class _Queue:
    #: One of its statements has failed, or may have.
    spoiled = False

    def __init__(self, first: Run, writes: Transaction) -> None:
        self.first, self.writes = first, writes
        self.steps: list[Step] = []
        writes.state = "still running"

    def add(self, run: Run) -> None:
        self.spoiled |= run.overlapped
        for label in run.statement.labels:
            self.writes.add(label)
        for step in run.statement.steps:
            if len(self.steps) == _MAX_STEPS:
                self.steps[-1] = Step(Kind.UNREADABLE, "SQL")
            elif step.kind is not Kind.SET and (step.kind is not Kind.WRITE or [step] != self.steps[-1:]):
                self.steps.append(step)


class PipelineSession(PostgresSession):
    queued: _Queue | None = None
    #: The statement that has just begun waits for the results of all before it.
    _syncing = False

    def in_pipeline(self, connection: Any) -> bool:
        raise NotImplementedError

    def syncs(self) -> None:
        self._syncing = True

    def spoil(self) -> None:
        if self.queued is not None:
            self.queued.spoiled = True

    def start(self, connection: Any, statement: Statement, dependency: str, many: bool) -> Run:
        self._syncing = False
        if self.queued is None:
            return PostgresSession.start(self, connection, statement, dependency, many)
        overlapped = self.begun != self.ended
        self.begun += 1
        return Run(statement, dependency, UNKNOWN, False, many, overlapped=overlapped)

    def succeeded(self, connection: Any, run: Run, result: object) -> bool:
        if self.queued is None and not self.in_pipeline(connection):
            return PostgresSession.succeeded(self, connection, run, result)
        self._enqueue(connection, run, None)
        return False

    def failed(self, connection: Any, run: Run, refusal: Finding | None, how: str) -> None:
        if self.queued is None and not self.in_pipeline(connection):
            super().failed(connection, run, refusal, how)
        else:
            self._enqueue(connection, run, how)

    def dropped(self) -> None:
        if self.queued is None:  # else the queue may hold a COMMIT
            super().dropped()

    def _enqueue(self, connection: Any, run: Run, failure: str | None) -> None:
        if (queue := self.queued) is None:
            queue = self.queued = _Queue(run, Transaction(run.dependency, self.timeouts.chosen))
            # An earlier statement's result may be awaited, which hides the status.
            run.inside = run.inside or self.begins(connection)
        queue.add(run)
        queue.spoiled |= failure is not None
        if self._syncing or not self.in_pipeline(connection):
            self.queued = None
            self._settle(connection, queue, failure or "")
            queue.writes.forget()

    def _settle(self, connection: Any, queue: _Queue, how: str) -> None:
        steps, first, after = queue.steps, queue.first, self.status(connection)
        statement = Statement("pipeline", *steps, script=True)
        run = Run(statement, first.dependency, first.before, first.inside)
        inside = run.inside or steps[:1] == [Step(Kind.BEGIN)]
        # psycopg synchronises by itself at times, which commits what is in no transaction. So only a
        # queue that is all in one transaction, or all in none, can be followed.
        middle = steps[steps[:1] == [Step(Kind.BEGIN)] : -1 if inside else None]
        whole = Kind.UNREADABLE not in statement.kinds and not any(s.kind in _BOUNDARIES for s in middle)
        if whole and not queue.spoiled and after is not UNKNOWN and after is not CLOSED:
            self.follow(run, after)
        elif whole and run.inside and statement.kinds <= _PLAIN | {Kind.ROLLBACK}:
            for label in statement.labels:
                self.current(run).add(label, sure=False)
            if after is IDLE or after is CLOSED:
                self.dropped()
        else:
            self.doubt(run, how)
