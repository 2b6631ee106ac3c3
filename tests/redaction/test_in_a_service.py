"""A token in a request's path, followed through each framework to the log event and the exported spans."""

import json
import sqlite3
from contextlib import closing

import httpx
import pytest
from fastapi import FastAPI
from flask import Flask
from opentelemetry import trace
from starlette.applications import Starlette
from starlette.routing import Mount, Route
from werkzeug.test import Client

import errtrace
from errtrace.telemetry import providers
from tests.support.otlp import Receiver
from tests.telemetry.conftest import own_sdk  # noqa: F401
from tests.telemetry.shop import send

#: Only the route shows that this is a secret.
TOKEN = "tulips-in-may"
HOOK = "Xk9fQ2mZp7Lw4RtB8nVc3YhJ"
CARD = 4242424242424242
ORDER = "3f2b8c1e-9d4a-4e7b-a6c5-0f1e2d3c4b5a"
PATH = f"/accounts/{ORDER}/ann%40163.com/reset/{TOKEN}"


def reset(token: str):
    errtrace.annotate(paid_with=CARD, link=f"sent {token}")
    client = httpx.Client(transport=httpx.MockTransport(lambda request: httpx.Response(500)))
    with client, trace.get_tracer("shop").start_as_current_span(f"look up {token}"):
        client.get(f"http://mail.test/links/{token}")
        try:
            client.post(f"http://chat.test/hooks/{HOOK}").raise_for_status()
        except httpx.HTTPError as error:
            raise KeyError(token) from error


def with_fastapi():
    app = FastAPI()
    app.get("/accounts/{order}/{user}/reset/{token}")(reset)
    return send(errtrace.instrument(app), [PATH])[0]


def with_starlette():
    route = Route("/{order}/{user}/reset/{token}", lambda request: reset(request.path_params["token"]))
    return send(errtrace.instrument(Starlette(routes=[Mount("/accounts", routes=[route])])), [PATH])[0]


def flask_app():
    app = Flask("shop")
    app.get("/accounts/<order>/<user>/reset/<token>")(lambda order, user, token: reset(token))
    return app


def with_flask():
    return Client(errtrace.instrument(flask_app())).get(PATH, buffered=True)


def with_contrib():
    contrib = pytest.importorskip("opentelemetry.instrumentation.flask")
    app = flask_app()
    contrib.FlaskInstrumentor().instrument_app(app)
    return Client(errtrace.instrument(app)).get(PATH, buffered=True)


@pytest.mark.parametrize("destination", ["store", "otlp"])
@pytest.mark.parametrize("request_with", [with_fastapi, with_starlette, with_flask, with_contrib])
def test_secrets_in_paths_are_written_nowhere(own_sdk, tmp_path, monkeypatch, request_with, destination):  # noqa: F811
    with Receiver() as receiver:
        monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", "60000")
        if destination == "otlp":
            monkeypatch.setenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", f"{receiver.url}/v1/traces")
        assert request_with().status_code >= 500
        providers.flush()
        spans = "".join(body.decode("latin-1") for _, _, body in receiver.exports)
    if destination == "store":
        with closing(sqlite3.connect(tmp_path / ".errtrace" / "traces.db")) as db:
            spans = "".join(db.iterdump())
    for written in (spans, json.dumps(own_sdk)):
        assert ORDER in written
        assert "/reset/[redacted]" in written
        assert [each for each in (TOKEN, HOOK, str(CARD), "ann@", "ann%40") if each in written] == []
