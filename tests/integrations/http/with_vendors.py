"""Sets errtrace, Logfire and Sentry up in the order given, calls a URL with each client, and reports."""

import asyncio
import json
import sys

import aiohttp
import httpx
import logfire
import requests
import sentry_sdk
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.trace import SpanKind
from sentry_sdk.integrations.aiohttp import AioHttpIntegration
from sentry_sdk.integrations.httpx import HttpxIntegration

import errtrace
from errtrace.runtime.guard import faults

order, url = sys.argv[1:]
exporter, reader = InMemorySpanExporter(), InMemoryMetricReader()


class Nowhere(sentry_sdk.Transport):
    def capture_envelope(self, envelope):
        pass


def set_up_logfire():
    logfire.configure(
        send_to_logfire=False,
        console=False,
        additional_span_processors=[SimpleSpanProcessor(exporter)],
        metrics=logfire.MetricsOptions(additional_readers=[reader]),
    )
    logfire.instrument_httpx()
    logfire.instrument_requests()
    logfire.instrument_aiohttp_client()


def set_up_sentry():
    sentry_sdk.init(
        "http://key@localhost:1/1",
        transport=Nowhere,
        traces_sample_rate=1.0,
        auto_enabling_integrations=False,
        integrations=[HttpxIntegration(), AioHttpIntegration()],
    )


async def call():
    httpx.get(url)
    requests.get(url)
    async with aiohttp.ClientSession() as session, session.get(url) as response:
        await response.read()


for name in order.split(","):
    {"errtrace": errtrace.instrument, "logfire": set_up_logfire, "sentry": set_up_sentry}[name]()
asyncio.run(call())

spans = [span for span in exporter.get_finished_spans() if span.kind is SpanKind.CLIENT]
metrics = [m for scope in reader.get_metrics_data().resource_metrics[0].scope_metrics for m in scope.metrics]
report = {
    "spans": [span.attributes.get("errtrace.failure.class") for span in spans],
    "counted": sum(p.value for m in metrics if m.name == "errtrace.callouts" for p in m.data.data_points),
    "faults": faults,
}
print(json.dumps(report))
