"""Sends buffered telemetry off now, as a worker with an overdue request may be killed at any moment.

It has a thread of its own, started at the first need, so that an endpoint which is down delays no report.
"""

import sys
from functools import partial
from typing import Any

from errtrace.inbound.overdue.runners import Scheduler
from errtrace.runtime.guard import guarded
from errtrace.runtime.process import EXIT_WAIT, at_fork
from errtrace.runtime.threads import Bell, is_patched, start_thread
from errtrace.telemetry import providers
from errtrace.telemetry.sdk import OwnMeterProvider, OwnTracerProvider

#: The seconds between one delivery and the next, however many requests are overdue.
_PAUSE = 1.0


class _Courier:
    def __init__(self) -> None:
        self._bell: Bell | None = None
        self._order: tuple[providers.Telemetry, Scheduler | None] | None = None
        self._hub_is_busy = False

    def send(self, telemetry: providers.Telemetry, hub: Scheduler | None) -> None:
        self._order = telemetry, hub
        if self._bell is None:
            bell = Bell()
            start_thread(partial(self._work, bell), "errtrace-deliver")
            self._bell = bell
        self._bell.ring()

    def _work(self, bell: Bell) -> None:
        while True:
            if bell.wait(3600):
                self._deliver()
                Bell().wait(_PAUSE)

    @guarded
    def _deliver(self) -> None:
        if self._order is None:
            return
        telemetry, hub = self._order
        tracing, metering = telemetry.tracer_provider, telemetry.meter_provider
        if isinstance(tracing, OwnTracerProvider) or not is_patched():
            _flush(tracing)
        elif hub is not None and not self._hub_is_busy:
            # The connections of the application's exporter belong to the hub. No other thread may use them.
            self._hub_is_busy = True
            hub(partial(sys.modules["gevent"].spawn, self._flush_on_hub, tracing))
        # The application's metrics keep to their own interval.
        if isinstance(metering, OwnMeterProvider):
            _flush(metering)

    def _flush_on_hub(self, provider: Any) -> None:
        try:
            _flush(provider)
        finally:
            self._hub_is_busy = False


@guarded
def _flush(provider: Any) -> None:
    if hasattr(provider, "force_flush"):
        provider.force_flush(int(EXIT_WAIT * 1000))


_courier = _Courier()
at_fork(_courier.__init__)  # type: ignore[misc]
deliver = _courier.send
