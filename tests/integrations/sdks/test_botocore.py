"""botocore against a stand-in for AWS."""

import contextlib
import time
from datetime import UTC, datetime

import botocore.auth
import botocore.endpoint
import pytest
from botocore.stub import Stubber

import errtrace
from tests.support.handler_service import holds
from tests.support.remotes import aws_client, aws_endpoint
from tests.support.upstream import backlogged

ITEM = {"TableName": "orders", "Item": {"id": {"S": "1"}}}
KEY = {"TableName": "orders", "Key": {"id": {"S": "1"}}}
OBJECT = {"Bucket": "files", "Key": "a"}
THROTTLED = (400, {"__type": "x#ProvisionedThroughputExceededException"})


@pytest.fixture
def run(service, upstream, monkeypatch):
    monkeypatch.setattr(botocore.endpoint, "time", type("Clock", (), {"sleep": id, "time": time.time}))

    def run(name, replies, work, **config):
        async def handler():
            work(client)
            raise KeyError

        # Made before errtrace is on, as a module's client often is.
        with contextlib.closing(aws_client(name, aws_endpoint(upstream, *replies), **config)) as client:
            return service.handle(handler)

    return run


def test_each_attempt_is_a_call(service, run):
    response = run("dynamodb", [THROTTLED], lambda client: client.get_item(**KEY), attempts=2)
    assert [(call["retry.count"], call.get("retry.by")) for call in service.calls()] == [
        (0, None),
        (1, "botocore"),
    ]
    holds(service.calls()[1], failure__class="rate_limited", timeout__source="library_default")
    holds(service.server(), dependency__name="dynamodb", retry__count=1, timeout__budget_ms=60_000)
    assert (response.status_code, service.counts()) == (503, {"rate_limited": 2})
    assert errtrace.classify(service.error).code == "ProvisionedThroughputExceededException"
    assert service.otel.clients()[0].name == "DynamoDB.GetItem"


def test_a_refusal_does_not_hide_an_earlier_attempts_write(service, run):
    run("dynamodb", ["hang_up", THROTTLED], lambda client: client.put_item(**ITEM), attempts=2)
    holds(service.server(), effects__unknown=("dynamodb: PutItem, reset",), retry__verdict="verify_first")


def test_contribs_one_span_gets_the_last_attempt(service, run):
    instrumentor = pytest.importorskip("opentelemetry.instrumentation.botocore").BotocoreInstrumentor()
    instrumentor.instrument()
    try:
        run("dynamodb", [THROTTLED, (200, {})], lambda client: client.put_item(**ITEM), attempts=2)
    finally:
        instrumentor.uninstrument()
    (call,) = service.calls()
    holds(call, retry__count=1, failure__class=None)
    assert service.otel.clients()[0].status.is_ok
    assert service.counts() == {"rate_limited": 1, "none": 1}


def test_reads_are_told_from_writes(service, run):
    def work(client):
        client.list_activities()
        client.describe_activity(activityArn="a")
        client.get_activity_task(activityArn="a")  # which takes the task

    run("stepfunctions", [(200, {})], work)
    holds(service.server(), effects__applied=("stepfunctions: GetActivityTask",))


def test_a_batch_that_is_partly_written(service, run):
    puts, results = {"orders": [{"PutRequest": {"Item": ITEM["Item"]}}]}, []
    work = lambda client: results.append(client.batch_write_item(RequestItems=puts))  # noqa: E731
    run("dynamodb", [(200, {"UnprocessedItems": puts})], work)
    holds(service.failure(), failure__class="rate_limited", outcome="partial")
    assert len(service.server()["effects.unknown"]) == 1
    assert errtrace.classify(results[0]).outcome == "partial"
    assert errtrace.classify({"UnprocessedItems": {}, "ResponseMetadata": {}}) is None


def test_a_status_that_is_expected(service, run):
    service.settings = {"dependencies": {"s3": {"expected": [404]}}}

    def work(client):
        with contextlib.suppress(client.exceptions.ClientError):
            client.head_object(**OBJECT)

    run("s3", [(404, "")], work)
    assert service.counts() == {"none": 1}


def read_raw(body):
    with body as stream:
        return stream.read()


@pytest.mark.parametrize(
    "read", [lambda body: body.read(), lambda body: b"".join(body.iter_chunks(64)), read_raw]
)
def test_a_streamed_body(service, run, read):
    def work(client):
        body = client.get_object(**OBJECT)["Body"]
        assert (type(body).__name__, service.counts()) == ("StreamingBody", {})
        assert read(body) == b"x" * 500
        assert service.counts() == {"none": 1}
        read(client.get_object(**OBJECT)["Body"])

    run("s3", [(200, "x" * 500), "half"], work)
    holds(service.failure(), failure__cause="reset", dependency__name="s3")
    holds(service.server(), failure__class="dependency", timeout__budget_ms=60_000)


def test_the_request_is_sent_as_it_was_signed(service, run, upstream, monkeypatch):
    monkeypatch.setattr(botocore.auth, "get_current_datetime", lambda: datetime(2026, 1, 1, tzinfo=UTC))
    for disabled in ([], ["botocore", "urllib3"]):
        errtrace.uninstrument()
        service.settings = {"disabled_integrations": disabled, "forward_request_id": True}
        run("dynamodb", [(200, {})], lambda client: client.put_item(**ITEM))
    ours, bare = ({**each.headers, "amz-sdk-invocation-id": ""} for each in upstream.received)
    assert ours == bare
    assert "Signature=" in ours["authorization"]


def test_what_sends_nothing_is_no_call(service, run):
    def work(client):
        with Stubber(client) as stubber:
            stubber.add_response("put_item", {})
            client.put_item(**ITEM)
        client.put_item()

    run("dynamodb", [(200, {})], work)
    holds(service.server(), failure__class="internal", effects__unknown=None)
    assert service.counts() == {}


def test_a_limit_on_connecting_is_the_applications_though_that_on_reading_is_not(service):
    with backlogged() as url, contextlib.closing(aws_client("dynamodb", url, connect_timeout=0.1)) as client:
        service.handle(lambda: client.get_item(**KEY))
    holds(service.server(), timeout__phase="connect", timeout__budget_ms=100, timeout__source="set")
