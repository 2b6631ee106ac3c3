"""What each of errtrace's metrics is, wherever it is sent."""

from collections.abc import Mapping
from typing import NamedTuple

from errtrace.model import attributes as names
from errtrace.model.kinds import FailureClass

DURATION = "http.server.request.duration"
_ENVIRONMENT = "deployment.environment.name"
_DURATION_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 7.5, 10.0)

#: The count of requests has a series for each of these from the start.
CLASSES = (names.NONE, *(member.value for member in FailureClass))


class Metric(NamedTuple):
    unit: str
    description: str
    #: A histogram's. A counter has none.
    bounds: tuple[float, ...] = ()


METRICS = {
    names.REQUESTS: Metric("{request}", "Requests, by failure class."),
    names.ROUTE_REQUESTS: Metric("{request}", "Requests, by route."),
    names.FAILURES: Metric("{request}", "Failed requests, in detail."),
    names.BACKGROUND_FAILURES: Metric("{failure}", "Failures of work that outlived its request."),
    names.OVERDUE: Metric("{request}", "Requests that were slow to answer."),
    names.JOBS: Metric("{job}", "Attempts at jobs, by failure class."),
    names.CALLOUTS: Metric("{call}", "Calls to dependencies, by failure class."),
    names.DROPPED_SPANS: Metric("{span}", "Spans that errtrace could not deliver."),
    names.FAULTS: Metric("{fault}", "Errors inside errtrace itself."),
    names.BUDGET_USED: Metric(
        "", "The share of its time limit that a call took.", tuple(names.BUDGET_USED_BUCKETS)
    ),
    DURATION: Metric("s", "Duration of HTTP server requests.", _DURATION_BUCKETS),
}


def environment(resource: Mapping[str, object]) -> dict[str, str]:
    """The label for every series. Few ways into Prometheus copy any of the resource onto a series."""
    name = resource.get(_ENVIRONMENT) or resource.get("deployment.environment")
    return {_ENVIRONMENT: str(name)} if name else {}


def label(value: object) -> str:
    """An attribute's value as Prometheus holds it."""
    return str(value).lower() if isinstance(value, bool) else str(value).encode(errors="replace").decode()
