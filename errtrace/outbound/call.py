"""The record of one attempt at a call, in any protocol: its span, its count and its place in a request."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from time import perf_counter

from opentelemetry.context import _SUPPRESS_INSTRUMENTATION_KEY, get_current

from errtrace.model import attributes as names
from errtrace.model.calls import FailedCall
from errtrace.model.diagnosis import Diagnosis, Finding
from errtrace.model.kinds import Cause, FailureClass, Outcome, Phase, TimeoutSource
from errtrace.outbound import deadlines
from errtrace.outbound.attempt import Attempt
from errtrace.outbound.call_span import CallSpan
from errtrace.outbound.muting import is_muted
from errtrace.outbound.omitted import FIRST, OmittedCalls
from errtrace.outbound.target import Limits, Target
from errtrace.redaction.exceptions import walk
from errtrace.rules.drivers import read_driver_error
from errtrace.rules.marks import call_behind, mark
from errtrace.rules.status import class_finding
from errtrace.rules.transport import DEADLINE_EXPIRED, read_transport_error
from errtrace.runtime import state
from errtrace.runtime.effects import Effects, Fate
from errtrace.runtime.guard import guarded
from errtrace.runtime.scope import CallKey, current_scope
from errtrace.telemetry import providers
from errtrace.telemetry.spans import Attributes, failure_attributes, milliseconds, present

_ROUTINE = (FailureClass.CONFLICT, FailureClass.NOT_FOUND, FailureClass.VALIDATION, FailureClass.DOMAIN)
_FATES = {Outcome.NOT_APPLIED: None, Outcome.APPLIED: Fate.APPLIED}


@dataclass(slots=True, eq=False)
class Block:
    """A dependency() block, as the calls inside it see it."""

    name: str
    repeatable: bool | None
    timeout: float | None
    #: The block's own record.
    call: "Call"
    #: Whether a call inside has been recorded in its place.
    covered: bool = False
    #: A task that was started inside may run on after the block.
    left: bool = False


#: Outermost first.
blocks: ContextVar[tuple[Block, ...]] = ContextVar("errtrace.blocks", default=())


def is_recorded() -> bool:
    """False while errtrace is off, and for the calls of its own store and of any exporter."""
    if not state.on:
        return False
    context = get_current()  # as is_instrumentation_enabled() has it, at a third of the cost
    return not (
        context.get(_SUPPRESS_INSTRUMENTATION_KEY) or context.get("suppress_instrumentation") or is_muted()
    )


class Call(Attempt):
    """An integration makes one as the call begins, inside a guard, and ends it with `succeed` or `fail`.

    No way to end a call raises, and only the first counts. Its span is made at the end, from the record.
    """

    done = False
    failure: FailedCall | None = None
    #: False while the application holds a streamed reply that it is not reading, and may never read.
    busy = True
    #: Whether a dependency() block's `timeout` stands in for a limit that the application did not set.
    takes_block_timeout = True
    #: Whether it also stands in for one that the application did set. For a database it always has.
    prefers_block_timeout = False
    #: The limit is a dependency() block's.
    declared_limit = False
    #: False for a step that is counted only if it fails, and so cannot stand for a dependency() block.
    covers_block = True
    #: False for a call whose success says nothing of an earlier failure, such as a ROLLBACK.
    shows_health = True
    _key: CallKey | None = None
    #: It began before its request was answered, and so under that request's deadline.
    _in_time = False
    #: Where the call is listed as a write that has yet to end.
    _effects: Effects | None = None

    def __init__(
        self, target: Target, limits: Limits, name: str | None = None, started: float | None = None
    ) -> None:
        for block in () if name else blocks.get()[::-1]:
            if not block.left:
                if self.covers_block and not block.covered:
                    block.covered = True
                    block.call.end_write(None)  # the calls inside list theirs
                name, self.declared_repeatable = block.name, block.repeatable
                gives_way = self.prefers_block_timeout or limits.source is not TimeoutSource.SET
                if block.timeout and self.takes_block_timeout and gives_way:
                    limits, self.declared_limit = Limits.of({Phase.READ: block.timeout}), True
                break
        Attempt.__init__(self, target, limits, name)
        self.started = started or self.started
        self.scope = scope = current_scope.get()
        self.telemetry = providers.for_call()
        self.span = CallSpan(self.telemetry.tracer, target, self.name, self.started)
        self._timers = deadlines.timers.get()
        if limits.usual is None and not target.frequent:
            self.timer = deadlines.nearest(self.started)
        # A retry inside `except` has the last attempt's error as its context, which is not this one's.
        self._handling = sys.exception()
        if scope is not None:
            self._in_time = not scope.settled
            scope.call_opened(self)
            if target.writes():
                self._effects = scope.effects
                self._effects.begin(self)
            if scope.unrecovered:
                self.previous = scope.unrecovered.get(self.key())

    def key(self) -> CallKey:
        if self._key is None:
            self._key = self.name, self.target.fingerprint()
        return self._key

    def succeed(self) -> None:
        self.conclude(None, None)

    @guarded
    def fail(self, error: BaseException) -> None:
        try:
            if not (self.done or self.is_inner_calls(error)):
                self.conclude(self.read_error(error) or class_finding(FailureClass.INTERNAL), error)
        finally:
            self.drop()

    @guarded
    def conclude(self, finding: Finding | None, error: BaseException | None) -> None:
        """End with what the integration found. None is a success."""
        if self.done:
            return
        scope, span, now = self.scope, self.span, perf_counter()
        try:
            if finding is not None:
                diagnosis = self._record_failure(finding, error, now)
                self._count(diagnosis, now, diagnosis.timeout)
                return
            if scope is not None and (scope.unrecovered or scope.suspects) and self.shows_health:
                scope.call_succeeded(self.key())
            if self._effects is not None:
                self.took_effect()
            if span.closed_at or self._gets_span(now, failed=False):
                # A stream's length says nothing about how near it came to a limit on each read.
                self._count(None, span.closed_at or now, self.budget()[0])
                if self.target.frequent and not (span.begun() or span.closed_at):
                    span.make_if_kept(self.attributes, now)
                elif not span.closed_at:
                    span.close(self.attributes())
            else:
                self.telemetry.instruments.callout(self.name, None, None, span.parent)
        finally:
            self.drop()

    def drop(self) -> None:
        """End with no record. A write is then of unknown fate."""
        if self._effects is not None:
            self.end_write(Fate.UNKNOWN)
        # A pooled connection keeps the context that opened it, and through that this call.
        self.done, self._handling = True, None
        if self.scope is not None:
            self.scope.open_calls.pop(self, None)
        self.span.release()

    def took_effect(self) -> None:
        """A write has succeeded."""
        self.end_write(Fate.APPLIED)

    def end_write(self, fate: Fate | None, how: str = "") -> None:
        """List the call's write among the effects, once. None is for a write that was refused."""
        effects, self._effects = self._effects, None
        if effects is not None:
            effects.end(self, fate, partial(_entry, self.name, self.target, how))

    def unfinished(self) -> str:
        return _entry(self.name, self.target, ", still running")

    def _gets_span(self, now: float, *, failed: bool) -> bool:
        scope, target, gets = self.scope, self.target, True
        if scope is not None:
            scope.calls_ended += 1
            if scope.calls_ended > FIRST and not self.span.begun():
                scope.omitted = scope.omitted or OmittedCalls()
                gets = not scope.omitted.omits(target, self.name, self.started, now, failed=failed)
        elif target.frequent and not failed:
            gets = self.span.begun() or self.span.has_parent()
        if gets and target.frequent and self.limits is not None and self.limits.usual is None:
            self.timer = deadlines.nearest(self.started)  # too slow to look up for every query
        return gets

    @guarded
    def streams(self) -> None:
        """Let the span end now that the reply has begun. The call is counted when all has been read."""
        self.busy = False
        try:
            self.span.close(self.attributes())
        finally:
            self.span.release()

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around the iteration of a streamed reply."""
        busy, self.busy = self.busy, True
        try:
            yield
        except GeneratorExit:
            raise  # perhaps from the garbage collector, inside a lock that recording would need
        except BaseException as error:
            self.fail(error)
            raise
        finally:
            self.busy = busy

    def abandon(self) -> None:
        if not self.busy:
            self.succeed()

    def is_inner_calls(self, error: BaseException) -> bool:
        """Whether the error is that of another call, made inside this one, which then carries the class."""
        inner = call_behind(error)
        return inner is not None and inner.ended > self.started

    def is_own(self, error: BaseException) -> bool:
        return error is not self._handling

    def chain(self, error: BaseException) -> list[BaseException]:
        return list(takewhile(self.is_own, walk(error))) or [error]

    def read_error(self, error: BaseException) -> Finding | None:
        """None when the exception says nothing about the dependency."""
        if isinstance(error, Exception):
            chain = self.chain(error)
            return next(filter(None, map(read_driver_error, chain)), None) or read_transport_error(chain)
        timer = deadlines.nearest(self.started)
        if timer is None or not timer.expired():
            return class_finding(FailureClass.CANCELLED)
        self.limits = Limits.of({Phase.DEADLINE: timer.length})
        return DEADLINE_EXPIRED

    def past_deadline(self) -> FailedCall | None:
        timer = deadlines.first(self._timers, self.started)
        if timer is None or not timer.expired() or not self.busy:
            return None
        diagnosis = self.diagnose(DEADLINE_EXPIRED)
        diagnosis = replace(diagnosis, timeout=timer.length, timeout_source=TimeoutSource.SET)
        return FailedCall(DEADLINE_EXPIRED, diagnosis, ended=perf_counter())

    def _count(self, failure: Diagnosis | None, until: float, budget: float | None) -> None:
        used = (until - self.started) / budget if budget else None
        self.telemetry.instruments.callout(self.name, failure, used, self.span.parent)

    def _record_failure(self, finding: Finding, error: BaseException | None, now: float) -> Diagnosis:
        gets_span = self._gets_span(now, failed=True)
        scope, attributes, remaining = self.scope, self.attributes(), None
        if scope is not None and not scope.settled and (allowed := scope.budget()) is not None:
            remaining = max(0.0, scope.started + allowed - now)
            attributes[names.DEADLINE_REMAINING_MS] = milliseconds(remaining)
        diagnosis = self.diagnose(finding, remaining=remaining)
        self.failure = failure = FailedCall(finding, diagnosis, ended=now)
        failure.routine = self.target.frequent and finding.failure_class in _ROUTINE
        self.end_write(_FATES.get(finding.outcome, Fate.UNKNOWN), f", {how_it_failed(diagnosis)}")
        if error is not None:
            mark(error, failure)
        if scope is not None:
            scope.call_failed(self.key(), failure)
            attributes[names.REQUEST_ID] = scope.request_id
        if gets_span or self.span.closed_at:
            failure.span_id = self.span.close(attributes | failure_attributes(diagnosis), diagnosis, error)
        return diagnosis

    def attributes(self) -> Attributes:
        """What every call says, failed or not."""
        (budget, source), scope, previous = self.budget(), self.scope, self.previous
        attributes: Attributes = {
            names.DEPENDENCY_NAME: self.name,
            names.RETRY_COUNT: self.retry_count(),
            names.TIMEOUT_SOURCE: str(source),
        }
        if budget is not None:
            attributes[names.TIMEOUT_BUDGET_MS] = milliseconds(budget)
        if scope is not None and self._in_time and (allowed := scope.budget()) is not None:
            attributes[names.DEADLINE_BUDGET_MS] = milliseconds(allowed)
        if previous is None:
            return attributes
        return attributes | present(
            {
                names.RETRY_PREVIOUS_SPAN_ID: previous.span_id,
                names.RETRY_PREVIOUS_VERDICT: previous.diagnosis.verdict.value,
                names.RETRY_PREVIOUS_AFTER_MS: milliseconds(previous.diagnosis.retry_after),
                names.RETRY_WAITED_MS: milliseconds(self.started - previous.ended),
            }
        )


def _entry(dependency: str, target: Target, how: str) -> str:
    return f"{dependency}: {target.operation()}{how}"


def how_it_failed(failure: Diagnosis) -> str:
    """How a call failed, in a word or two."""
    if failure.cause is Cause.TIMEOUT:
        return f"{failure.timeout_phase or ''} timeout".lstrip()
    if failure.cause in (Cause.STATUS, Cause.BODY):
        return " ".join(str(each) for each in (failure.status, failure.code) if each) or "error"
    return str(failure.cause or failure.failure_class)
