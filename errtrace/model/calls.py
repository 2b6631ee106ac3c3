"""What a request or a job remembers of its failed calls."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from errtrace.model.diagnosis import Diagnosis, Finding
from errtrace.model.kinds import FailureClass


@dataclass(slots=True)
class Recovery:
    """Shared by all failed attempts at one call, so that one success clears them all."""

    done: bool = False


@dataclass(slots=True)
class FailedCall:
    """One failed attempt. It holds plain values only, so keeping one keeps no frame or body alive."""

    finding: Finding
    diagnosis: Diagnosis
    span_id: str | None = None
    #: On the perf_counter clock.
    ended: float = 0.0
    #: False when the reply was judged before its body was at hand.
    saw_body: bool = True
    #: A refusal that code commonly expects and handles, such as a duplicate key. It is blamed only
    #: when its exception escapes.
    routine: bool = False
    recovery: Recovery = field(default_factory=Recovery)

    @property
    def abandoned(self) -> bool:
        """We gave the call up, which is no fault of the dependency."""
        return self.finding.failure_class is FailureClass.CANCELLED and self.finding.cause is None

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        # It may be an attribute of an exception that is pickled for a process with no errtrace.
        return type(None), ()


@dataclass(frozen=True, slots=True)
class CallHistory:
    """The calls of a request or job, at the moment when it fails. Each list has the oldest first."""

    #: Failed calls that no later attempt has made good.
    unrecovered: Sequence[FailedCall] = ()
    #: Calls that run on, as in a thread they do, although a deadline around them has expired.
    past_deadline: Sequence[FailedCall] = ()
    #: The dependencies whose latest call failed.
    suspects: Sequence[str] = ()
