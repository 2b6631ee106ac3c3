"""What a span says of a failure, of writes and of log records, as plain values."""

from dataclasses import dataclass, field, fields
from operator import methodcaller
from typing import Any, NamedTuple

from errtrace.model import attributes as A
from errtrace.model.kinds import INCIDENTS


def _from(attribute: str, read: str = "text", default: Any = None) -> Any:
    """A field that is filled from a span attribute, by the method of Operation that `read` names."""
    return field(default=default, metadata={"read": methodcaller(read, attribute)})


@dataclass(frozen=True, slots=True, kw_only=True)
class Fault:
    """A failure as it was recorded. Values stay strings, as a newer writer may know more of them."""

    failure_class: str
    verdict: str | None = _from(A.RETRY_VERDICT)
    reason: str | None = _from(A.RETRY_REASON)
    code: str | None = _from(A.FAILURE_CODE)
    cause: str | None = _from(A.FAILURE_CAUSE)
    outcome: str | None = _from(A.OUTCOME)
    retry_after_ms: float | None = _from(A.RETRY_AFTER_MS, "number")
    retry_count: int | None = _from(A.RETRY_COUNT, "integer")
    dependency: str | None = _from(A.DEPENDENCY_NAME)
    dependency_request_id: str | None = _from(A.DEPENDENCY_REQUEST_ID)
    suspect: str | None = _from(A.DEPENDENCY_SUSPECT)
    timeout_budget_ms: float | None = _from(A.TIMEOUT_BUDGET_MS, "number")
    timeout_elapsed_ms: float | None = _from(A.TIMEOUT_ELAPSED_MS, "number")
    timeout_phase: str | None = _from(A.TIMEOUT_PHASE)
    timeout_source: str | None = _from(A.TIMEOUT_SOURCE)
    deadline_budget_ms: float | None = _from(A.DEADLINE_BUDGET_MS, "number")
    deadline_remaining_ms: float | None = _from(A.DEADLINE_REMAINING_MS, "number")
    fields: tuple[str, ...] = _from(A.FAILURE_FIELDS, "texts", ())
    detail: str | None = _from(A.FAILURE_DETAIL)
    #: From the exception that surfaced down to its root.
    exceptions: tuple[str, ...] = ()

    @property
    def incident(self) -> bool:
        return self.failure_class in INCIDENTS


#: How to fill each field of a Fault from an Operation.
READERS = {each.name: each.metadata["read"] for each in fields(Fault) if each.metadata}


#: Stands among a job's writes of unknown fate for the attempts that kept no lists.
UNLISTED = "whatever was done in attempts that kept no list"


class Effects(NamedTuple):
    """The writes of a request or job, each as "dependency: what"."""

    applied: tuple[str, ...]
    unknown: tuple[str, ...]
    rolled_back: tuple[str, ...]


class Log(NamedTuple):
    time: int
    level: str
    logger: str
    message: str
