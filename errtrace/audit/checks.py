"""The audit's checks: what each one is called, and how to fix it."""

from enum import StrEnum
from typing import NamedTuple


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
    JOB_UNVERIFIED_RETRY = (
        "job_unverified_retry",
        "A job was retried after a write that took effect, or may have",
        "Make the job safe to run twice: send an idempotency key, or first check what is already done.",
    )
    FAILED_AFTER_COMMIT = (
        "failed_after_commit",
        "A request failed after it had committed",
        "Commit last, or record the rest of the work in the same transaction and let a job finish it.",
    )
    SUSPECTED_FAILURE = (
        "suspected_failure",
        "A reply that counts as a success looks like a failure",
        "Set success_field and success_values for the dependency.",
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
    JOB_RETRY_AFTER_NEVER = (
        "job_retry_after_never",
        "A job was retried although that could not help",
        "Retry only when errtrace.classify(error).retryable is true; in Celery, narrow autoretry_for.",
    )
    RETRY_TOO_SOON = (
        "retry_too_soon",
        "A call was retried sooner than the dependency asked",
        "Wait errtrace.classify(...).retry_after seconds first.",
    )
    WRITE_IN_GET = (
        "write_in_get",
        "A GET request writes",
        "Move the write to a POST: clients, proxies and crawlers repeat a GET freely.",
    )
    REPEATED_STATEMENT = (
        "repeated_statement",
        "One request or job repeats a statement many times",
        "Do it in one statement: a join, IN (...), eager loading, a bulk insert or a pipeline.",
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


class Violation(NamedTuple):
    check: Check
    #: What was seen.
    detail: str
    #: The dependency concerned, where the span that was checked does not name it.
    dependency: str | None = None
    #: Where the check's own fix does not fit.
    fix: str | None = None
    #: Whether it lies in how a client is set up, and so is one finding for all the routes that use it.
    shared: bool = False
