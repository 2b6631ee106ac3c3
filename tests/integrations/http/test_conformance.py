"""What holds for every HTTP client: how each kind of failure is recorded."""

import asyncio
import json

import pytest
from opentelemetry.trace import SpanKind, StatusCode

import errtrace
from tests.support.clients import CLIENTS, HIGH_LEVEL, HTTPX, connected
from tests.support.handler_service import ID, holds
from tests.support.upstream import Upstream, backlogged, refusing, unresolvable, untrusted

SHORT = 0.1
QUOTA = {"error": {"message": "é", "type": "insufficient_quota", "param": None, "code": "insufficient_quota"}}
RPC_ERROR = {"jsonrpc": "2.0", "id": 1, "error": {"code": -32601, "message": "no such method"}}
REPEATED = ("dependency.name", "failure.cause", "retry.count", "timeout.")


with_hooks = pytest.mark.parametrize("library", HIGH_LEVEL)
#: urllib decodes nothing, leaves every body to the application, and follows no redirect that keeps a POST.
all_but_urllib = pytest.mark.parametrize("library", [name for name in CLIENTS if name != "urllib"])


@pytest.fixture(params=CLIENTS)
def library(request):
    return request.param


def raise_for_status(response):
    if isinstance(response, Exception):  # urllib's
        raise response
    if not hasattr(response, "raise_for_status"):  # urllib3 leaves this to its caller
        error = RuntimeError("the API said no")
        error.response = response
        raise error
    response.raise_for_status()


def assert_blamed(service, cause, verdict, outcome, budget=9000, phase=None, name=None):
    """One failed call, with exactly these attributes, which the SERVER span repeats."""
    __tracebackhide__ = True
    call, server = service.failure(), service.server()
    assert {k: v for k, v in call.items() if k not in ("retry.reason", "timeout.elapsed_ms")} == {
        "request_id": ID,
        "failure.class": "dependency",
        "failure.cause": cause,
        "retry.verdict": verdict,
        "retry.count": 0,
        "outcome": outcome,
        "dependency.name": name or call["dependency.name"],
        "timeout.budget_ms": budget,
        "timeout.source": "set",
        **({"timeout.phase": phase} if phase else {}),
    }
    assert call["retry.reason"]
    assert call["timeout.elapsed_ms"] >= (budget * 0.9 if phase else 0)
    repeated = {name: value for name, value in call.items() if name.startswith(REPEATED)}
    holds(server, failure__class="dependency", **repeated)
    assert service.counts()["dependency"] == 1
    (span,) = service.otel.failed_calls()
    assert span.status.status_code is StatusCode.ERROR
    assert span.attributes["error.type"]
    assert span.parent.span_id == service.otel.server().context.span_id
    assert errtrace.classify(service.error).verdict == verdict


def test_a_success(service, library, upstream):
    async def work(client):
        response = await client.fetch(upstream.reply(body={"error": None}), timeout=2)
        assert json.loads(await client.content(response)) == {"error": None}
        assert errtrace.classify(response) is None

    assert service.using(library, work).status_code == 200
    assert service.calls() == [
        {
            "dependency.name": upstream.name,
            "retry.count": 0,
            "timeout.budget_ms": 2000,
            "timeout.source": "set",
        }
    ]
    (span,) = service.otel.clients()
    assert (span.name, span.status.status_code) == ("GET", StatusCode.UNSET)
    assert not {"error.type", "http.request.resend_count"} & span.attributes.keys()
    assert 200 in (span.attributes.get("http.status_code"), span.attributes.get("http.response.status_code"))
    assert (
        f"-{span.context.trace_id:032x}-{span.context.span_id:016x}-"
        in upstream.received[0].headers["traceparent"]
    )
    assert service.counts() == {"none": 1}
    (used,) = service.otel.points("errtrace.callout.budget_used")
    assert used.count == 1
    assert 0 < used.sum < 1


def test_budgets_and_their_sources(service, library, upstream):
    async def work(client):
        await client.fetch(upstream.reply())
        await client.fetch(upstream.reply(), timeout=None)
        await client.fetch(upstream.reply(), timeout=5.0)
        await client.fetch(upstream.reply(), connect=1, read=3)

    service.using(library, work)
    default = dict.fromkeys(("requests", "urllib3", "urllib"), (None, "unbounded"))
    default["aiohttp"] = (300_000, "library_default")
    assert [(call.get("timeout.budget_ms"), call["timeout.source"]) for call in service.calls()] == [
        default.get(library, (5000, "library_default")),
        (None, "unbounded"),
        (5000, "set"),
        (1000 if library == "urllib" else 3000, "set"),
    ]


@pytest.mark.parametrize(
    ("server", "cause", "verdict"),
    [(refusing, "refused", "backoff"), (unresolvable, "dns", "backoff"), (untrusted, "tls", "never")],
)
def test_nothing_was_sent(service, library, server, cause, verdict):
    with server() as url:
        response = service.using(library, lambda client: client.fetch(url, "POST", timeout=9))
    assert_blamed(service, cause, verdict, "not_applied", name=url.split("/")[2])
    assert response.status_code == (503 if verdict == "backoff" else 502)


def test_tls_to_a_plain_server(service, library, upstream):
    service.using(library, lambda client: client.fetch(f"https://{upstream.name}/", "POST", timeout=9))
    assert_blamed(service, "tls", "never", "not_applied")


def test_connect_timeout(service, library):
    with backlogged() as url:
        response = service.using(library, lambda client: client.fetch(url, "POST", connect=SHORT), "POST")
    assert_blamed(service, "timeout", "backoff", "not_applied", 100, "connect")
    assert response.status_code == 504


def test_a_handshake_that_stalls_is_a_connect_timeout(service, library):
    with Upstream(mute=True) as mute:
        service.using(library, lambda client: client.fetch(f"https://{mute.name}/", "POST", connect=0.3))
    assert_blamed(service, "timeout", "backoff", "not_applied", 300, "connect")


@pytest.mark.parametrize(
    ("method", "headers", "verdict"),
    [("GET", {}, "backoff"), ("PUT", {}, "verify_first"), ("POST", {"Idempotency-Key": "k"}, "backoff")],
)
def test_read_timeout(service, library, upstream, method, headers, verdict):
    service.using(
        library, lambda client: client.fetch(upstream.url("stall"), method, headers=headers, read=SHORT)
    )
    assert_blamed(service, "timeout", verdict, "unknown", 100, "read", upstream.name)


@pytest.mark.parametrize(
    "library", [*HTTPX, "requests", "urllib3", "urllib"]
)  # aiohttp has no limit on writing
def test_write_timeout(service, library, upstream):
    body = bytes(16_000_000)
    service.using(library, lambda client: client.fetch(upstream.url("deaf"), "POST", body=body, write=SHORT))
    assert_blamed(service, "timeout", "verify_first", "unknown", 100, "write")


@pytest.mark.parametrize("library", [*HTTPX, "aiohttp", "urllib3"])  # the others have no limit on a pool
def test_pool_timeout(service, library, upstream):
    async def work(client):
        holder = await client.open(upstream.url("half", then="stall"))
        try:
            await client.fetch(upstream.reply(), "POST", pool=SHORT)
        finally:
            await client.release(holder)

    service.using(library, work, connections=1)
    assert_blamed(service, "pool", "backoff", "not_applied", 100, "pool")
    assert service.counts() == {"none": 1, "dependency": 1}


@pytest.mark.parametrize(
    ("path", "cause"), [("reset", "reset"), ("hang_up", "reset"), ("garbage", "protocol")]
)
@pytest.mark.parametrize(("method", "verdict"), [("GET", "backoff"), ("POST", "verify_first")])
def test_no_usable_reply(service, library, upstream, path, cause, method, verdict):
    service.using(library, lambda client: client.fetch(upstream.url(path), method, timeout=9))
    assert_blamed(service, cause, verdict, "unknown")
    assert len(service.calls()) == 1


@pytest.mark.parametrize("how", ["fetch", "stream"])
@pytest.mark.parametrize("then", ["stall", "reset", "hang_up"])
def test_a_body_that_breaks_off(service, library, upstream, how, then):
    url, limit = upstream.url("half", then=then), 0.25 if then == "stall" else 9
    service.using(library, lambda client: getattr(client, how)(url, method="POST", read=limit))
    cause, phase = ("timeout", "read") if then == "stall" else ("reset", None)
    assert_blamed(service, cause, "verify_first", "unknown", limit * 1000, phase, upstream.name)
    assert (len(service.calls()), service.counts()) == (1, {"dependency": 1})
    read_within = how == "fetch" and library != "urllib"
    assert service.otel.failed_calls()[0].kind is (SpanKind.CLIENT if read_within else SpanKind.INTERNAL)


@all_but_urllib
@pytest.mark.parametrize("how", ["fetch", "stream"])
def test_a_body_that_does_not_decompress(service, library, upstream, how):
    url = upstream.reply(body="this is not gzip", content_encoding="gzip")
    service.using(library, lambda client: getattr(client, how)(url, timeout=9))
    assert_blamed(service, "protocol", "backoff", "unknown", name=upstream.name)


@pytest.mark.parametrize(
    ("status", "kind", "verdict", "ours"),
    [
        (401, "authentication", "reauthenticate", 502),
        (404, "not_found", "never", 502),
        (429, "rate_limited", "after_delay", 503),
        (500, "dependency", "once", 502),
    ],
)
def test_a_status(service, library, upstream, status, kind, verdict, ours):
    async def work(client):
        wait = {"retry_after": 7} if status == 429 else {}
        raise_for_status(await client.fetch(upstream.reply(status, x_request_id="theirs", **wait)))

    response = service.using(library, work)
    holds(
        service.failure(),
        failure__class=kind,
        failure__cause="status",
        retry__verdict=verdict,
        retry__after_ms=7000 if status == 429 else None,
        dependency__request_id="theirs",
        timeout__phase=None,
    )
    assert service.otel.clients()[0].attributes["error.type"] == str(status)
    holds(service.server(), failure__class="dependency", dependency__name=upstream.name)
    assert (response.status_code, response.headers.get("retry-after")) == (ours, "7" if ours == 503 else None)
    assert service.counts() == {kind: 1}


@all_but_urllib
@pytest.mark.parametrize(
    ("encoding", "reply"),
    [
        ("utf-8", {"pause": 0.02}),
        ("utf-8-sig", {"zipped": 1}),
        ("utf-16", {"content_type": "text/html"}),
        ("cp1252", {"content_type": "application/json; charset=windows-1252"}),
    ],
)
def test_an_error_body_however_it_is_encoded(service, library, upstream, encoding, reply):
    body = json.dumps(QUOTA, ensure_ascii=False).encode(encoding)

    async def work(client):
        response = await client.fetch(upstream.reply(429, body=body, **reply))
        assert await client.content(response) == body

    assert service.using(library, work).status_code == 200
    holds(service.failure(), failure__code="insufficient_quota", retry__verdict="never")


def test_a_failure_inside_a_200(service, library, upstream):
    service.using(library, lambda client: client.fetch(upstream.reply(body=RPC_ERROR, pause=0.02), "POST"))
    holds(service.failure(), failure__class="not_found", failure__cause="body", failure__code="-32601")
    spans = 3 if library == "urllib" else 2  # its span has ended when the application reads the body
    assert (len(service.otel.spans()), service.counts()) == (spans, {"not_found": 1})


@all_but_urllib
@pytest.mark.parametrize(
    ("rules", "suspected"), [({}, "code=40013"), ({"success_field": "done", "success_values": ["yes"]}, None)]
)
def test_a_success_that_looks_like_a_failure(service, library, upstream, rules, suspected):
    service.settings = {"dependencies": {"theirs": {"hosts": [upstream.name], **rules}}}
    service.using(library, lambda client: client.fetch(upstream.reply(body={"code": 40013, "msg": "qx zv"})))
    holds(service.calls()[0], suspected_failure=suspected, failure__class=None)


@pytest.mark.parametrize("status", [200, 503])
def test_a_stream_is_left_alone(service, library, upstream, status):
    async def work(client):
        assert await client.stream(upstream.reply(status, body="x" * 5000, pause=0.02)) == b"x" * 5000

    assert service.using(library, work).status_code == 200
    assert (len(service.otel.spans()), service.counts()) == (
        2,
        {"none" if status == 200 else "dependency": 1},
    )


def test_a_stream_that_is_never_read_is_counted_with_its_request(service, library, upstream):
    async def run():
        async def handler():
            kept.append(await client.open(upstream.url("half", then="stall")))

        async with connected(library) as client:
            await service.ask(handler)
            assert (len(service.calls()), service.counts()) == (1, {"none": 1})
            await client.release(kept[0])

    kept = []
    asyncio.run(run())
    assert service.counts() == {"none": 1}


def test_a_redirect(service, library, upstream):
    url = upstream.reply(302, location=upstream.reply())
    assert service.using(library, lambda client: client.fetch(url)).status_code == 200
    hops = 1 if library in ("requests", "aiohttp") else 2
    assert (len(service.calls()), service.counts()) == (hops, {"none": hops})
    assert all("traceparent" in each.headers for each in upstream.received)


@all_but_urllib
@pytest.mark.parametrize(
    ("status", "verdict", "outcome"), [(303, "verify_first", "unknown"), (307, "backoff", "not_applied")]
)
def test_a_post_whose_redirect_leads_to_a_dead_host(service, library, upstream, status, verdict, outcome):
    with refusing() as dead:
        url = upstream.reply(status, location=dead)
        service.using(library, lambda client: client.fetch(url, "POST", body=b"{}", timeout=9))
    assert_blamed(service, "refused", verdict, outcome, name=dead.split("/")[2])


def test_redirects_without_end(service, library, upstream):
    service.using(library, lambda client: client.fetch(upstream.url("loop"), timeout=9))
    assert_blamed(service, "protocol", "never", "unknown")


@with_hooks
def test_a_hook_that_raises_for_the_status(service, library, upstream):
    work = lambda client: client.fetch(upstream.reply(503), timeout=9)  # noqa: E731
    assert service.using(library, work, hook=lambda response: response.raise_for_status()).status_code == 503
    assert_blamed(service, "status", "backoff", "not_applied")


@with_hooks
def test_a_hook_that_raises_its_own_error_for_the_status(service, library, upstream):
    def hook(response):
        raise RuntimeError("the API said no")

    service.using(library, lambda client: client.fetch(upstream.reply(503), timeout=9), hook=hook)
    assert_blamed(service, "status", "backoff", "not_applied")
    assert type(service.error) is RuntimeError


@with_hooks
def test_a_hook_that_crashes_on_a_success(service, library, upstream):
    def hook(response):
        raise KeyError("oops")

    assert service.using(library, lambda client: client.fetch(upstream.reply()), hook=hook).status_code == 500
    holds(service.server(), failure__class="internal", dependency__suspect=None)
    assert (len(service.calls()), service.counts()) == (1, {"none": 1})


def test_the_request_id_goes_only_where_a_setting_sends_it(service, library, upstream):
    with Upstream() as trusted:
        service.settings = {"dependencies": {"ours": {"hosts": [trusted.name], "forward_request_id": True}}}

        async def work(client):
            await client.fetch(upstream.reply())
            await client.fetch(trusted.reply(302, location=upstream.reply()))
            await client.fetch(trusted.reply(), headers={"x-request-id": "mine"})

        service.using(library, work)
    assert [each.headers.get("x-request-id") for each in trusted.received] == [ID, "mine"]
    assert [each.headers.get("x-request-id") for each in upstream.received] == [None, None]


def test_a_url_keeps_its_secrets(service, library, upstream):
    url = upstream.reply(401, token="s3cr3t")
    if library != "urllib":  # which would take the user for part of the host
        url = url.replace("//", "//me:hunter2@")
    service.using(library, lambda client: client.fetch(url))
    text = service.otel.clients()[0].to_json()
    assert "/reply" in text
    assert "s3cr3t" not in text
    assert "hunter2" not in text
