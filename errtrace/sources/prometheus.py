"""A period's totals from errtrace's metrics in Prometheus, for traces that are kept in Jaeger or Tempo."""

import math
import re
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from errtrace.model import attributes as names
from errtrace.model.kinds import Cause
from errtrace.model.spans import SECOND
from errtrace.sources.endpoint import Endpoint, literal, quoted
from errtrace.sources.overview import Bucket, DependencyStats, Overview

_ENVIRONMENT, _ROUTE = "deployment_environment_name", "http_route"
_CLASS, _CAUSE, _DEPENDENCY = (
    name.replace(".", "_") for name in (names.FAILURE_CLASS, names.FAILURE_CAUSE, names.DEPENDENCY_NAME)
)
_REQUESTS, _FAILURES, _BACKGROUND, _CALLOUTS, _JOBS = (
    name.replace(".", "_") + "_total"
    for name in (names.REQUESTS, names.FAILURES, names.BACKGROUND_FAILURES, names.CALLOUTS, names.JOBS)
)
_BUDGET = names.BUDGET_USED.replace(".", "_") + "_bucket"
#: Seconds. Metrics arrive no oftener than this.
_SHORTEST_STEP = 15
#: A series that has been silent for so many seconds is taken for a new one.
_MEMORY = 3600

#: The labels of each series, and its values by their time in seconds.
_Series = list[tuple[Mapping[str, str], dict[int, float]]]


class Prometheus:
    """Raises ValueError for an unusable URL or header."""

    def __init__(self, url: str, headers: Mapping[str, str] | None = None) -> None:
        self._endpoint = Endpoint("Prometheus", 9090, url, headers or {}, "--prometheus-header")

    def describe(self) -> str:
        return self._endpoint.name

    def overview(
        self,
        since: int,
        until: int,
        *,
        service: str | None = None,
        environment: str | None = None,
        buckets: int = 60,
    ) -> Overview:
        last = -(-min(until, time.time_ns()) // SECOND)
        length = max(1, last - since // SECOND)
        step = max(_SHORTEST_STEP, -(-length // buckets))
        ends = range(last - (length - 1) // step * step, last + 1, step)
        length = len(ends) * step
        here = [f"{_ENVIRONMENT}={quoted(environment)}"] if environment else []
        # The job is the service's name, after its namespace where it has one.
        chosen = here + ([f"job=~{quoted('(.+/)?' + literal(service))}"] if service else [])

        def over_time(metric: str) -> _Series:
            query = f"sum by ({_CLASS}) ({_growth(metric, chosen, step)})"
            return self._ask("query_range", query=query, start=ends[0], end=last, step=step)

        def in_all(metric: str, *by: str) -> _Series:
            query = f"sum by ({', '.join(by)}) ({_growth(metric, chosen, length)})"
            return self._ask("query", query=query, time=last)

        def present(metric: str, matchers: list[str], *by: str) -> _Series:
            query = f"count by ({', '.join(by)}) (last_over_time({_select(metric, matchers)}[{length}s]))"
            return self._ask("query", query=query, time=last)

        with ThreadPoolExecutor(4) as pool:
            asked = [
                pool.submit(over_time, _REQUESTS),
                pool.submit(over_time, _BACKGROUND),
                pool.submit(in_all, _CALLOUTS, _DEPENDENCY, _CLASS, _CAUSE),
                pool.submit(in_all, _BUDGET, _DEPENDENCY, "le"),
                pool.submit(in_all, _JOBS, _CLASS),
                pool.submit(present, _REQUESTS, [], "job", _ENVIRONMENT),
                pool.submit(present, _FAILURES, chosen, _ROUTE),
            ]
            try:
                requests, background, calls, budgets, jobs, fleet, routes = (each.result() for each in asked)
            finally:
                pool.shutdown(cancel_futures=True)

        counted = [_bucket(end - step, end, requests, background) for end in ends]
        dependencies = _dependencies(calls, budgets)
        running = [
            labels for labels, _ in fleet if not environment or labels.get(_ENVIRONMENT) == environment
        ]
        return Overview(
            since=counted[0].start,
            until=counted[-1].end,
            requests=sum(bucket.requests for bucket in counted),
            failures=dict(sum((Counter(bucket.failures) for bucket in counted), Counter())),
            buckets=counted,
            dependencies=dependencies,
            services=sorted({labels.get("job", "").rpartition("/")[2] for labels in running} - {""}),
            routes=_values(routes, _ROUTE),
            dependency_names=sorted(each.name for each in dependencies),
            jobs=sum(_total(values) for _, values in jobs),
            failed_jobs=sum(_total(values) for labels, values in jobs if _failed(labels)),
            environments=_values(fleet, _ENVIRONMENT),
        )

    def _ask(self, path: str, **parameters: str | int) -> _Series:
        return self._endpoint.get(f"/api/v1/{path}", _read, parameters)


def _growth(metric: str, matchers: list[str], seconds: int) -> str:
    """By how much each series of a counter grew, in whole counts.

    increase() extrapolates, and misses what a series began with, which is all of a short burst. So it is
    used only across a reset.
    """
    series = _select(metric, matchers)
    now, before = f"{series}[{seconds}s]", f"{series}[{_MEMORY}s] offset {seconds}s"
    return (
        f"(increase({now}) and resets({now}) > 0)"
        f" or (last_over_time({now}) - last_over_time({before}) >= 0) or last_over_time({now})"
    )


def _select(metric: str, matchers: list[str]) -> str:
    return f"{metric}{{{', '.join(matchers)}}}"


def _read(reply: Any) -> _Series:
    return [
        (
            {str(name): str(value) for name, value in series["metric"].items()},
            {
                round(float(moment)): float(value)
                for moment, value in (series["values"] if "values" in series else [series["value"]])
                if math.isfinite(float(value))
            },
        )
        for series in reply["data"]["result"]
    ]


def _values(found: _Series, label: str) -> list[str]:
    return sorted({labels[label] for labels, _ in found if label in labels})


def _total(values: Mapping[int, float]) -> int:
    return round(sum(values.values()))


def _failed(labels: Mapping[str, str]) -> bool:
    return labels.get(_CLASS, names.NONE) != names.NONE


def _bucket(start: int, end: int, requests: _Series, background: _Series) -> Bucket:
    failures: Counter[str] = Counter()
    for labels, values in (*requests, *background):
        if _failed(labels):
            failures[labels[_CLASS]] += round(values.get(end, 0))
    total = sum(round(values.get(end, 0)) for _, values in requests)
    return Bucket(start * SECOND, end * SECOND, total, dict(+failures))


def _dependencies(calls: _Series, budgets: _Series) -> list[DependencyStats]:
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for labels, values in calls:
        count, tally = _total(values), counts[labels.get(_DEPENDENCY, names.OTHER)]
        tally["calls"] += count
        tally["failures"] += count * _failed(labels)
        tally["timeouts"] += count * (labels.get(_CAUSE) == Cause.TIMEOUT)
    used: defaultdict[str, Counter[float]] = defaultdict(Counter)
    for labels, values in budgets:
        if re.fullmatch(r"\d+(\.\d+)?", bound := labels.get("le", "")):
            used[labels.get(_DEPENDENCY, names.OTHER)][float(bound)] += _total(values)
    found = [
        DependencyStats(
            name,
            tally["calls"],
            tally["failures"],
            tally["timeouts"],
            _quantile(used[name], 0.5),
            _quantile(used[name], 0.95),
        )
        for name, tally in counts.items()
        if tally["calls"]
    ]
    return sorted(found, key=lambda each: (-each.failures, -each.calls, each.name))


def _quantile(at_most: Mapping[float, int], share: float) -> float | None:
    """Interpolated within a bucket, as the dashboards do. No call uses more than its whole budget."""
    rank, lower, below = share * max(at_most.values(), default=0), 0.0, 0
    for bound, count in sorted(at_most.items()):
        if count >= rank > below:
            return lower + (bound - lower) * (rank - below) / (count - below)
        lower, below = bound, count
    return None
