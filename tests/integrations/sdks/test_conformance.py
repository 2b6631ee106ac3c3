"""What holds for Redis, botocore, gRPC and smtplib alike."""

import contextlib
import smtplib
from dataclasses import dataclass
from urllib.parse import urlsplit

import grpc
import pytest
import redis
import redis.asyncio
from opentelemetry.instrumentation.utils import suppress_instrumentation

import errtrace
from tests.support.handler_service import holds
from tests.support.remotes import SERVICE, aws_client, aws_endpoint
from tests.support.upstream import refusing

SECRET = "tangerine"


@dataclass
class Client:
    """`write(port, timeout, stall)` makes one write, which holds SECRET."""

    row: str
    name: str
    operation: str
    write: object
    port: int
    instrumentor: str = ""


async def write_redis(port, timeout, stall):
    with redis.Redis("127.0.0.1", port, socket_timeout=timeout, retry=None) as client:
        client.execute_command(*(("BLPOP", SECRET + "s", 0) if stall else ("SET", SECRET, SECRET)))


async def write_redis_async(port, timeout, stall):
    async with redis.asyncio.Redis(host="127.0.0.1", port=port, socket_timeout=timeout, retry=None) as client:
        await client.execute_command(*(("BLPOP", SECRET + "s", 0) if stall else ("SET", SECRET, SECRET)))


async def write_grpc(port, timeout, stall):
    with grpc.insecure_channel(f"127.0.0.1:{port}") as channel:
        channel.unary_unary(f"/{SERVICE}/unary_unary")(
            b"stall" if stall else SECRET.encode(), timeout=timeout
        )


async def write_grpc_async(port, timeout, stall):
    async with grpc.aio.insecure_channel(f"127.0.0.1:{port}") as channel:
        await channel.unary_unary(f"/{SERVICE}/unary_unary")(
            b"stall" if stall else SECRET.encode(), timeout=timeout
        )


async def write_smtp(port, timeout, stall):
    with contextlib.closing(smtplib.SMTP("127.0.0.1", port, "localhost", timeout)) as client:
        client.sendmail("shop@example.com", f"{'stall' if stall else SECRET}@example.com", SECRET)


@pytest.fixture(params=["redis", "redis-async", "botocore", "grpc", "grpc-async", "smtplib"])
def client(request):
    library, _, awaited = request.param.partition("-")
    if library == "redis":
        port = request.getfixturevalue("redis_instance").port
        write = write_redis_async if awaited else write_redis
        return Client("redis", "redis", "SET", write, port, "redis:RedisInstrumentor")
    if library == "grpc":
        port = int(request.getfixturevalue("payments")[0].partition(":")[2])
        write, kind = (write_grpc_async, "GrpcAio") if awaited else (write_grpc, "Grpc")
        return Client("grpcio", SERVICE, "unary_unary", write, port, f"grpc:{kind}InstrumentorClient")
    if library == "smtplib":
        return Client("smtplib", "smtp", "SEND", write_smtp, request.getfixturevalue("mail")[0])
    upstream = request.getfixturevalue("upstream")

    async def write(port, timeout, stall):
        aws_endpoint(upstream, "stall" if stall else (200, {}))
        endpoint = f"http://127.0.0.1:{port}/scripted"
        with contextlib.closing(aws_client("dynamodb", endpoint, read_timeout=timeout)) as table:
            table.put_item(TableName="orders", Item={"id": {"S": SECRET}})

    return Client(
        "botocore", "dynamodb", "PutItem", write, upstream.server_address[1], "botocore:BotocoreInstrumentor"
    )


def handle(service, client, *, port=None, timeout=9, stall=False, crash=False):
    async def handler():
        await client.write(port or client.port, timeout, stall)
        if crash:
            raise KeyError

    return service.handle(handler, "POST")


def test_a_write_and_then_a_crash(service, client):
    assert handle(service, client, crash=True).status_code == 500
    assert service.calls() == [
        {"dependency.name": client.name, "retry.count": 0, "timeout.budget_ms": 9000, "timeout.source": "set"}
    ]
    assert service.counts() == {"none": 1}
    holds(service.server(), effects__applied=(f"{client.name}: {client.operation}",), effects__unknown=None)
    (span,) = service.otel.clients()
    assert (span.attributes["server.address"], span.attributes["server.port"]) == ("127.0.0.1", client.port)
    assert span.parent.span_id == service.otel.server().context.span_id
    assert SECRET not in span.to_json()


def test_a_timeout(service, client):
    assert handle(service, client, timeout=0.4, stall=True).status_code == 504
    expected = {"dependency__name": client.name, "failure__cause": "timeout", "timeout__budget_ms": 400}
    holds(service.failure(), **expected, outcome="unknown", retry__verdict="verify_first")
    holds(service.server(), **expected, failure__class="dependency", effects__applied=None)
    assert len(service.server()["effects.unknown"]) == 1
    assert service.counts() == {"dependency": 1}
    assert errtrace.classify(service.error).timeout == 0.4


def test_failing_to_connect_is_a_call(service, client):
    with refusing() as url:
        port = urlsplit(url).port
        service.settings = {
            "dependencies": {"theirs": {"hosts": [f"127.0.0.1:{port}"]}},
            "effects_tracked": True,
        }
        assert handle(service, client, port=port).status_code == 503
    holds(service.failure(), failure__cause="refused", outcome="not_applied", retry__verdict="backoff")
    holds(service.server(), dependency__name="theirs", effects__unknown=None)
    assert service.counts() == {"dependency": 1}


def test_it_can_be_turned_off(service, client):
    service.settings = {"disabled_integrations": [client.row, "urllib3"]}
    assert handle(service, client).status_code == 200
    assert (service.calls(), service.counts()) == ([], {})


def test_a_suppressed_call_is_left_alone(service, client):
    async def handler():
        with suppress_instrumentation():
            await client.write(client.port, 9, False)

    assert service.handle(handler).status_code == 200
    assert (service.calls(), service.counts()) == ([], {})


@pytest.mark.parametrize("errtrace_first", [False, True])
@pytest.mark.parametrize("client", ["redis", "redis-async", "botocore", "grpc", "grpc-async"], indirect=True)
def test_contribs_span_is_added_to(service, client, errtrace_first):
    module, _, name = client.instrumentor.partition(":")
    instrumentor = getattr(pytest.importorskip(f"opentelemetry.instrumentation.{module}"), name)()

    async def handler():
        await client.write(client.port, 9, False)
        await client.write(client.port, 0.4, True)

    if errtrace_first:
        errtrace.instrument()
    instrumentor.instrument()
    try:
        service.handle(handler)
    finally:
        instrumentor.uninstrument()
    worked, failed = spans = service.otel.clients()
    assert all(span.instrumentation_scope.name.startswith("opentelemetry.instrumentation") for span in spans)
    assert [call.get("failure.class") for call in service.calls()] == [None, "dependency"]
    assert worked.attributes["errtrace.dependency.name"] == client.name
    assert [event.name for event in failed.events].count("exception") == 1
    holds(service.server(), dependency__span_id=f"{failed.context.span_id:016x}")
    assert service.counts() == {"none": 1, "dependency": 1}

    service.otel.exporter.clear()
    handle(service, client)
    assert [span.instrumentation_scope.name for span in service.otel.clients()] == ["errtrace"]
