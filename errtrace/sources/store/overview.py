"""A period's totals, from the store's counters, which outlive its spans."""

import sqlite3
from collections import Counter, defaultdict

from errtrace.model.spans import SECOND
from errtrace.sources.overview import Bucket, DependencyStats, Overview
from errtrace.store.schema import NO_BUDGET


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

    jobs: Counter[bool] = Counter()
    requests = [0] * len(starts)
    failures: list[Counter[str]] = [Counter() for _ in starts]
    for index, subject, failure_class, n in db.execute(
        f"SELECT (start - :first) / :step, subject, failure_class, sum(n) {period}"
        f" AND subject IN ('request', 'background', 'job') AND {chosen} GROUP BY 1, 2, 3",
        given,
    ):
        if subject == "job":
            jobs[bool(failure_class)] += n
            continue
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
        jobs=jobs.total(),
        failed_jobs=jobs[True],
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
    calls, unbounded = max(calls, failures), any(percent == NO_BUDGET for percent, *_ in rows)
    return DependencyStats(
        name, calls, failures, timeouts, _percentile(used, 0.5), _percentile(used, 0.95), unbounded
    )


def _percentile(used: list[tuple[int, int]], share: float) -> float | None:
    left = share * sum(n for _, n in used)
    for percent, n in used:
        left -= n
        if left <= 0:
            return percent / 100
    return None
