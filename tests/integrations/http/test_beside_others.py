"""One CLIENT span and one count a call, whatever else instruments the client."""

import asyncio
import contextlib
import json
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import requests
from opentelemetry.instrumentation import httpx as stock_httpx
from opentelemetry.instrumentation.aiohttp_client import AioHttpClientInstrumentor
from opentelemetry.instrumentation.requests import RequestsInstrumentor
from opentelemetry.instrumentation.urllib3 import URLLib3Instrumentor
from opentelemetry.instrumentation.utils import suppress_http_instrumentation, suppress_instrumentation
from opentelemetry.sdk.trace.sampling import ALWAYS_OFF

import errtrace
from tests.support.clients import TLS, connected
from tests.support.handler_service import holds
from tests.support.telemetry import facts

STOCK = [
    ("httpx", stock_httpx.HTTPXClientInstrumentor),
    ("httpx-async", stock_httpx.HTTPXClientInstrumentor),
    ("requests", RequestsInstrumentor),
    ("requests", URLLib3Instrumentor),
    ("aiohttp", AioHttpClientInstrumentor),
]
if hasattr(stock_httpx, "HTTPX2ClientInstrumentor"):
    STOCK += [(name, stock_httpx.HTTPX2ClientInstrumentor) for name in ("httpx2", "httpx2-async")]
either_order = pytest.mark.parametrize("errtrace_first", [True, False], ids=["after", "before"])


def on_request(span, *details):
    span.set_attribute("mine.request", True)


def on_response(span, *details):
    span.set_attribute("mine.response", True)


async def on_request_async(*details):
    on_request(*details)


async def on_response_async(*details):
    on_response(*details)


HOOKS = {"request_hook": on_request, "response_hook": on_response}
ASYNC_HOOKS = {"async_request_hook": on_request_async, "async_response_hook": on_response_async}


@contextlib.contextmanager
def stock(instrumentor, errtrace_first, **options):
    if errtrace_first:
        errtrace.instrument()
    instrumentor().instrument(skip_dep_check=True, **(HOOKS | ASYNC_HOOKS | options))
    errtrace.instrument()
    try:
        yield
    finally:
        layers = [instrumentor().uninstrument, errtrace.uninstrument]
        for take_off in layers if errtrace_first else reversed(layers):
            take_off()


def three_calls(upstream, prepare=lambda client: None):
    async def work(client):
        prepare(client.client)
        await client.fetch(upstream.reply())
        await client.fetch(upstream.reply(503))
        await client.fetch(upstream.url("half", then="hang_up"))

    return work


def assert_three_spans(service, upstream, hooks=True):
    spans = service.otel.clients()
    assert [facts(span).get("failure.cause") for span in spans] == [None, "status", "reset"]
    for span, received in zip(spans, upstream.received, strict=True):
        assert f"{span.context.span_id:016x}" in received.headers["traceparent"]
        assert span.attributes["errtrace.dependency.name"] == upstream.name
        assert ("mine.request" in span.attributes) == hooks
    assert ["mine.response" in span.attributes for span in spans[:2]] == [hooks, hooks]
    assert (len(service.otel.spans()), service.counts()) == (4, {"none": 1, "dependency": 2})


@either_order
@pytest.mark.parametrize(("library", "instrumentor"), STOCK)
def test_a_global_instrumentor(service, upstream, library, instrumentor, errtrace_first):
    with stock(instrumentor, errtrace_first):
        service.using(library, three_calls(upstream))
    assert_three_spans(service, upstream)


@either_order
def test_the_instrumentors_of_requests_and_urllib3_together(service, upstream, errtrace_first):
    with stock(URLLib3Instrumentor, False), contextlib.ExitStack() as stack:
        errtrace.uninstrument()
        stack.enter_context(stock(RequestsInstrumentor, errtrace_first))
        service.using("requests", three_calls(upstream))
    assert_three_spans(service, upstream)


def test_an_instrumentor_that_is_turned_off_under_errtrace(service, upstream):
    with stock(RequestsInstrumentor, errtrace_first=False):
        RequestsInstrumentor().uninstrument()
        service.using("requests", three_calls(upstream))
    RequestsInstrumentor()._uninstrument()
    assert_three_spans(service, upstream, hooks=False)


@pytest.mark.parametrize("how", ["instrument_client", "transport"])
def test_one_instrumented_httpx_client(service, upstream, how):
    def prepare(client):
        if how == "transport":
            client._transport = stock_httpx.SyncOpenTelemetryTransport(client._transport, **HOOKS)
        else:
            stock_httpx.HTTPXClientInstrumentor.instrument_client(client, **HOOKS)

    service.using("httpx", three_calls(upstream, prepare))
    assert_three_spans(service, upstream)


class Wrapping(httpx.BaseTransport):
    def __init__(self):
        self.inner = httpx.HTTPTransport(verify=TLS)

    def handle_request(self, request):
        return self.inner.handle_request(request)

    def close(self):
        self.inner.close()


class Extending(httpx.HTTPTransport):
    def __init__(self):
        super().__init__(verify=TLS)

    def handle_request(self, request):
        return super().handle_request(request)


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize("transport", [Wrapping, Extending])
def test_a_custom_transport(service, upstream, transport, traced):
    with stock(stock_httpx.HTTPXClientInstrumentor, True) if traced else contextlib.nullcontext():
        service.using("httpx", three_calls(upstream), transport=transport())
    assert_three_spans(service, upstream, hooks=traced)


@pytest.mark.parametrize(("library", "instrumentor"), STOCK)
def test_an_unsampled_call_is_counted_and_blamed(service, upstream, library, instrumentor):
    service.otel.tracer_provider.sampler = ALWAYS_OFF
    with stock(instrumentor, errtrace_first=True):
        service.using(library, three_calls(upstream))
    assert (service.otel.spans(), service.counts()) == ([], {"none": 1, "dependency": 2})
    assert upstream.name in service.otel.logs[-1].values()


@either_order
def test_a_call_from_inside_a_hook_of_requests(service, upstream, errtrace_first):
    with stock(RequestsInstrumentor, errtrace_first):
        hook = lambda response: requests.head(upstream.reply(401, body=""))  # noqa: E731
        service.using("requests", lambda client: client.fetch(upstream.reply()), hook=hook)
    assert [call.get("failure.class") for call in service.calls()] == ["authentication", None]


@either_order
def test_a_url_that_the_instrumentor_excludes_gets_no_span(service, upstream, errtrace_first):
    with stock(RequestsInstrumentor, errtrace_first, excluded_urls="reply"):
        service.using("requests", lambda client: client.fetch(upstream.reply()))
    assert service.calls() == []


def test_a_request_hook_that_raises_leaves_one_client_span(service, upstream):
    with stock(stock_httpx.HTTPXClientInstrumentor, True, request_hook=lambda *details: 1 / 0):
        service.using("httpx", lambda client: client.fetch(upstream.reply()))
    assert len(service.calls()) == 1
    holds(service.server(), failure__class="internal")


@pytest.mark.parametrize("suppress", [suppress_instrumentation, suppress_http_instrumentation])
def test_a_suppressed_call_is_left_alone(otel, library, upstream, suppress):
    async def run():
        async with connected(library) as client:
            with suppress():
                await client.fetch(upstream.reply(500))

    errtrace.instrument()
    asyncio.run(run())
    assert (otel.spans(), otel.counts("errtrace.callouts")) == ([], {})
    assert "traceparent" not in upstream.received[0].headers


@pytest.mark.parametrize("order", ["errtrace,logfire,sentry", "sentry,logfire,errtrace"])
def test_logfire_and_sentry(upstream, order, tmp_path):
    """In a process of its own, as neither can be taken out again."""
    command = [sys.executable, Path(__file__).with_name("with_vendors.py"), order, upstream.reply(503)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {"spans": ["dependency"] * 3, "counted": 3, "faults": {}}
    for each in upstream.received:
        assert {"traceparent", "sentry-trace"} <= each.headers.keys()
