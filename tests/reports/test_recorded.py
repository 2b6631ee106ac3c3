"""Reports on traffic that two real services recorded."""

import sys
from pathlib import Path

import httpx
import pytest

from errtrace.reports import details
from errtrace.reports.lookup import reports
from errtrace.sources.store import StoreSource
from errtrace.viewer.waterfall import draw
from tests.support.programs import free_port, running

PATHS = {
    "invalid": "/orders",
    "downstream-bug": "/relay/bug",
    "retried": "/relay/relay/nowhere?attempts=2",
    "stalled": "/download",
    "background": "/later",
    "timeout": "/relay/slow?timeout=0.3",
}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """By request ID, the report and the response. front calls back, and nothing listens behind back."""
    folder = tmp_path_factory.mktemp("recorded")
    front, back, nobody = free_port(), free_port(), free_port()

    def service(name, port, following):
        server = [sys.executable, "-m", "uvicorn", "--app-dir", Path(__file__).parent, "relay_service:app"]
        command = [sys.executable, "-m", "errtrace", "run", "--service", name, "--", *server, "--port", port]
        env = {"NEXT": f"http://127.0.0.1:{following}"}
        return running(command, log=folder / f"{name}.log", port=port, env=env, cwd=folder)

    with service("back", back, nobody), service("front", front, back):
        responses = {
            name: httpx.post(
                f"http://127.0.0.1:{front}{path}",
                json={"quantity": "many"},
                headers={"x-request-id": name},
                trust_env=False,
                timeout=30,
            )
            for name, path in PATHS.items()
        }
    source = StoreSource(folder / ".errtrace" / "traces.db")
    return {name: (*reports(source, name), response) for name, response in responses.items()}


@pytest.mark.parametrize(
    ("name", "opening"),
    [
        ("invalid", "Validation failure: quantity (INVALID_TYPE), sku (REQUIRED); do not retry"),
        ("downstream-bug", "Dependency failure: next answered 500, with the root cause in back: KeyError"),
        ("background", "Internal failure in background work: KeyError ('price'); the client had its 202"),
        ("timeout", "Dependency failure: next, read timeout at 300 of 300 ms"),
    ],
)
def test_the_sentence(recorded, name, opening):
    assert recorded[name][0].sentence.startswith(opening)


def test_the_clients_view_is_what_the_client_got(recorded):
    report, response = recorded["timeout"]
    assert (report.to_json()["status"], report.to_json()["response"]["body"]) == (504, response.text)


def test_a_call_that_was_served_after_we_gave_up(recorded):
    assert "back answered 200" in next(details.notes(recorded["timeout"][0]))


def test_retries_are_grouped_and_followed_without_the_frameworks_stages(recorded):
    report = recorded["retried"][0]
    assert "root cause in back: next, connection refused" in report.sentence
    rows = [(row.op.span.service, row.depth, len(row.attempts)) for row in report.rows(50)[0]]
    assert rows == [("front", 0, 0), *[("front", 1, 2), ("back", 2, 0), ("back", 3, 0)] * 2]
    assert [bar.indent for bar in draw(report).bars] == [0, 2, 3, 4, 2, 3, 4]


def test_a_stalled_body_leads_to_the_service_that_sent_it(recorded):
    assert [op.span.service for op in recorded["stalled"][0].trail] == ["front", "front", "back"]


def test_the_place_of_a_crash_is_in_the_applications_code(recorded):
    assert "relay_service.py" in dict(details.facts(recorded["timeout"][0]))["Raised at"]
