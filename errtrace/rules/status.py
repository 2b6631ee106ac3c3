"""What a status code or a bare class implies when nothing better is known."""

from functools import cache, lru_cache

from errtrace.model.diagnosis import Finding
from errtrace.model.kinds import Cause, Outcome, Verdict
from errtrace.model.kinds import FailureClass as C

CLIENT_ERRORS = {
    401: C.AUTHENTICATION,
    402: C.DOMAIN,
    403: C.AUTHORIZATION,
    404: C.NOT_FOUND,
    407: C.AUTHENTICATION,
    409: C.CONFLICT,
    410: C.NOT_FOUND,
    412: C.CONFLICT,
    423: C.CONFLICT,
    429: C.RATE_LIMITED,
    451: C.AUTHORIZATION,
    499: C.CANCELLED,
}

Advice = tuple[Verdict, str, Outcome]

CLASS_ADVICE: dict[C, Advice] = {
    C.VALIDATION: (Verdict.NEVER, "invalid_request", Outcome.NOT_APPLIED),
    C.AUTHENTICATION: (Verdict.REAUTHENTICATE, "credentials_rejected", Outcome.NOT_APPLIED),
    C.AUTHORIZATION: (Verdict.NEVER, "not_permitted", Outcome.NOT_APPLIED),
    C.NOT_FOUND: (Verdict.NEVER, "no_such_resource", Outcome.NOT_APPLIED),
    C.CONFLICT: (Verdict.NEVER, "state_conflict", Outcome.NOT_APPLIED),
    C.DOMAIN: (Verdict.NEVER, "business_rule", Outcome.NOT_APPLIED),
    C.RATE_LIMITED: (Verdict.AFTER_DELAY, "throttled", Outcome.NOT_APPLIED),
    C.DEPENDENCY: (Verdict.BACKOFF, "upstream_failed", Outcome.UNKNOWN),
    C.INTERNAL: (Verdict.ONCE, "server_error", Outcome.UNKNOWN),
    C.CANCELLED: (Verdict.BACKOFF, "cancelled_in_flight", Outcome.UNKNOWN),
}

_UNSUPPORTED: Advice = (Verdict.NEVER, "unsupported", Outcome.NOT_APPLIED)

STATUS_ADVICE: dict[int, Advice] = {
    # RFC 9110 15.5.9: the server never had the whole request, so it may be sent again.
    408: (Verdict.BACKOFF, "request_incomplete", Outcome.NOT_APPLIED),
    423: (Verdict.BACKOFF, "lock_contention", Outcome.NOT_APPLIED),
    425: (Verdict.BACKOFF, "too_early", Outcome.NOT_APPLIED),
    501: _UNSUPPORTED,
    502: CLASS_ADVICE[C.DEPENDENCY],
    503: (Verdict.BACKOFF, "unavailable", Outcome.NOT_APPLIED),
    504: CLASS_ADVICE[C.DEPENDENCY],
    505: _UNSUPPORTED,
}


@cache
def class_finding(failure_class: C) -> Finding:
    """The usual advice for a class."""
    return Finding(failure_class, *CLASS_ADVICE[failure_class])


@lru_cache(maxsize=512)
def status_finding(status: int, *, inbound: bool = False) -> Finding | None:
    """What `status` implies, or None when it is no failure."""
    if status < 400:
        return None
    if status < 500:
        failure_class = (
            C.DEPENDENCY if status == 408 and not inbound else CLIENT_ERRORS.get(status, C.VALIDATION)
        )
        usual = CLASS_ADVICE[failure_class]
    else:
        failure_class = C.INTERNAL if inbound and status not in (502, 504) else C.DEPENDENCY
        usual = CLASS_ADVICE[C.INTERNAL]
    return Finding(failure_class, *STATUS_ADVICE.get(status, usual), cause=None if inbound else Cause.STATUS)
