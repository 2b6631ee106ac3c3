"""Runs tests/support/reported_service.py under `errtrace run`, and sends it one request for each story."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import psycopg

from errtrace.reports.lookup import reports
from errtrace.sources.store import StoreSource
from tests.support.databases import postgres_server, redis_server
from tests.support.programs import eventually, free_port, running

MODULE = "tests.support.reported_service"
REPLIES = {
    "/v1/charges": (402, {"error": {"type": "card_error", "code": "card_declined", "message": "Declined."}}),
    "/key/chat/completions": (401, {"error": {"code": "invalid_api_key", "message": "Incorrect API key."}}),
    "/quota/chat/completions": (
        429,
        {"error": {"type": "insufficient_quota", "code": "insufficient_quota", "message": "Over quota."}},
    ),
    "/sms": (200, {"code": 40013, "msg": "see the manual"}),
    "/receipts": (201, {}),
    "/down": (503, {}),
}
REQUESTS = {
    "commit": "POST /orders",
    "server-limit": "POST /reports",
    "duplicate": "POST /stock",
    "loop": "GET /orders",
    "declined": "POST /pay",
    "own-402": "POST /pay?handled=1",
    "key": "POST /summarise?model=key",
    "quota": "POST /summarise?model=quota",
    "sms": "POST /sms",
    "in-process": "POST /in-process",
    "late": "POST /late",
    "jobs": "POST /receipts",
    "limits": "POST /limits",
}
SETTINGS = """
[routes."POST /stuck"]
overdue_after = 1
[routes."POST /late"]
overdue_after = 1
[dependencies.payments]
hosts = ["127.0.0.1:{port}"]
"""


@contextlib.contextmanager
def vendors():
    """A path that has no reply is never answered."""
    over = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers.get("content-length", 0)))
            if self.path not in REPLIES:
                over.wait(120)
                return
            status, document = REPLIES[self.path]
            body = json.dumps(document).encode()
            self.send_response(status)
            self.send_header("content-type", "application/json")
            self.send_header("content-length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            over.set()
            server.shutdown()


def record(folder):
    """Returns the path of the store."""
    store, port = folder / "traces.db", free_port()
    source = StoreSource(store)

    def jobs_ended(name, count):
        jobs = [job for report in reports(source, name) for job in report.jobs]
        return sum(job.state == "failed" for job in jobs) == count

    with postgres_server() as postgres, redis_server() as redis, vendors() as vendor_port:
        with psycopg.connect(postgres.url) as connection:
            connection.execute("CREATE TABLE orders (id serial, sku text)")
            connection.execute("CREATE TABLE stock (sku text PRIMARY KEY, units int)")
            limit = "SELECT set_config('statement_timeout', '100', false)"  # where no client can see it
            connection.execute(
                f"CREATE FUNCTION limit_statements() RETURNS text AS $$ {limit} $$ LANGUAGE sql"
            )
            connection.execute("INSERT INTO stock VALUES ('lamp', 9)")
        (folder / "errtrace.toml").write_text(SETTINGS.format(port=vendor_port))
        env = {
            "VENDORS": f"http://127.0.0.1:{vendor_port}",
            "DATABASE": postgres.url,
            "BROKER": redis.url,
            "ERRTRACE_STORE": str(store),
            "OTEL_RESOURCE_ATTRIBUTES": "service.version=2.3.0",
            "PYTHONPATH": str(Path(__file__).parents[2]),
        }

        def service(name, *command, **options):
            run = [sys.executable, "-m", "errtrace", "run", "--service", name, "--", sys.executable, "-m"]
            return running([*run, *command], log=folder / f"{name}.log", env=env, cwd=folder, **options)

        alone = ("--without-gossip", "--without-mingle", "--without-heartbeat")
        url = f"http://127.0.0.1:{port}"
        with (
            service("worker", "celery", "-A", f"{MODULE}.queue", "worker", "-c", "1", *alone),
            service("shop", "uvicorn", f"{MODULE}:app", "--port", port, port=port) as shop,
            httpx.Client(base_url=url, trust_env=False, timeout=60) as client,
        ):

            def send(name, line, **options):
                client.request(
                    *line.split(), headers={"x-request-id": name, "connection": "close"}, **options
                )

            send("first-commit", REQUESTS["commit"])
            for name, line in REQUESTS.items():
                send(name, line)
            for field in ("price", "balance"):
                send(field, "POST /graphql", json={"query": f"query Basket {{ {field} }}"})
            # A client that is traced names its own span as the tool's parent.
            agent = ("tests.support.mcp_client", f"{url}/tools/mcp")
            with service("agent", *agent, "divide") as traced:
                subprocess.run([sys.executable, "-m", *agent, "forecast"], env=os.environ | env, check=True)
                assert traced.wait(90) == 0
            with contextlib.suppress(httpx.ReadTimeout):
                send("stuck", "POST /stuck", timeout=0.5)
            eventually(lambda: reports(source, "stuck"), 60)
            eventually(lambda: jobs_ended("jobs", 2) and jobs_ended("limits", 3), 90)
            os.killpg(shop.pid, signal.SIGKILL)
    return store
