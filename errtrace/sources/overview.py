"""A period's totals, from counters. Times are epoch nanoseconds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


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
    #: Some call is known to have had no time limit, as opposed to one that errtrace could not see.
    unbounded: bool = False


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
    #: Attempts at jobs, which are in none of the figures above but those of `dependencies`.
    jobs: int = 0
    failed_jobs: int = 0
    #: From Prometheus alone. It ignores the choice of an environment.
    environments: Sequence[str] = ()
