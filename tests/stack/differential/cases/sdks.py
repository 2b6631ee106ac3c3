"""Redis, botocore, gRPC, smtplib, urllib3 and urllib: what their callers get back."""

import contextlib
import copy
import json
import pickle
import uuid

from tests.stack.differential.case import address, attempt, probe, saw
from tests.stack.differential.cases.http_clients import OWN, received
from tests.support.remotes import SERVICE, SHAPES, aws_client, grpc_server, smtp_server


@probe(needs=["redis"])
def redis_batches_and_scripts():
    import redis

    key = uuid.uuid4().hex
    with redis.Redis.from_url(address("redis")) as client:
        for transaction in (True, False):
            batch = client.pipeline(transaction).set(key, 1).lpush(key, 1).incr(key).delete(key)
            replies = batch.execute(raise_on_error=False)
            saw("batch", [type(batch), [type(each) for each in replies], replies[2]])
        saw("script", client.register_script("return ARGV[1]")(args=[7]))
        saw("watch", client.transaction(lambda batch: batch.get(key), key))
        saw("bad arguments", [attempt(client.execute_command), attempt(client.set, key, None)])


@probe(needs=["redis"])
async def redis_awaited():
    import inspect

    import redis.asyncio

    async with redis.asyncio.Redis.from_url(address("redis")) as client:
        saw("coroutine", inspect.iscoroutinefunction(client.execute_command))
        return type(client), await client.echo("a"), await client.pipeline().echo("b").ping().execute()


@probe
def botocore_sends_what_it_signed():
    import botocore.response

    with contextlib.closing(aws_client("s3", address("echo"))) as client:
        client.meta.events.register(
            "before-sign", lambda request, **_: setattr(request, "url", address("echo"))
        )
        body = client.get_object(Bucket="files", Key="a")["Body"]
        saw("body", [type(body) is botocore.response.StreamingBody, body.tell()])
        saw("headers", [name for name, _ in json.loads(body.read())["headers"]])
        saw("bad arguments", attempt(client.get_object))


def _start(channel, shape, request, how="__call__"):
    method = getattr(channel, shape)(f"/{SERVICE}/{shape}")
    saw("method", type(method))
    return getattr(method, how)(iter([request]) if shape.startswith("stream") else request, timeout=30)


@probe
def grpc_keeps_its_types():
    import grpc

    with grpc_server() as (target, _), grpc.insecure_channel(target) as channel:
        for shape in SHAPES:
            streams = shape.endswith("stream")
            for request in (b"hello", b"NOT_FOUND"):
                call = _start(channel, shape, request, "__call__" if streams else "future")
                outcome = attempt(list, call) if streams else attempt(call.result)
                saw(shape, [type(call), outcome, call.code().name, sorted(vars(call))])
        saw("error", attempt(_start, channel, "unary_unary", b"ABORTED"))
        return type(channel)


@probe
async def grpc_aio_keeps_its_types():
    import grpc

    with grpc_server() as (target, _):
        async with grpc.aio.insecure_channel(target) as channel:
            for shape in SHAPES:
                call = _start(channel, shape, b"hello")
                result = [each async for each in call] if shape.endswith("stream") else await call
                saw(shape, [type(call), result, (await call.code()).name])
            try:
                await _start(channel, "unary_unary", b"ABORTED")
            except grpc.RpcError as error:
                saw("error", [type(error), sorted(vars(error)), type(pickle.loads(pickle.dumps(error)))])
            return type(channel)


@probe
def smtplib_delivers_the_same():
    import smtplib

    with smtp_server() as (port, delivered), smtplib.SMTP("127.0.0.1", port, "localhost") as client:
        saw("refused", client.sendmail("shop@example.com", ["550@example.com", "a@example.com"], "Hello"))
        saw("error", attempt(client.sendmail, "shop@example.com", "451@example.com", "Hello"))
        saw("no message begun", attempt(client.data, "Hello"))
        saw("by commands", [client.mail("shop@example.com"), client.rcpt("a@example.com"), client.data("Hi")])
        return sorted(vars(client)), [each.content for each in delivered]


@probe
def urllib3_leaves_streams_and_headers():
    import urllib3

    given = dict(OWN)
    with urllib3.PoolManager(headers=given) as manager:
        response = manager.request("POST", address("echo"), body=b"sent")
        saw("whole", [type(response), received(response.json()), given, sorted(vars(response))])
        with manager.request("GET", address("echo"), preload_content=False) as response:
            saw("stream", [response.tell(), response.read(5), sorted(vars(response))])
        saw("bad timeout", attempt(lambda: manager.request("GET", address("echo"), timeout="soon")))


@probe
def urllib_leaves_streams_and_requests():
    import urllib.error
    import urllib.request

    request = urllib.request.Request(address("echo"), b"sent", OWN)
    with urllib.request.urlopen(request) as response:
        saw("whole", [type(response), received(json.load(response)), sorted(vars(response))])
    saw("request", [request.header_items(), type(copy.deepcopy(request))])
    try:
        urllib.request.urlopen(f"{address('echo')}/503")
    except urllib.error.HTTPError as error:
        with error:
            saw("error", [error.code, error.read(5), sorted(vars(error))])
    return urllib.request.urlopen("data:,hello").read()
