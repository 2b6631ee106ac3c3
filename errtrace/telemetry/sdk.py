"""The providers that errtrace builds for a service that has none."""

import threading
from collections.abc import Sequence
from contextlib import suppress

from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import MetricReader, PeriodicExportingMetricReader
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import SpanProcessor, TracerProvider

from errtrace.model.settings import Settings
from errtrace.runtime.fork_hooks import skipped_before_exec
from errtrace.runtime.guard import guarded
from errtrace.runtime.process import at_fork, at_silent_fork
from errtrace.store.exporter import StoreExporter
from errtrace.telemetry import exporters, identity, variables
from errtrace.telemetry.destinations import STORE, exporter_names
from errtrace.telemetry.pipeline import Pipeline
from errtrace.telemetry.sampling import KeepFailures, recording_sampler


class OwnTracerProvider(TracerProvider):
    def __init__(self, settings: Settings, resource: Resource) -> None:
        # With no sampler given, the SDK builds the one that OTEL_TRACES_SAMPLER names.
        sampler = None if variables.value("OTEL_TRACES_SAMPLER") else recording_sampler()
        with variables.corrected(), skipped_before_exec():
            super().__init__(sampler, resource, shutdown_on_exit=False, id_generator=identity.OwnIds())
        at_fork(lambda: identity.overwrite(self.resource, identity.of_this_process(resource)))
        self._plan = _plan(settings)
        self.keeper = KeepFailures(settings.keep_successes, _pipelines(settings))
        super().add_span_processor(self.keeper)
        #: Whether a sampler or a span processor that is not errtrace's needs to see every span being made.
        self.is_shared = sampler is None

    def add_span_processor(self, span_processor: SpanProcessor) -> None:
        self.is_shared = True
        super().add_span_processor(span_processor)

    def follow(self, settings: Settings) -> Sequence[SpanProcessor]:
        """Send spans where these settings say. Returns the pipelines that are no longer used."""
        if _plan(settings) == self._plan:
            return ()
        self._plan = _plan(settings)
        return self.keeper.redirect(settings.keep_successes, _pipelines(settings))


def _plan(settings: Settings) -> tuple[object, ...]:
    store = settings.store, settings.store_max_age, settings.store_max_size
    return settings.keep_successes, store, exporter_names("traces")


def _pipelines(settings: Settings) -> list[Pipeline]:
    names = exporter_names("traces")
    built = [exporters.build("traces", name) for name in names if name != STORE]
    pipelines = [Pipeline(exporter) for exporter in built if exporter is not None]
    if names and not pipelines:
        store = StoreExporter(
            settings.store, max_age=settings.store_max_age, max_size=settings.store_max_size
        )
        pipelines.append(Pipeline(exporters.waits_in_c(store), warns_itself=True))
    return pipelines


class OwnMeterProvider(MeterProvider):
    def __init__(self, readers: Sequence[MetricReader], resource: Resource) -> None:
        super().__init__(readers, resource, shutdown_on_exit=False)
        self._pushing = [each for each in readers if isinstance(each, PeriodicExportingMetricReader)]
        #: Whether a reader holds a port, as Prometheus's does. There can be no second such provider.
        self.is_scraped = len(self._pushing) < len(readers)
        self._described = resource
        at_fork(self._start_empty)
        at_silent_fork(self._restart_timers)

    def describe(self, resource: Resource) -> None:
        self._described = resource
        identity.overwrite(self._sdk_config.resource, identity.of_this_process(resource))

    def force_flush(self, timeout_millis: float = 10_000) -> bool:
        # A scraped reader would keep what is flushed, and show every series twice in the next scrape.
        for reader in self._pushing:
            with suppress(Exception):  # the exporter logs its own failures
                reader.force_flush(timeout_millis)
        return True

    @guarded
    def _start_empty(self) -> None:
        """A worker must not report again what its parent measured, nor wait for its parent's threads."""
        self.describe(self._described)
        for reader in self._pushing:
            reader._export_lock = threading.Lock()
        consumer = vars(self._measurement_consumer)
        consumer["_lock"] = threading.Lock()
        for storage in consumer["_reader_storages"].values():
            storage._lock = threading.RLock()
            storage._instrument_view_instrument_matches.clear()

    def _restart_timers(self) -> None:
        for reader in self._pushing:
            if reader._daemon_thread is not None and not reader._shutdown:
                reader._at_fork_reinit()  # type: ignore[no-untyped-call]


def meter_provider(resource: Resource) -> OwnMeterProvider | None:
    """None when metrics have nowhere to go."""
    built = [exporters.build("metrics", name) for name in exporter_names("metrics")]
    with variables.corrected(), skipped_before_exec():
        readers = [
            each if isinstance(each, MetricReader) else PeriodicExportingMetricReader(each)
            for each in built
            if each is not None
        ]
        return OwnMeterProvider(readers, resource) if readers else None
