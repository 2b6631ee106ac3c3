"""What is particular to urllib3 and urllib, and to the clients that are built on urllib3."""

import contextlib
import urllib.request

import httpx
import pytest
import requests
import urllib3

import errtrace
from tests.support.handler_service import holds
from tests.support.remotes import aws_endpoint as scripted

RETRY = urllib3.Retry(2, status_forcelist=[503], allowed_methods=None)


def with_urllib3(method, url, **options):
    with urllib3.PoolManager(retries=RETRY, timeout=9) as manager:
        return manager.request(method, url, **options)


def with_requests(method, url):
    with requests.Session() as session:
        session.mount("http://", requests.adapters.HTTPAdapter(max_retries=RETRY))
        return session.request(method, url, timeout=9)


def handle(service, work):
    async def handler():
        work()
        raise KeyError

    return service.handle(handler)


def test_each_attempt_of_retry_is_a_call(service, upstream):
    assert handle(service, lambda: with_urllib3("GET", upstream.reply(503))).status_code == 503
    assert [(call["retry.count"], call.get("retry.by")) for call in service.calls()] == [
        (0, None),
        (1, "urllib3"),
        (2, "urllib3"),
    ]
    holds(service.server(), dependency__name=upstream.name, dependency__status=503, retry__count=2)
    assert len({each.headers["traceparent"] for each in upstream.received}) == 3


def test_attempts_are_counted_outside_a_request(otel, upstream):
    errtrace.instrument()
    with urllib3.connection_from_url(upstream.reply(), retries=RETRY) as pool:
        assert pool.urlopen("GET", "/series?statuses=503,200").status == 200
    assert [span.attributes["errtrace.retry.count"] for span in otel.clients()] == [0, 1]


def test_requests_is_recorded_once_with_its_adapters_attempts(service, upstream):
    handle(service, lambda: with_requests("GET", upstream.url("series", statuses="503,503,200")))
    (call,) = service.calls()
    holds(call, retry__count=2, retry__by="urllib3")
    assert service.counts() == {"none": 1}


@pytest.mark.parametrize("send", [with_urllib3, with_requests])
def test_a_refusal_does_not_hide_an_earlier_attempts_write(service, upstream, send):
    handle(service, lambda: send("POST", scripted(upstream, "hang_up", (409, ""))))
    assert len(service.server()["effects.unknown"]) == 1
    holds(service.calls()[-1], outcome="unknown", retry__count=1)


def test_the_applications_headers_and_request_are_not_changed(otel, upstream):
    errtrace.instrument()
    headers, request = {"Traceparent": "mine"}, urllib.request.Request(upstream.reply())
    with_urllib3("GET", upstream.reply(), headers=headers)
    urllib.request.urlopen(request).close()
    assert (headers, upstream.received[0].headers["traceparent"]) == ({"Traceparent": "mine"}, "mine")
    assert "traceparent" in upstream.received[1].headers
    assert "traceparent" not in str(request.header_items()).lower()


def test_a_challenge_that_urllib_answers_is_no_failure(service, upstream):
    upstream.script = [("reply", {"status": 401, "www_authenticate": 'Basic realm="r"'}), ("reply", {})]
    passwords = urllib.request.HTTPBasicAuthHandler()
    passwords.add_password("r", upstream.url(""), "me", "made-up")
    handle(service, lambda: urllib.request.build_opener(passwords).open(upstream.url("scripted")).close())
    assert service.counts() == {"none": 2}


@pytest.mark.parametrize("errtrace_first", [False, True])
@pytest.mark.parametrize(
    ("library", "name"), [("urllib3", "URLLib3Instrumentor"), ("urllib", "URLLibInstrumentor")]
)
def test_contribs_span_is_added_to(service, upstream, library, name, errtrace_first):
    instrumentor = getattr(pytest.importorskip(f"opentelemetry.instrumentation.{library}"), name)()

    async def work(client):
        await client.fetch(upstream.reply(302, location=upstream.reply()))
        await client.fetch(upstream.reply(503))
        await client.fetch(upstream.url("hang_up"))

    if errtrace_first:
        errtrace.instrument()
    instrumentor.instrument()
    try:
        service.using(library, work)
    finally:
        instrumentor.uninstrument()
    assert {span.instrumentation_scope.name for span in service.otel.clients()} == {
        f"opentelemetry.instrumentation.{library}"
    }
    hops = [None, None] if library == "urllib3" else [None]
    assert [call.get("failure.cause") for call in service.calls()] == [*hops, "status", "reset"]
    assert {call["dependency.name"] for call in service.calls()} == {upstream.name}
    assert service.counts() == {"none": 2, "dependency": 2}


def test_exporters_are_not_recorded(otel, upstream):
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter

    errtrace.instrument()
    exporter = OTLPSpanExporter(upstream.reply(body=""))
    exporter.export([])
    exporter.shutdown()
    with_urllib3("POST", upstream.reply(), headers={"X-Sentry-Auth": "Sentry sentry_key=made-up"})
    assert (len(upstream.received), otel.spans(), otel.counts("errtrace.callouts")) == (2, [], {})


def test_classify_needs_no_instrumentation(upstream):
    assert errtrace.classify(with_urllib3("GET", upstream.reply())) is None
    assert errtrace.classify(with_urllib3("GET", upstream.reply(404))).failure_class == "not_found"
    with urllib.request.urlopen(upstream.reply()) as response:
        assert errtrace.classify(response) is None
    with pytest.raises(urllib.error.HTTPError) as caught:
        urllib.request.urlopen(upstream.reply(429, retry_after=3))
    with contextlib.closing(caught.value):
        assert errtrace.classify(caught.value).retry_after == 3
        assert caught.value.read() == b"{}"


def test_a_transport_within_the_process_has_no_budget(service):
    transport = httpx.MockTransport(lambda request: httpx.Response(200))
    service.using("httpx", lambda client: client.fetch("http://inside/", timeout=None), transport=transport)
    holds(service.calls()[0], timeout__source="unknown", timeout__budget_ms=None)


def test_an_sdks_own_retry_is_named(service, upstream):
    async def work(client):
        for turn in "01":
            headers = {"User-Agent": "OpenAI/Python", "X-Stainless-Retry-Count": turn}
            await client.fetch(upstream.reply(503), headers=headers)

    service.using("httpx", work)
    assert [call.get("retry.by") for call in service.calls()] == [None, "openai"]
