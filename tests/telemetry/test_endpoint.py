"""`metrics_address` in one process. tests/stack has it under real servers."""

import contextlib
import json
import os
import signal
import socket
import sys

import pytest

from errtrace.model.settings import Address
from errtrace.settings import SettingsError, load
from errtrace.telemetry.endpoint.ledger import Ledger
from errtrace.telemetry.endpoint.root import Root
from tests.support.programs import eventually, free_port, listening, running
from tests.support.scraping import Scraper
from tests.support.service import ROOT

PROGRAM = """
import os, sys, time, errtrace
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.resources import Resource

resource = Resource.create({"deployment.environment": 'eu "1"', "process.command_args": "secret"})
theirs = MeterProvider(resource=resource)
errtrace.instrument(meter_provider=theirs)
assert "prometheus_client" not in sys.modules
for _ in range(200):
    with errtrace.job("export"):
        pass
errtrace.uninstrument()
errtrace.instrument(meter_provider=theirs)
with errtrace.job("export"):
    pass
while not os.path.exists("fork"):
    time.sleep(0.05)
if child := os.fork():
    print("forked:", child, flush=True)
time.sleep(120)
"""


@pytest.mark.parametrize(
    ("forms", "expected"),
    [
        (
            [9464, "9464", ":9464", " 127.0.0.1:9464", "http://127.0.0.1:9464/metrics", True, "on"],
            ("127.0.0.1", 9464),
        ),
        (["0.0.0.0:80", "*:80", "HTTP://0.0.0.0:80/", Address("0.0.0.0", 80)], ("0.0.0.0", 80)),
        (["[::1]:9464", "::1:9464", "http://[::1]:9464"], ("::1", 9464)),
        (["[::]:9464", ":::9464"], ("::", 9464)),
        (["off", "None", False, 0], None),
    ],
)
def test_spellings_of_an_address(forms, expected):
    assert {load(metrics_address=form).metrics_address for form in forms} == {expected}


@pytest.mark.parametrize("wrong", ["localhost", "70000", ":0", "https://a:1", "a:1/other", "a b:1"])
def test_a_wrong_address_is_refused(wrong):
    with pytest.raises(SettingsError, match="metrics_address"):
        load(metrics_address=wrong)


def program(folder, port, source=PROGRAM):
    (folder / "program.py").write_text(source)
    env = {"ERRTRACE_METRICS_ADDRESS": str(port), "TMPDIR": str(folder), "PYTHONPATH": str(ROOT)}
    return running([sys.executable, "program.py"], log=folder / "log", env=env, cwd=folder)


def test_a_service_from_a_taken_port_to_its_death(tmp_path):
    log, taken = tmp_path / "log", socket.create_server(("127.0.0.1", 0))
    scraper = Scraper(taken.getsockname()[1])
    with taken, program(tmp_path, scraper.port) as process, contextlib.ExitStack() as stack:
        eventually(lambda: "Address already in use" in log.read_text(), 60)
        taken.close()
        scraper.wait_for(201, "errtrace_jobs_total", deployment_environment_name='eu "1"')
        assert "secret" not in scraper.text

        for sent in [b"", b"GET /met", b"\xff\n\n", b"\n\n"] * 10:
            stack.enter_context(socket.create_connection(("127.0.0.1", scraper.port))).sendall(sent)
        (ledger,) = tmp_path.glob("errtrace-metrics-*/*/totals.json")
        ledger.write_text("")
        assert scraper.scrape()

        (tmp_path / "fork").touch()
        child = int(eventually(lambda: log.read_text().partition("forked:")[2].strip()))
        stack.callback(os.kill, child, signal.SIGKILL)
        process.kill()
        process.wait()
        eventually(lambda: not listening(scraper.port))
        with program(tmp_path, scraper.port, "import errtrace, time; errtrace.instrument(); time.sleep(120)"):
            Scraper(scraper.port).wait_for(0, "errtrace_jobs_total")
    assert "errtrace step" not in log.read_text()


def test_without_the_library_there_is_a_warning(tmp_path):
    source = "import sys, errtrace; sys.modules['prometheus_client'] = None; errtrace.instrument()"
    with program(tmp_path, free_port(), source) as process:
        assert process.wait(60) == 0
    assert "until errtrace[all] is installed" in (tmp_path / "log").read_text()


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    return Ledger(Root(), 9464)


def test_series_are_bounded_and_nothing_goes_uncounted(ledger):
    for worker in range(3):
        keys = (json.dumps({"errtrace.failure.class": "internal", "n": f"{worker}-{n}"}) for n in range(1000))
        assert ledger.add({"errtrace.failures": {key: [1] for key in keys}}, {})
    series = ledger.read().counts["errtrace.failures"]
    assert (len(series), sum(count for (count,) in series.values())) == (2001, 3000)


def test_a_later_service_with_the_same_process_id_starts_afresh(ledger):
    ledger.add({"errtrace.requests": {"{}": [1]}}, {})
    later = Root()
    later.birth += "0"
    assert (Ledger(Root(), 9464).read().counts, Ledger(later, 9464).read().counts) == (
        ledger.read().counts,
        {},
    )


@pytest.mark.parametrize("planted", ["link", "open"])
def test_a_folder_that_others_could_reach_is_not_used(ledger, tmp_path, planted):
    ledger._places[1:] = [tmp_path / "second"]
    (tmp_path / "second").mkdir()
    folder = tmp_path / f"errtrace-metrics-{os.geteuid()}"
    if planted == "link":
        folder.symlink_to(tmp_path)
    else:
        folder.mkdir()
        folder.chmod(0o755)
    assert ledger.folder().parents[1] == tmp_path / "second"


def test_only_the_ledgers_of_ended_services_are_removed(ledger):
    own, namespace = ledger.folder(), Root().namespace
    ended, living = (own.with_name(f"{namespace}-{pid}-1") for pid in (2**22 + 1, os.getpid()))
    for folder in (ended, living):
        folder.mkdir()
        os.utime(folder, (0, own.stat().st_mtime - 60))
    ledger.sweep()
    assert set(own.parent.iterdir()) == {own, living}
