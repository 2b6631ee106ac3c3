"""Measurements that reach the SDK in batches, and always before it exports.

One call into the SDK costs a request as much as all the rest of errtrace. Many in a row cost a
fraction of that each, and equal counts need only one. No value is lost or rounded.
"""

import threading
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any
from weakref import WeakSet

from opentelemetry.context import Context, get_current

from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.process import at_fork
from errtrace.telemetry.spans import present

#: Small enough that the request which fills a batch is held up for about a millisecond at most.
_BATCH = 96
_MAX_SERIES = 2000

Labels = tuple[Any, ...]
#: The sum of each series, and after it a histogram's count in each bucket.
Totals = dict[Labels, list[float]]
_Waiting = dict[Labels, list[tuple[float, Context]]]

_waiting_for_export: "WeakSet[Deferred]" = WeakSet()


def flush_all() -> None:
    for each in list(_waiting_for_export):
        each.flush()


class Deferred:
    """For a counter, whose values are summed, or a histogram."""

    def __init__(
        self,
        instrument: Any,
        label_names: tuple[str, ...],
        common: Mapping[str, str] | None = None,
        bounds: tuple[float, ...] = (),
    ) -> None:
        """`common` holds the labels of every series, and may change."""
        self._instrument = instrument
        self.label_names = label_names
        self._common = {} if common is None else common
        self._bounds = bounds
        self._reset()
        at_fork(self._reset)
        _waiting_for_export.add(self)

    def _reset(self) -> None:
        self._lock = threading.RLock()
        self._waiting: _Waiting = {}
        #: What was flushed and what waits. Replaced together, so that `totals` needs no lock.
        self._measured: tuple[Totals, _Waiting] = {}, self._waiting
        self._size = 0
        self._series: dict[Labels, list[_Series]] = {}

    def __call__(self, value: float, labels: Labels, context: Context) -> None:
        """A label of None is left out. `context` holds the span that may become an exemplar."""
        with self._lock:
            self._waiting.setdefault(labels, []).append((value, context))
            self._size += 1
        if self._size >= _BATCH:
            self.flush()

    def _named(self, values: Labels) -> dict[str, Any]:
        return {**present(dict(zip(self.label_names, values, strict=True))), **self._common}

    def totals(self) -> Totals:
        """All that was measured while `metrics_address` was set. Any thread may ask, even beside gevent."""
        flushed, waiting = self._measured
        totals = flushed.copy()
        for labels, measurements in waiting.copy().items():
            if labels not in totals and len(totals) >= _MAX_SERIES:
                labels = (None,) * len(labels)
            sums = totals[labels] = list(
                totals.get(labels) or [0] * (len(self._bounds) + 2 if self._bounds else 1)
            )
            for value, _ in measurements.copy():
                sums[0] += value
                if self._bounds:
                    sums[1 + bisect_left(self._bounds, value)] += 1
        return totals

    @guarded
    def flush(self) -> None:
        with self._lock:
            totals = self.totals() if state.settings.metrics_address and self.label_names else {}
            waiting, self._waiting, self._size = self._waiting, {}, 0
            self._measured = totals, self._waiting
        for values, measurements in waiting.items():
            labels = self._named(values)
            if hasattr(self._instrument, "add"):
                self._instrument.add(sum(value for value, _ in measurements), labels, measurements[-1][1])
                continue
            # The largest is the one worth an exemplar.
            *others, (largest, context) = sorted(measurements, key=itemgetter(0))
            self._instrument.record(largest, labels, context)
            if others:
                self._record_all([value for value, _ in others], values, labels)

    def _record_all(self, amounts: list[float], values: Labels, labels: dict[str, Any]) -> None:
        """Most of the cost of `record` is in finding the series, so where possible that is done once."""
        series = self._series.get(values)
        if series is None or not all(table.get(key) is buckets for table, key, buckets in series):
            if len(self._series) >= _MAX_SERIES:
                self._series.clear()
            series = self._series[values] = _series_of(self._instrument, labels)
        for _, _, buckets in series:
            for amount in amounts:
                buckets.aggregate(_Amount(amount), False)
        for amount in () if series else amounts:
            self._instrument.record(amount, labels, Context())


@dataclass(slots=True)
class _Amount:
    value: float


#: A table of the SDK's, a key in it, and the aggregation there.
_Series = tuple[dict[Any, Any], Any, Any]


def _series_of(histogram: Any, labels: dict[str, Any]) -> list[_Series]:
    """The SDK's aggregation of these labels, for each reader. Nothing, unless all is as it is by default."""
    found = []
    try:
        for storage in histogram._measurement_consumer._reader_storages.values():
            (view,) = storage._instrument_view_instrument_matches[histogram]
            table = view._attributes_aggregation
            ((key, buckets),) = [each for each in table.copy().items() if each[1]._attributes == labels]
            if type(buckets).__name__ != "_ExplicitBucketHistogramAggregation":
                return []
            found.append((table, key, buckets))
    except (AttributeError, KeyError, ValueError):
        return []
    return found


class DeferredHistogram(Deferred):
    """Takes the place of a histogram in instrumentation that errtrace has switched on."""

    def __init__(self, histogram: Any) -> None:
        super().__init__(histogram, ())

    def record(self, amount: float, attributes: dict[str, Any]) -> None:
        self(amount, tuple(attributes.items()), get_current())

    def _named(self, values: Labels) -> dict[str, Any]:
        return dict(values)
