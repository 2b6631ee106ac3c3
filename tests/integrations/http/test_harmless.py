"""The host's calls behave as they would without errtrace, and nothing is kept alive."""

import asyncio
import gc
import pickle
import weakref

import aiohttp
import httpx
import pytest
import requests

import errtrace
from errtrace.outbound import attempt, call, call_span, deadlines, http
from errtrace.rules import marks
from errtrace.telemetry.metrics import Instruments
from tests.support.clients import HTTPX, _done, connected


def run(library, work, **options):
    async def main():
        async with connected(library, **options) as client:
            return await work(client)

    return asyncio.run(main())


def test_uninstrument_restores_every_library(otel, library, upstream):
    owners = [httpx.Client, requests.Session, requests.Response, aiohttp.ClientResponse, asyncio.Timeout]
    before = [dict(vars(owner)) for owner in owners]
    errtrace.instrument()
    errtrace.instrument()
    run(library, lambda client: client.fetch(upstream.reply(500)))
    errtrace.uninstrument()
    run(library, lambda client: client.fetch(upstream.reply(500)))
    assert [dict(vars(owner)) for owner in owners] == before
    assert len(otel.spans()) == 1
    traced, plain = (each.headers for each in upstream.received)
    assert traced == plain | {"traceparent": traced["traceparent"]}


@pytest.mark.parametrize("library", [*HTTPX, "requests"])  # aiohttp's objects cannot be pickled at all
def test_pickles_hold_nothing_of_errtrace(otel, library, upstream):
    async def work(client):
        with pytest.raises(Exception, match=r"(?i)disconnected") as caught:
            await client.fetch(upstream.url("hang_up"))
        streamed = await client.open(upstream.reply(zipped=1))
        data = pickle.dumps(streamed)
        await client.release(streamed)
        return data, pickle.dumps(caught.value), pickle.dumps(await client.fetch(upstream.reply(503)))

    errtrace.instrument()
    pickles = run(library, work)
    assert not any(b"errtrace" in each for each in pickles)
    assert errtrace.classify(pickle.loads(pickles[-1])).status == 503


class SdkError(Exception):
    pass


@pytest.mark.parametrize("kind", [SdkError, ConnectionResetError])
def test_an_exception_from_a_block_travels_as_it_was(otel, kind):
    errtrace.instrument()
    with pytest.raises(kind) as caught, errtrace.dependency("search"):
        raise kind("gone")
    assert errtrace.classify(caught.value).dependency == "search"
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.args, any(vars(copy).values())) == (("gone",), False)
    assert kind is not SdkError or vars(caught.value) == {}


def test_a_long_lived_task_keeps_nothing(otel, library, upstream):
    async def work(client):
        responses, before = [], len(marks._marks)
        for status in (200, 503) * 3:
            async with asyncio.timeout(9), errtrace.dependency("api"):
                responses.append(weakref.ref(await client.fetch(upstream.reply(status, pause=0.001))))
        await asyncio.sleep(0)
        gc.collect()
        assert [each() for each in responses] == [None] * 6
        assert (deadlines.timers.get(), call.blocks.get()) == ((), ())
        assert len(marks._marks) <= before

    errtrace.instrument()
    gc.freeze()  # which makes the collection quick
    try:
        run(library, work)
    finally:
        gc.unfreeze()
    assert len(otel.clients()) == 6


def test_the_span_of_a_body_that_nobody_reads_ends(otel, library, upstream):
    async def work(client):
        response = await client.open(upstream.url("half", then="stall"))
        await asyncio.sleep(0)
        assert len(otel.clients()) == 1
        await client.release(response)

    errtrace.instrument()
    run(library, work)
    assert (len(otel.spans()), otel.counts("errtrace.callouts")) == (1, {"none": 1})


STEPS = [
    (http.HttpTarget, "dependency"),
    (http.HttpTarget, "fingerprint"),
    (http, "read_response"),
    (attempt.Attempt, "budget"),
    (http.HttpCall, "read_error"),
    (call_span, "describe"),
    (Instruments, "callout"),
]


@pytest.mark.parametrize("library", ["httpx", "requests", "aiohttp"])
@pytest.mark.parametrize(("owner", "step"), STEPS, ids=[step for _, step in STEPS])
def test_a_fault_of_errtrace_s_own_reaches_no_call(
    service, library, upstream, faults, monkeypatch, owner, step
):
    async def work(client):
        assert await client.content(await client.fetch(upstream.reply(503))) == b"{}"
        assert await client.stream(upstream.reply(pause=0.001)) == b"{}"
        with pytest.raises((httpx.TransportError, requests.ConnectionError, aiohttp.ClientError)):
            await client.fetch(upstream.url("hang_up"))

    monkeypatch.setattr(owner, step, lambda *args, **kwargs: 1 / 0)
    assert service.using(library, work).status_code == 200
    assert faults
    if library == "httpx" and step != "dependency":  # every span that was held has been let go
        assert len(service.calls()) == 3
    faults.clear()


def test_the_applications_own_context_headers_are_kept(service, library, upstream):
    parent = f"00-{'ab' * 16}-{'cd' * 8}-01"

    async def work(client):
        await client.fetch(upstream.reply(200), headers={"Baggage": "mine=1"})
        await client.fetch(upstream.reply(200), headers={"traceparent": parent})

    incoming = {"baggage": "theirs=2", "traceparent": f"00-{'12' * 16}-{'34' * 8}-01", "tracestate": "a=b"}
    service.using(library, work, headers=incoming)
    first, second = (each.headers for each in upstream.received)
    assert (first["baggage"], first["tracestate"]) == ("mine=1", "a=b")
    assert first["traceparent"].startswith(f"00-{'12' * 16}")
    assert (second["baggage"], second["traceparent"], second.get("tracestate")) == ("theirs=2", parent, None)


@pytest.mark.parametrize("library", HTTPX)
def test_a_request_that_is_sent_again_names_its_new_span(service, library, upstream):
    async def work(client):
        request = client.build(upstream.reply(503), headers={"baggage": "mine=1"})
        for _ in range(2):
            await _done(client.client.send(request))

    service.using(library, work, headers={"baggage": "theirs=2"})
    sent = [
        (each.headers["traceparent"].split("-")[2], each.headers["baggage"]) for each in upstream.received
    ]
    assert sent == [(f"{span.context.span_id:016x}", "mine=1") for span in service.otel.clients()]


def test_every_clients_span_has_the_stable_names(service, library, upstream):
    service.using(library, lambda client: client.fetch(upstream.reply(200)))
    (span,) = service.otel.clients()
    found = span.attributes
    assert (found["http.request.method"], found["http.response.status_code"]) == ("GET", 200)
    assert found["url.full"].startswith(f"http://{found['server.address']}:{found['server.port']}/")
    if library.startswith("httpx") and span.instrumentation_scope.name != "errtrace":
        assert (found["http.method"], found["http.status_code"]) == ("GET", 200)
