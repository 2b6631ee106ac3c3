"""Made-up services, as the series that their processes export once a minute."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

from errtrace.model.kinds import FailureClass


@dataclass(frozen=True)
class Request:
    kind: str = "none"
    route: str = "/items"
    dependency: str = ""
    group: str = ""
    method: str = "GET"


@dataclass(frozen=True)
class Overdue:
    dependency: str = ""


@dataclass(frozen=True)
class Job:
    kind: str = "none"
    final: bool = True
    name: str = "send_receipt"


def _series(event):
    """(metric, labels, what the event adds) for each series that an event touches."""
    match event:
        case str():
            yield from _series(Request(event, dependency="db" * (event == "dependency")))
        case Request(kind, route, dependency, group, method):
            where = f'http_route="{route}",http_request_method="{method}"'
            yield "requests_total", f'errtrace_failure_class="{kind}"', 1
            yield "route_requests_total", where, 1
            if kind != "none":
                what = f'errtrace_dependency_name="{dependency}",errtrace_failure_group="{group}"'
                yield "failures_total", f'errtrace_failure_class="{kind}",{what},{where}', 1
        case Overdue(dependency):
            yield "overdue_total", f'http_route="/items",errtrace_dependency_name="{dependency}"', 1
        case Job(kind, final, name):
            labels = f'errtrace_job_name="{name}",errtrace_job_final="{str(final).lower()}"'
            yield "jobs_total", f'errtrace_failure_class="{kind}",{labels}', 1
        case (dependency, kind, cause):
            labels = f'errtrace_failure_class="{kind}",errtrace_failure_cause="{cause}"'
            yield "callouts_total", f'errtrace_dependency_name="{dependency}",{labels}', 1
        case (dependency, used):
            for le in (0.5, 0.8, "+Inf"):
                labels = f'errtrace_dependency_name="{dependency}",le="{le}"'
                yield "callout_budget_used_bucket", labels, used <= float(le)


def process(*phases, name="a", start=0, job="shop", environment="", gap=(0, 0), scraped=False):
    """The series of one process. A phase is (minutes, {event: count a minute}).

    An event is one of the classes above, a request's class, (dependency, class, cause) for a call, or
    (dependency, share of its budget) for a call's duration. As in the product, only request classes
    begin at zero, and the first export comes after a minute, unless the process is `scraped` at once.
    No export arrives in the minutes of `gap`.
    """
    minutes = [events for length, events in phases for _ in range(length)]
    gains = defaultdict(lambda: [0] * (len(minutes) + 1))
    for kind in ("none", *FailureClass):
        gains["requests_total", f'errtrace_failure_class="{kind}"'][0] = 0
    for minute, events in enumerate(minutes, 1):
        for event, count in events.items():
            for metric, labels, weight in _series(event):
                gains[metric, labels][minute] += count * weight
    found, missed = [], {*range(*gap), *([] if scraped else [start])}
    whose = f'job="{job}",instance="{name}",deployment_environment_name="{environment}"'
    for (metric, labels), gain in gains.items():
        from_zero = metric in ("requests_total", "callout_budget_used_bucket")
        values = [
            str(int(n)) if (n >= 1 or from_zero) and minute not in missed else "_"
            for minute, n in enumerate(itertools.accumulate(gain), start)
        ]
        present = ",".join(pair for pair in f"{whose},{labels}".split(",") if not pair.endswith('=""'))
        found.append(
            {"series": f"errtrace_{metric}{{{present}}}", "values": " ".join(["_"] * start + values)}
        )
    return found


def recycled(events, *, life, start, end, every=None, **options):
    """Processes that each live for a few minutes."""
    starts = range(start, end, every or life)
    return [one for at in starts for one in process((life, events), name=f"p{at}", start=at, **options)]


def without(metric, series):
    return [one for one in series if not one["series"].startswith(f"errtrace_{metric}")]
