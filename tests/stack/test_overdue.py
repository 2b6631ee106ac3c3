"""Requests that hang under real servers, whose workers are then killed."""

import contextlib
import os
import shutil
import signal
import socket

import pytest

from errtrace.sources.store import StoreSource
from tests.support import hanging_service
from tests.support.otlp import Receiver
from tests.support.programs import eventually
from tests.support.service import GUNICORN, UVICORN, service

pytest.importorskip("gevent")
pytest.importorskip("pyuwsgi")

#: By path, the function in which the request waits.
THREADS = {"sync/pay": "pay", "sync/take_twice": "take_twice", "sync/hand_to_pool": "take_twice"}
TASKS = {
    "async/pay_async": "pay_async",
    **{f"async/{name}": "take_twice_async" for name in ("take_twice_async", "group", "iterate")},
}
ASYNCIO = THREADS | TASKS
ASYNCIO |= {"async/beside_a_helper": "take_twice_async", "async/gather": "take_twice_async"}
ASYNCIO |= {"async/to_thread": "take_twice", "async/executor": "take_twice"}
GREENLETS = THREADS | {"sync/hand_to_pool": "hand_to_pool"}
UWSGI = "uwsgi --http-socket 127.0.0.1:{port} --module shop:app --need-app --master --die-on-term"
UNSAMPLED = "traceparent: 00-%032x-00f067aa0ba902b7-00\r\n"


class Shop:
    def __init__(self, running, connections):
        self.running, self._connections = running, connections
        running.client.get("/pid").raise_for_status()

    def ask(self, path, request_id=None, headers=""):
        """Send a request and wait for nothing. Its ID is its path, unless one is given."""
        address = ("127.0.0.1", self.running.client.base_url.port)
        connection = self._connections.enter_context(socket.create_connection(address, 60))
        headers += f"X-Request-ID: {request_id or path.replace('/', '-')}\r\n"
        connection.sendall(f"GET /{path} HTTP/1.1\r\nHost: shop\r\n{headers}\r\n".encode())
        return connection

    def spans(self, path):
        with contextlib.suppress(Exception):  # until there is a store
            return StoreSource(self.running.store).find(path.replace("/", "-"))[0]
        return []

    def report(self, path):
        def found():
            return [each.attributes for each in self.spans(path) if each.attributes.get("errtrace.overdue")]

        (attributes,) = eventually(found, what=f"the report of {path}")
        return {name.removeprefix("errtrace."): value for name, value in attributes.items()}


def kill(running):
    """The server and its workers, which are a process group of their own."""
    if running.process.poll() is None:
        os.killpg(running.process.pid, signal.SIGKILL)
        running.process.wait()


@contextlib.contextmanager
def shop(folder, command, framework, **env):
    shutil.copy(hanging_service.__file__, folder / "shop.py")
    with socket.create_server(("127.0.0.1", 0)) as silent, contextlib.ExitStack() as connections:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        env = {"FRAMEWORK": framework, "SILENT_URL": url, "ERRTRACE_OVERDUE_AFTER": "1s", **env}
        with service(folder, command, env=env) as running:
            try:
                yield Shop(running, connections)
            finally:
                kill(running)
    assert "errtrace step" not in running.log.read_text()


@pytest.mark.parametrize(
    ("command", "framework", "places", "blocker"),
    [
        (f"{GUNICORN} --threads 8 --preload shop:app", "flask", THREADS, None),
        (f"{UWSGI} --threads 8", "flask", THREADS, None),
        (f"{GUNICORN} -k gevent shop:app", "flask", GREENLETS, ("sync/spin", "spin")),
        (f"{UVICORN} --loop asyncio shop:app", "fastapi", ASYNCIO, ("async/block", "take_twice")),
        (f"{UVICORN} shop:app", "django", ASYNCIO, ("async/block", "take_twice")),
        ("hypercorn -b 127.0.0.1:{port} -k trio shop:app", "fastapi", TASKS, ("async/block", "take_twice")),
    ],
    ids=["threads", "uwsgi", "gevent", "fastapi", "django", "trio"],
)
def test_reports_say_where_requests_wait_and_survive_a_kill(tmp_path, command, framework, places, blocker):
    env = {"ERRTRACE_KEEP_SUCCESSES": "0", "OTEL_BSP_SCHEDULE_DELAY": "600000"}
    with shop(tmp_path, command, framework, **env) as site:
        for number, path in enumerate(places, 1):
            site.ask(path, headers=UNSAMPLED % number if number % 2 else "")
        for path in places:
            site.report(path)
        if blocker:
            site.ask(blocker[0])
            assert site.report(blocker[0])["overdue.blocked_by"].endswith(f" in {blocker[1]}")
        eventually(
            lambda: site.running.log.read_text().count("request_overdue") == len(places) + bool(blocker)
        )
        kill(site.running)
        reports = {path: site.report(path) for path in places}
    assert {path: each["overdue.at"].rpartition(" in ")[2] for path, each in reports.items()} == places
    for path, report in reports.items():
        assert report["overdue.at"].rpartition("/")[2].startswith("shop.py:")
        assert "failure.class" not in report
        assert (report.get("timeout.source") == "unbounded") == ("pay" in path)


def test_the_counter_is_sent_at_once_and_counts_a_whole_stampede(tmp_path):
    with Receiver() as receiver:
        env = {"OTEL_EXPORTER_OTLP_ENDPOINT": receiver.url, "OTEL_METRIC_EXPORT_INTERVAL": "600000"}
        with shop(tmp_path, f"{GUNICORN} -k gevent shop:app", "flask", **env) as site:
            for number in range(400):
                site.ask("sync/take_twice", f"stampede-{number}")
            eventually(lambda: receiver.totals("errtrace.overdue", "http.route") == {"/sync/<name>": 400})
            eventually(lambda: len(receiver.spans("internal")) == 400)
            site.ask("sync/spin")  # blocks the hub
            eventually(lambda: receiver.totals("errtrace.overdue", "http.route") == {"/sync/<name>": 401})


@pytest.mark.parametrize("worker", ["--threads 2", "-k gevent"])
def test_the_applications_own_tracer_provider_is_flushed(tmp_path, worker):
    with Receiver() as receiver:
        env = {"OWN_TRACING": f"{receiver.url}/v1/traces", "OTEL_BSP_SCHEDULE_DELAY": "600000"}
        with shop(tmp_path, f"{GUNICORN} {worker} shop:app", "flask", **env) as site:
            site.ask("sync/pay", headers=UNSAMPLED % 7)
            eventually(lambda: [each for each in receiver.spans() if each.name == "overdue"])


@pytest.mark.parametrize(
    ("path", "failure_class"), [("sync/pay", "dependency"), ("sync/take_twice", "internal")]
)
def test_a_workers_timeout_is_named(tmp_path, path, failure_class):
    with shop(tmp_path, f"{GUNICORN} --timeout 8 --preload shop:app", "flask") as site:
        site.ask(path)
        (span,) = eventually(lambda: [each for each in site.spans(path) if each.kind == "server"])
    assert span.attributes["errtrace.failure.class"] == failure_class
    assert span.attributes["errtrace.failure.code"] == "worker_timeout"
    if failure_class == "dependency":  # the call was a write
        assert span.attributes["errtrace.retry.verdict"] == "verify_first"
    assert ("errtrace.dependency.span_id" in span.attributes) == (failure_class == "dependency")


@pytest.mark.parametrize("headers", ["", UNSAMPLED % 7], ids=["sampled", "unsampled"])
def test_one_that_succeeds_late_keeps_its_trace(tmp_path, headers):
    with shop(tmp_path, f"{GUNICORN} shop:app", "flask", ERRTRACE_KEEP_SUCCESSES="0") as site:
        assert b" 200 " in site.ask("sync/late", headers=headers).recv(99)
        (span,) = eventually(lambda: [each for each in site.spans("sync/late") if each.kind == "server"])
        assert span.attributes["errtrace.overdue.after_ms"] == site.report("sync/late")["overdue.after_ms"]
