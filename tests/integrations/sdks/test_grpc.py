"""gRPC's clients against a real server."""

import asyncio
import contextlib

import grpc
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool

import errtrace
from tests.support.handler_service import holds
from tests.support.programs import eventually
from tests.support.remotes import SERVICE, SHAPES
from tests.support.upstream import refusing


def start(channel, shape, request, how="__call__", **options):
    method = getattr(getattr(channel, shape)(f"/{SERVICE}/{shape}"), how)
    return method(iter([request]) if shape.startswith("stream") else request, **options)


async def blocking(address, shape, request, **options):
    with grpc.insecure_channel(address) as channel:
        result = start(channel, shape, request, **options)
        return list(result)[-1] if shape.endswith("stream") else result


async def future(address, shape, request, **options):
    with grpc.insecure_channel(address) as channel:
        return start(channel, shape, request, "future", **options).result()


async def single_threaded(address, shape, request, **options):
    with grpc.insecure_channel(address, [("SingleThreadedUnaryStream", 1)]) as channel:
        return list(start(channel, shape, request, **options))[-1]


async def awaited(address, shape, request, interceptors=None, **options):
    async with grpc.aio.insecure_channel(address, interceptors=interceptors) as channel:
        call = start(channel, shape, request, **options)
        return [each async for each in call][-1] if shape.endswith("stream") else await call


WAYS = [(way, shape) for way in (blocking, awaited) for shape in SHAPES]
WAYS += [(future, "unary_unary"), (future, "stream_unary"), (single_threaded, "unary_stream")]
every_way = pytest.mark.parametrize(("way", "shape"), WAYS)


@every_way
def test_a_success_and_then_a_status(service, payments, way, shape):
    address, received = payments

    async def handler():
        assert await way(address, shape, b"hello", metadata=[("own", "1")]) == b"hello"
        await way(address, shape, b"PERMISSION_DENIED", timeout=9)

    assert service.handle(handler).status_code == 502
    worked, refused = service.otel.clients()
    assert (worked.name, worked.attributes["rpc.response.status_code"]) == (f"{SERVICE}/{shape}", "OK")
    assert refused.attributes["rpc.response.status_code"] == "PERMISSION_DENIED"
    assert (received[-2]["own"], received[-2]["traceparent"][36:52]) == (
        "1",
        f"{worked.context.span_id:016x}",
    )
    holds(service.calls()[0], timeout__source="unbounded")
    holds(
        service.failure(),
        failure__class="authorization",
        outcome="not_applied" if shape == SHAPES[0] else "unknown",
    )
    holds(
        service.server(),
        dependency__name=SERVICE,
        timeout__budget_ms=9000,
        effects__applied=(f"{SERVICE}: {shape}",),
    )
    assert errtrace.classify(service.error).dependency == SERVICE
    assert service.counts() == {"none": 1, "authorization": 1}


@every_way
def test_the_deadline(service, payments, way, shape):
    async def handler():
        await way(payments[0], shape, b"stall", timeout=0.1)

    service.handle(handler)
    holds(service.server(), dependency__name=SERVICE, timeout__phase="deadline", timeout__budget_ms=100)


def test_the_services_own_deadline(service, payments):
    async def handler():
        async with asyncio.timeout(0.1):
            await awaited(payments[0], "unary_unary", b"stall")

    service.handle(handler)
    holds(service.server(), dependency__name=SERVICE, timeout__phase="deadline", timeout__budget_ms=100)


def test_each_retry_of_an_interceptor_is_a_call(service, payments):
    class Twice(grpc.aio.UnaryUnaryClientInterceptor):
        async def intercept_unary_unary(self, continuation, details, request):
            await (await continuation(details, request)).code()
            return await continuation(details, request)

    async def handler():
        await awaited(payments[0], "unary_unary", b"UNAVAILABLE", [Twice()], timeout=9)

    service.handle(handler)
    holds(service.server(), retry__count=1, timeout__budget_ms=9000)


def test_a_stream_that_is_let_go_or_cancelled(otel, payments):
    async def cancel():
        async with grpc.aio.insecure_channel(payments[0]) as channel:
            call = start(channel, "unary_stream", b"stall")
            await call.read()
            call.cancel()
            assert otel.counts("errtrace.callouts") == {"cancelled": 2}

    errtrace.instrument()
    with grpc.insecure_channel(payments[0]) as channel:
        next(start(channel, "unary_stream", b"stall"))
        eventually(lambda: otel.counts("errtrace.callouts") == {"cancelled": 1})
    asyncio.run(cancel())


def test_the_applications_trace_context_stays(otel, payments):
    errtrace.instrument()
    asyncio.run(blocking(payments[0], "unary_unary", b"", metadata=[("traceparent", "mine")]))
    assert payments[1][-1]["traceparent"] == "mine"


def test_a_method_is_a_read_when_its_definition_says_so(service):
    file = descriptor_pb2.FileDescriptorProto(
        name="stock.proto", package="shop", message_type=[{"name": "M"}]
    )
    methods = file.service.add(name="Stock").method
    methods.add(name="Count", input_type="M", output_type="M").options.idempotency_level = 1
    methods.add(name="GetNext", input_type="M", output_type="M")
    descriptor_pool.Default().Add(file)

    async def handler():
        with refusing() as url, grpc.insecure_channel(url.split("/")[2]) as channel:
            for name in ("Count", "GetNext"):
                with contextlib.suppress(grpc.RpcError):
                    channel.unary_unary(f"/shop.Stock/{name}")(b"", timeout=0.05, wait_for_ready=True)
        raise KeyError

    service.handle(handler)
    assert [call["retry.verdict"] for call in service.calls()] == ["backoff", "verify_first"]
    holds(service.server(), effects__unknown=("shop.Stock: GetNext, deadline timeout",))


def test_the_otlp_exporter_is_never_recorded(otel, payments):
    from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter

    errtrace.instrument()
    exporter = OTLPSpanExporter(payments[0], insecure=True)
    assert exporter.export([]).name == "FAILURE"  # the server has no such method
    exporter.shutdown()
    assert (otel.spans(), otel.counts("errtrace.callouts")) == ([], {})
