import pytest
import structlog
from opentelemetry import metrics, trace

import errtrace
from errtrace.telemetry import providers
from errtrace.telemetry.metrics import dropped_spans
from tests.support.otlp import Receiver
from tests.support.telemetry import forget_global_providers


@pytest.fixture
def own_sdk(tmp_path, monkeypatch):
    """A process with no provider, so that errtrace sets up its own. Yields the log events."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", "20")
    forget_global_providers()
    dropped_spans.clear()
    with structlog.testing.capture_logs() as events:
        yield events
    structlog.reset_defaults()
    errtrace.uninstrument()
    for provider in (trace.get_tracer_provider(), metrics.get_meter_provider()):
        if provider in providers._built:
            providers._built.remove(provider)
            provider.shutdown()
    forget_global_providers()


@pytest.fixture
def receiver(own_sdk, monkeypatch):
    with Receiver() as receiver:
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", receiver.url)
        monkeypatch.setenv("OTEL_METRICS_EXPORTER", "none")
        yield receiver
        providers.flush()
