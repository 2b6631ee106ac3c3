"""The checks of one call."""

import json
from collections.abc import Iterator, Mapping

from errtrace.audit.checks import Check, Violation
from errtrace.model import attributes as names
from errtrace.model.kinds import FailureClass, TimeoutSource, Verdict
from errtrace.reports.formatting import duration
from errtrace.reports.operation import Operation

#: Timers may fire this much early.
_TOLERANCE_MS = 20

#: By the client that made a retry: how its user turns that off.
_BUILT_IN_RETRIES = {
    "openai": "Pass max_retries=0 to the openai client, or to with_options() for this call",
    "anthropic": "Pass max_retries=0 to the anthropic client, or to with_options() for this call",
    "stainless": "Pass max_retries=0 to the SDK's client",
    "stripe": "Set stripe's max_network_retries to 0",
    "botocore": 'Give the client Config(retries={"total_max_attempts": 1})',
    "urllib3": "Narrow allowed_methods and status_forcelist in urllib3's Retry (max_retries in requests)",
    "redis": "Give the client retry=Retry(NoBackoff(), 0)",
}


def check_call(
    call: Operation, work: Operation | None, trace: Mapping[str, Operation]
) -> Iterator[Violation]:
    """`work` is the request or job that made the call, and `trace` has every operation by its span's ID."""
    source, budget = call.text(names.TIMEOUT_SOURCE), call.budget_ms
    # The limits of a database or a broker belong to its connection, which nearly every route uses.
    connected = call.database is not None or call.span.kind == "producer"
    if source == TimeoutSource.UNBOUNDED:
        yield Violation(Check.NO_TIMEOUT, "no limit is known", shared=connected)
    # A driver's default, such as SQLite's wait for a lock, is short and is what nearly everybody runs with.
    elif source == TimeoutSource.LIBRARY_DEFAULT and not connected:
        yield Violation(
            Check.NO_TIMEOUT, "the library's default" + (f" of {duration(budget)}" if budget else "")
        )

    deadline = call.number(names.DEADLINE_BUDGET_MS) or (work and work.number(names.DEADLINE_BUDGET_MS))
    if budget and deadline and budget > deadline:
        detail = f"timeout {duration(budget)}, deadline {duration(deadline)}"
        yield Violation(Check.TIMEOUT_OVER_DEADLINE, detail, shared=connected)

    if suspected := call.text(names.SUSPECTED_FAILURE):
        detail = f"status {call.status or 200} with {suspected}"
        yield Violation(Check.SUSPECTED_FAILURE, detail, fix=_lines_to_paste(call, suspected), shared=True)

    if told := call.text(names.RETRY_PREVIOUS_VERDICT):
        yield from _check_retry(call, told, trace)


def _check_retry(call: Operation, told: str, trace: Mapping[str, Operation]) -> Iterator[Violation]:
    previous = trace.get(call.text(names.RETRY_PREVIOUS_SPAN_ID) or "")
    asked, waited = call.number(names.RETRY_PREVIOUS_AFTER_MS), call.number(names.RETRY_WAITED_MS)
    by = call.text(names.RETRY_BY)
    whose = f" by {by} itself" if by else ""
    fix = by and _BUILT_IN_RETRIES.get(by, f"Turn off the retries that are built into {by}")
    fix = fix and f"{fix}, and retry in your own code where that is safe."
    repeated = f"{call.method or (call.verb if call.database else 'call')} repeated{whose} after `{told}`"
    if told == Verdict.VERIFY_FIRST and not (previous and _verified(call, previous, trace)):
        yield Violation(Check.UNVERIFIED_RETRY, repeated, fix=fix)
    if told == Verdict.NEVER:
        # After a duplicate key, the same statement with other values is the next piece of work.
        if not (call.database and (previous is None or previous.is_routine_refusal)):
            yield Violation(Check.RETRY_AFTER_NEVER, repeated, fix=fix)
    elif asked is not None and waited is not None and waited < asked - _TOLERANCE_MS:
        detail = f"{f'{by} ' if by else ''}waited {duration(waited)}, was asked for {duration(asked)}"
        yield Violation(Check.RETRY_TOO_SOON, detail, fix=fix)


def _verified(call: Operation, previous: Operation, trace: Mapping[str, Operation]) -> bool:
    """Whether the dependency answered a read between the two attempts, as `verify_first` asks."""
    return any(
        op.is_call
        and (op.span.service, op.dependency) == (call.span.service, call.dependency)
        and op.is_read
        and op.text(names.FAILURE_CLASS) in (None, FailureClass.NOT_FOUND)
        and previous.span.end <= op.span.start <= op.span.end <= call.span.start
        for op in trace.values()
    )


def _lines_to_paste(call: Operation, suspected: str) -> str:
    """Only the failing value was seen. Numbers like HTTP's mean success by 200, and most others by 0."""
    field, _, value = suspected.rpartition("=")
    success = 200 if len(value) == 3 and value[0] in "45" else 0
    # A JSON string is a TOML string too. The table has the dependency's present name, so needs no hosts.
    return (
        f"If {suspected} is a failure, paste this into errtrace.toml:\n"
        f"[dependencies.{json.dumps(call.dependency or '', ensure_ascii=False)}]\n"
        f"success_field = {json.dumps(field, ensure_ascii=False)}\n"
        f"success_values = [{success}]  # a guess: check it in the vendor's documents"
    )
