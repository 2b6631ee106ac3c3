"""Sampling and redaction in the real Collector, with spans such as any instrumentation might send."""

import json
import random
import time
from collections import Counter

import httpx
import pytest

from errtrace.model.kinds import FailureClass
from tests.monitoring.shipped import COLLECTORS, config
from tests.stack.servers import collector, jaeger_spans, local
from tests.support.jaeger import jaeger
from tests.support.programs import eventually, free_port

CLASS = "errtrace.failure.class"
ids = random.Random(6)


def pairs(attributes):
    def value(item):
        return (
            {"arrayValue": {"values": [value(part) for part in item]}}
            if isinstance(item, list)
            else {"stringValue": item}
        )

    return [{"key": key, "value": value(item)} for key, item in attributes.items()]


def span(name, attributes=None, *, trace=None, **more):
    now = time.time_ns()
    return {
        "traceId": trace or ids.randbytes(16).hex(),
        "spanId": ids.randbytes(8).hex(),
        "name": name,
        "startTimeUnixNano": now,
        "endTimeUnixNano": now + 1000,
        "attributes": pairs(attributes or {}),
        **more,
    }


def send(port, service, spans):
    batch = {"resource": {"attributes": pairs({"service.name": service})}, "scopeSpans": [{"spans": spans}]}
    httpx.post(f"{local(port)}/v1/traces", json={"resourceSpans": [batch]}, timeout=30).raise_for_status()


def stored(backend, service, count):
    eventually(lambda: len(jaeger_spans(backend.query_url, service)) >= count, what=f"{count} spans")
    # Time for any that should not come.
    time.sleep(1)
    return jaeger_spans(backend.query_url, service)


@pytest.fixture(scope="module")
def backend():
    with jaeger() as server:
        yield server


@pytest.fixture
def start(tmp_path_factory, backend):
    def started(port, **options):
        folder = tmp_path_factory.mktemp("collector")
        return collector(folder, port, traces=backend.otlp_url, metrics=local(free_port()), **options)

    return started


def mixed_traffic(port, service):
    """Whole traces in two batches, the child first as from an SDK. Returns the spans that must be kept."""
    roots = [span(name, {CLASS: name}) for name in FailureClass for _ in range(10)]
    roots.append(span("plain error", status={"code": 2}))
    overdue = {"key": "errtrace.overdue.after_ms", "value": {"intValue": 25_000}}
    roots += [span("overdue") | {"attributes": [overdue]} for _ in range(10)]
    children = [span("child", trace=root["traceId"], parentSpanId=root["spanId"]) for root in roots]
    send(port, service, children + [span("success") for _ in range(2000)])
    send(port, service, roots)
    return roots + children


def assert_sampled(backend, service, kept):
    found = stored(backend, service, len(kept) + 60)
    assert sorted(one["spanId"] for one in found if one["name"] != "success") == sorted(
        one["spanId"] for one in kept
    )
    assert 60 <= Counter(one["name"] for one in found)["success"] <= 140


def test_every_failed_trace_is_kept_whole_and_once_with_a_share_of_the_rest(start, backend):
    with start(port := free_port()):
        assert_sampled(backend, "one", mixed_traffic(port, "one"))


def test_two_tiers_keep_the_same(start, backend, tmp_path):
    # The manifest has no `load_balancing`, so a plain exporter to the one sampler stands in for it.
    gateway, front, back = config("two-tier/gateway.yaml"), free_port(), free_port()
    balancer = gateway["exporters"].pop("load_balancing")
    assert balancer["routing_key"] == "traceID"
    shared = {key: balancer[key] for key in ("retry_on_failure", "sending_queue")}
    gateway["exporters"]["otlp_http/samplers"] = {"endpoint": local(back), **shared}
    (tmp_path / "gateway.yaml").write_text(
        json.dumps(gateway).replace("load_balancing", "otlp_http/samplers")
    )
    with (
        start(back, overlays=[COLLECTORS / "two-tier/sampler.yaml"]),
        start(front, overlays=[tmp_path / "gateway.yaml"]),
    ):
        assert_sampled(backend, "two", mixed_traffic(front, "two"))


def test_a_failure_that_comes_after_the_sampler_gave_up_is_kept(start, backend):
    impatient = {"processors": {"tail_sampling": {"decision_wait": "1s"}}}
    with start(port := free_port(), sample_percent=0, changes=impatient):
        send(port, "slow", [child := span("child")])
        time.sleep(4)
        send(port, "slow", [span("late", {CLASS: "dependency"}, trace=child["traceId"])])
        assert "late" in [one["name"] for one in stored(backend, "slow", 1)]


def test_failures_are_kept_when_the_sampler_is_full(start, backend):
    small = {"processors": {"tail_sampling": {"num_traces": 10}}}
    with start(port := free_port(), sample_percent=0, changes=small):
        send(
            port, "busy", [span("any", {} if number % 10 else {CLASS: "conflict"}) for number in range(2000)]
        )
        assert len(stored(backend, "busy", 200)) == 200


def test_secrets_are_masked_and_the_rest_is_left_alone(start, backend):
    secret = {
        "url.full": "https://ann:hunter2@api.example/v1/items?page=1&key=hunter2",
        "http.target": "/reset?code=hunter2",
        "url.query": "q=hunter2",
        "http.request.header.authorization": ["Basic hunter2"],
        "http.response.header.set_cookie": ["session=hunter2"],
        "http.request.header.x-api-key": ["hunter2"],
        "db.query.parameter.0": "hunter2",
        "dsn": "host=db password='hunter2 hunter2' user=ann",
        "cache": "redis://:hun@hunter2@cache:6379/0",
        "headers": "{'Authorization': 'Basic hunter2', 'access_token': 'hunter2'}",
        "note": "sent Bearer hunter2.hunter2",
    }
    harmless = {
        "errtrace.request_id": "a:b@c=d",
        "errtrace.failure.code": "token:expired",
        "http.url": "http://ratings:8080/users/@ann",
        "db.query.text": "SELECT * FROM t WHERE a=?,b=? AND c = ?",
        "gen_ai.usage.input_tokens": "12",
    }
    message = "could not connect to postgresql://ann:hunter2@db/app"
    more = {
        "status": {"code": 2, "message": message},
        "events": [{"name": "exception", "attributes": pairs({"exception.message": message})}],
    }
    with start(port := free_port()):
        send(
            port,
            "secrets",
            [span("any", secret | harmless | extra, **more) for extra in ({}, {CLASS: "internal"})],
        )
        found = stored(backend, "secrets", 2)
    assert "hunter2" not in json.dumps(found)
    for one in found:
        assert one["attributes"].items() >= harmless.items()
        assert one["attributes"].keys() - {CLASS} == secret.keys() | harmless.keys()
        assert one["status"]["message"] == "could not connect to postgresql://****db/app"
