"""Failures over time. Each class has a strip of its own, so no reading depends on colour."""

from dataclasses import dataclass

from errtrace.model.kinds import INCIDENTS, FailureClass
from errtrace.sources.overview import Bucket, Overview


@dataclass(frozen=True, slots=True)
class Column:
    bucket: Bucket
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
    slot = 100 / max(1, len(overview.buckets))
    strips = [
        Strip(
            name.value,
            overview.failures.get(name, 0),
            [
                # One failure beside a thousand must still show.
                Column(bucket, count, (index + 0.12) * slot, 0.76 * slot, max(7, 100 * count / peak))
                for index, bucket in enumerate(overview.buckets)
                if (count := bucket.failures.get(name, 0))
            ],
        )
        for name in classes
    ]
    return Chart(strips, sum(strip.total for strip in strips), peak)
