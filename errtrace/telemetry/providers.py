"""Chooses between the application's providers and errtrace's own, as late as possible.

A global provider can be set only once, and applications set theirs at import or in their start-up
code. So errtrace claims the globals only when the service begins to serve. Calls made before then go
through private providers, which are retired at that moment. A provider that the application sets
later still takes over, from the next request on.
"""

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from opentelemetry import metrics, trace
from opentelemetry.metrics import _internal as _metrics_api

from errtrace.runtime import process, state
from errtrace.runtime.guard import guarded
from errtrace.telemetry import catalogue, endpoint, identity, log_export, notices, pipeline, sdk, variables
from errtrace.telemetry.light_spans import LightProvider
from errtrace.telemetry.metrics import Instruments, counts

_SCHEMA = "https://opentelemetry.io/schemas/1.30.0"


@dataclass(slots=True)
class Telemetry:
    tracer_provider: trace.TracerProvider
    #: The same, or a cheaper way to its spans.
    spans_from: trace.TracerProvider
    meter_provider: metrics.MeterProvider
    tracer: trace.Tracer
    instruments: Instruments
    #: False while the choice is provisional.
    serving: bool
    #: The global tracer and meter providers when it was made.
    globals_then: tuple[object, object]
    #: Providers that errtrace built and did not make global.
    private: list[Any] = field(default_factory=list)


_locks: dict[object, threading.RLock] = {}
_current: Telemetry | None = None
_given: tuple[trace.TracerProvider | None, metrics.MeterProvider | None] = (None, None)
_built: list[Any] = []
# An SDK keeps the first instrument of each name, so a provider's instruments are made once.
_instruments: dict[int, tuple[metrics.MeterProvider, Instruments]] = {}
_NO_METRICS = metrics.NoOpMeterProvider()


def _lock() -> threading.RLock:
    # gevent may replace the locks after this module is imported, and its threads all pass an older one.
    return _locks.setdefault(threading.Lock, threading.RLock())


def use(tracer_provider: trace.TracerProvider | None, meter_provider: metrics.MeterProvider | None) -> None:
    """Prefer these providers, where given, to the global ones."""
    if tracer_provider is not None or meter_provider is not None:
        _start_over((tracer_provider or _given[0], meter_provider or _given[1]))


def follow_settings() -> None:
    """A global provider cannot be replaced, so one that errtrace built earlier takes on the new settings."""
    for provider in list(_built):
        if isinstance(provider, sdk.OwnTracerProvider):
            for retired in provider.follow(state.settings):
                _in_background(retired.shutdown)
    endpoint.follow_settings()
    if state.settings.metrics_address:
        notices.tell()  # the port may be taken
        tracing = _given[0] or _global(trace.get_tracer_provider)
        metering = _given[1] or _global(metrics.get_meter_provider)
        serving = _current is not None and _current.serving
        endpoint.contribute(_counts, _described(tracing, metering) or {}, serving=serving)


@guarded
def _described(tracing: Any, metering: Any) -> dict[str, object]:
    """The service's resource. An application may have named the environment to just one of its providers."""
    found: dict[str, object] = {}
    of_metrics = getattr(getattr(metering, "_sdk_config", None), "resource", None)
    for resource in (getattr(tracing, "resource", None), of_metrics):
        attributes = getattr(resource, "attributes", {})
        found |= {**attributes, **catalogue.environment(attributes)}
    return found


def _counts() -> dict[str, dict[str, list[float]]]:
    return counts(instruments for _, instruments in _instruments.copy().values())


def forget() -> None:
    _start_over((None, None))
    endpoint.follow_settings()


def _start_over(given: tuple[trace.TracerProvider | None, metrics.MeterProvider | None]) -> None:
    global _given, _current
    with _lock():
        _retire(_current)
        _given, _current = given, None


def application_has_tracing() -> bool:
    return _given[0] is not None or not isinstance(
        _global(trace.get_tracer_provider), trace.ProxyTracerProvider
    )


def globals_are_errtraces() -> bool:
    """Whether the service would have no global tracer or meter provider, were it not for errtrace."""
    tracing, metering = _globals_now()
    return type(tracing) is sdk.OwnTracerProvider and (
        metering is None or type(metering) is sdk.OwnMeterProvider
    )


def _global(get: Callable[[], Any]) -> Any:
    # The API raises where one of these names a provider that is not installed.
    named = "OTEL_PYTHON_TRACER_PROVIDER" in os.environ or "OTEL_PYTHON_METER_PROVIDER" in os.environ
    with variables.corrected() if named else nullcontext():
        return get()


def for_request() -> Telemetry:
    process.notice_fork()
    current = _current
    if current is None or not current.serving:
        return _choose(serving=True)
    if current.globals_then == _globals_now():
        return current
    with _lock():  # the application has set a provider of its own after all
        if _current is current:
            _start_over(_given)
        return _choose(serving=True)


def _globals_now() -> tuple[object, object]:
    # Not through the API's functions, which look at the environment each time.
    return getattr(trace, "_TRACER_PROVIDER", None), getattr(_metrics_api, "_METER_PROVIDER", None)


def _leave_open(module: object, once: str) -> None:
    """The API takes one global provider only. errtrace's must not shut the application's out."""
    if hasattr(module, once):
        setattr(module, once, type(getattr(module, once))())


def for_call() -> Telemetry:
    process.notice_fork()
    current = _current
    if current is not None and current.serving:
        return current
    if current is None or (current.tracer_provider in current.private and application_has_tracing()):
        return _choose(serving=False)
    return current


def _choose(*, serving: bool) -> Telemetry:
    global _current
    with _lock():
        if _current is not None and _current.serving:
            return _current
        _retire(_current)
        tracing: Any = _given[0] or _global(trace.get_tracer_provider)
        metering: Any = _given[1] or _global(metrics.get_meter_provider)
        built: list[Any] = []
        resource = getattr(tracing, "resource", None)
        if isinstance(tracing, trace.ProxyTracerProvider):
            resource = identity.resource(state.settings)
            built.append(tracing := sdk.OwnTracerProvider(state.settings, resource))
            if serving:
                trace.set_tracer_provider(tracing)
                _leave_open(trace, "_TRACER_PROVIDER_SET_ONCE")
        if type(metering).__name__ == "_ProxyMeterProvider":
            metering = _build_meter_provider(resource) or _NO_METRICS
            if metering is not _NO_METRICS:
                built.append(metering)
                if serving:
                    metrics.set_meter_provider(metering)
                    _leave_open(_metrics_api, "_METER_PROVIDER_SET_ONCE")
        elif (unused := _scraped()) not in (None, metering):
            _in_background(unused.shutdown, then=unused)
        if id(metering) not in _instruments:
            _instruments[id(metering)] = (
                metering,
                Instruments(metering.get_meter("errtrace", schema_url=_SCHEMA)),
            )
        described = _described(tracing, metering) or {}
        _instruments[id(metering)][1].describe(described)
        endpoint.follow_settings()
        endpoint.contribute(_counts, described, serving=serving)
        _built.extend(each for each in built if each not in _built)
        log_export.prepare(resource)
        notices.tell()
        process.at_exit(_flush_spans, then=pipeline.report_losses)
        process.at_exit(_flush_metrics)
        if serving:
            process.flush_when_worker_ends()
        elif built:
            process.flush_on_sigterm()
        spans_from = LightProvider(tracing) if isinstance(tracing, sdk.OwnTracerProvider) else tracing
        _current = Telemetry(
            tracing,
            spans_from,
            metering,
            spans_from.get_tracer("errtrace", schema_url=_SCHEMA),
            _instruments[id(metering)][1],
            serving,
            _globals_now(),
            [] if serving else [each for each in built if each is not _scraped()],
        )
        if serving and metering in built:
            # Export the zeros now: rate() cannot see what a series held at its first sample.
            _in_background(metering.force_flush)
        return _current


@guarded
def _build_meter_provider(resource: Any) -> metrics.MeterProvider | None:
    resource = identity.resource(state.settings, resource)
    if (provider := _scraped()) is None:
        return sdk.meter_provider(resource)
    provider.describe(resource)
    return provider  # type: ignore[no-any-return]


def _scraped() -> Any:
    """A provider that holds a port is never retired in favour of another of errtrace's."""
    return next((each for each in list(_built) if getattr(each, "is_scraped", False)), None)


def _retire(telemetry: Telemetry | None) -> None:
    for provider in telemetry.private if telemetry else ():
        _in_background(provider.shutdown, then=provider)


def _in_background(work: Any, then: Any = None) -> None:
    def run() -> None:
        guarded(work)()
        if then in _built:
            _built.remove(then)

    threading.Thread(target=run, name="errtrace-flush", daemon=True).start()


def flush() -> None:
    """Deliver what errtrace's own providers hold. The application's are its own to flush."""
    _flush_spans()
    _flush_metrics()


def _flush_spans() -> None:
    _flush(sdk.OwnTracerProvider)


def _flush_metrics() -> None:
    _flush(sdk.OwnMeterProvider)


def _flush(kind: type[sdk.OwnTracerProvider | sdk.OwnMeterProvider]) -> None:
    for provider in list(_built):
        if isinstance(provider, kind):
            guarded(provider.force_flush)(int(process.EXIT_WAIT * 1000))


process.at_fork(_locks.clear)
