"""From a finding and the circumstances of a request to the final verdict."""

import re
import time
from collections.abc import Callable, Iterable
from datetime import UTC
from email.utils import parsedate_to_datetime

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Outcome, Verdict

READ_METHODS = frozenset({"GET", "HEAD", "OPTIONS", "TRACE", "QUERY"})
# PUT is absent although RFC 9110 calls it idempotent: many APIs break that promise, and a wrong
# "safe" duplicates data while a wrong "verify" costs one read.
REPEATABLE_METHODS = READ_METHODS | {"DELETE"}
IDEMPOTENCY_HEADERS = ("idempotency-key", "x-idempotency-key")

_SECONDS = re.compile(r"[0-9]{1,10}(\.[0-9]{1,9})?")


def is_repeatable(method: str, header: Callable[[str], object], more_headers: Iterable[str] = ()) -> bool:
    """Whether sending the request twice is harmless. `header` looks a lower-case name up."""
    return method in REPEATABLE_METHODS or any(map(header, (*IDEMPOTENCY_HEADERS, *more_headers)))


def http_date(value: str | None) -> float | None:
    """Seconds since the epoch for a date in any of HTTP's three forms."""
    if not value or len(value) > 64:
        return None
    try:
        moment = parsedate_to_datetime(value)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError, IndexError):
        return None


def parse_retry_after(value: str | None, date: str | None = None) -> float | None:
    """The wait in seconds. A date counts from the reply's own `Date`, so clock skew cancels out."""
    if not value:
        return None
    if _SECONDS.fullmatch(value.strip()):
        return float(value)
    until = http_date(value)
    return None if until is None else max(0.0, until - (http_date(date) or time.time()))


def advise(
    finding: Finding,
    *,
    repeatable: bool,
    previous: Finding | None = None,
    remaining: float | None = None,
) -> tuple[Verdict, str]:
    """The verdict and the name of the rule that decided it.

    `previous` is what the attempt just before this one found, and `remaining` the seconds left
    until the request's deadline.
    """
    verdict, reason = finding.verdict, finding.reason
    if verdict in (Verdict.NEVER, Verdict.VERIFY_FIRST):
        return verdict, reason
    if (
        previous is not None
        and previous.verdict is verdict
        and verdict in (Verdict.ONCE, Verdict.REAUTHENTICATE)
    ):
        return Verdict.NEVER, "failed_again"
    if finding.outcome is not Outcome.NOT_APPLIED and not (repeatable or finding.vouched):
        return (
            Verdict.VERIFY_FIRST,
            "partly_applied" if finding.outcome is Outcome.PARTIAL else "outcome_unknown",
        )
    if finding.retry_after is not None and verdict in (Verdict.BACKOFF, Verdict.ONCE):
        verdict, reason = Verdict.AFTER_DELAY, "retry_after"
    if remaining is not None and remaining <= (finding.retry_after or 0.0):
        return Verdict.NEVER, "no_time_left"
    return verdict, reason
