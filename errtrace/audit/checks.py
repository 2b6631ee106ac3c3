"""The audit's checks: what each one is called, how to fix it, and how it shows on one span."""

from collections.abc import Iterator, Sequence
from enum import StrEnum

from errtrace.model import attributes as names
from errtrace.model.kinds import FailureClass, TimeoutSource, Verdict
from errtrace.reports.formatting import duration
from errtrace.reports.operation import READS, Operation


class Check(StrEnum):
    """In order of harm. Each is its name, a heading and the fix."""

    heading: str
    fix: str

    def __new__(cls, value: str, heading: str, fix: str) -> "Check":
        check = str.__new__(cls, value)
        check._value_, check.heading, check.fix = value, heading, fix
        return check

    UNVERIFIED_RETRY = (
        "unverified_retry",
        "A write was retried although it may have taken effect",
        "Send an idempotency key, or read the state back before repeating the write.",
    )
    STACK_TRACE_IN_BODY = (
        "stack_trace_in_body",
        "An error body holds a stack trace",
        "Turn debug pages off, and let the exception escape: errtrace keeps it for the operator.",
    )
    NO_TIMEOUT = (
        "no_timeout",
        "A call has no timeout of its own",
        "Pass a timeout to the client or the call, or state the driver's in errtrace.dependency().",
    )
    TIMEOUT_OVER_DEADLINE = (
        "timeout_over_deadline",
        "A call may outlast its request's deadline",
        "Make the timeout shorter than the deadline, with room to answer.",
    )
    RETRY_AFTER_NEVER = (
        "retry_after_never",
        "A call was retried although that could not help",
        "Retry only when errtrace.classify(...).retryable is true.",
    )
    RETRY_TOO_SOON = (
        "retry_too_soon",
        "A call was retried sooner than the dependency asked",
        "Wait errtrace.classify(...).retry_after seconds first.",
    )
    HTML_ERROR_BODY = (
        "html_error_body",
        "An error body is HTML",
        "Answer API clients in JSON, for instance by raising an errtrace failure.",
    )
    MIXED_FORMATS = (
        "mixed_formats",
        "One route answers errors in several formats",
        "Set ERRTRACE_RESPONSES=uniform, and raise errors in place of returning hand-made bodies.",
    )
    MISSING_WWW_AUTHENTICATE = (
        "missing_www_authenticate",
        "A 401 has no WWW-Authenticate header",
        "Add the header, which RFC 9110 requires.",
    )
    MISSING_RETRY_AFTER = (
        "missing_retry_after",
        "A 429 or 503 has no Retry-After header",
        "Add the header, so that clients know how long to stay away.",
    )


#: A check that failed, and what was seen.
Violation = tuple[Check, str]

#: Timers may fire this much early.
_TOLERANCE_MS = 20


def check_call(call: Operation, request: Operation | None, trace: Sequence[Operation]) -> Iterator[Violation]:
    source, budget = call.text(names.TIMEOUT_SOURCE), call.budget_ms
    if source == TimeoutSource.UNBOUNDED:
        yield Check.NO_TIMEOUT, "no limit is known"
    elif source == TimeoutSource.LIBRARY_DEFAULT:
        yield Check.NO_TIMEOUT, "the library's default" + (f" of {duration(budget)}" if budget else "")

    deadline = call.number(names.DEADLINE_BUDGET_MS) or (request and request.number(names.DEADLINE_BUDGET_MS))
    if budget and deadline and budget > deadline:
        yield Check.TIMEOUT_OVER_DEADLINE, f"timeout {duration(budget)}, deadline {duration(deadline)}"

    if (told := call.text(names.RETRY_PREVIOUS_VERDICT)) is None:
        return
    asked, waited = call.number(names.RETRY_PREVIOUS_AFTER_MS), call.number(names.RETRY_WAITED_MS)
    repeated = f"{call.method or 'call'} repeated after `{told}`"
    if told == Verdict.VERIFY_FIRST and not _verified(call, trace):
        yield Check.UNVERIFIED_RETRY, repeated
    if told == Verdict.NEVER:
        yield Check.RETRY_AFTER_NEVER, repeated
    elif asked is not None and waited is not None and waited < asked - _TOLERANCE_MS:
        yield Check.RETRY_TOO_SOON, f"waited {duration(waited)}, was asked for {duration(asked)}"


def check_response(request: Operation) -> Iterator[Violation]:
    if request.text(names.RESPONSE_AUTHOR) is None:
        return  # errtrace did not see this response, so a missing attribute proves nothing.
    seen = f"status {request.status}"
    if request.span.attributes.get(names.RESPONSE_STACK_TRACE):
        yield Check.STACK_TRACE_IN_BODY, seen
    if request.text(names.RESPONSE_FORMAT) == "html":
        yield Check.HTML_ERROR_BODY, seen
    headers = {name.lower() for name, value in request.response_headers.items() if value}
    if request.status == 401 and "www-authenticate" not in headers:
        yield Check.MISSING_WWW_AUTHENTICATE, seen
    if request.status in (429, 503) and "retry-after" not in headers:
        yield Check.MISSING_RETRY_AFTER, seen


def _verified(call: Operation, trace: Sequence[Operation]) -> bool:
    """Whether the dependency answered a read between the two attempts, as `verify_first` asks."""
    previous_id = call.text(names.RETRY_PREVIOUS_SPAN_ID)
    previous = next((op.span for op in trace if op.span.span_id == previous_id), None)
    return previous is not None and any(
        op.is_call
        and (op.span.service, op.dependency) == (call.span.service, call.dependency)
        and op.method in READS
        and op.text(names.FAILURE_CLASS) in (None, FailureClass.NOT_FOUND)
        and previous.end <= op.span.start <= op.span.end <= call.span.start
        for op in trace
    )
