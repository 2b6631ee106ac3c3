"""Whose failure a request's is, under real concurrency."""

import asyncio
import contextlib
import threading
import time
from asyncio import wait_for as imported_before_instrumenting

import anyio
import httpx
import pytest
import trio
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.responses import Response

import errtrace
from errtrace.runtime.scope import MAX_ENTRIES, MAX_OPEN_CALLS, current_scope
from tests.support.clients import ASYNC, TLS, connected
from tests.support.handler_service import holds
from tests.support.telemetry import facts

LIMIT = 0.15
each_async = pytest.mark.parametrize("library", ASYNC)


async def asyncio_timeout(work):
    async with asyncio.timeout(LIMIT):
        await work


async def rescheduled(work):
    async with asyncio.timeout(None) as timeout:
        timeout.reschedule(asyncio.get_running_loop().time() + LIMIT)
        await work


async def wait_for(work):
    await asyncio.wait_for(work, LIMIT)


async def fail_after(work):
    with anyio.fail_after(LIMIT):
        await work


async def around_a_task_group(work):
    async with asyncio.timeout(LIMIT), asyncio.TaskGroup() as group:
        group.create_task(work)


async def around_an_anyio_group(work):
    with anyio.fail_after(LIMIT):
        async with anyio.create_task_group() as group:
            group.start_soon(lambda: work)


def assert_deadline(service, upstream, verdict):
    expected = {"failure__class": "dependency", "failure__cause": "timeout", "timeout__phase": "deadline"}
    call = service.failure()
    holds(call, retry__verdict=verdict, outcome="unknown", timeout__source="set", **expected)
    assert 0 < call["timeout.budget_ms"] <= LIMIT * 1000 + 1
    holds(
        service.server(),
        dependency__name=upstream.name,
        timeout__budget_ms=call["timeout.budget_ms"],
        **expected,
    )


@each_async
@pytest.mark.parametrize(
    "deadline",
    [asyncio_timeout, rescheduled, wait_for, fail_after, around_a_task_group, around_an_anyio_group],
)
def test_a_deadline_that_expires_during_a_call(service, library, upstream, deadline):
    response = service.using(library, lambda client: deadline(client.fetch(upstream.url("stall"), "POST")))
    assert_deadline(service, upstream, "verify_first")
    assert response.status_code == 504


def test_a_pause_before_a_timeout_is_entered_does_not_shorten_its_budget(service):
    async def handler():
        timeout = asyncio.timeout(0.5)
        time.sleep(0.01)  # as a garbage collection or another thread's turn would
        async with timeout, errtrace.dependency("ledger"):
            await asyncio.sleep(9)

    service.handle(handler)
    holds(service.server(), dependency__name="ledger", timeout__budget_ms=500)


def test_a_rescheduled_timeout_no_longer_has_its_first_delay_as_its_budget(service):
    async def handler():
        async with asyncio.timeout(60) as timeout, errtrace.dependency("ledger"):
            timeout.reschedule(asyncio.get_running_loop().time() + LIMIT)
            await asyncio.sleep(9)

    service.handle(handler)
    assert 0 < service.server()["timeout.budget_ms"] <= LIMIT * 1000


@each_async
def test_a_deadline_that_is_set_after_the_headers(service, library, upstream):
    async def work(client):
        response = await client.open(upstream.url("half", then="stall"))
        try:
            await asyncio_timeout(client.drain(response))
        finally:
            await client.release(response)

    service.using(library, work)
    assert_deadline(service, upstream, "backoff")


@pytest.mark.parametrize("library", ["httpx-async", "httpx2-async"])
@pytest.mark.parametrize("fail_after", [trio.fail_after, anyio.fail_after], ids=["trio", "anyio"])
def test_a_deadline_under_trio(service, library, upstream, fail_after):
    async def handler():
        async with connected(library) as client:
            assert await client.stream(upstream.reply()) == b"{}"
            with fail_after(LIMIT):
                await client.fetch(upstream.url("stall"))

    trio.run(service.ask, handler)
    assert_deadline(service, upstream, "backoff")


def test_a_deadline_that_errtrace_did_not_see_being_set(service, upstream):
    service.using(
        "httpx-async", lambda client: imported_before_instrumenting(client.fetch(upstream.url("stall")), 0.1)
    )
    holds(
        service.server(),
        failure__class="dependency",
        dependency__name=upstream.name,
        timeout__phase="deadline",
    )


def test_a_deadline_that_expires_while_a_thread_waits(service, upstream):
    def call():
        with errtrace.dependency("legacy"):
            over.wait(9)

    async def handler():
        await asyncio_timeout(asyncio.to_thread(call))

    async def ask():
        try:
            return await service.ask(handler, "POST")
        finally:
            over.set()

    over = threading.Event()
    assert asyncio.run(ask()).status_code == 504
    holds(service.server(), failure__class="dependency", dependency__name="legacy", timeout__phase="deadline")


def test_a_deadline_is_the_budget_only_of_a_call_with_no_limit(service, upstream):
    async def work(client):
        async with asyncio.timeout(4):
            await client.fetch(upstream.reply(), timeout=float("inf"))
            await client.fetch(upstream.reply())
            later = asyncio.create_task(client.fetch(upstream.reply(), timeout=None))
        await later

    service.using("httpx-async", work)
    limited, default, outlived = service.calls()
    assert (limited["timeout.source"], limited["timeout.budget_ms"]) == ("set", pytest.approx(4000, abs=200))
    holds(default, timeout__source="library_default", timeout__budget_ms=5000)
    holds(outlived, timeout__source="unbounded", timeout__budget_ms=None)


@pytest.mark.parametrize("mode", ["protect", "observe"])
def test_a_deadline_that_expires_between_calls_is_our_own(service, upstream, mode):
    async def work(client):
        await client.fetch(upstream.reply(503))
        await asyncio_timeout(asyncio.sleep(9))

    service.settings = {"responses": mode}
    assert service.using("httpx-async", work).status_code == 500
    holds(
        service.server(), failure__class="internal", dependency__suspect=upstream.name, dependency__name=None
    )


async def task_group(*works):
    async with asyncio.timeout(9), asyncio.TaskGroup() as group:
        for work in works:
            group.create_task(work)


async def anyio_group(*works):
    async with anyio.create_task_group() as group:
        for work in works:
            group.start_soon(lambda work=work: work)


async def gather(*works):
    tasks = list(map(asyncio.ensure_future, works))
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def once_received(upstream):
    while not upstream.received:
        await asyncio.sleep(0.002)


@each_async
@pytest.mark.parametrize("together", [task_group, anyio_group, gather])
def test_a_cancelled_sibling_is_no_outage(service, library, upstream, together):
    async def slow(client):
        with errtrace.dependency("slow"):
            await client.fetch(upstream.url("stall"), "POST")

    async def broken(client):
        await once_received(upstream)
        with errtrace.dependency("broken"):
            await client.fetch(upstream.url("hang_up"))

    service.using(library, lambda client: together(slow(client), broken(client)))
    spans = {facts(span)["dependency.name"]: span for span in service.otel.clients()}
    holds(facts(spans["slow"]), failure__class="cancelled", retry__verdict="verify_first", outcome="unknown")
    assert "error.type" not in spans["slow"].attributes
    holds(service.server(), failure__class="dependency", dependency__name="broken")
    assert service.counts() == {"cancelled": 1, "dependency": 1}


def test_a_bug_that_cancels_a_call_blames_nobody(service, upstream):
    async def bug():
        await once_received(upstream)
        raise KeyError

    service.using("httpx-async", lambda client: task_group(client.fetch(upstream.url("stall")), bug()))
    holds(service.server(), failure__class="internal", dependency__name=None, dependency__suspect=None)


@pytest.mark.parametrize("behind_middleware", [False, True])
def test_a_sync_handler_that_hides_the_cause(service, upstream, behind_middleware):
    def handler():
        try:
            httpx.get(upstream.url("hang_up"), verify=TLS)
        except httpx.HTTPError:
            raise RuntimeError("no payments today") from None

    if behind_middleware:
        service.middleware = [
            Middleware(BaseHTTPMiddleware, dispatch=lambda request, onward: onward(request))
        ]
    assert service.handle(handler, "POST").status_code == 502
    holds(
        service.server(), failure__class="dependency", dependency__name=upstream.name, failure__cause="reset"
    )


@pytest.mark.parametrize(("statuses", "blamed"), [("503", True), ("503,200", False)])
@pytest.mark.parametrize("raised", [False, True])
def test_a_handler_that_answers_500_itself(service, upstream, statuses, blamed, raised):
    async def work(client):
        for _ in range(2):
            await client.fetch(upstream.url("series", statuses=statuses))
        if raised:
            raise HTTPException(500)
        return Response(status_code=500)

    service.using("httpx", work)
    holds(
        service.server(),
        failure__class="dependency" if blamed else "internal",
        retry__count=1 if blamed else None,
    )


def test_a_fallback_blames_nobody(service, library, upstream):
    async def work(client):
        with contextlib.suppress(Exception):
            await client.fetch(upstream.url("hang_up"))

    assert service.using(library, work).status_code == 200
    holds(service.server(), failure__class=None, dependency__name=None)


def test_a_crash_after_a_fallback_has_a_suspect(service, upstream):
    async def work(client):
        (await client.fetch(upstream.reply(500))).json()["total"]

    service.using("httpx", work)
    holds(
        service.server(), failure__class="internal", dependency__suspect=upstream.name, dependency__name=None
    )


@pytest.mark.parametrize(("raise_it_anyway", "kind"), [(False, "internal"), (True, "dependency")])
def test_a_crash_after_a_recovered_retry(service, upstream, raise_it_anyway, kind):
    async def work(client):
        url = upstream.url("series", statuses="503,200")
        try:
            (await client.fetch(url)).raise_for_status()
        except httpx.HTTPError:
            response = await client.fetch(url)
            if raise_it_anyway:
                raise
            response.json()["total"]

    service.using("httpx", work)
    holds(service.server(), failure__class=kind, dependency__suspect=None)


def test_concurrent_requests_keep_their_evidence_apart(service, upstream):
    async def run():
        async def handler():
            status = errtrace.request_id()[:3]
            await client.fetch(upstream.reply(status, pause=0.01))
            return Response(status_code=500)

        async with connected("aiohttp") as client, service.caller(handler) as caller:
            ids = [f"{status}-{n}" for n in range(10) for status in (200, 500)]
            await asyncio.gather(*(caller.get("/", headers={"X-Request-ID": each}) for each in ids))

    asyncio.run(run())
    seen = [facts(span) for span in service.otel.spans() if span.parent is None]
    assert len(seen) == 20
    assert {(each["request_id"][:3], each["failure.class"], each.get("retry.count")) for each in seen} == {
        ("200", "internal", None),
        ("500", "dependency", 0),
    }


def test_evidence_is_bounded(service, otel):
    def answer(request):
        return httpx.Response(int(request.url.path[1:]), content=iter([b"{}"]))

    def handler():
        with httpx.Client(transport=httpx.MockTransport(answer)) as client:
            for n in range(MAX_ENTRIES * 2):
                client.get(f"http://host-{n}.invalid/500")
            for _ in range(MAX_OPEN_CALLS + 5):
                client.send(client.build_request("GET", "http://unread.invalid/200"), stream=True)
        scope = current_scope.get()
        sizes.extend(map(len, (scope.unrecovered, scope.suspects, scope.open_calls)))

    sizes = []
    service.handle(handler)
    assert sizes == [MAX_ENTRIES, MAX_ENTRIES, MAX_OPEN_CALLS]
    assert service.counts() == {"dependency": MAX_ENTRIES * 2, "none": MAX_OPEN_CALLS + 5}


class SdkError(Exception):
    """As Stripe's: raised outside any `except`, with nothing of the response but its headers."""

    def __init__(self, headers):
        self.headers = headers


def test_an_sdk_error_that_keeps_only_the_headers_leads_to_its_call(service, upstream, library):
    seen = []

    async def work(client):
        error = SdkError((await client.fetch(upstream.reply(401))).headers)
        seen.append(errtrace.classify(error).verdict)
        raise error

    service.using(library, work)
    holds(service.server(), failure__class="dependency", dependency__name=upstream.name)
    assert seen == ["reauthenticate"]


def test_an_error_in_an_sdks_stream_has_the_dependencys_configured_name(service):
    openai = pytest.importorskip("openai")

    def handler():
        request = httpx.Request("POST", "https://llm.example:8443/v1/chat/completions")
        raise openai.APIError("overloaded", request, body={"code": "server_error", "type": "server_error"})

    service.settings = {"dependencies": {"assistant": {"hosts": ["llm.example"]}}}
    service.handle(handler)
    holds(service.server(), failure__class="dependency", dependency__name="assistant")


@pytest.mark.parametrize(("status", "code"), [(402, "card_declined"), (404, None)])
def test_a_handlers_own_4xx_takes_the_code_of_a_refusal_that_it_passes_on(service, status, code):
    declined = httpx.Response(402, json={"error": {"type": "card_error", "code": "card_declined"}})

    async def handler():
        async with httpx.AsyncClient(transport=httpx.MockTransport(lambda request: declined)) as client:
            await client.post("http://payments.invalid/charges")
        raise HTTPException(status)

    service.settings = {"responses": "uniform"}
    assert "declined" not in service.handle(handler, "POST").text.lower()
    holds(service.server(), failure__code=code, dependency__name=code and "payments.invalid")
