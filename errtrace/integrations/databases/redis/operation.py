"""One command or pipeline of redis-py, attempt by attempt, and what each left in the server."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from errtrace.integrations.databases.redis.commands import (
    BLOCKING,
    NOT_ATOMIC,
    READS,
    Batch,
    Command,
    declined,
    name_of,
)
from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause, FailureClass, Outcome, Phase
from errtrace.outbound.call import is_recorded
from errtrace.outbound.retries import Retried, Retries
from errtrace.outbound.target import Limits
from errtrace.rules.status import class_finding
from errtrace.rules.transport import type_names
from errtrace.runtime.effects import Fate
from errtrace.runtime.guard import guarded

_DEFAULT_POOL_TIMEOUT = 20


def _is(error: BaseException | None, name: str) -> bool:
    return f"redis.{name}" in type_names(error)


def _default() -> object:
    """Before release 8 there was no limit by default."""
    return getattr(sys.modules["redis.connection"], "DEFAULT_SOCKET_TIMEOUT", None)


def _limits(pool: Any, name: str) -> Limits:
    given = pool.connection_kwargs
    default = _default()
    read, connect = given.get("socket_timeout", default), given.get("socket_connect_timeout", default)
    return _limits_of(read, connect, getattr(pool, "timeout", None), read is default, name in BLOCKING)


@lru_cache(maxsize=64)
def _limits_of(read: Any, connect: Any, pool: Any, default: bool, blocking: bool) -> Limits:
    by_phase = {"read": read, "write": read, "connect": connect or read, "pool": pool}
    return Limits.of(by_phase, default=default, sole=not blocking)


@guarded
def begin(client: Any, args: Sequence[Any] | None) -> "Operation | None":
    """`args` is None for the commands that are queued in a pipeline."""
    pool = client.connection_pool
    if not is_recorded() or not isinstance(getattr(pool, "connection_kwargs", None), dict):
        return None
    if args is not None:
        return (
            Operation(pool, Command(pool.connection_kwargs, name_of(args[0]), args), args) if args else None
        )
    if not client.command_stack:
        return None
    # The async pipeline has `is_transaction`, and in it `transaction` is the method that it inherits.
    atomic = client.explicit_transaction or getattr(client, "is_transaction", client.transaction)
    batch = Batch(pool.connection_kwargs, "MULTI" if atomic else "PIPELINE", client.command_stack)
    return Operation(pool, batch, ())


class _Attempt(Retried):
    prefers_block_timeout = True

    def library_default(self, phase: Phase) -> bool | None:
        if self.limits is None or phase not in (Phase.POOL, Phase.CONNECT):
            return None
        return self.limits.by_phase[phase] == (_DEFAULT_POOL_TIMEOUT if phase is Phase.POOL else _default())


class Operation(Retries[Retried]):
    call: Retried
    #: True while an attempt is connecting or sending. What the client nests inside that belongs to it.
    engaged = False
    #: A pipeline's replies, when it is about to raise the first error among them.
    replies: Sequence[object] | None = None
    _answered = False

    def __init__(self, pool: Any, target: Command, args: Sequence[Any]) -> None:
        super().__init__("redis")
        self._target, self._args, self._limits = target, args, _limits(pool, target.name)
        self.add(_Attempt(target, self._limits))

    def engage(self) -> bool:
        """Whether the step that is about to run is the operation's own."""
        if self.engaged or self._answered:
            return False
        self.engaged = True
        if self.call.done:
            self._again()
        return True

    @guarded
    def _again(self) -> None:
        self.replies = None
        self.add(_Attempt(self._target, self._limits))

    @guarded
    def not_connected(self, error: BaseException) -> None:
        self.engaged = False
        if not self.call.is_inner_calls(error):
            self.call.conclude(replace(self._read(error), outcome=Outcome.NOT_APPLIED), error)
        self._unsent()

    def _unsent(self) -> None:
        self.call.end_write(None)
        self.call.drop()

    @guarded
    def returned(self, reply: Any) -> None:
        self.engaged, self._answered = False, True
        target = self._target
        if isinstance(target, Batch):
            self._settle(target, reply)
            return
        if not reply and declined(target.name, self._args, reply):
            self.call.end_write(None)
        self.call.succeed()

    @guarded
    def raised(self, error: BaseException) -> None:
        self.engaged = False
        call, target = self.call, self._target
        if isinstance(target, Batch) and self.replies is not None and _is(error, "ResponseError"):
            self._settle(target, self.replies)
        elif _is(error, "NoScriptError") and not isinstance(target, Batch):
            call.end_write(None)
            call.succeed()  # the usual way to learn that a script must be loaded
        else:
            finding = self._read(error)
            if target.name == "MULTI" and _discarded(error):
                call.end_write(Fate.ROLLED_BACK)
            elif not _outcome_holds(target, finding, error):
                finding = replace(finding, outcome=Outcome.UNKNOWN)
            call.conclude(finding, error)

    def _read(self, error: BaseException) -> Finding:
        return self.call.read_error(error) or class_finding(FailureClass.INTERNAL)

    def _settle(self, batch: Batch, replies: Sequence[object]) -> None:
        """Each command of a batch stands or fails alone, in a transaction too."""
        errors = [reply for reply in replies if isinstance(reply, Exception)]
        if not errors:
            self.call.succeed()
            return
        writes = [
            (name, isinstance(reply, Exception))
            for name, reply in zip(batch.commands, replies, strict=True)
            if name not in READS and (_may_have_run(name, reply) if isinstance(reply, Exception) else True)
        ]
        finding = self._read(errors[0])
        if writes:
            batch.listed = [name for name, _ in writes]
            doubtful = any(failed for _, failed in writes)
            finding = replace(finding, outcome=Outcome.UNKNOWN if doubtful else Outcome.PARTIAL)
            if not doubtful:
                self.call.end_write(Fate.APPLIED)
        self.call.conclude(finding, errors[0])

    def finish(self, error: BaseException | None) -> None:
        if not self.call.done:
            self._finish_open(error)
        self.end(error)
        # A pooled connection keeps the context that opened it, and through that this operation.
        self._args, self.replies, self._answered = (), None, True

    @guarded
    def _finish_open(self, error: BaseException | None) -> None:
        if error is None:
            self.call.succeed()
        elif self.call.is_inner_calls(error):  # as when a pipeline's scripts cannot be loaded
            self._unsent()


def _may_have_run(name: str, error: BaseException) -> bool:
    return name in NOT_ATOMIC and not _is(error, "NoScriptError")


def _discarded(error: BaseException) -> bool:
    """Whether the server dropped a transaction whole."""
    if _is(error, "WatchError"):
        return str(error).startswith("Watched variable changed")
    # When it was MULTI that was refused, the commands after it ran one by one.
    queueing = _is(error.__context__, "ExecAbortError") and str(error).startswith("Command # ")
    return queueing or _is(error, "ExecAbortError")


def _outcome_holds(target: Command, finding: Finding, error: BaseException) -> bool:
    """Whether the error alone tells what became of the write."""
    unsent = finding.phase is Phase.CONNECT or finding.cause in (Cause.REFUSED, Cause.DNS)
    if unsent or _is(error, "DataError"):  # an argument that cannot be encoded
        return True
    # Any other error, as in decoding the reply, may come after the command has run.
    told = _is(error, "ResponseError") or _is(error, "ConnectionError")
    return told and not isinstance(target, Batch) and target.name not in NOT_ATOMIC
