"""The one sentence that says what failed and what to do next."""

from collections.abc import Sequence

from errtrace.model.attributes import DEPENDENCY_STATUS
from errtrace.model.kinds import Cause, Outcome, Phase, Verdict
from errtrace.model.kinds import FailureClass as C
from errtrace.reports.formatting import STATUS_PHRASES, duration, plural, share, shorten
from errtrace.reports.operation import Fault, Operation

# By class: the sentence's opening, what happened when nothing more is known, and the advice for `never`.
_CLASSES: dict[str, tuple[str, str, str]] = {
    C.VALIDATION: ("Validation failure", "the input is unusable", "do not retry until the request is fixed"),
    C.AUTHENTICATION: ("Authentication failure", "no valid credentials", "do not retry"),
    C.AUTHORIZATION: ("Authorization failure", "not permitted", "do not retry until access is granted"),
    C.NOT_FOUND: ("Not found", "no such resource", "do not retry"),
    C.CONFLICT: ("Conflict", "the current state prevents the change", "do not retry the same request"),
    C.DOMAIN: ("Domain rejection", "a product rule forbids it", "do not retry the same request"),
    C.RATE_LIMITED: ("Rate limited", "a throttle or quota was hit", "do not retry until the limit is raised"),
    C.DEPENDENCY: ("Dependency failure", "a call failed", "do not retry until that is fixed"),
    C.INTERNAL: ("Internal failure", "an error of our own", "do not retry until that is fixed"),
    C.CANCELLED: ("Cancelled", "the caller went away", "do not retry"),
}

_CAUSES: dict[str | None, str] = {
    Cause.DNS: "DNS look-up failed",
    Cause.REFUSED: "connection refused",
    Cause.RESET: "connection reset",
    Cause.TLS: "TLS failure",
    Cause.POOL: "no free connection in the pool",
    Cause.PROTOCOL: "protocol error",
}

_ADVICE: dict[str | None, str] = {
    Verdict.REAUTHENTICATE: "get new credentials, then retry once",
    Verdict.AFTER_DELAY: "wait, then retry",
    Verdict.BACKOFF: "retry with backoff",
    Verdict.ONCE: "retry once, then give up",
    None: "no retry advice was recorded",
}

_NEVER_BECAUSE: dict[str | None, str] = {
    "failed_again": "it failed twice in a row, so do not retry",
    "no_time_left": "no time was left before the deadline, so do not retry",
}

_QUOTED = 120


def diagnosis(
    subject: Operation, trail: Sequence[Operation] = (), failed_calls: Sequence[Operation] = ()
) -> str:
    """`trail` leads from what failed to its root cause. Without it, only `subject` is described."""
    failed = trail[0] if trail else subject
    if failed.fault is None:
        return _success(subject, failed_calls)
    call = trail[1] if len(trail) > 1 and trail[1].is_call else None
    opening, what = heading(failed.fault.failure_class), happened(failed, call)
    if root := root_cause(trail):
        what += f", {_downstream(root, failed.fault)}: {happened(root)}"
    if failed.is_background:
        answer = f" {subject.status}" if subject.is_request and subject.status else ""
        return (
            f"{opening} in background work: {what}; the client had its{answer} answer and was not told, "
            "so check whether that work must be redone."
        )
    return f"{opening}: {what}; {advice(failed.fault, (call or failed).fault)}."


def _downstream(root: Operation, fault: Fault) -> str:
    service, direct = shorten(root.span.service, _QUOTED), root.span.service == fault.dependency
    # A service that answered a bad call with a 4xx is not at fault.
    if root.is_request and root.fault and not root.fault.incident:
        return "turning the call away" if direct else f"as {service} turned a call away"
    return "with the root cause there" if direct else f"with the root cause in {service}"


def root_cause(trail: Sequence[Operation]) -> Operation | None:
    """The last failure of a trail that reaches another service."""
    arrival = next((index for index, op in enumerate(trail) if index and op.is_request), len(trail))
    # A service that was cancelled because its caller gave up is not the cause.
    causes = [op for op in trail[arrival:] if op.fault and op.fault.failure_class != C.CANCELLED]
    return causes[-1] if causes else None


def heading(failure_class: str) -> str:
    return _wording(failure_class)[0]


def _wording(failure_class: str) -> tuple[str, str, str]:
    return _CLASSES.get(
        failure_class, (f"Failure ({shorten(failure_class, 40)})", "no detail", "do not retry")
    )


def happened(op: Operation, call: Operation | None = None) -> str:
    """What went wrong in an operation, as a phrase. `call` is the call that the operation blames."""
    fault = op.fault
    if fault is None:
        return f"{f'answered {op.status}' if op.status else 'finished'} in {duration(op.duration_ms)}"
    if fault.dependency and (op.is_call or fault.incident):
        attempts = f", after {fault.retry_count + 1} attempts" if fault.retry_count else ""
        joint = " " if fault.cause in (Cause.STATUS, Cause.BODY) else ", "
        return f"{shorten(fault.dependency, _QUOTED)}{joint}{call_failure(call or op)}{attempts}"
    if fault.incident:
        suspect = f", after a failed call to {shorten(fault.suspect, _QUOTED)}" if fault.suspect else ""
        return (happened(call) if call and not op.inferred else _incident(op, fault)) + suspect
    if fault.failure_class == C.CANCELLED:
        waiting = f", during a call to {shorten(fault.dependency, _QUOTED)}" if fault.dependency else ""
        return f"the caller went away after {duration(op.duration_ms)}{waiting}"
    if fault.fields:
        named = [_field(field) for field in fault.fields[:3]]
        return ", ".join(named) + (f" and {len(fault.fields) - 3} more" if fault.fields[3:] else "")
    if fault.code:
        return shorten(fault.code, _QUOTED)
    if op.status == 405:
        return f"the route does not take {op.method or 'this method'}"
    return _wording(fault.failure_class)[1]


def _field(field: str) -> str:
    path, _, code = field.rpartition(": ")
    return shorten(f"{path} ({code})" if path else code, 60)


def _incident(op: Operation, fault: Fault) -> str:
    if fault.cause == Cause.TIMEOUT or fault.timeout_phase:
        return _timeout(op, fault)
    if fault.exceptions:
        return _exception(fault.exceptions[0])
    if said := fault.detail or fault.code:
        return _quote(said)
    return f"the handler answered {op.status}" if op.status else _wording(fault.failure_class)[1]


def _quote(text: str) -> str:
    return shorten(text.strip().partition("\n")[0].rstrip("."), _QUOTED)


def _exception(entry: str) -> str:
    name, _, message = entry.partition(": ")
    name, message = shorten(name.rpartition(".")[2], 60), _quote(message)
    return f"{name} ({message})" if message else name


def call_failure(op: Operation) -> str:
    """How a call failed, without its name. `op` is the call, or the request that blames it."""
    fault = op.fault
    if fault is None:
        return "no failure"
    status = op.status if op.is_call else op.integer(DEPENDENCY_STATUS)
    restated = status and (fault.code or "").upper() == STATUS_PHRASES.get(status, "").upper().replace(
        " ", "_"
    )
    code = f" ({shorten(fault.code, _QUOTED)})" if fault.code and not restated else ""
    if fault.cause == Cause.TIMEOUT:
        return _timeout(op, fault)
    if fault.cause in _CAUSES:
        return _CAUSES[fault.cause] + (code if op.is_call else "")
    if fault.cause == Cause.STATUS:
        return f"answered {status}{code}" if status else f"answered with an error{code}"
    if fault.cause == Cause.BODY:
        return f"answered {status} with an error in the body{code}" if status else f"reported an error{code}"
    if fault.failure_class == C.CANCELLED:
        return f"abandoned after {duration(op.duration_ms)}"
    return _exception(fault.exceptions[0]) if fault.exceptions else f"failed{code}"


def timeout_name(fault: Fault) -> str:
    phase = shorten(fault.timeout_phase or "", 20)
    return "deadline reached" if phase == Phase.DEADLINE else f"{phase} timeout".lstrip()


def _timeout(op: Operation, fault: Fault) -> str:
    name, budget, elapsed = timeout_name(fault), fault.timeout_budget_ms, fault.timeout_elapsed_ms
    if elapsed is None and op.is_call:
        elapsed = op.duration_ms
    if elapsed is None:
        return f"{name} at {duration(budget)}" if budget else name
    if not budget:
        return f"{name} after {duration(elapsed)}"
    # A limit covers one phase, such as one read, so the whole call can be much longer than it.
    whole = f" ({duration(elapsed)} in all)" if elapsed > max(1.25 * budget, budget + 100) else ""
    return f"{name} at {share(min(elapsed, budget), budget)}{whole}"


def advice(fault: Fault, call: Fault | None = None) -> str:
    """What to do next, as a clause. `call` is the failure of the call that is blamed."""
    if fault.verdict == Verdict.VERIFY_FIRST:
        outcome = (call or fault).outcome
        if outcome == Outcome.PARTIAL or fault.reason == "partly_applied":
            return "partly applied, so verify before retrying"
        if outcome == Outcome.NOT_APPLIED and fault.dependency:
            return "that call took no effect but earlier steps may have, so verify before retrying"
        return "outcome unknown, so verify before retrying"
    if fault.verdict == Verdict.NEVER:
        return _NEVER_BECAUSE.get(fault.reason) or _wording(fault.failure_class)[2]
    if fault.verdict == Verdict.AFTER_DELAY and fault.retry_after_ms:
        return f"wait {duration(fault.retry_after_ms)}, then retry"
    return _ADVICE.get(fault.verdict) or f"the retry verdict is {shorten(fault.verdict or '', 40)}"


def _success(subject: Operation, failed_calls: Sequence[Operation]) -> str:
    done = f"{shorten(subject.title, _QUOTED)} {happened(subject)}"
    if subject.span.error:
        raised = f" with {_exception(subject.exceptions[0])}" if subject.exceptions else ""
        return f"Unclassified failure: {shorten(subject.title, _QUOTED)} failed{raised}; {_ADVICE[None]}."
    if failed_calls:
        peers = list(dict.fromkeys(shorten(call.peer, 60) for call in failed_calls))
        names = " and ".join(peers) if len(peers) <= 2 else f"{len(peers)} dependencies"
        done += f", despite {plural(len(failed_calls), 'failed call')} to {names}"
    return f"Succeeded: {done}; there is nothing to retry."
