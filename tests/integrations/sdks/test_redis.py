"""redis-py against a real server."""

import asyncio
import contextlib
import inspect
import random
from urllib.parse import urlsplit

import pytest
import redis
import redis.asyncio
from redis.backoff import NoBackoff

from errtrace.integrations.databases.redis.commands import READS
from tests.support.handler_service import holds
from tests.support.remotes import Relay
from tests.support.upstream import refusing


@pytest.fixture(params=[redis, redis.asyncio], ids=["sync", "async"])
def module(request):
    return request.param


@pytest.fixture
def server(redis_instance):
    """A connection for the test's own use, to a database that holds one string."""
    with redis.Redis.from_url(redis_instance.url) as client:
        client.flushdb()
        client.set("text", b"\xff")
        yield client
        client.flushdb()


async def done(result):
    return await result if inspect.isawaitable(result) and not hasattr(result, "command_stack") else result


@contextlib.asynccontextmanager
async def connected(module, port, retries=0, pool="ConnectionPool", **options):
    retry = module.retry.Retry(NoBackoff(), retries)
    connections = getattr(module, pool)(host="127.0.0.1", port=port, retry=retry, **options)
    try:
        yield module.Redis(connection_pool=connections)
    finally:
        await done(connections.disconnect())


@pytest.fixture
def run(service, module, redis_instance, server):
    def run(work, port=redis_instance.port, **options):
        async def handler():
            async with connected(module, port, **options) as client:
                await work(client)
            raise KeyError

        service.otel.exporter.clear()
        return service.handle(handler, "POST")

    return run


def lists(service):
    found = service.server()
    kinds = ("applied", "unknown", "rolled_back")
    return [[each.removeprefix("redis: ") for each in found.get(f"effects.{kind}", ())] for kind in kinds]


def test_no_read_is_a_write_to_the_server(server):
    commands = server.command()
    assert [name for name in READS if "write" in commands.get(name.lower(), {}).get("flags", ())] == []


def test_reads_and_declined_writes_are_not_listed(service, run):
    async def work(client):
        for command in (("GET", "a"), ("SET", "a", 1, "NX"), ("SET", "a", 2, "NX"), ("SET", "b", 1, "GET")):
            await done(client.execute_command(*command))
        await done(client.blpop("list", 0.01))
        await done(client.execute_command("incr tangerine"))

    run(work)
    assert lists(service) == [["SET", "SET", "INCR"], [], []]
    assert [span.name for span in service.otel.clients()] == ["GET", "SET", "SET", "SET", "BLPOP", "INCR"]
    holds(service.calls()[0], timeout__budget_ms=5000, timeout__source="library_default")


@pytest.mark.parametrize("raises", [False, True])
@pytest.mark.parametrize(("transaction", "name"), [(True, "MULTI"), (False, "PIPELINE")])
def test_a_batch_that_partly_fails(service, run, transaction, name, raises):
    async def work(client):
        batch = client.pipeline(transaction).set("a", 1).lpush("text", "tangerine").get("a").incr("b")
        await done(batch.execute(raises))

    run(work)
    assert lists(service) == [[f"{name} (SET, INCRBY)"], [], []]
    holds(service.failure(), outcome="partial", failure__code="WRONGTYPE")
    (span,) = service.otel.clients()
    assert span.attributes["db.operation.batch.size"] == 4
    assert "tangerine" not in span.events[0].attributes["exception.message"]


def test_a_watched_key_that_changes(service, run, server):
    async def work(client):
        batch = client.pipeline()
        await done(batch.watch("a"))
        await done(client.set("a", 1))
        batch.multi()
        await done(batch.incr("a").execute())

    assert run(work).status_code == 409
    assert lists(service) == [["SET"], [], ["MULTI (INCRBY)"]]
    holds(service.failure(), failure__class="conflict", outcome="not_applied")


def test_a_transaction_that_cannot_be_queued(service, run):
    run(lambda client: done(client.pipeline().set("a", 1).execute_command("SET", "b").execute()))
    assert lists(service) == [[], [], ["MULTI (SET)"]]


def test_commands_run_when_multi_alone_is_forbidden(service, run, server):
    server.execute_command("ACL SETUSER plain on nopass ~* +@all -multi -exec")
    run(lambda client: done(client.pipeline().set("a", 1).execute()), username="plain", password="x")
    server.execute_command("ACL DELUSER plain")
    assert server.get("a") == b"1"
    assert [len(each) for each in lists(service)] == [0, 1, 0]


def test_loading_a_script_is_no_failure(service, run, server):
    server.script_flush()
    run(lambda client: done(client.register_script("return redis.call('incr', KEYS[1])")(["a"])))
    assert (lists(service), service.counts()) == ([["EVALSHA"], [], []], {"none": 3})


def test_its_own_retries_to_connect(service, run):
    with refusing() as url:
        run(lambda client: done(client.incr("a")), urlsplit(url).port, retries=2)
    assert [call["retry.count"] for call in service.calls()] == [0, 1, 2]
    holds(service.calls()[2], retry__by="redis")
    holds(service.server(), retry__count=2, failure__cause="refused", effects__unknown=None)


def test_a_retry_that_writes_twice(service, run, server, redis_instance):
    with Relay(redis_instance.port) as relay:
        relay.loses, relay.marker = "reply", b"INCR"
        run(lambda client: done(client.incr("a")), relay.port, retries=1)
    assert lists(service) == [["INCRBY"], ["INCRBY, reset"], []]
    holds(service.server(), failure__class="internal", dependency__suspect=None)
    assert server.get("a") == b"2"


def test_a_pool_that_runs_out(service, run):
    async def work(client):
        await done(client.connection_pool.get_connection())
        await done(client.incr("a"))

    run(work, pool="BlockingConnectionPool", max_connections=1, timeout=0.05)
    holds(service.server(), failure__cause="pool", timeout__budget_ms=50, effects__unknown=None)
    holds(service.server(), timeout__source="set")


@pytest.mark.parametrize("module", [redis.asyncio])
def test_the_services_own_deadline(service, run):
    async def work(client):
        await client.ping()
        async with asyncio.timeout(0.1):
            await client.blpop("list")

    run(work, socket_timeout=None)
    holds(service.server(), dependency__name="redis", timeout__phase="deadline", timeout__budget_ms=100)
    assert [call["timeout.source"] for call in service.calls()] == ["unbounded", "set"]


# Each kind of step writes with a command of its own, so that the lists can be checked against the keys.
WRITES = {
    "SET": lambda key: ("SET", key, 1),
    "INCR": lambda key: ("INCR", key),
    "SADD": lambda key: ("SADD", key, 1),
    "HSET": lambda key: ("HSET", key, 1, 1),
    "LPUSH": lambda key: ("LPUSH", "text", key),  # fails when it runs
    "ZADD": lambda key: ("ZADD", key),  # fails when it is queued
    "EVAL": lambda key: ("EVAL", "redis.call('set', KEYS[1], 1) return redis.call('nonsense')", 1, key),
    "COPY": lambda key: ("COPY", "text", key),
    "APPEND": lambda key: ("APPEND", key, None),  # cannot be encoded
}


async def random_step(chance, client, relay, names):
    commands = [WRITES[name](f"key:{name}") for name in names]
    commands.insert(chance.randrange(len(commands) + 1), ("GET", chance.choice(["key:", "key:", "text"])))
    kind, fault = (
        chance.choice(["single", "pipeline", "multi", "watch"]),
        chance.choice([None, None, "request", "reply"]),
    )
    batch = client if kind == "single" else client.pipeline(kind != "pipeline")
    if kind == "watch":
        await done(batch.watch("watched"))
        if chance.random() < 0.5:
            await done(client.incrbyfloat("watched"))
        batch.multi()
    relay.loses, relay.marker = fault, b"key:"
    try:
        for command in commands:
            await done(batch.execute_command(*command))
        if batch is not client:
            await done(batch.execute(chance.random() < 0.5))
    finally:
        relay.loses = None


@pytest.mark.parametrize("seed", range(2))
def test_the_lists_agree_with_what_the_server_holds(service, run, server, redis_instance, seed):
    chance, seen = random.Random(seed), set()

    async def work(client):
        names = chance.sample(list(WRITES), 6)
        for part in (names[:1], names[1:3], names[3:]):
            with contextlib.suppress(redis.RedisError, UnicodeDecodeError):  # GET text cannot be decoded
                await random_step(chance, client, relay, part)

    with Relay(redis_instance.port) as relay:
        for turn in range(30):
            run(work, relay.port, retries=chance.randrange(2), decode_responses=True)
            keys = server.keys("key:*")
            written = {key.decode().removeprefix("key:") for key in keys}
            words = [
                set(" ".join(each).translate({40: 32, 41: 32, 44: 32}).split()) for each in lists(service)
            ]
            applied, unknown, _ = (each & WRITES.keys() for each in words)
            assert applied <= written <= applied | unknown, (turn, lists(service))
            seen |= {index for index, each in enumerate(words) if each}
            server.delete("watched", *keys)
    assert seen == {0, 1, 2}
