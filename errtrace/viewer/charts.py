"""Failures over time. Each class has a strip of its own, so no reading depends on colour."""

from collections.abc import Sequence
from dataclasses import dataclass

from errtrace.model.kinds import INCIDENTS, FailureClass
from errtrace.sources.overview import Overview


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    count: int
    #: Percentages of the strip.
    left: float
    width: float
    height: float


@dataclass(frozen=True, slots=True)
class Strip:
    failure_class: str
    total: int
    columns: list[Column]


@dataclass(frozen=True, slots=True)
class Chart:
    strips: list[Strip]
    total: int
    #: The count of a full column. The strips of one chart share it.
    peak: int


def incidents(overview: Overview) -> Chart:
    return _chart(overview, [name for name in FailureClass if name in INCIDENTS])


def exits(overview: Overview) -> Chart:
    return _chart(overview, [name for name in FailureClass if name not in INCIDENTS])


def _chart(overview: Overview, classes: list[FailureClass]) -> Chart:
    peak = max((bucket.failures.get(name, 0) for bucket in overview.buckets for name in classes), default=0)
    strips = [
        Strip(
            name.value,
            overview.failures.get(name, 0),
            bars([bucket.failures.get(name, 0) for bucket in overview.buckets], peak),
        )
        for name in classes
    ]
    return Chart(strips, sum(strip.total for strip in strips), peak)


def bars(counts: Sequence[int], peak: int | None = None) -> list[Column]:
    slot, peak = 100 / max(1, len(counts)), peak or max(counts, default=0)
    # One failure beside a thousand must still show.
    return [
        Column(index, count, (index + 0.12) * slot, 0.76 * slot, max(7, 100 * count / peak))
        for index, count in enumerate(counts)
        if count
    ]
