"""Run as a program, as Sentry and Logfire cannot be undone. Both keep everything in memory.

Arguments: the vendor, and "first" or "last" for errtrace's place in the set-up.
"""

import json
import sys

import errtrace

vendor, place = sys.argv[1:]
if place == "first":
    errtrace.instrument()

# ruff: noqa: E402
import flask
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from starlette.responses import PlainTextResponse

from tests.integrations.frameworks import apps, django_site, servers

exporter, issues = InMemorySpanExporter(), []
if vendor == "sentry":
    import sentry_sdk
    from sentry_sdk.transport import Transport

    class Kept(Transport):
        def capture_envelope(self, envelope):
            if event := envelope.get_event():
                issues.append(
                    event.get("exception", {"values": [{"type": "log line"}]})["values"][-1]["type"]
                )

    sentry_sdk.init("http://key@127.0.0.1:9/1", transport=Kept, traces_sample_rate=1.0)
    trace.set_tracer_provider(provider := TracerProvider())
    provider.add_span_processor(SimpleSpanProcessor(exporter))
else:
    import logfire

    processors = [SimpleSpanProcessor(exporter)]
    logfire.configure(send_to_logfire=False, console=False, additional_span_processors=processors)


class Catching:
    def __init__(self, app):
        self.app = app

    async def __call__(self, scope, receive, send):
        try:
            await self.app(scope, receive, send)
        except apps.scenes.Legacy:
            await PlainTextResponse("caught", 400)(scope, receive, send)


made = {"fastapi": apps.fastapi_app(), "starlette": apps.starlette_app(), "flask": apps.flask_app()}
made["fastapi"].add_middleware(Catching)
if vendor == "logfire":
    for name, app in made.items():
        getattr(logfire, f"instrument_{name}")(app)
    logfire.instrument_django()
made["django"] = django_site.wsgi_app()

found = {}
with servers.asgi_site() as asgi, servers.wsgi_site() as wsgi:
    for name, app in made.items():
        site = wsgi if isinstance(app, flask.Flask | django_site.WSGIHandler) else asgi
        site.serve(app if place == "first" else errtrace.instrument(app))
        for path in ("/do/ok", "/do/conflict", "/do/duplicate", "/do/crash", "/abort/503", "/do/legacy"):
            exporter.clear()
            issues.clear()
            response = site.get(path)
            spans = [
                [span.attributes.get("errtrace.failure.class"), span.status.is_ok]
                for span in exporter.get_finished_spans()
                if span.kind is trace.SpanKind.SERVER
                and span.attributes.get("logfire.span_type") != "pending_span"
                if span.attributes.get("errtrace.request_id") in (None, response.headers["x-request-id"])
            ]
            ours = response.headers["content-type"] == "application/problem+json"
            found[f"{name} {path}"] = [response.status_code, ours, spans, list(issues)]
print(json.dumps(found))
