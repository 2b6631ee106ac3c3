"""Says what kind of failure it was, whose it is, and whether to retry."""

from importlib import import_module
from typing import TYPE_CHECKING

from errtrace.model.diagnosis import Diagnosis, FieldError, Reply
from errtrace.model.failures import (
    Concealed,
    Conflict,
    DependencyFailed,
    Failure,
    Forbidden,
    Gone,
    Invalid,
    Malformed,
    NotFound,
    RateLimited,
    Rejected,
    Unauthenticated,
)
from errtrace.model.kinds import FailureClass, Verdict

if TYPE_CHECKING:
    from errtrace.inbound.annotations import annotate, record, request_id
    from errtrace.inbound.job_block import job
    from errtrace.integrations.http.classify import classify, should_retry
    from errtrace.outbound.dependency import dependency
    from errtrace.rules.declared import register
    from errtrace.settings import SettingsError
    from errtrace.startup.instrument import instrument, uninstrument

__all__ = [
    "Concealed",
    "Conflict",
    "DependencyFailed",
    "Diagnosis",
    "Failure",
    "FailureClass",
    "FieldError",
    "Forbidden",
    "Gone",
    "Invalid",
    "Malformed",
    "NotFound",
    "RateLimited",
    "Rejected",
    "Reply",
    "SettingsError",
    "Unauthenticated",
    "Verdict",
    "annotate",
    "classify",
    "dependency",
    "instrument",
    "job",
    "record",
    "register",
    "request_id",
    "should_retry",
    "uninstrument",
]

# Loaded on first use, so that domain code and `errtrace show` do not pay for OpenTelemetry.
_LAZY = {
    "SettingsError": "settings",
    "annotate": "inbound.annotations",
    "classify": "integrations.http.classify",
    "dependency": "outbound.dependency",
    "instrument": "startup.instrument",
    "job": "inbound.job_block",
    "record": "inbound.annotations",
    "register": "rules.declared",
    "request_id": "inbound.annotations",
    "should_retry": "integrations.http.classify",
    "uninstrument": "startup.instrument",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'errtrace' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"errtrace.{_LAZY[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return __all__
