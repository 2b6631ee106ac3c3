"""Whose failure a request's failure is, and what its client should be told to do."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from errtrace.model.calls import FailedCall
from errtrace.model.diagnosis import Diagnosis, Finding
from errtrace.model.kinds import Cause, FailureClass, Outcome, Phase, TimeoutSource, Verdict
from errtrace.rules.declared import Declared, read_declared
from errtrace.rules.drivers import read_driver_error
from errtrace.rules.marks import call_behind, marked
from errtrace.rules.retry import advise
from errtrace.rules.transport import DEADLINE_EXPIRED, is_cancellation, read_transport_error, type_names

_MAX_SURFACED = 64


def surfaced(error: BaseException, *, causes: bool) -> Iterator[BaseException]:
    """An exception and those that it merely carries: a group's members, and explicit causes on request."""
    pending = [error]
    for _ in range(_MAX_SURFACED):
        if not pending:
            return
        error = pending.pop()
        if isinstance(error, BaseExceptionGroup):
            pending.extend(reversed(error.exceptions[:_MAX_SURFACED]))
            continue
        yield error
        wrapper = causes or "tenacity.RetryError" in type_names(error)
        if wrapper and error.__cause__ is not None:
            pending.append(error.__cause__)


def declared_meaning(error: BaseException) -> Declared | None:
    """The meaning of an exception, or of a group in which every member has one."""
    first = None
    for member in surfaced(error, causes=False):
        declared = read_declared(member)
        if declared is None and "tenacity.RetryError" not in type_names(member):
            return None
        first = first or declared
    return first


def unrecorded(finding: Finding) -> FailedCall:
    """A failure that is known from its exception alone. Nothing says that it was safe to repeat."""
    verdict, reason = advise(finding, repeatable=False)
    diagnosis = Diagnosis(
        failure_class=finding.failure_class,
        verdict=verdict,
        reason=reason,
        code=finding.code,
        retry_after=finding.retry_after,
        cause=finding.cause,
        outcome=finding.outcome,
        fields=finding.fields,
        dependency=finding.dependency,
        timeout_phase=finding.phase,
    )
    return FailedCall(finding, diagnosis)


def database_conflict(error: BaseException) -> FailedCall | None:
    """A database's refusal that is the client's to resolve.

    An implicit `__context__` does not count: a bug inside `except IntegrityError` is still a bug.
    """
    members = [
        each for each in surfaced(error, causes=False) if "tenacity.RetryError" not in type_names(each)
    ]
    conflicts = [_conflict_behind(member) for member in members]
    # In a group, one member's conflict must not hide another's crash.
    return conflicts[0] if conflicts and all(conflicts) else None


def _conflict_behind(error: BaseException) -> FailedCall | None:
    for link in surfaced(error, causes=True):
        finding = read_driver_error(link)
        if finding is not None and finding.failure_class is FailureClass.CONFLICT and _is_database(link):
            # An ORM's exception wraps the driver's, which is the one that the call has marked.
            return next(filter(None, map(marked, surfaced(link, causes=True))), None) or unrecorded(finding)
    return None


def _is_database(error: BaseException) -> bool:
    # These carry a remote API's answer, and a dependency's 409 is not the client's 409.
    return not any(name.startswith(("botocore.", "grpc.")) for name in type_names(error))


def blamed_call(chain: Sequence[BaseException]) -> FailedCall | None:
    """The failed call that an exception chain, outermost first, leads to."""
    timed_out = False
    for index, error in enumerate(chain):
        call = call_behind(error)
        if call is None:
            finding = read_driver_error(error) or read_transport_error([error], in_call=False)
            if finding is None or is_cancellation(error):
                timed_out = timed_out or is_timeout(error)
                continue
            # A library may wrap the error of a call that was recorded in an error of its own.
            call = next(filter(None, map(call_behind, islice(chain, index + 1, index + 3))), None)
            if call is None and finding.dependency is None:
                finding = read_transport_error(chain[index:], in_call=False) or finding
            call = call or unrecorded(finding)
        if call.finding.failure_class is FailureClass.INTERNAL:
            return None
        # After a later call went well, this error counts only if it was re-raised or is a `__cause__`.
        if call.recovery.done and not any(error is each for each in surfaced(chain[0], causes=True)):
            return None
        if not call.abandoned:
            return call
        if timed_out:
            return _expired(call)
    return None


def is_timeout(error: BaseException) -> bool:
    """Whether this is how a deadline's expiry is raised."""
    return isinstance(error, TimeoutError) or "trio.TooSlowError" in type_names(error)


def cut_short(calls: Sequence[FailedCall]) -> FailedCall | None:
    """Of a request's failed calls, the one that a deadline's expiry interrupted."""
    expired = [call for call in calls if call.finding.phase is Phase.DEADLINE]
    if expired:
        return max(expired, key=lambda call: call.ended)
    return next((_expired(call) for call in reversed(calls) if call.abandoned), None)


def _expired(call: FailedCall) -> FailedCall:
    """A call that looked abandoned, now that a timeout is known to have cancelled it."""
    diagnosis = replace(
        call.diagnosis,
        failure_class=FailureClass.DEPENDENCY,
        cause=DEADLINE_EXPIRED.cause,
        timeout_phase=DEADLINE_EXPIRED.phase,
        timeout=call.diagnosis.elapsed,
        timeout_source=TimeoutSource.SET,
    )
    return replace(call, finding=DEADLINE_EXPIRED, diagnosis=diagnosis)


def pass_on(call: FailedCall, *, repeatable: bool) -> tuple[int, Finding]:
    """The status and advice for our own client when a dependency's failure ends its request.

    The outcome is always unknown: the handler may have written something before the call failed.
    """
    theirs = call.diagnosis
    # Our deadline is not the client's: its next request starts with a new one.
    verdict = theirs.verdict
    if theirs.reason == "no_time_left":
        verdict = Verdict.AFTER_DELAY if theirs.retry_after is not None else call.finding.verdict
    transient = verdict in (Verdict.BACKOFF, Verdict.AFTER_DELAY)
    if not repeatable or verdict is Verdict.VERIFY_FIRST:
        verdict, reason = Verdict.VERIFY_FIRST, "outcome_unknown"
    elif transient:
        reason = "dependency_unavailable"
    elif verdict is Verdict.ONCE:
        reason = "dependency_error"
    else:
        # Also when it wants new credentials: those are ours, and the client cannot renew them.
        verdict, reason = Verdict.NEVER, "dependency_rejected"
    finding = Finding(FailureClass.DEPENDENCY, verdict, reason, Outcome.UNKNOWN, code=theirs.code)
    if transient and repeatable:
        return 503, replace(finding, retry_after=theirs.retry_after)
    timed_out = theirs.cause is Cause.TIMEOUT or theirs.status in (408, 504, 524)
    return 504 if timed_out else 502, finding
