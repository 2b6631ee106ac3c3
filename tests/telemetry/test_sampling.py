from collections import Counter

from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from errtrace.telemetry import providers, sampling
from tests.telemetry.shop import send, shop

UNSAMPLED = {"traceparent": f"00-{'a' * 32}-{'b' * 16}-00"}
SPANS_A_REQUEST = 4


def test_every_failure_stays_whole_beside_a_share_of_the_successes(receiver):
    responses = send(
        shop(keep_successes=0.2), ["/ok"] * 200 + ["/conflict", "/bug", "/outage", "/fallback"] * 10
    )
    providers.flush()
    sizes = Counter(span.trace_id for span in receiver.spans())
    kept = {span.attributes["errtrace.request_id"] for span in receiver.spans("server")}
    assert set(sizes.values()) == {SPANS_A_REQUEST}
    assert kept >= {response.headers["x-request-id"] for response in responses[200:]}
    assert 10 < len(kept) - 40 < 80  # five standard deviations either side of 40


def test_a_failure_is_kept_although_its_caller_did_not_sample_it(receiver):
    *_, failed = send(shop(), ["/ok", "/ok", "/bug"], headers=UNSAMPLED)
    providers.flush()
    assert len(receiver.spans()) == SPANS_A_REQUEST
    assert receiver.request(failed.headers["x-request-id"])


def test_under_another_sampler_the_log_event_holds_everything(receiver, own_sdk, monkeypatch):
    monkeypatch.setenv("OTEL_TRACES_SAMPLER", "always_off")
    (response,) = send(shop(), ["/outage"])
    providers.flush()
    (event,) = own_sdk
    assert not receiver.spans()
    assert event["request_id"] == response.headers["x-request-id"]
    assert len(event["trace_id"]) == 32
    assert (event["failure_class"], event["dependency_name"]) == ("dependency", "payments.test")
    assert event["annotation_cart"] == 3
    assert event["failed_calls"][0]["errtrace.failure.cause"] == "status"
    assert "in endpoint" in event["stacktrace"]


def test_past_its_bound_a_request_is_kept_instead_of_held(monkeypatch):
    monkeypatch.setattr(sampling, "MAX_WAITING", 10)
    exporter, provider = InMemorySpanExporter(), TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(processor := sampling.KeepFailures(0, [SimpleSpanProcessor(exporter)]))
    tracer = provider.get_tracer("test")
    with tracer.start_as_current_span("request"):
        for _ in range(50):
            tracer.start_span("step").end()
            assert processor._waiting <= 10
    assert len(exporter.get_finished_spans()) == 51


def test_a_late_failure_is_kept_after_its_request_was_dropped():
    exporter, provider = InMemorySpanExporter(), TracerProvider(shutdown_on_exit=False)
    provider.add_span_processor(processor := sampling.KeepFailures(0, [SimpleSpanProcessor(exporter)]))
    tracer = provider.get_tracer("test")
    with tracer.start_as_current_span("request") as request:
        tracer.start_span("step").end()
    after = trace.set_span_in_context(request)
    tracer.start_span("fine", after).end()
    tracer.start_span("crash", after, attributes={"errtrace.failure.class": "internal"}).end()
    assert [span.name for span in exporter.get_finished_spans()] == ["crash"]
    assert (processor._waiting, processor._open, processor._undecided) == (0, {}, {})
