import io
import json
import sys

import pytest

from errtrace.cli import audit as command
from errtrace.model import attributes as names
from tests.support.cli import invoke
from tests.support.recorded import ago, call, request, write
from tests.support.tempo import tempo

BARE = {names.TIMEOUT_SOURCE: "library_default", names.TIMEOUT_BUDGET_MS: 5000}


def audit(*arguments):
    return invoke("audit", *arguments, color=True)


def test_findings_name_the_place_and_a_sample_and_fail_the_build(tmp_path):
    server = request("req-7", at=ago(120))
    store = write(tmp_path / "traces.db", [server, call(server, more=BARE)])
    result = audit("--store", store)
    assert result.exit_code == 1
    assert (
        "shop: POST /orders -> payments\n    1 time: the library's default of 5 s; request req-7"
        in result.output
    )
    result = audit("--store", store, "--json")
    document = json.loads(result.output)
    [finding] = document["findings"]
    assert (result.exit_code, document["requests"], document["calls"], document["complete"]) == (
        1,
        1,
        1,
        True,
    )
    expected = {"check": "no_timeout", "route": "/orders", "dependency": "payments", "request_id": "req-7"}
    assert finding.items() >= expected.items()
    for arguments, words in [
        (("--ignore", "no_timeout"), "No findings in 1 request and 1 call"),
        (("--ignore", "No-Timeout", "--since", "2020-01-01"), "1 call since 2020-01-01 00:00:00"),
        (("--since", "1m"), "Nothing to audit"),
        (("--service", "other", "--since", "1e300"), "Nothing to audit"),
    ]:
        result = audit("--store", store, *arguments)
        assert result.exit_code == 0 and words in result.output


def test_recorded_text_is_inert(tmp_path):
    active = "\x1b[2J\x9b\u202e\r\n"
    server = request(active, route=active, service=active, more={"http.request.method": active})
    store = write(tmp_path / "traces.db", [server, call(server, active, more=BARE)])
    for output in (audit("--store", store).output, audit("--store", store, "--json").output):
        assert output.count("[2J") == 5
        assert not any(part in output for part in ("\x1b[2J", "\x9b", "\u202e", "\r"))


def test_traffic_that_could_not_be_read_does_not_pass(tmp_path):
    assert audit("--store", tmp_path / "missing.db").exit_code == 3
    moment = ago(30)
    with tempo([request("a", "conflict", at=moment) for _ in range(110)]) as url:
        result = audit("--tempo", url)
    assert result.exit_code == 3 and "left out" in result.output


@pytest.mark.parametrize(
    ("terminal", "patience", "drawn"), [(True, 0, True), (True, 60, False), (False, 0, False)]
)
def test_a_progress_bar_appears_on_a_terminal_after_a_wait(monkeypatch, terminal, patience, drawn):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(command, "_PATIENCE", patience)
    with command._progress_bar() as progress:
        if progress:
            progress(0.4)
    assert ("40%" in screen.getvalue() and "100%" in screen.getvalue()) == drawn
