"""The audit's checks: what each one is called, how to fix it, and how it shows on one span."""

from collections.abc import Iterator, Sequence
from enum import StrEnum

from errtrace.model import attributes as names
from errtrace.model.kinds import FailureClass, TimeoutSource, Verdict
from errtrace.traces.step import READS, Step
from errtrace.traces.text import duration


class Check(StrEnum):
    """In order of harm."""

    UNVERIFIED_RETRY = "unverified_retry"
    STACK_TRACE_IN_BODY = "stack_trace_in_body"
    NO_TIMEOUT = "no_timeout"
    TIMEOUT_OVER_DEADLINE = "timeout_over_deadline"
    RETRY_AFTER_NEVER = "retry_after_never"
    RETRY_TOO_SOON = "retry_too_soon"
    HTML_ERROR_BODY = "html_error_body"
    MIXED_FORMATS = "mixed_formats"
    MISSING_WWW_AUTHENTICATE = "missing_www_authenticate"
    MISSING_RETRY_AFTER = "missing_retry_after"


#: The title and the fix.
WORDING = {
    Check.UNVERIFIED_RETRY: (
        "A write was retried although it may have taken effect",
        "Send an idempotency key, or read the state back before repeating the write.",
    ),
    Check.STACK_TRACE_IN_BODY: (
        "An error body holds a stack trace",
        "Turn debug pages off, and let the exception escape: errtrace keeps it for the operator.",
    ),
    Check.NO_TIMEOUT: (
        "A call has no timeout of its own",
        "Pass a timeout to the client or the call, or state the driver's in errtrace.dependency().",
    ),
    Check.TIMEOUT_OVER_DEADLINE: (
        "A call may outlast its request's deadline",
        "Make the timeout shorter than the deadline, with room to answer.",
    ),
    Check.RETRY_AFTER_NEVER: (
        "A call was retried although that could not help",
        "Retry only when errtrace.classify(...).retryable is true.",
    ),
    Check.RETRY_TOO_SOON: (
        "A call was retried sooner than the dependency asked",
        "Wait errtrace.classify(...).retry_after seconds first.",
    ),
    Check.HTML_ERROR_BODY: (
        "An error body is HTML",
        "Answer API clients in JSON, for instance by raising an errtrace failure.",
    ),
    Check.MIXED_FORMATS: (
        "One route answers errors in several formats",
        "Set ERRTRACE_RESPONSES=uniform, and raise errors in place of returning hand-made bodies.",
    ),
    Check.MISSING_WWW_AUTHENTICATE: (
        "A 401 has no WWW-Authenticate header",
        "Add the header, which RFC 9110 requires.",
    ),
    Check.MISSING_RETRY_AFTER: (
        "A 429 or 503 has no Retry-After header",
        "Add the header, so that clients know how long to stay away.",
    ),
}

#: A check that failed, and what was seen.
Fault = tuple[Check, str]

#: Timers may fire this much early.
_TOLERANCE_MS = 20


def call_faults(call: Step, request: Step | None, trace: Sequence[Step]) -> Iterator[Fault]:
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


def response_faults(request: Step) -> Iterator[Fault]:
    if request.text(names.RESPONSE_AUTHOR) is None:
        return  # errtrace did not see this response, so a missing attribute proves nothing.
    seen = f"status {request.status}"
    if request.span.attributes.get(names.RESPONSE_STACK_TRACE):
        yield Check.STACK_TRACE_IN_BODY, seen
    if request.text(names.RESPONSE_FORMAT) == "html":
        yield Check.HTML_ERROR_BODY, seen
    pairs = [line.partition(":") for line in request.texts(names.RESPONSE_HEADERS)]
    headers = {name.lower() for name, _, value in pairs if value.strip()}
    if request.status == 401 and "www-authenticate" not in headers:
        yield Check.MISSING_WWW_AUTHENTICATE, seen
    if request.status in (429, 503) and "retry-after" not in headers:
        yield Check.MISSING_RETRY_AFTER, seen


def _verified(call: Step, trace: Sequence[Step]) -> bool:
    """Whether the dependency answered a read between the two attempts, which is what the verdict asks."""
    previous_id = call.text(names.RETRY_PREVIOUS_SPAN_ID)
    previous = next((step.span for step in trace if step.span.span_id == previous_id), None)
    return previous is not None and any(
        step.is_call
        and (step.span.service, step.dependency) == (call.span.service, call.dependency)
        and step.method in READS
        and step.text(names.FAILURE_CLASS) in (None, FailureClass.NOT_FOUND)
        and previous.end <= step.span.start <= step.span.end <= call.span.start
        for step in trace
    )
