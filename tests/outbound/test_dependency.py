import asyncio
import contextvars
import inspect
import socket
import urllib.request

import pytest

import errtrace
from errtrace.outbound.call import blocks
from tests.support.handler_service import ID, holds
from tests.support.upstream import refusing


def test_a_success(service):
    def handler():
        with errtrace.dependency("cache", timeout=2.0):
            pass
        with errtrace.dependency("queue"):
            pass

    service.handle(handler)
    assert service.calls() == [
        {"dependency.name": "cache", "retry.count": 0, "timeout.budget_ms": 2000, "timeout.source": "set"},
        {"dependency.name": "queue", "retry.count": 0, "timeout.source": "unbounded"},
    ]
    assert service.counts() == {"none": 2}


@pytest.mark.parametrize(("repeatable", "verdict"), [(None, "verify_first"), (True, "backoff")])
def test_a_socket_that_times_out(service, upstream, repeatable, verdict):
    @errtrace.dependency("legacy", timeout=0.05, repeatable=repeatable)
    def handler():
        with socket.create_connection(upstream.server_address, 0.05) as connection:
            connection.recv(1)

    assert service.handle(handler, "POST").status_code == 504
    expected = {"dependency__name": "legacy", "timeout__budget_ms": 50, "timeout__phase": "read"}
    holds(service.failure(), request_id=ID, retry__verdict=verdict, failure__cause="timeout", **expected)
    holds(service.server(), failure__class="dependency", **expected)


def test_a_deadline_around_an_async_block(service):
    async def handler():
        async with asyncio.timeout(0.02), errtrace.dependency("broker", timeout=5):
            await asyncio.sleep(9)

    service.handle(handler)
    holds(service.failure(), failure__cause="timeout", timeout__phase="deadline")


def test_urllib(service, upstream):
    def handler():
        for url in (dead, upstream.reply(429, retry_after=3)):
            with pytest.raises(OSError) as caught, errtrace.dependency("old"):
                urllib.request.urlopen(url)
        caught.value.close()

    with refusing() as dead:
        service.handle(handler)
    refused, throttled = service.calls()
    holds(refused, failure__cause="refused", retry__verdict="backoff")
    holds(throttled, failure__class="rate_limited", retry__after_ms=3000)


class SdkError(Exception):
    pass


@pytest.mark.parametrize(
    ("error", "call", "ours", "status"),
    [
        (SdkError(), "dependency", "dependency", 502),
        (errtrace.DependencyFailed("down"), "dependency", "dependency", 502),
        (KeyError("oops"), "internal", "internal", 500),
        (errtrace.NotFound("no_such_course"), "none", "not_found", 404),
    ],
)
def test_what_an_exception_says_about_the_dependency(service, error, call, ours, status):
    async def handler():
        with errtrace.dependency("search"):
            raise error

    assert service.handle(handler, "POST").status_code == status
    assert service.error is error
    assert service.counts() == {call: 1}
    holds(service.server(), failure__class=ours, dependency__suspect=None)


def test_an_http_call_is_recorded_in_the_place_of_its_block(service, library, upstream):
    async def work(client):
        with errtrace.dependency("payments", repeatable=True):
            await client.fetch(upstream.url("hang_up"), "POST")

    service.using(library, work)
    (call,) = service.calls()
    holds(call, dependency__name="payments", retry__verdict="backoff")
    assert service.counts() == {"dependency": 1}


def test_a_task_that_outlives_its_block_loses_the_name(service, upstream):
    async def work(client):
        with errtrace.dependency("queue"):
            later = asyncio.create_task(client.fetch(upstream.reply()))
        await later

    service.using("httpx-async", work)
    assert [call["dependency.name"] for call in service.calls()] == ["queue", upstream.name]


def test_a_decorated_function_counts_attempts_by_its_arguments(service):
    @errtrace.dependency("search")
    async def find(word):
        """Look it up."""
        raise ConnectionRefusedError

    async def handler():
        for word in "aab":
            with pytest.raises(ConnectionRefusedError):
                await find(word)

    service.handle(handler)
    assert [call["retry.count"] for call in service.calls()] == [0, 1, 0]
    assert (inspect.iscoroutinefunction(find), find.__doc__) == (True, "Look it up.")


def test_one_object_shared_by_tasks(service):
    cache = errtrace.dependency("cache")

    async def use(seconds, error):
        async with cache:
            await asyncio.sleep(seconds)
            if error:
                raise error

    async def handler():
        await asyncio.gather(use(0.01, None), use(0.05, SdkError()), return_exceptions=True)

    service.handle(handler)
    assert service.counts() == {"none": 1, "dependency": 1}
    assert service.failure()["timeout.elapsed_ms"] >= 45


def test_blocks_in_generators_end_out_of_order_and_in_other_contexts(otel):
    def rows(name):
        with errtrace.dependency(name):
            yield

    errtrace.instrument()
    first, second, third = rows("first"), rows("second"), rows("third")
    next(first), next(second), list(first), second.close()
    contextvars.copy_context().run(next, third)
    contextvars.copy_context().run(list, third)
    assert [span.name for span in otel.clients()] == ["first", "second", "third"]
    assert (blocks.get(), otel.failed_calls()) == ((), [])


def test_it_does_nothing_until_errtrace_is_on(otel):
    with pytest.raises(SdkError), errtrace.dependency("search"):
        raise SdkError
    assert otel.spans() == []


def test_a_generator_cannot_be_decorated():
    with pytest.raises(TypeError, match="use it as a block inside"):
        errtrace.dependency("search")(lambda: (yield))
