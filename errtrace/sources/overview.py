"""A period's totals, from the store's counters, which outlive its spans. Times are epoch nanoseconds."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from errtrace.model.spans import SECOND


@dataclass(frozen=True, slots=True)
class Bucket:
    start: int
    end: int
    requests: int
    #: By class, without the classes that did not occur. Background failures are included.
    failures: Mapping[str, int]


@dataclass(frozen=True, slots=True)
class DependencyStats:
    name: str
    calls: int
    failures: int
    timeouts: int
    #: Elapsed over budget, 0 to 1: the median and the 95th percentile. None when no call had a budget.
    budget_typical: float | None
    budget_high: float | None


@dataclass(frozen=True, slots=True)
class Overview:
    #: The period that was counted: the one asked for, widened to whole buckets.
    since: int
    until: int
    requests: int
    #: The buckets' failures, summed.
    failures: Mapping[str, int]
    #: Oldest first, of one width, with no gaps; about as many as were asked for.
    buckets: Sequence[Bucket]
    #: Most failures first.
    dependencies: Sequence[DependencyStats]
    #: For filters, sorted. `services` ignores the choice of a service; the others follow it.
    services: Sequence[str]
    routes: Sequence[str]
    dependency_names: Sequence[str]


def read_overview(
    db: sqlite3.Connection, since: int, until: int, service: str | None, count: int
) -> Overview:
    first, last = since // SECOND, max(since, until) // SECOND
    wanted = max(1, (last - first) // max(1, count))
    width = _width(db, first, wanted)
    step = max(1, round(wanted / width)) * width
    first -= first % width
    starts = range(first, last + 1, step)
    given = {"width": width, "first": first, "last": last, "step": step, "service": service or None}
    period = "FROM counts WHERE width = :width AND start BETWEEN :first AND :last"
    chosen = "(:service IS NULL OR service = :service)"

    requests = [0] * len(starts)
    failures: list[Counter[str]] = [Counter() for _ in starts]
    for index, subject, failure_class, n in db.execute(
        f"SELECT (start - :first) / :step, subject, failure_class, sum(n) {period}"
        f" AND subject IN ('request', 'background') AND {chosen} GROUP BY 1, 2, 3",
        given,
    ):
        if subject == "request":
            requests[index] += n
        if failure_class:
            failures[index][failure_class] += n

    calls = db.execute(
        "SELECT dependency, budget_used, sum(n * (subject = 'call')), sum(n * (failure_class != '')),"
        f" sum(n * timed_out), sum(n) {period} AND subject IN ('call', 'late') AND {chosen} GROUP BY 1, 2",
        given,
    )
    by_name = defaultdict(list)
    for name, *row in calls:
        by_name[name].append(row)
    dependencies = [_dependency(name, rows) for name, rows in by_name.items()]

    routes = f"SELECT DISTINCT route FROM routes WHERE last_seen / {SECOND} >= :first AND {chosen}"
    return Overview(
        since=first * SECOND,
        until=(starts[-1] + step) * SECOND,
        requests=sum(requests),
        failures=dict(sum(failures, Counter())),
        buckets=[
            Bucket(start * SECOND, (start + step) * SECOND, requests[index], dict(failures[index]))
            for index, start in enumerate(starts)
        ],
        dependencies=sorted(dependencies, key=lambda each: (-each.failures, -each.calls, each.name)),
        services=sorted(name for (name,) in db.execute(f"SELECT DISTINCT service {period}", given)),
        routes=sorted(route for (route,) in db.execute(routes, given)),
        dependency_names=sorted(by_name),
    )


def _width(db: sqlite3.Connection, first: int, step: int) -> int:
    """Which width of counter to read. The store keeps several, and wider ones for longer.

    It is the widest that fits in a bucket of `step` seconds, or else the narrowest kept since `first`.
    """
    tiers = dict(db.execute("SELECT width, complete_from FROM tiers"))
    reach = max(first, tiers[max(tiers)])
    whole = [width for width, complete_from in tiers.items() if complete_from <= reach]
    return int(max((width for width in whole if width <= step), default=min(whole)))


def _dependency(name: str, rows: list[list[int]]) -> DependencyStats:
    _, calls, failures, timeouts, _ = (sum(column) for column in zip(*rows, strict=True))
    used = sorted((percent, n) for percent, *_, n in rows if percent >= 0)
    # A streamed call can begin before the period and fail within it.
    return DependencyStats(
        name, max(calls, failures), failures, timeouts, _percentile(used, 0.5), _percentile(used, 0.95)
    )


def _percentile(used: list[tuple[int, int]], share: float) -> float | None:
    left = share * sum(n for _, n in used)
    for percent, n in used:
        left -= n
        if left <= 0:
            return percent / 100
    return None
