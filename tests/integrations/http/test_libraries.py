"""What only one client library can do."""

import asyncio
import socket

import aiohttp
import httpx
import pytest
import requests
import urllib3

import errtrace
from errtrace.model.settings import DependencySettings, Settings
from errtrace.outbound.http import HttpTarget
from tests.support.clients import connected
from tests.support.handler_service import holds


@pytest.mark.parametrize(
    ("scheme", "host", "port", "name"),
    [
        ("https", "other.example", 443, "other.example"),
        ("http", "other.example", 443, "other.example:443"),
        ("https", "api.pay.example", None, "payments"),
        ("https", "api.pay.example", 8443, "admin"),
        ("http", "::1", 8080, "[::1]:8080"),
        ("http", "::1", 9000, "local"),
    ],
)
def test_a_dependency_s_name(scheme, host, port, name):
    hosts = {"payments": "*.pay.example", "admin": "api.pay.example:8443", "local": "[::1]:9000"}
    settings = Settings(dependencies={key: DependencySettings(hosts=(each,)) for key, each in hosts.items()})
    assert HttpTarget("GET", scheme, host, port).dependency(settings) == name


def test_an_httpx_transport_with_no_network(service):
    def answer(request):
        if request.url.path == "/slow":
            raise httpx.ReadTimeout("too slow")
        return httpx.Response(409, json={"code": "TAKEN", "title": "Taken", "status": 409})

    async def work(client):
        await client.fetch("http://api.invalid/taken")
        await client.fetch("http://api.invalid/slow")

    service.using("httpx", work, transport=httpx.MockTransport(answer))
    taken, slow = service.calls()
    holds(taken, dependency__name="api.invalid", failure__code="TAKEN")
    holds(slow, timeout__phase="read", timeout__budget_ms=5000, timeout__source="library_default")


def test_httpx_authentication_that_recovers(service, upstream):
    class Refreshing(httpx.Auth):
        def auth_flow(self, request):
            if (yield request).status_code == 401:
                yield request

    url = upstream.url("series", statuses="401,200")
    service.using("httpx", lambda client: client.fetch(url, "POST"), auth=Refreshing())
    assert [(call["retry.count"], call.get("retry.verdict")) for call in service.calls()] == [
        (0, "reauthenticate"),
        (1, None),
    ]


@pytest.mark.parametrize("library", ["httpx", "requests"])
def test_a_digest_challenge_is_no_failure(service, upstream, library):
    async def work(client):
        client.client.auth = (httpx.DigestAuth if library == "httpx" else requests.auth.HTTPDigestAuth)(
            "a", "b"
        )
        challenge = 'Digest realm="r", nonce="n", qop="auth"'
        await client.fetch(upstream.url("series", statuses="401,200", www_authenticate=challenge))

    service.using(library, work)
    assert (list(service.counts()), len(upstream.received)) == (["none"], 2)


def test_a_hook_s_own_network_error_is_not_the_call_s(service, upstream):
    def hook(response):
        raise RuntimeError("the audit log is down") from socket.gaierror()

    service.using("httpx", lambda client: client.fetch(upstream.reply()), hook=hook)
    assert service.counts() == {"none": 1}


def test_the_timeout_that_an_adapter_of_requests_supplies(service, upstream):
    class WithDefault(requests.adapters.HTTPAdapter):
        def send(self, request, **options):
            return super().send(request, **options | {"timeout": urllib3.Timeout(connect=2, read=0.05)})

    async def work(client):
        client.client.mount("http://", WithDefault())
        await client.fetch(upstream.url("stall"))

    service.using("requests", work)
    holds(service.failure(), timeout__budget_ms=50, timeout__source="set", timeout__phase="read")


def test_urllib3_s_own_retries(service, upstream):
    async def work(client):
        retries = urllib3.Retry(total=1, status_forcelist=[503])
        client.client.mount("http://", requests.adapters.HTTPAdapter(max_retries=retries))
        await client.fetch(upstream.reply(503))

    service.using("requests", work)
    holds(service.failure(), failure__cause="status", retry__verdict="never", retry__reason="retries_spent")


def test_the_raw_stream_of_requests(service, upstream):
    async def work(client):
        with await client.open(upstream.url("half", then="reset")) as response:
            response.raw.read()

    service.using("requests", work)
    holds(service.failure(), failure__cause="reset")
    holds(service.server(), dependency__name=upstream.name)


@pytest.mark.parametrize(
    ("how", "path"), [("fetch", "stall"), ("fetch", "half?then=stall"), ("stream", "half?then=stall")]
)
def test_the_total_limit_of_aiohttp(service, upstream, how, path):
    service.using("aiohttp", lambda client: getattr(client, how)(upstream.url(path), total=0.15), "POST")
    expected = {"failure__cause": "timeout", "timeout__phase": "deadline", "timeout__budget_ms": 150}
    holds(service.failure(), outcome="unknown", **expected)
    holds(service.server(), dependency__name=upstream.name, **expected)


def test_aiohttp_s_own_options(service, upstream):
    async def handler():
        async with aiohttp.ClientSession(f"http://{upstream.name}", raise_for_status=True) as session:
            await session.get("/reply", params={"status": 404}, headers=iter([("X-Mine", "1")]))

    assert service.handle(handler).status_code == 502
    assert upstream.received[0].headers["x-mine"] == "1"
    holds(service.failure(), failure__class="not_found", dependency__name=upstream.name)


def test_an_error_beside_an_open_aiohttp_response_is_not_its_own(service, upstream):
    async def work(client):
        async with await client.open(upstream.url("half", then="stall")):
            raise TimeoutError

    service.using("aiohttp", work)
    assert service.counts() == {"none": 1}


@pytest.mark.parametrize("library", ["httpx-async", "aiohttp"])
def test_a_body_that_breaks_after_its_request_was_answered(service, upstream, library):
    async def run():
        async def handler():
            response = await client.open(upstream.url("half", then="stall"), read=0.2)
            opened.extend((response, asyncio.create_task(client.drain(response))))
            await asyncio.sleep(0.01)

        async with connected(library) as client:
            await service.ask(handler)
            await asyncio.gather(opened[1], return_exceptions=True)
            await client.release(opened[0])

    opened = []
    asyncio.run(run())
    holds(service.server(), failure__class=None)
    assert service.counts() == {"dependency": 1}


@pytest.mark.parametrize("url", ["http://127.0.0.1:port/", "nonsense"])
def test_a_url_that_the_library_rejects(service, library, url):
    assert service.using(library, lambda client: client.fetch(url)).status_code in (500, 502)
    assert not errtrace.should_retry(service.error)
