"""The closed vocabularies. Their values appear in spans, metrics and response bodies."""

from enum import StrEnum


class FailureClass(StrEnum):
    """What kind of failure it was."""

    VALIDATION = "validation"
    AUTHENTICATION = "authentication"
    AUTHORIZATION = "authorization"
    NOT_FOUND = "not_found"
    CONFLICT = "conflict"
    DOMAIN = "domain"
    RATE_LIMITED = "rate_limited"
    DEPENDENCY = "dependency"
    INTERNAL = "internal"
    CANCELLED = "cancelled"


class Verdict(StrEnum):
    """What the caller should do next."""

    NEVER = "never"
    REAUTHENTICATE = "reauthenticate"
    AFTER_DELAY = "after_delay"
    BACKOFF = "backoff"
    ONCE = "once"
    VERIFY_FIRST = "verify_first"


class Cause(StrEnum):
    """How a call failed."""

    TIMEOUT = "timeout"
    DNS = "dns"
    REFUSED = "refused"
    RESET = "reset"
    TLS = "tls"
    POOL = "pool"
    PROTOCOL = "protocol"
    STATUS = "status"
    BODY = "body"


class Outcome(StrEnum):
    """Whether a failed call took effect on the other side."""

    NOT_APPLIED = "not_applied"
    UNKNOWN = "unknown"
    PARTIAL = "partial"
    APPLIED = "applied"


class Phase(StrEnum):
    """Which limit ran out."""

    CONNECT = "connect"
    READ = "read"
    WRITE = "write"
    POOL = "pool"
    DEADLINE = "deadline"


class TimeoutSource(StrEnum):
    """Who chose a call's time limit."""

    SET = "set"
    LIBRARY_DEFAULT = "library_default"
    UNBOUNDED = "unbounded"
    #: The client sets no limit. The server may have one, as a database can for a role.
    UNKNOWN = "unknown"
    #: A limit fired that the client had not set.
    SERVER = "server"


#: The classes that are the service's own to fix. The rest are ordinary exits of the product.
INCIDENTS = frozenset({FailureClass.DEPENDENCY, FailureClass.INTERNAL})
