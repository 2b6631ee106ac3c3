"""The instruments, with bounded labels."""

import threading
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from opentelemetry.context import Context
from opentelemetry.metrics import CallbackOptions, Meter, Observation

from errtrace.model import attributes as names
from errtrace.model.diagnosis import Diagnosis
from errtrace.model.kinds import FailureClass
from errtrace.redaction.text import redact
from errtrace.runtime import guard
from errtrace.runtime.process import at_fork
from errtrace.telemetry.deferred import Deferred, Labels, flush_all
from errtrace.telemetry.spans import present

_DURATION_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 7.5, 10.0)
_CALLOUT_LABELS = (names.DEPENDENCY_NAME, names.FAILURE_CLASS, names.FAILURE_CAUSE, names.RETRY_VERDICT)
_HTTP_LABELS = ("http.route", "http.request.method", "http.response.status_code")
_FAILURE_LABELS = (
    names.FAILURE_CLASS,
    names.RETRY_VERDICT,
    names.FAILURE_CODE,
    names.DEPENDENCY_NAME,
    *_HTTP_LABELS,
    names.FAILURE_GROUP,
)
_DURATION_LABELS = (*_HTTP_LABELS, "url.scheme", "network.protocol.version", "error.type")
_VERSIONS = (None, "1.0", "1.1", "2", "3")
#: Bounded labels still multiply. This stays under the 2,000 series at which newer SDKs drop all labels.
_MAX_SERIES = 1500

#: Spans that this process failed to deliver, by reason.
dropped_spans: Counter[str] = Counter()


class _Bounded:
    """Lets the first `limit` distinct values through, and calls the rest "other"."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._seen: set[object] = set()

    def admits(self, value: object) -> bool:
        if value not in self._seen and len(self._seen) < self._limit:
            self._seen.add(value)
        return value in self._seen

    def __call__(self, value: str | None) -> str | None:
        return value if value is None or self.admits(value) else names.OTHER


class Instruments:
    """The counters on the path of a success are plain integers that the SDK reads when it exports.

    That costs a request far less than `Counter.add`, and lets every class start at zero.
    """

    def __init__(self, meter: Meter) -> None:
        self._reset()
        self._dependency = _Bounded(100)
        self._code = _Bounded(200)
        self._route = _Bounded(1000)
        self._job = _Bounded(150)
        self._group = _Bounded(100)
        self._route_series = _Bounded(_MAX_SERIES)
        self._failure_series = _Bounded(_MAX_SERIES)
        failures = meter.create_counter(names.FAILURES, "{request}", "Failed requests, in detail.")
        self._background = meter.create_counter(
            names.BACKGROUND_FAILURES, "{failure}", "Failures of work that outlived its request."
        )
        self._overdue = meter.create_counter(names.OVERDUE, "{request}", "Requests that were slow to answer.")
        self._jobs = meter.create_counter(names.JOBS, "{job}", "Attempts at jobs, by failure class.")
        budget_used = meter.create_histogram(
            names.BUDGET_USED,
            description="The share of its time limit that a call took.",
            explicit_bucket_boundaries_advisory=names.BUDGET_USED_BUCKETS,
        )
        duration = meter.create_histogram(
            "http.server.request.duration",
            "s",
            "Duration of HTTP server requests.",
            explicit_bucket_boundaries_advisory=_DURATION_BUCKETS,
        )
        self._failures = Deferred(failures, _FAILURE_LABELS)
        self._budget_used = Deferred(budget_used, (names.DEPENDENCY_NAME,))
        self._duration = Deferred(duration, _DURATION_LABELS)
        observed = {
            names.REQUESTS: (self._observe_requests, "{request}", "Requests, by failure class."),
            names.ROUTE_REQUESTS: (self._observe_routes, "{request}", "Requests, by route."),
            names.CALLOUTS: (self._observe_callouts, "{call}", "Calls to dependencies, by failure class."),
            names.DROPPED_SPANS: (_observe_drops, "{span}", "Spans that errtrace could not deliver."),
            names.FAULTS: (_observe_faults, "{fault}", "Errors inside errtrace itself."),
        }
        for name, (callback, unit, description) in observed.items():
            meter.create_observable_counter(name, [callback], unit, description)
        # A worker must not report again what its parent counted.
        at_fork(self._reset)

    def _reset(self) -> None:
        self._lock = threading.RLock()
        self._requests = dict.fromkeys([names.NONE, *(member.value for member in FailureClass)], 0)
        self._route_requests: Counter[tuple[str | None, str]] = Counter()
        self._callouts: Counter[tuple[str | None, ...]] = Counter()

    def request_succeeded(self, route: str | None, method: str) -> None:
        self._count_request(names.NONE, route, method)

    def _count_request(self, failure_class: str, route: str | None, method: str) -> None:
        key = route, method
        if key not in self._route_requests:
            key = self._route(route), method
            key = key if self._route_series.admits(key) else (names.OTHER, "_OTHER")
        with self._lock:
            self._requests[failure_class] += 1
            self._route_requests[key] += 1

    def request_failed(
        self, failure: Diagnosis, route: str | None, method: str, group: str | None, context: Context
    ) -> None:
        failure_class, verdict = str(failure.failure_class), str(failure.verdict)
        self._count_request(failure_class, route, method)
        code, dependency = (
            self._code(failure.code and redact(failure.code)),
            self._dependency(failure.dependency),
        )
        route = self._route(route)
        # The other classes' groups are made of labels that the series has already.
        group = self._group(group) if failure.failure_class is FailureClass.INTERNAL else None
        labels: Labels = (failure_class, verdict, code, dependency, route, method, failure.status, group)
        if not self._failure_series.admits(labels):
            labels = (failure_class, verdict, None, None, names.OTHER, None, None, None)
        self._failures(1, labels, context)

    def background_failed(self, failure: Diagnosis, route: str | None, context: Context) -> None:
        labels = {names.FAILURE_CLASS: failure.failure_class.value, "http.route": self._route(route)}
        self._background.add(1, present(labels), context)

    def request_overdue(self, route: str | None, dependency: str | None, context: Context) -> None:
        labels = {"http.route": self._route(route), names.DEPENDENCY_NAME: self._dependency(dependency)}
        self._overdue.add(1, present(labels), context)

    def job_ended(self, name: str, failure: Diagnosis | None, *, final: bool, context: Context) -> None:
        failure_class = names.NONE if failure is None else failure.failure_class.value
        labels = {names.JOB_NAME: self._job(name), names.FAILURE_CLASS: failure_class, names.JOB_FINAL: final}
        self._jobs.add(1, present(labels), context)

    def request_took(
        self,
        seconds: float,
        context: Context,
        *,
        route: str | None,
        method: str,
        status: int | None,
        scheme: str,
        version: str | None,
        error_type: str | None,
    ) -> None:
        version = version if version in _VERSIONS else "_OTHER"
        self._duration(seconds, (self._route(route), method, status, scheme, version, error_type), context)

    def callout(
        self, dependency: str, failure: Diagnosis | None, budget_used: float | None, context: Context
    ) -> None:
        name = self._dependency(dependency) or names.OTHER
        key: tuple[str | None, ...] = (name, names.NONE, None, None)
        if failure is not None:
            key = (
                name,
                failure.failure_class.value,
                failure.cause and failure.cause.value,
                failure.verdict.value,
            )
        with self._lock:
            self._callouts[key] += 1
        if budget_used is not None:
            self._budget_used(min(budget_used, 1.0), (name,), context)

    def _observe_requests(self, options: CallbackOptions) -> Iterable[Observation]:
        # The SDK runs callbacks before it collects, so these are in the same export.
        flush_all()
        return _observations(self._requests, names.FAILURE_CLASS)

    def _observe_routes(self, options: CallbackOptions) -> Iterable[Observation]:
        return self._observe(self._route_requests, _HTTP_LABELS[:2])

    def _observe_callouts(self, options: CallbackOptions) -> Iterable[Observation]:
        return self._observe(self._callouts, _CALLOUT_LABELS)

    def _observe(self, counter: Counter[Any], labels: tuple[str, ...]) -> Iterable[Observation]:
        with self._lock:
            counts = list(counter.items())
        return [Observation(n, present(dict(zip(labels, key, strict=True)))) for key, n in counts]


def _observations(counts: Mapping[str, int], label: str) -> Iterable[Observation]:
    return [Observation(count, {label: value}) for value, count in dict(counts).items()]


def _observe_drops(options: CallbackOptions) -> Iterable[Observation]:
    return _observations(dropped_spans, names.DROP_REASON)


def _observe_faults(options: CallbackOptions) -> Iterable[Observation]:
    return _observations(guard.faults, names.FAULT_STEP)


at_fork(dropped_spans.clear)
