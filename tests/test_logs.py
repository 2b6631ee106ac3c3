import json
import logging

import pytest
import structlog
from werkzeug.test import Client

import errtrace
from errtrace.logs import IdFilter, add_ids
from tests.integrations.frameworks import apps, scenes


@pytest.fixture
def client(otel):
    return Client(errtrace.instrument(apps.flask_app()))


def own_lines():
    record = logging.makeLogRecord({})
    assert IdFilter().filter(record)
    return {"event": add_ids(None, "info", {}), "record": [record.request_id, record.trace_id]}


def test_the_applications_lines_get_both_ids(client, otel, monkeypatch):
    monkeypatch.setitem(scenes.SCENES, "log", own_lines)
    response = client.get("/do/log")
    ids = [response.headers["x-request-id"], f"{otel.server().context.trace_id:032x}"]
    assert response.json == {"event": {"request_id": ids[0], "trace_id": ids[1]}, "record": ids}
    assert own_lines() == {"event": {}, "record": ["-", "-"]}


def test_a_lines_own_values_stay(client, monkeypatch):
    monkeypatch.setitem(scenes.SCENES, "log", lambda: add_ids(None, "info", {"request_id": "mine"}))
    assert client.get("/do/log").json["request_id"] == "mine"


def test_without_structlog_the_event_goes_through_logging(client, caplog):
    structlog.reset_defaults()
    with caplog.at_level(logging.INFO, "errtrace.failures"):
        response = client.get("/do/conflict")
    (record,) = caplog.records
    event, _, facts = record.getMessage().partition(" ")
    assert (event, record.levelname) == ("request_failed", "INFO")
    assert json.loads(facts)["request_id"] == response.headers["x-request-id"]
    assert not structlog.is_configured()
