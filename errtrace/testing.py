"""Assert, in your own tests, what errtrace made of a request."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from errtrace.inbound import request_report
from errtrace.inbound.request import Request
from errtrace.model.diagnosis import Diagnosis
from errtrace.model.kinds import FailureClass, Verdict

__all__ = ["Capture", "CapturedRequest", "capture"]


@dataclass(frozen=True, slots=True)
class CapturedRequest:
    request_id: str
    method: str
    path: str
    route: str | None
    status: int | None
    #: None for a success.
    diagnosis: Diagnosis | None


@dataclass(slots=True)
class Capture:
    """The requests that were answered in this process while it was open, oldest first."""

    requests: list[CapturedRequest] = field(default_factory=list)

    def of(self, response: Any = None) -> CapturedRequest:
        """The request behind a test client's response, or else the latest."""
        wanted = None if response is None else response.headers.get("X-Request-ID")
        for request in reversed(self.requests):
            if response is None or request.request_id == wanted:
                return request
        raise AssertionError(
            "errtrace saw no such request. Is the application instrumented, and the path not excluded?"
        )

    def assert_failed(
        self, response: Any, failure_class: FailureClass | str, verdict: Verdict | str | None = None
    ) -> Diagnosis:
        """Check a request's class and, when given, its verdict. Returns the diagnosis for further checks."""
        __tracebackhide__ = True
        found = self.of(response).diagnosis
        if found is None or found.failure_class != failure_class or verdict not in (None, found.verdict):
            raise AssertionError(f"expected {failure_class}/{verdict or 'any'}, but it was {_summary(found)}")
        return found

    def assert_succeeded(self, response: Any) -> None:
        __tracebackhide__ = True
        if (found := self.of(response).diagnosis) is not None:
            raise AssertionError(f"expected a success, but it was {_summary(found)}")


def _summary(found: Diagnosis | None) -> str:
    return "a success" if found is None else f"{found.failure_class}/{found.verdict} ({found.reason})"


@contextmanager
def capture() -> Iterator[Capture]:
    """Collect the requests that instrumented applications answer inside the block."""
    captured = Capture()

    def observe(request: Request, route: str | None, diagnosis: Diagnosis | None) -> None:
        seen = CapturedRequest(
            request.request_id, request.method, request.path, route, request.status, diagnosis
        )
        captured.requests.append(seen)

    request_report.observers.append(observe)
    try:
        yield captured
    finally:
        request_report.observers.remove(observe)
