"""Bounds the spans of a request that makes thousands of calls. Metrics still count every one."""

from dataclasses import dataclass
from time import perf_counter, time_ns

from opentelemetry.context import Context
from opentelemetry.trace import Tracer

from errtrace.model import attributes as names
from errtrace.outbound.target import Target
from errtrace.telemetry.spans import milliseconds

FIRST, SLOW, FAILED = 100, 50, 100
#: Seconds.
_SLOW_FROM = 0.05
_MAX_SUMMARIES = 20


@dataclass(slots=True)
class _Summary:
    #: None for the rest, once there are too many kinds of call.
    target: Target | None
    dependency: str | None
    started: float
    ended: float = 0.0
    count: int = 0
    failed: int = 0
    elapsed: float = 0.0


class OmittedCalls:
    """Past a request's first calls, only slow ones and failures get a span. The others are summed up."""

    def __init__(self) -> None:
        self._slow = self._failed = 0
        self._summaries: dict[object, _Summary] = {}

    def omits(self, target: Target, dependency: str, started: float, ended: float, *, failed: bool) -> bool:
        if failed and self._failed < FAILED:
            self._failed += 1
            return False
        if ended - started >= _SLOW_FROM and self._slow < SLOW:
            self._slow += 1
            return False
        summaries, key = self._summaries, (dependency, target.shape())
        if (summary := summaries.get(key)) is None:
            if len(summaries) < _MAX_SUMMARIES:
                summary = summaries[key] = _Summary(target, dependency, started)
            else:
                summary = summaries.setdefault(None, _Summary(None, None, started))
        summary.ended = ended
        summary.count += 1
        summary.failed += failed
        summary.elapsed += ended - started
        return True

    def add_spans(self, tracer: Tracer, parent: Context) -> None:
        """One INTERNAL span for each kind of call, from the start of its first to the end of its last."""
        summaries, self._summaries = self._summaries, {}
        epoch = time_ns() - int(perf_counter() * 1e9)
        for each in summaries.values():
            name, attributes = "other calls", {}
            if each.target is not None and each.dependency is not None:
                name = each.target.span_name(each.dependency)
                attributes = each.target.span_attributes(each.dependency)
                attributes[names.DEPENDENCY_NAME] = each.dependency
            attributes |= {
                names.OMITTED_COUNT: each.count,
                names.OMITTED_FAILED: each.failed,
                names.OMITTED_ELAPSED_MS: milliseconds(each.elapsed),
            }
            start, end = (epoch + int(moment * 1e9) for moment in (each.started, each.ended))
            tracer.start_span(f"{name} (summary)", parent, attributes=attributes, start_time=start).end(end)
