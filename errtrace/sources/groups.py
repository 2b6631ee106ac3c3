"""Failures added up by group, from a store's counts or one by one. Times are epoch nanoseconds."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from errtrace.model.kinds import INCIDENTS
from errtrace.model.spans import SECOND
from errtrace.sources.query import Query
from errtrace.store.grouping import Occurrence
from errtrace.store.grouping import group_id as group_id

#: Request IDs given for each group.
RECENT = 5


@dataclass(frozen=True, slots=True)
class Group:
    id: str
    failure_class: str
    #: Some of: exception, raised_at, dependency, cause, code, route and job, of a recent failure.
    facts: Mapping[str, str]
    #: These describe the period. Names come with their counts, the greatest first.
    count: int
    trend: Sequence[int]
    services: Mapping[str, int]
    routes: Mapping[str, int]
    jobs: Mapping[str, int]
    request_ids: Sequence[str]
    #: These describe all that the source remembers.
    total: int
    first_seen: int
    last_seen: int
    #: Oldest first.
    releases: Mapping[str, int]
    #: The release in which it was first seen, if that one had a name.
    first_release: str | None
    #: The latest release, when that is the only one to have had it, and there was one before.
    new_in: str | None
    #: The latest release, when that has it again after the one before did not.
    back_in: str | None
    #: When it came back after a long silence, if that was in the period.
    back_at: int | None

    @property
    def incident(self) -> bool:
        return self.failure_class in INCIDENTS

    @property
    def came_back(self) -> bool:
        return bool(self.back_in or self.back_at)


@dataclass(frozen=True, slots=True)
class Groups:
    #: Incidents before product exits; among those, what is new or back, then the most frequent.
    groups: Sequence[Group]
    #: The start of each trend, and the length of one of its steps.
    start: int
    step: int
    #: Why the counts are too low, if they are.
    partial: str | None = None
    #: Whether totals and first-seen times reach back before the period. A trace server's do not.
    history: bool = True
    #: The classes whose counts are right although others are partial.
    whole: Sequence[str] = ()

    def too_low(self, group: Group) -> bool:
        return bool(self.partial) and group.failure_class not in self.whole


def urgency(group: Group) -> tuple[bool, bool, int, str]:
    return not group.incident, not (group.new_in or group.came_back), -group.count, group.id


#: What is counted apart: the group, service, route, job and release. There can be many thousands.
Key = tuple[str, str, str, str, str]


@dataclass(slots=True)
class Seen:
    first: int
    last: int
    total: int = 0
    #: Those in the period.
    count: int = 0

    def widen(self, first: int, last: int, total: int) -> None:
        self.first, self.last, self.total = min(self.first, first), max(self.last, last), self.total + total


@dataclass(slots=True)
class _Known:
    failure_class: str
    facts: str
    seen: Seen
    back_at: int | None = None
    series: dict[Key, Seen] = field(default_factory=dict)
    trend: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))
    recent: list[tuple[int, str]] = field(default_factory=list)


class Tally:
    """`width` is the finest detail, in seconds, of the counts that will be added."""

    def __init__(self, query: Query, buckets: int, width: int = 1) -> None:
        self._query = query
        first, last = query.since // SECOND // width, max(query.since, query.until) // SECOND // width
        step = max(1, round((last - first) / buckets))
        # What is left over joins the last step, which would else look like a recovery.
        self._steps = max(1, round((last - first + 1) / step))
        self.start, self.step = first * width * SECOND, step * width * SECOND
        self._known: dict[str, _Known] = {}
        self._releases: defaultdict[str, dict[str, int]] = defaultdict(dict)

    def add_release(self, service: str, release: str, first_seen: int) -> None:
        known = self._releases[service]
        known[release] = min(first_seen, known.get(release, first_seen))

    def add_group(
        self,
        group: str,
        failure_class: str,
        facts: str,
        first: int,
        last: int,
        total: int,
        back_at: int | None,
    ) -> None:
        known = self._known.setdefault(group, _Known(failure_class, facts, Seen(first, last), back_at))
        if last > known.seen.last:
            known.facts = facts
        known.seen.widen(first, last, total)

    def add_series(self, key: Key, first: int, last: int, total: int, count: int) -> None:
        series = self._known[key[0]].series
        if (seen := series.get(key)) is None:
            series[key] = Seen(first, last, total, count)
        else:
            seen.widen(first, last, total)
            seen.count += count

    def add_to_trend(self, group: str, step: int, count: int) -> None:
        self._known[group].trend[min(step, self._steps - 1)] += count

    def add_recent(self, group: str, time: int, request_id: str) -> None:
        self._known[group].recent.append((time, request_id))

    def add(self, failure: Occurrence, request_id: str | None) -> None:
        query, group, time = self._query, failure.group_id, failure.time
        counts = (
            query.since <= time <= query.until
            and (query.service or failure.service) == failure.service
            and (query.route or failure.route) == failure.route
        )
        self.add_group(group, failure.failure_class, failure.facts, time, time, 1, None)
        self.add_series(failure[:5], time, time, 1, counts)
        if counts:
            self.add_to_trend(group, (time - self.start) // self.step, 1)
            if request_id:
                self.add_recent(group, time, request_id)

    def result(self, partial: str | None = None, *, history: bool = True) -> Groups:
        """The groups with a failure in the period. One that is asked for by its ID needs none."""
        query = self._query
        # Each service's releases, in the order in which they began.
        order = {service: sorted(known, key=known.__getitem__) for service, known in self._releases.items()}
        groups = [
            self._group(group, known, order)
            for group, known in self._known.items()
            if (group == query.group if query.group else any(seen.count for seen in known.series.values()))
        ]
        groups = [
            group
            for group in groups
            if (query.failure_class or group.failure_class) == group.failure_class
            and (not query.dependency or query.dependency == group.facts.get("dependency"))
            and (not query.code or query.code.lower() == group.facts.get("code", "").lower())
        ]
        return Groups(sorted(groups, key=urgency), self.start, self.step, partial, history)

    def _group(self, group: str, known: _Known, order: Mapping[str, Sequence[str]]) -> Group:
        series = sorted(known.series.items(), key=lambda each: each[1].first)
        releases, services, routes, jobs = (defaultdict[str, int](int) for _ in range(4))
        had: defaultdict[str, set[str]] = defaultdict(set)
        for (_, service, route, job, release), seen in series:
            releases[release] += seen.total
            had[service].add(release)
            services[service] += seen.count
            routes[route] += seen.count
            jobs[job] += seen.count
        # Otherwise its oldest series was dropped for room, and how it began is not known.
        whole = bool(series) and series[0][1].first == known.seen.first
        new, back = list[str](), list[str]()
        for service, theirs in had.items():
            *_, before, latest = None, None, *order.get(service, ())
            if latest and before is not None and latest in theirs and before not in theirs:
                (new if len(theirs) == 1 else back).append(latest)
        back_at = known.back_at
        recent = dict.fromkeys(request_id for _, request_id in sorted(known.recent, reverse=True))
        return Group(
            id=group,
            failure_class=known.failure_class,
            facts=json.loads(known.facts),
            count=sum(services.values()),
            trend=[known.trend[step] for step in range(self._steps)],
            services=_most_first(services),
            routes=_most_first(routes),
            jobs=_most_first(jobs),
            request_ids=list(recent)[:RECENT],
            total=known.seen.total,
            first_seen=known.seen.first,
            last_seen=known.seen.last,
            releases={release: count for release, count in releases.items() if release},
            first_release=(next(iter(releases)) or None) if whole else None,
            new_in=new[0] if whole and len(new) == len(had) else None,
            back_in=next(iter(back), None),
            back_at=back_at if back_at and self._query.since <= back_at <= self._query.until else None,
        )


def _most_first(counts: Mapping[str, int]) -> dict[str, int]:
    return {
        name: count for name, count in sorted(counts.items(), key=lambda each: -each[1]) if name and count
    }
