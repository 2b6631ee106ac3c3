"""The one sentence that says what failed and what to do next."""

from collections.abc import Sequence

from errtrace.model import attributes as A
from errtrace.model.kinds import Cause, Phase, TimeoutSource
from errtrace.model.kinds import FailureClass as C
from errtrace.reports.advice import NO_ADVICE, advice
from errtrace.reports.formatting import STATUS_PHRASES, duration, plural, share, shorten
from errtrace.reports.operation import Operation
from errtrace.reports.records import Fault

# By class: the sentence's opening, and what happened when nothing more is known.
_CLASSES: dict[str, tuple[str, str]] = {
    C.VALIDATION: ("Validation failure", "the input is unusable"),
    C.AUTHENTICATION: ("Authentication failure", "no valid credentials"),
    C.AUTHORIZATION: ("Authorization failure", "not permitted"),
    C.NOT_FOUND: ("Not found", "no such resource"),
    C.CONFLICT: ("Conflict", "the current state prevents the change"),
    C.DOMAIN: ("Domain rejection", "a product rule forbids it"),
    C.RATE_LIMITED: ("Rate limited", "a throttle or quota was hit"),
    C.DEPENDENCY: ("Dependency failure", "a call failed"),
    C.INTERNAL: ("Internal failure", "an error of our own"),
    C.CANCELLED: ("Cancelled", "the caller went away"),
}

_CAUSES: dict[str | None, str] = {
    Cause.DNS: "DNS look-up failed",
    Cause.REFUSED: "connection refused",
    Cause.RESET: "connection reset",
    Cause.TLS: "TLS failure",
    Cause.POOL: "no free connection in the pool",
    Cause.PROTOCOL: "protocol error",
}

#: What ended a request or a job from outside, by the failure's code.
_STOPPED: dict[str | None, str] = {
    "worker_timeout": "stopped by the worker timeout",
    "soft_time_limit": "interrupted by its soft time limit",
    "hard_time_limit": "killed at its hard time limit",
    "worker_lost": "its worker was lost",
}

_QUOTED = 120


def diagnosis(
    subject: Operation,
    trail: Sequence[Operation] = (),
    failed_calls: Sequence[Operation] = (),
    refused: Operation | None = None,
) -> str:
    """`trail` leads from what failed to its root cause. Without it, only `subject` is described.

    `refused` is the failed call that a 4xx came after.
    """
    failed = trail[0] if trail else subject
    if failed.is_overdue:
        return f"{still_running(failed)}; no end is recorded, so it still waits or its worker was killed."
    if failed.fault is None:
        return _success(subject, failed_calls)
    call = trail[1] if len(trail) > 1 and trail[1].is_call else None
    opening, what = heading(failed.fault.failure_class), happened(failed, call or refused)
    if root := root_cause(trail):
        what += f", {_downstream(root, failed.fault)}: {happened(root)}"
    if failed.is_background:
        answer = f" {subject.status}" if subject.is_request and subject.status else ""
        return (
            f"{opening} in background work: {what}; the client had its{answer} answer and was not told, "
            "so check whether that work must be redone."
        )
    if failed.is_job or failed.is_nested:
        opening += f" in {shorten(failed.title, _QUOTED)}"
    if failed.will_be_retried:
        return f"{opening}: {what}; attempt {failed.attempt} was to be retried, and no later one is recorded."
    if failed.is_job:
        what += f", on attempt {failed.attempt}, the last" if failed.attempt > 1 else ", with no retry"
    return f"{opening}: {what}; {advice(failed, call)}."


def still_running(report: Operation) -> str:
    after = report.number(A.OVERDUE_AFTER_MS) or report.duration_ms
    return f"Still running after {duration(after)}: {_waiting(report)}"


def _waiting(report: Operation) -> str:
    """What an overdue request was doing."""
    at, blocker = report.text(A.OVERDUE_AT), report.text(A.OVERDUE_BLOCKED_BY)
    parts = [_waiting_on(report)] if report.dependency else []
    if at and blocker == at:
        parts.append(f"blocking the event loop at {_file_and_line(at)}")
    elif blocker:
        parts.append(f"its event loop is blocked by {_file_and_line(blocker)}")
    elif at:
        parts.append(f"{'at' if parts else 'no call in flight, at'} {_file_and_line(at)}")
    return ", ".join(parts) or "no call in flight"


def _waiting_on(op: Operation) -> str:
    source, limit = op.text(A.TIMEOUT_SOURCE), ""
    if op.budget_ms:
        limit = f", which has a timeout of {duration(op.budget_ms)}"
    elif source == TimeoutSource.UNBOUNDED:
        limit = ", which has no timeout"
    elif source == TimeoutSource.UNKNOWN:
        limit = ", for which the client sets no timeout"
    return f"waiting on {shorten(op.dependency or '', _QUOTED)}{limit}"


def _file_and_line(place: str) -> str:
    """Of "shop/orders.py:41 in pay", "orders.py:41"."""
    return shorten((place.rpartition(" in ")[0] or place).rpartition("/")[2], 60)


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


def _wording(failure_class: str) -> tuple[str, str]:
    return _CLASSES.get(failure_class, (f"Failure ({shorten(failure_class, 40)})", "no detail"))


def happened(op: Operation, call: Operation | None = None) -> str:
    """What went wrong in an operation, as a phrase. `call` is the failed call behind that."""
    if op.is_overdue:
        return "s" + still_running(op)[1:]
    if op.fault is None and op.will_be_retried:
        return f"asked to be run again after {duration(op.duration_ms)}"
    if op.fault is None:
        return f"{f'answered {op.status}' if op.status else 'finished'} in {duration(op.duration_ms)}"
    path, operation = op.text(A.GRAPHQL_PATH), op.graphql_operation
    where = " of ".join(shorten(part, 60) for part in (path and f"field {path}", operation) if part)
    return _failure(op, op.fault, call) + (f", in {where}" if where else "")


def _failure(op: Operation, fault: Fault, call: Operation | None) -> str:
    if fault.code in _STOPPED and not op.is_call:
        return _stopped(op, fault)
    if fault.dependency and (op.is_call or fault.incident):
        # A job's own count is of the attempts at the job.
        retries = (call.attempt - 1 if call else 0) if op.is_job else fault.retry_count
        attempts = f", after {retries + 1} attempts" if retries and not op.handled else ""
        joint = " " if fault.cause in (Cause.STATUS, Cause.BODY) else ", "
        return f"{shorten(fault.dependency, _QUOTED)}{joint}{call_failure(call or op)}{attempts}"
    if fault.incident:
        suspect = f", after a failed call to {shorten(fault.suspect, _QUOTED)}" if fault.suspect else ""
        return (happened(call) if call and not op.inferred else _incident(op, fault)) + suspect
    if fault.failure_class == C.CANCELLED:
        waiting = f", during a call to {shorten(fault.dependency, _QUOTED)}" if fault.dependency else ""
        who = shorten(fault.code or "stopped", 40) if op.is_job else "the caller went away"
        if op.is_job and fault.code in ("revoked", "expired"):
            return f"{who} before it ran"
        return f"{who} after {duration(op.duration_ms)}{waiting}"
    said, theirs = _refusal(op, fault), call.fault if call else None
    if call is None and fault.dependency and op.integer(A.DEPENDENCY_STATUS):
        return f"{shorten(fault.dependency, _QUOTED)} {call_failure(op)}"
    if call is None or theirs is None:
        return said or _wording(fault.failure_class)[1]
    if theirs.failure_class == fault.failure_class and (not said or fault.code == theirs.code):
        return happened(call)
    return f"{said or _wording(fault.failure_class)[1]}, after {happened(call)}"


def _stopped(op: Operation, fault: Fault) -> str:
    limit = fault.deadline_budget_ms if (fault.code or "").endswith("time_limit") else None
    text = _STOPPED[fault.code] + (
        f" of {duration(limit)}" if limit else f" after {duration(op.duration_ms)}"
    )
    if fault.dependency:
        # A job's limit stands as the budget of the call that it interrupted.
        waiting = f"waiting on {shorten(fault.dependency, _QUOTED)}" if op.is_job else _waiting_on(op)
        text += f", {waiting}"
    at = op.text(A.RAISED_AT)
    return (
        f"{text}, at {_file_and_line(at)}"
        if at and fault.code in ("worker_timeout", "soft_time_limit")
        else text
    )


def _refusal(op: Operation, fault: Fault) -> str | None:
    """Why a request was turned away, where its own span tells."""
    if fault.fields:
        named = [_field(field) for field in fault.fields[:3]]
        return ", ".join(named) + (f" and {len(fault.fields) - 3} more" if fault.fields[3:] else "")
    if fault.code:
        return shorten(fault.code, _QUOTED) + (f" ({_quote(fault.detail)})" if fault.detail else "")
    if fault.detail:
        return _quote(fault.detail)
    # The name of one of errtrace's own failures only repeats the class.
    if raised := next((entry for entry in fault.exceptions if not entry.startswith("errtrace.")), None):
        return _exception(raised)
    return f"the route does not take {op.method or 'this method'}" if op.status == 405 else None


def _field(field: str) -> str:
    path, _, code = field.rpartition(": ")
    return shorten(f"{path} ({code})" if path else code, 60)


def _incident(op: Operation, fault: Fault) -> str:
    if fault.cause == Cause.TIMEOUT or fault.timeout_phase:
        return _timeout(op, fault)
    if fault.code == "max_retries_exceeded" and op.is_job:
        return "it used up its retries"
    if fault.exceptions:
        return _exception(fault.exceptions[0])
    if op.is_nested:
        return "it reported an error" + (f" ({_quote(fault.code)})" if fault.code else "")
    if said := fault.detail or fault.code:
        return _quote(said)
    if op.status and op.status < 400:
        return f"an error inside a {op.status}"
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
    status = op.status if op.is_call else op.integer(A.DEPENDENCY_STATUS)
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
    if fault.code and op.database:
        name = fault.exceptions[0].partition(": ")[0] if fault.exceptions else None
        return _exception(name) + code if name else shorten(fault.code, _QUOTED)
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
    if fault.timeout_source == TimeoutSource.SERVER:
        return f"{name} after {duration(elapsed)} (the server set it)"
    if not budget:
        return f"{name} after {duration(elapsed)}"
    # A limit covers one phase, such as one read, so the whole call can be much longer than it.
    whole = f" ({duration(elapsed)} in all)" if elapsed > max(1.25 * budget, budget + 100) else ""
    return f"{name} at {share(min(elapsed, budget), budget)}{whole}"


def _success(subject: Operation, failed_calls: Sequence[Operation]) -> str:
    done = f"{shorten(subject.title, _QUOTED)} {happened(subject)}"
    if subject.span.error:
        raised = f" with {_exception(subject.exceptions[0])}" if subject.exceptions else ""
        return f"Unclassified failure: {shorten(subject.title, _QUOTED)} failed{raised}; {NO_ADVICE}."
    if failed_calls := [call for call in failed_calls if not call.handled]:
        peers = list(dict.fromkeys(shorten(call.peer, 60) for call in failed_calls))
        names = " and ".join(peers) if len(peers) <= 2 else f"{len(peers)} dependencies"
        done += f", despite {plural(len(failed_calls), 'failed call')} to {names}"
    if subject.will_be_retried:
        return f"Not finished: {done}; no later attempt is recorded."
    return f"Succeeded: {done}; there is nothing to retry."
