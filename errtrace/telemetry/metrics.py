"""The instruments, with bounded labels."""

import json
import os
import threading
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from opentelemetry.context import Context
from opentelemetry.metrics import CallbackOptions, Meter, Observation

from errtrace.model import attributes as names
from errtrace.model.diagnosis import Diagnosis
from errtrace.model.kinds import FailureClass
from errtrace.redaction.text import redact
from errtrace.runtime import guard
from errtrace.runtime.process import at_fork
from errtrace.telemetry import catalogue
from errtrace.telemetry.deferred import Deferred, Labels, flush_all
from errtrace.telemetry.spans import present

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
        self._common: dict[str, str] = {}
        self._deferred: dict[str, Deferred] = {}
        deferred = partial(self._defer, meter)
        self._failures = deferred(names.FAILURES, _FAILURE_LABELS)
        self._background = deferred(names.BACKGROUND_FAILURES, (names.FAILURE_CLASS, "http.route"))
        self._overdue = deferred(names.OVERDUE, ("http.route", names.DEPENDENCY_NAME))
        self._jobs = deferred(names.JOBS, (names.JOB_NAME, names.FAILURE_CLASS, names.JOB_FINAL))
        self._budget_used = deferred(names.BUDGET_USED, (names.DEPENDENCY_NAME,))
        self._duration = deferred(catalogue.DURATION, _DURATION_LABELS)
        for name in self._observed():
            unit, description, _ = catalogue.METRICS[name]
            meter.create_observable_counter(name, [partial(self._observe, name)], unit, description)
        # A worker must not report again what its parent counted.
        at_fork(self._reset)

    def _defer(self, meter: Meter, name: str, labels: tuple[str, ...]) -> Deferred:
        unit, description, bounds = catalogue.METRICS[name]
        instrument = (
            meter.create_histogram(name, unit, description, explicit_bucket_boundaries_advisory=bounds)
            if bounds
            else meter.create_counter(name, unit, description)
        )
        return self._deferred.setdefault(name, Deferred(instrument, labels, self._common, bounds))

    def describe(self, resource: Mapping[str, object]) -> None:
        self._common.update(catalogue.environment(resource))

    def _reset(self) -> None:
        self._lock = threading.RLock()
        self._requests = dict.fromkeys(catalogue.CLASSES, 0)
        self._route_requests: Counter[tuple[str | None, str]] = Counter()
        self._callouts: Counter[tuple[str | None, ...]] = Counter()
        self._pid = os.getpid()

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
        self._background(1, (failure.failure_class.value, self._route(route)), context)

    def request_overdue(self, route: str | None, dependency: str | None, context: Context) -> None:
        self._overdue(1, (self._route(route), self._dependency(dependency)), context)

    def job_ended(self, name: str, failure: Diagnosis | None, *, final: bool, context: Context) -> None:
        failure_class = names.NONE if failure is None else failure.failure_class.value
        self._jobs(1, (self._job(name), failure_class, final), context)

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

    def _observed(self) -> dict[str, tuple[dict[Any, int], tuple[str, ...]]]:
        return {
            names.REQUESTS: (self._requests, (names.FAILURE_CLASS,)),
            names.ROUTE_REQUESTS: (self._route_requests, _HTTP_LABELS[:2]),
            names.CALLOUTS: (self._callouts, _CALLOUT_LABELS),
            names.DROPPED_SPANS: (dropped_spans, (names.DROP_REASON,)),
            names.FAULTS: (guard.faults, (names.FAULT_STEP,)),
        }

    def _observe(self, name: str, options: CallbackOptions) -> Iterable[Observation]:
        if name == names.REQUESTS:
            # The SDK runs callbacks before it collects, so these are in the same export.
            flush_all()
        return [Observation(n, labels | self._common) for labels, n in _series(*self._observed()[name])]

    def totals(self) -> Iterator[tuple[str, dict[str, Any], list[float]]]:
        """Every series so far, whatever becomes of it in the SDK. This takes no lock."""
        if self._pid != os.getpid():
            return  # they are still the parent's
        for name, observed in self._observed().items():
            yield from ((name, labels, [n]) for labels, n in _series(*observed))
        for name, each in self._deferred.items():
            yield from ((name, labels, sums) for labels, sums in _series(each.totals(), each.label_names))


def _series(table: dict[Any, Any], label_names: tuple[str, ...]) -> Iterator[tuple[dict[str, Any], Any]]:
    for key, value in dict.copy(table).items():
        yield present(dict(zip(label_names, key if isinstance(key, tuple) else (key,), strict=True))), value


def counts(of: Iterable[Instruments]) -> dict[str, dict[str, list[float]]]:
    """What a process has counted, in the form of the endpoint's ledger."""
    found: dict[str, dict[str, list[float]]] = {}
    for instruments in of:
        for name, labels, values in instruments.totals():
            key = json.dumps(
                {label: catalogue.label(value) for label, value in labels.items() if value != ""}
            )
            series = found.setdefault(name, {})
            if key in series and name not in (names.DROPPED_SPANS, names.FAULTS):  # these are the process's
                values = [a + b for a, b in zip(series[key], values, strict=True)]
            series[key] = values
    return found


at_fork(dropped_spans.clear)
