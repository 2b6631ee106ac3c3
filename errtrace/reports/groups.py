"""Groups of failures in words and as JSON."""

import json
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from errtrace.model.kinds import Cause, FailureClass
from errtrace.model.spans import SECOND, Span
from errtrace.reports import sentence
from errtrace.reports.formatting import plural, shorten, timestamp
from errtrace.sources import traits
from errtrace.sources.groups import Group, Groups, group_id
from errtrace.sources.protocol import Query, Source, SourceError

_CAUSES: dict[str | None, str] = {
    Cause.TIMEOUT: "timed out",
    Cause.DNS: "could not be found in DNS",
    Cause.REFUSED: "refused the connection",
    Cause.RESET: "reset the connection",
    Cause.TLS: "failed at TLS",
    Cause.POOL: "had no free connection in the pool",
    Cause.PROTOCOL: "broke the protocol",
    Cause.STATUS: "answered with an error",
    Cause.BODY: "reported an error",
}
_DAY = 86400 * SECOND


def title(group: Group) -> str:
    """Made only of what every failure of the group has, such as "KeyError in total (shop/cart.py)"."""
    fact = {name: shorten(text, 80) for name, text in group.facts.items()}.get
    code = f" ({fact('code')})" if fact("code") else ""
    if group.failure_class == FailureClass.INTERNAL and (exception := group.facts.get("exception")):
        place = re.fullmatch(r"(.*):\d+ in (.*)", group.facts.get("raised_at", ""))
        where = f" in {shorten(place[2], 60)} ({shorten(place[1], 60)})" if place else ""
        return shorten(exception.rpartition(".")[2], 80) + where
    if group.failure_class == FailureClass.DEPENDENCY and fact("dependency"):
        return f"{fact('dependency')} {_CAUSES.get(fact('cause'), 'failed')}{code}"
    where = f"on {fact('route')}" if fact("route") else "outside any route"
    where = f"in job {fact('job')}" if fact("job") else where
    return f"{sentence.heading(group.failure_class)} {where}{code}"


def mark(group: Group) -> str | None:
    if group.new_in:
        return f"new in {shorten(group.new_in, 24)}"
    if group.back_in:
        return f"back in {shorten(group.back_in, 24)}"
    return "came back" if group.back_at else None


def places(group: Group, most: int = 2) -> str:
    """Its routes and jobs, the commonest first."""
    names = [shorten(name, 48) for name in (*group.routes, *(f"job {job}" for job in group.jobs))]
    return ", ".join(names[:most]) + (f" +{len(names) - most}" if names[most:] else "")


def age(then: int) -> str:
    seconds = max(0, time.time_ns() - then) // SECOND
    for size, unit in ((86400, "d"), (3600, "h"), (60, "min")):
        if seconds >= (2 * size if unit == "d" else size):
            return f"{seconds // size} {unit} ago"
    return f"{seconds} s ago"


def history(group: Group, found: Groups) -> str:
    """Such as "seen 412 times since release 2.3.0"."""
    times = "once" if group.total == 1 else f"{group.total:,} times"
    times = f"at least {times}" if found.partial else times
    if found.history and group.first_release:
        return f"seen {times} since release {shorten(group.first_release, 40)}"
    return f"seen {times}, {'' if group.total == 1 else 'first '}{age(group.first_seen)}"


def seen(source: Source, span: Span) -> str | None:
    """The history of a failure's group, or None when it has none or the source cannot say."""
    if (group := group_id(span)) is None:
        return None
    now = time.time_ns()
    since, until = min(now - _DAY, span.start), max(now, span.start)
    query = Query(since, until, group=group, environment=span.environment)
    try:
        found = source.groups(query, buckets=1, quick=True)
    except SourceError:
        return None
    # A store that left its older failures out cannot say since when.
    if not found.groups or (found.history and found.partial):
        return None
    if found.history:
        return history(found.groups[0], found)
    times = plural(found.groups[0].total, "time")
    days = -(-(until - since) // _DAY)
    period = f"{days} days" if days > 1 else "24 h"
    return f"seen {'at least ' if found.partial else ''}{times} in the last {period}"


@dataclass(frozen=True, slots=True)
class Detail:
    """One group, as its page shows it."""

    group: Group
    found: Groups
    #: Its newest failures that are still kept, newest first.
    recent: Sequence[Span]
    shared: Sequence[traits.Trait]


def detail(source: Source, query: Query, buckets: int = 24) -> Detail | None:
    found = source.groups(query, buckets=buckets)
    if not found.groups:
        return None
    group = found.groups[0]
    recent = source.failures(replace(query, limit=traits.SAMPLE))
    service = next(iter(group.services)) if len(group.services) == 1 else query.service
    others = source.sample(replace(query, service=service)) if len(recent) >= traits.FEWEST else []
    shared = traits.shared(recent, [span for span in others if group_id(span) != group.id])
    return Detail(group, found, recent, shared)


def share(trait: traits.Trait) -> str:
    """The numbers behind a trait."""
    (count, total), (other_count, other_total) = trait.failures, trait.others
    ours = f"all {total:,}" if count == total else f"{count:,} of {total:,}"
    return (
        f"{ours} failures, against {f'{other_count:,}' if other_count else 'none'} of {other_total:,} others"
    )


def caveats(found: Groups) -> list[str]:
    remarks = [found.partial] if found.partial else []
    if found.groups and not found.history:
        remarks.append("First seen means within this period: a trace server keeps no history of groups.")
    return remarks


def dumps(found: Groups, shared: Sequence[traits.Trait] | None = None) -> str:
    """`shared` is for one group by itself. All ASCII, with no control character that a terminal obeys."""
    more = {} if shared is None else {"shared": [_trait(trait) for trait in shared]}
    document = {"groups": [_keys(group) | more for group in found.groups], "complete": found.partial is None}
    return json.dumps(document, indent=2).replace("\x7f", "\\u007f")


def _trait(trait: traits.Trait) -> dict[str, Any]:
    counts = {"failures": trait.failures, "others": trait.others}
    shares = {name: {"count": count, "of": total} for name, (count, total) in counts.items()}
    return {"name": trait.name, "value": trait.value, **shares}


def _keys(group: Group) -> dict[str, Any]:
    return {
        "id": group.id,
        "title": title(group),
        "class": group.failure_class,
        "count": group.count,
        "first_seen": timestamp(group.first_seen),
        "last_seen": timestamp(group.last_seen),
        "routes": list(group.routes),
        "releases": list(group.releases),
        "request_ids": list(group.request_ids),
        "total": group.total,
        "services": list(group.services),
        "jobs": list(group.jobs),
        "new": group.new_in is not None,
        "came_back": group.came_back,
    }
