"""`errtrace demo` as a newcomer runs it."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time

import httpx
import pytest

from errtrace.model import attributes as names
from errtrace.reports.lookup import reports
from errtrace.reports.operation import Operation
from errtrace.sources.store import StoreSource
from tests.support.programs import eventually, running

DEMO = [sys.executable, "-m", "errtrace", "demo"]


def is_gone(group):
    try:
        os.killpg(group, 0)
    except ProcessLookupError:
        return True
    return False


def statuses(source):
    return [Operation(span).status for trace in source.traces(0, time.time_ns()) for span in trace]


@pytest.fixture(scope="module")
def once(tmp_path_factory):
    """The folder and output of a run among settings that are meant for another service."""
    folder = tmp_path_factory.mktemp("demo")
    (folder / "errtrace.toml").write_text('responses = "observe"\nexclude = ["*"]\n')
    with socket.create_server(("127.0.0.1", 0)) as bystander:
        address = f"http://127.0.0.1:{bystander.getsockname()[1]}"
        env = {"OTEL_EXPORTER_OTLP_ENDPOINT": address, "HTTP_PROXY": address, "ERRTRACE_FORMAT": "salesforce"}
        with running([*DEMO, "--once"], log=folder / "log", cwd=folder, env=env | {"COLUMNS": "130"}) as demo:
            assert demo.wait(90) == 0, (folder / "log").read_text()
            assert is_gone(demo.pid)
        bystander.setblocking(False)
        with pytest.raises(BlockingIOError):
            bystander.accept()
    return folder, (folder / "log").read_text()


def test_each_failure_is_shown_to_the_client_and_to_the_operator(once):
    folder, output = once
    seen = []
    for block in re.split(r"\n\d+\. ", output.partition("\n12. ")[0])[1:]:
        rows = [line.partition(" |") for line in block.splitlines()[2:]]
        client, operator = (" ".join(" ".join(row[side] for row in rows).split()) for side in (0, 2))
        request_id = re.search(r'"request_id": "(.*?)"', client)[1]
        (report,) = reports(StoreSource(folder / ".errtrace" / "traces.db"), request_id)
        body = json.loads(report.subject.text(names.RESPONSE_BODY))
        assert operator.startswith(report.sentence)
        assert client.startswith(str(body["status"]))
        assert f'"code": "{body["code"]}" "retry": "{body["retry"]}"' in client
        seen.append((body["status"], report.fault.failure_class, report.fault.dependency, body["retry"]))
    assert seen == [
        (400, "validation", None, "never"),
        (422, "validation", None, "never"),
        (401, "authentication", None, "reauthenticate"),
        (403, "authorization", None, "never"),
        (404, "not_found", None, "never"),
        (422, "domain", None, "never"),
        (409, "conflict", None, "never"),
        (504, "dependency", "sqlite", "verify_first"),
        (502, "dependency", "moderation", "verify_first"),
        (500, "internal", None, "verify_first"),
        (504, "dependency", "payments", "verify_first"),
    ]


def test_it_shows_what_no_status_code_does(once):
    _, output = once
    operator = " ".join(" ".join(line.partition(" |")[2] for line in output.splitlines()).split())
    assert "Already done: sqlite COMMIT (INSERT enrolments) May be done: payments POST /charges" in operator
    assert re.search(r"[Jj]ob refund.*account_suspended", operator)
    assert "Still running after 2 s: waiting on payments, which has no timeout, at enrolments.py" in operator


def test_it_ends_with_the_outage_and_the_crash_that_is_new(once):
    outage, crash = once[1].partition("What is broken")[2].splitlines()[2:4]
    assert re.search(r"12  moderation", outage)
    assert re.search(r"8  ZeroDivisionError.*new in 2\.3\.0", crash)


def test_the_printed_command_works_afterwards(once):
    folder, output = once
    command = shlex.split(re.search(r"(?m)^    (\S.*errtrace|errtrace) show .*", output)[0])
    shown = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    assert shown.startswith("Dependency failure: payments")
    assert "charging the fee" in shown


@pytest.mark.parametrize(
    "stop",
    [lambda pid: os.killpg(pid, signal.SIGINT), lambda pid: os.kill(pid, signal.SIGTERM)],
    ids=["ctrl-c", "sigterm"],
)
def test_it_ends_in_the_viewer_with_live_traffic_and_leaves_nothing(tmp_path, stop):
    log, temporary = tmp_path / "log", tmp_path / "temporary"
    temporary.mkdir()
    source = StoreSource(tmp_path / ".errtrace" / "traces.db")
    with running([*DEMO, "--port", 0], log=log, cwd=tmp_path, env={"TMPDIR": str(temporary)}) as demo:
        url = eventually(lambda: re.search(r"viewer: (\S+)", log.read_text()), 90)[1]
        request_id = re.search(r"errtrace show (\S+)", log.read_text())[1]
        assert "payments" in httpx.get(f"{url}requests/{request_id}", trust_env=False, timeout=30).text
        before = statuses(source).count(201)
        eventually(lambda: statuses(source).count(201) > before)
        stop(demo.pid)
        assert demo.wait(30) == 0
        assert is_gone(demo.pid)
    assert "Traceback" not in log.read_text()
    assert not list(temporary.iterdir())


def test_a_signal_during_start_up_leaves_no_process(tmp_path):
    with running(DEMO, log=tmp_path / "log", cwd=tmp_path, env={"TMPDIR": str(tmp_path)}) as demo:
        eventually(lambda: list(tmp_path.glob("errtrace-demo-*/reviews.log")), 90)
        demo.terminate()
        demo.wait(30)
        assert is_gone(demo.pid)
