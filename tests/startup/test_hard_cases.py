"""A store that is emptied, an endpoint that hangs, a scraped exporter and a reloader, in real processes."""

import contextlib
import os
import shutil
import socket
import sys

import httpx
import pytest

from errtrace.sources.store import StoreSource
from tests.startup.test_ways_in import run, stored
from tests.support.programs import eventually, free_port
from tests.support.service import GUNICORN, UVICORN, service

PLAIN = "tests.startup.services.plain"


def test_a_truncated_store_costs_a_warning_and_its_one_file_is_whole_after_a_stop(tmp_path):
    env = {"OTEL_BSP_SCHEDULE_DELAY": "20"}
    with service(tmp_path, f"{UVICORN} --lifespan off {PLAIN}:asgi", env=env) as running:
        for _ in range(3):
            for file in running.store.parent.glob("traces*"):
                with contextlib.suppress(FileNotFoundError):
                    os.truncate(file, 0)
            response = running.client.get("/bug")
            eventually(lambda: stored(running, response))  # noqa: B023
        last = running.client.get("/bug")
    assert running.log.read_text().count("was emptied") == 1
    copy = StoreSource(shutil.copy(running.store, tmp_path / "copy.db"))
    assert all(copy.find(each.headers["x-request-id"]) for each in (response, last))


def test_spans_that_an_exit_leaves_behind_are_counted(tmp_path):
    code = """
import errtrace, signal
from errtrace.runtime import process
process.EXIT_WAIT = 0.3
errtrace.instrument()
for _ in range(7):
    with errtrace.dependency("queue"):
        pass
signal.raise_signal(signal.SIGTERM)
"""
    with socket.create_server(("127.0.0.1", 0)) as silent:
        env = {"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{silent.getsockname()[1]}"}
        result = run(tmp_path, sys.executable, "-c", code, env=env, launcher=())
    assert result.stderr.count("dropped 7 spans") == 1, result.stderr


def test_prometheus_has_the_calls_of_start_up_and_the_requests_after_it(tmp_path):
    pytest.importorskip("opentelemetry.exporter.prometheus")
    port = free_port()
    env = {
        "OTEL_METRICS_EXPORTER": "prometheus",
        "OTEL_EXPORTER_PROMETHEUS_HOST": "127.0.0.1",
        "OTEL_EXPORTER_PROMETHEUS_PORT": str(port),
    }
    (tmp_path / "warm.py").write_text(
        f"import errtrace\nfrom {PLAIN} import wsgi\nwith errtrace.dependency('queue'): pass"
    )
    with service(tmp_path, f"{GUNICORN} warm:wsgi", env=env) as running:
        for _ in range(3):
            running.client.get("/status/200")
        lines = httpx.get(f"http://127.0.0.1:{port}/metrics").text.splitlines()

    def counts(name):
        return [float(line.split()[-1]) for line in lines if line.startswith(name) and '"none"' in line]

    assert counts("errtrace_callouts") == [1]
    assert counts("errtrace_requests") in ([2], [3])  # the last is counted just after it is answered


def test_the_store_sets_off_no_watcher_of_files(tmp_path):
    pytest.importorskip("watchfiles")
    code = """
import errtrace, pathlib, watchfiles
from errtrace.telemetry import providers
watcher = watchfiles.watch(".", rust_timeout=200, yield_on_timeout=True)
next(watcher)
with errtrace.dependency("queue"):
    pass
providers.flush()
pathlib.Path("app.py").touch()
print({pathlib.Path(path).name for _, path in next(changes for changes in watcher if changes)})
"""
    assert run(tmp_path, sys.executable, "-c", code).stdout == "{'app.py'}\n"
    assert (tmp_path / ".errtrace" / "traces.db").exists()
