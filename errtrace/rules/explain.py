"""Weighs the evidence of one request or job into its diagnosis."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

from errtrace.model.calls import CallHistory, FailedCall
from errtrace.model.diagnosis import Diagnosis, Finding
from errtrace.model.kinds import INCIDENTS, Cause, FailureClass, Verdict
from errtrace.redaction.exceptions import walk
from errtrace.rules.blame import (
    blamed_call,
    cut_short,
    database_conflict,
    declared_meaning,
    is_timeout,
    pass_on,
    unrecorded,
)
from errtrace.rules.declared import Declared
from errtrace.rules.marks import marked
from errtrace.rules.refusals import Refusal, is_disconnect, is_refusal, read_refusal
from errtrace.rules.retry import advise, parse_retry_after
from errtrace.rules.status import class_finding, status_finding
from errtrace.rules.transport import DEADLINE_EXPIRED, is_cancellation

CLIENT_CLOSED = 499
WORKER_TIMEOUT = "worker_timeout"
#: A call that had run for less when its worker timed out was only the latest of many, and is not to blame.
_BRIEF_CALL = 0.5


@dataclass(slots=True)
class Explanation:
    finding: Finding
    #: The status that the failure deserves, which the application may not have given it.
    status: int
    #: The call that is blamed.
    call: FailedCall | None = None
    suspect: str | None = None
    declared: Declared | None = None
    refusal: Refusal | None = None

    def diagnosis(self, *, repeatable: bool, status: int | None) -> Diagnosis:
        finding = self.finding
        verdict, reason = advise(finding, repeatable=repeatable)
        make = Diagnosis if self.call is None else partial(replace, self.call.diagnosis)
        return make(
            failure_class=finding.failure_class,
            verdict=verdict,
            reason=reason,
            code=finding.code,
            status=status,
            retry_after=finding.retry_after,
            fields=finding.fields,
        )


def cancelled() -> Explanation:
    return Explanation(class_finding(FailureClass.CANCELLED), CLIENT_CLOSED)


def by_status_alone(status: int) -> Explanation:
    return Explanation(_by_status(status, None), status)


def with_stated_wait(explanation: Explanation, headers: Iterable[tuple[str, str]]) -> Explanation:
    stated = next((value for name, value in headers if name.lower() == "retry-after"), None)
    if (wait := parse_retry_after(stated)) is not None:
        explanation.finding = replace(explanation.finding, retry_after=wait)
    return explanation


def explain(
    calls: CallHistory,
    error: BaseException | None,
    status: int | None,
    *,
    repeatable: bool,
    lost_context: BaseException | None = None,
) -> Explanation:
    """`status` is the error status that the application chose, or None when it chose none."""
    chain = [link for start in (error, lost_context) if start is not None for link in walk(start)]
    if any(map(is_disconnect, chain)) or (error is not None and is_cancellation(error)):
        return cancelled()
    if (abort := next(filter(_is_worker_abort, chain), None)) is not None:
        return _worker_timeout(calls, abort, status, repeatable)
    declared = None if error is None else declared_meaning(error)
    if declared is not None and declared.status and declared.finding.failure_class not in INCIDENTS:
        return Explanation(declared.finding, declared.status, declared=declared)
    refusal = None if error is None or declared else read_refusal(error)
    # A 4xx exception that ends as a 5xx was raised where nothing handles it, and is a crash.
    if refusal is not None and (refusal.status < 400 or refusal.status < 500 <= (status or 0)):
        refusal = None
    status = status or (refusal.status if refusal else declared.status if declared else None)
    if status is not None and status < 500 and declared is None:
        finding = _by_status(status, refusal)
        call = None if refusal and (refusal.code or refusal.fields) else _passed_on(calls, finding)
        finding = replace(finding, code=call.finding.code) if call else finding
        return Explanation(finding, refusal.status if refusal else status, call, refusal=refusal)
    if error is not None and not (declared or refusal) and (conflict := database_conflict(error)):
        return Explanation(conflict.finding, 409, conflict)
    explanation = _incident(calls, chain, status, declared, repeatable)
    explanation.declared, explanation.refusal = declared, refusal
    if code := (declared and declared.finding.code) or (refusal and refusal.code):
        explanation.finding = replace(explanation.finding, code=code)
    return explanation


def _is_worker_abort(error: BaseException) -> bool:
    """gunicorn ends a timed-out worker by a signal, whose handler raises in the middle of any code."""
    traceback = error.__traceback__ if isinstance(error, SystemExit) else None
    while traceback is not None:
        frame, traceback = traceback.tb_frame, traceback.tb_next
        if frame.f_code.co_name == "handle_abort" and "gunicorn" in frame.f_code.co_filename:
            return True
    return False


def _worker_timeout(
    calls: CallHistory, abort: BaseException, status: int | None, repeatable: bool
) -> Explanation:
    call = marked(abort)
    if call is None or (call.diagnosis.elapsed or 0) < _BRIEF_CALL:
        finding = replace(_by_status(500, None), code=WORKER_TIMEOUT)
        return Explanation(finding, status or 500, suspect=calls.suspects[-1] if calls.suspects else None)
    # The call looked abandoned. It keeps its own budget, or lack of one, which is what there is to mend.
    diagnosis = replace(call.diagnosis, failure_class=FailureClass.DEPENDENCY, cause=Cause.TIMEOUT)
    call = replace(call, finding=DEADLINE_EXPIRED, diagnosis=diagnosis)
    deserved, finding = pass_on(call, repeatable=repeatable)
    return Explanation(replace(finding, code=WORKER_TIMEOUT), status or deserved, call)


def _by_status(status: int, refusal: Refusal | None) -> Finding:
    finding = status_finding(status, inbound=True) or class_finding(FailureClass.INTERNAL)
    if refusal is None or not (refusal.cause or refusal.code or refusal.fields or refusal.failure_class):
        return finding
    if refusal.failure_class is not None:
        finding = class_finding(refusal.failure_class)
    return replace(finding, code=refusal.cause or refusal.code, fields=refusal.fields)


def _passed_on(calls: CallHistory, own: Finding) -> FailedCall | None:
    """The call whose refusal a handler has turned into a 4xx of the same class, as with a declined card."""
    last = calls.unrecovered[-1] if calls.unrecovered else None
    return last if last and last.finding.code and last.finding.failure_class is own.failure_class else None


def _incident(
    calls: CallHistory,
    chain: list[BaseException],
    status: int | None,
    declared: Declared | None,
    repeatable: bool,
) -> Explanation:
    ours = declared is not None and declared.finding.failure_class is not FailureClass.DEPENDENCY
    call = None if ours else blamed_call(chain)
    if call is None and not ours:
        call = _unchained(calls, chain, declared=declared is not None, gateway=status in (502, 503, 504))
    if declared is not None and not ours:
        finding = declared.finding
        if call is None or finding.vouched or finding.retry_after is not None:
            stated = replace(unrecorded(finding).diagnosis, verdict=advise(finding, repeatable=True)[0])
            deserved, advice = pass_on(FailedCall(finding, stated), repeatable=repeatable or finding.vouched)
            return Explanation(replace(advice, vouched=finding.vouched), status or deserved, call)
    if call is not None:
        deserved, finding = pass_on(call, repeatable=repeatable)
        if status == 503 and call.diagnosis.verdict is not Verdict.VERIFY_FIRST:
            # By answering 503 itself, the application says that the request may be sent again.
            finding = replace(_by_status(503, None), failure_class=FailureClass.DEPENDENCY, code=finding.code)
        return Explanation(finding, status or deserved, call)
    finding = declared.finding if declared else _by_status(status or 500, None)
    suspects = calls.suspects if finding.failure_class is FailureClass.INTERNAL else ()
    return Explanation(finding, status or 500, suspect=suspects[-1] if suspects else None)


def _unchained(
    calls: CallHistory, chain: list[BaseException], *, declared: bool, gateway: bool
) -> FailedCall | None:
    """The call behind a 5xx whose exception, if it has one, leads to none."""
    if not (declared or gateway or all(map(_is_deliberate, chain))):
        return None
    if (
        any(map(is_timeout, chain))
        and (call := cut_short([*calls.unrecovered, *calls.past_deadline])) is not None
    ):
        return call
    call = _unrecovered(calls, gateway=gateway)
    if declared or gateway or not chain or any(map(is_refusal, chain)):
        return call
    # A timeout that merely escapes says nothing about a failure that was handled earlier. But asyncio
    # hands a thread's TimeoutError over as a bare copy, which has lost its tie to the call.
    copied = [type(link) for link in chain] == [TimeoutError]
    return call if copied and call is not None and call.diagnosis.cause is Cause.TIMEOUT else None


def _is_deliberate(error: BaseException) -> bool:
    """Part of a handler's own decision to answer 5xx, as opposed to a crash."""
    return is_refusal(error) or is_timeout(error) or is_cancellation(error)


def _unrecovered(calls: CallHistory, *, gateway: bool) -> FailedCall | None:
    """The latest call that failed for good. An outage outranks a refusal, which may have been expected."""
    failed = [call for call in calls.unrecovered if (gateway or not call.abandoned) and not call.routine]
    return max(
        (call for call in failed if call.finding.failure_class is not FailureClass.INTERNAL),
        key=lambda call: (
            call.finding.failure_class is FailureClass.DEPENDENCY,
            not call.abandoned,
            call.ended,
        ),
        default=None,
    )
