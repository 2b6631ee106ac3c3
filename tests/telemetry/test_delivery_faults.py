"""Under load, with nowhere to deliver: every response stays right, and what is lost is counted."""

import os
import sqlite3
import threading
from contextlib import closing

import pytest
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SpanExportResult

from errtrace.sources.store import StoreSource
from errtrace.store import files
from errtrace.telemetry import providers
from errtrace.telemetry.metrics import dropped_spans
from errtrace.telemetry.pipeline import Pipeline
from tests.support.otlp import Receiver
from tests.support.programs import eventually, free_port
from tests.support.telemetry import Recorder
from tests.telemetry.shop import STATUSES, send, shop

ROUNDS = 20
SPANS = 4 * ROUNDS * len(STATUSES)


def load(app):
    responses = send(app, [*STATUSES] * ROUNDS)
    assert [response.status_code for response in responses] == [*STATUSES.values()] * ROUNDS
    assert len({response.headers["x-request-id"] for response in responses}) == len(responses)
    return responses


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "errtrace"]


@pytest.mark.parametrize("trouble", ["down", "slow", "503"])
def test_a_troubled_otlp_endpoint(own_sdk, monkeypatch, caplog, trouble):
    # Older exporters retry for a minute whatever their timeout.
    exporter = "opentelemetry.exporter.otlp.proto.http.trace_exporter.OTLPSpanExporter"
    monkeypatch.setattr(f"{exporter}._MAX_RETRY_TIMEOUT", 1, raising=False)
    recorder = Recorder()
    with Receiver() as receiver:
        receiver.status, receiver.delay = (503, 0) if trouble == "503" else (200, 1.5)
        url = f"http://127.0.0.1:{free_port()}" if trouble == "down" else receiver.url
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", url)
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_TIMEOUT", "1")
        monkeypatch.setenv("OTEL_BSP_MAX_QUEUE_SIZE", "64")
        load(shop(meter_provider=recorder.meter_provider))
        eventually(lambda: sum(dropped_spans.values()) == SPANS, 60)
        providers.flush()
    assert recorder.counts("errtrace.dropped_spans", "errtrace.drop.reason") == dropped_spans
    assert sum(recorder.counts("errtrace.requests").values()) == ROUNDS * len(STATUSES)
    assert len(warnings(caplog)) == len(+dropped_spans)
    assert len(own_sdk) == 4 * ROUNDS


def test_a_locked_store(own_sdk, tmp_path, caplog):
    app, path = shop(), tmp_path / ".errtrace" / "traces.db"
    load(app)
    providers.flush()
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("begin exclusive")
        load(app)
        eventually(lambda: warnings(caplog), 60)
    last = load(app)[-1]
    assert eventually(lambda: StoreSource(path).find(last.headers["x-request-id"]))
    assert dropped_spans["export_failed"] > 0
    assert len(warnings(caplog)) == 1


def test_a_deleted_store(own_sdk, tmp_path):
    app, path = shop(), tmp_path / ".errtrace" / "traces.db"
    load(app)
    providers.flush()
    for name in os.listdir(path.parent):
        (path.parent / name).unlink()
    path.parent.rmdir()
    responses = load(app)
    providers.flush()
    assert all(StoreSource(path).find(response.headers["x-request-id"]) for response in responses)


def test_a_store_out_of_space(own_sdk, monkeypatch, caplog):
    def with_no_room(path, open_for_writing=files.open_for_writing):
        db = open_for_writing(path)
        db.execute("pragma max_page_count = 1")  # SQLite then reports a full disk at its present size
        return db

    monkeypatch.setattr(files, "open_for_writing", with_no_room)
    load(shop())
    providers.flush()
    assert 0 < dropped_spans["export_failed"] <= SPANS
    assert len(warnings(caplog)) == 1


def test_a_full_queue_drops_successes_before_failures(own_sdk, monkeypatch):
    class Stalled:
        def __init__(self):
            self.names, self.entered, self.go = [], threading.Event(), threading.Event()

        def export(self, spans):
            self.entered.set()
            self.go.wait(30)
            self.names += [span.name for span in spans]
            return SpanExportResult.SUCCESS

        def shutdown(self):
            pass

    monkeypatch.setenv("OTEL_BSP_MAX_QUEUE_SIZE", "8")
    exporter, provider = Stalled(), TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(Pipeline(exporter))
    tracer = provider.get_tracer("test")
    tracer.start_span("first").end()
    exporter.entered.wait(30)
    for name in ["success"] * 20 + ["failure"] * 3:
        tracer.start_span(
            name, attributes={"errtrace.failure.class": "internal"} if name == "failure" else {}
        ).end()
    exporter.go.set()
    provider.shutdown()
    assert exporter.names == ["first"] + ["success"] * 6 + ["failure"] * 2
    assert dropped_spans == {"queue_full": 15}


def test_a_storm_in_which_every_request_fails(own_sdk, tmp_path):
    responses = send(shop(meter_provider=MeterProvider(shutdown_on_exit=False)), ["/bug", "/outage"] * 200)
    providers.flush()
    store = StoreSource(tmp_path / ".errtrace" / "traces.db")
    assert [response.status_code for response in responses] == [500, 503] * 200
    assert all(store.find(response.json()["request_id"]) for response in responses)
    assert (len(own_sdk), +dropped_spans) == (400, {})
