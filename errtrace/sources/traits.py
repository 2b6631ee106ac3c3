"""What the failures of a group have in common that other requests do not."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from errtrace.model import attributes as names
from errtrace.model.kinds import FailureClass
from errtrace.model.spans import ROUTE, SECOND, Span

#: How many of a group's newest failures are worth comparing.
SAMPLE = 200
FEWEST = 5
#: The share of failures that must have a value, and how far that of the other requests must lie below.
_NEARLY_ALL, _GAP = 0.9, 0.4
#: The chance that two like samples differ so much. It is low because many values are tried.
_BY_CHANCE = 0.001
#: Requests this near to the first or the last failure count as made at the same time.
_MARGIN = 10 * SECOND


@dataclass(frozen=True, slots=True)
class Trait:
    #: route, release, instance, user, or the name of an annotation.
    name: str
    value: str
    #: How many of how many have the value.
    failures: tuple[int, int]
    others: tuple[int, int]


def shared(failures: Sequence[Span], others: Sequence[Span]) -> list[Trait]:
    """`others` is a sample of the period's requests. Like is compared with like.

    Otherwise all that goes with a route would stand out as well, and so would whichever release and
    process were running during a dependency's outage.
    """
    if len(failures) < FEWEST:
        return []
    services = {span.service for span in failures}
    others = [span for span in others if span.service in services and span.kind == failures[0].kind]
    places = set(map(_place, failures))
    alike = [span for span in others if _place(span) in places]
    first, last = min(span.start for span in failures), max(span.start for span in failures)
    releases = {span.release for span in failures}
    meanwhile = [span for span in alike if first - _MARGIN <= span.start <= last + _MARGIN]
    outage = failures[0].attributes.get(names.FAILURE_CLASS) == FailureClass.DEPENDENCY
    peers = [span for span in meanwhile if span.release in releases]
    found = [
        _trait("job" if failures[0].is_job else "route", _place, failures, others),
        _trait("release", lambda span: span.release, failures, meanwhile if outage else alike),
        _trait("instance", lambda span: span.instance, failures, peers),
    ]
    annotated = {name for span in failures for name in span.attributes if _is_annotation(name)}
    for name in sorted(annotated):
        label = "user" if name == names.USER_HASH else name.removeprefix(names.ANNOTATION_PREFIX)
        found.append(_trait(label, _attribute(name), failures, alike))
    return [trait for trait in found if trait]


def _place(span: Span) -> object:
    return span.attributes.get(names.JOB_NAME if span.is_job else ROUTE)


def _attribute(name: str) -> Callable[[Span], object]:
    return lambda span: span.attributes.get(name)


def _is_annotation(name: str) -> bool:
    return name.startswith(names.ANNOTATION_PREFIX) or name == names.USER_HASH


def _trait(
    name: str, read: Callable[[Span], object], failures: Sequence[Span], others: Sequence[Span]
) -> Trait | None:
    # A request with no value says nothing: an annotation may be made only on the way to the failure.
    ours, theirs = (
        Counter(str(value) for value in map(read, spans) if value is not None) for spans in (failures, others)
    )
    if not ours or theirs.total() < FEWEST:
        return None
    ((value, count),) = ours.most_common(1)
    trait = Trait(name, value, (count, len(failures)), (theirs[value], theirs.total()))
    share = count / len(failures)
    if share < _NEARLY_ALL or share - theirs[value] / theirs.total() < _GAP:
        return None
    return trait if _fisher(*trait.failures, *trait.others) < _BY_CHANCE else None


def _fisher(hits: int, size: int, other_hits: int, other_size: int) -> float:
    """Fisher's exact test, one-sided: the chance that so many of all the hits fall in the first sample."""
    all_hits, total = hits + other_hits, size + other_size
    ways = sum(
        math.comb(all_hits, k) * math.comb(total - all_hits, size - k)
        for k in range(hits, min(size, all_hits) + 1)
    )
    return ways / math.comb(total, size)
