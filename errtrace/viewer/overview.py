"""What the first page shows."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from errtrace.model.kinds import FailureClass
from errtrace.reports.formatting import omissions
from errtrace.reports.terminal.listing import Row, rows
from errtrace.sources import problems
from errtrace.sources.overview import Overview
from errtrace.sources.period import Period
from errtrace.sources.prometheus import Prometheus
from errtrace.sources.protocol import Source, SourceError
from errtrace.sources.store import StoreSource
from errtrace.viewer import charts
from errtrace.viewer.filters import Filters

_RECENT = 50


def overview(source: Source, metrics: Prometheus | None, filters: Filters) -> dict[str, Any]:
    """With Prometheus beside a trace server, either may be down and the other's half is still shown."""
    troubles: dict[str, str] = {}

    @contextmanager
    def half(name: str) -> Iterator[None]:
        try:
            yield
        except SourceError as error:
            if metrics is None:
                raise
            if troubles:
                raise type(error)(" ".join([*troubles.values(), str(error)])) from None
            troubles[name] = str(error)

    query, skipped = filters.query(_RECENT), list[str]()
    counts: Overview | None = None
    with half("metrics"):
        if metrics:
            counts = metrics.overview(
                query.since, query.until, service=query.service, environment=query.environment
            )
        elif isinstance(source, StoreSource):
            counts = source.overview(query.since, query.until, service=query.service)
    found, recent, unended = None, [], []
    with half("traces"):
        recent = rows(source, query, skipped.append)
        unended = [Row.of(problem) for problem in problems.overdue(source, query) if problem.work is None]
        found = source.groups(query)
    return {
        "classes": [name.value for name in FailureClass],
        "counts": counts,
        "incidents": counts and charts.incidents(counts),
        "exits": counts and charts.exits(counts),
        "found": found,
        "recent": recent,
        "unended": unended,
        "most": _RECENT,
        "troubles": troubles,
        # Each round would be many searches of a server that others share.
        "live": isinstance(source, StoreSource) and not filters.values["until"],
        "omissions": list(omissions(source, Period(query.since, query.until), skipped, empty=not recent)),
    }
