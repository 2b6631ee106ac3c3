"""Runs shop.py's scenes on a real worker, and says what each must leave in the store."""

import contextlib
import json
import shutil
import sqlite3
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.support.programs import eventually, running
from tests.support.service import BIN, ROOT, RUN

FINE = ("fine", 0, True, None, None, None)
CRASH = ("crash", 0, True, "internal", None, "verify_first")
#: For each attempt: name, retries, final, class, code, verdict.
ANY_POOL = {
    "fine": [FINE],
    "crash": [CRASH],
    "flaky": [("flaky", n, n == 2, "dependency", None, "backoff") for n in range(3)],
    "hopeless": [("flaky", n, n == 2, "dependency", None, "never") for n in range(3)],
    "polling": [
        ("polling", 0, False, None, None, None),
        ("polling", 1, True, "internal", "max_retries_exceeded", "once"),
    ],
    "parent": [FINE, ("parent", 0, True, "conflict", "already_sent", "never")],
    "chain": [CRASH, FINE, FINE],
    "chord": [CRASH, FINE, FINE],
    "ignored": [("ignored", 0, True, None, None, None)],
    "rejected": [("rejected", 0, True, "internal", "rejected", "verify_first")],
    "expired": [("fine", 0, True, "cancelled", "expired", "never")],
    "unknown": [("gone", 0, True, "internal", "unregistered_task", "never")],
    "pickled": [("fine", 0, True, "internal", "unreadable_message", "never")],
    "unsampled": [CRASH],
}
HARD = ("slow", 0, True, "internal", "hard_time_limit", "verify_first")
PREFORK = ANY_POOL | {
    "soft": [("slow", 0, True, "internal", "soft_time_limit", "verify_first")],
    "held-up": [("slow", 0, True, "dependency", "soft_time_limit", "verify_first")],
    "hard": [*ANY_POOL["ignored"], HARD],
    "killed": [("killed", 0, True, "internal", "worker_lost", "verify_first")],
    "exits": [("exits", 0, True, "internal", "worker_lost", "verify_first")],
}
_FACTS = ("job.name", "retry.count", "job.final", "failure.class", "failure.code", "retry.verdict")


class Upstream(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path == "/hang":
            self.rfile.read()
            return
        self.send_response(int(self.path[1:]))
        self.send_header("Content-Length", "0")
        self.end_headers()

    do_POST = do_GET

    def log_message(self, *details):
        pass


class Shop:
    def __init__(self, folder, env):
        self.folder, self.env, self.log = folder, env, folder / "worker.log"

    def run(self, *command):
        with running(command, log=self.log, env=self.env, cwd=self.folder) as process:
            assert process.wait(120) == 0, self.log.read_text()

    def queue(self, scenes, launcher=RUN):
        self.run(*launcher, sys.executable, "shop.py", *scenes)

    def worker(self, *options, launcher=RUN):
        command = [*launcher, BIN / "celery", "-A", "shop", "worker", "-l", "info", *options]
        alone = ("--without-mingle", "--without-gossip", "-n", uuid.uuid4().hex)
        return running([*command, *alone], log=self.log, env=self.env, cwd=self.folder)

    def play(self, expected, *options, launcher=RUN):
        """A child that is killed loses its latest successes, so those scenes wait for the others."""
        deadly = [scene for scene in expected if scene in ("hard", "killed", "exits")]
        first = {scene: attempts for scene, attempts in expected.items() if scene not in deadly}
        self.queue(first, launcher)
        with self.worker(*options, launcher=launcher):
            self.wait_for(first)
            for scene in deadly:
                self.queue([scene], launcher)
                self.wait_for({scene: expected[scene]})

    def spans(self, kind=None):
        with contextlib.closing(sqlite3.connect(self.folder / ".errtrace" / "traces.db", timeout=30)) as db:
            db.row_factory = sqlite3.Row
            rows = db.execute("SELECT * FROM spans ORDER BY start_time").fetchall()
        return [{**row, **json.loads(row["attributes"])} for row in rows if kind in (None, row["kind"])]

    def jobs(self, scene):
        found = [each for each in self.spans("consumer") if each.get("errtrace.request_id") == scene]
        return [each for each in found if each["errtrace.job.name"] != "queuing"]

    def attempts(self, scene):
        found = [tuple(each.get(f"errtrace.{name}") for name in _FACTS) for each in self.jobs(scene)]
        return sorted(found, key=lambda each: each[:2])

    def wait_for(self, expected):
        def done():
            return all(len(self.attempts(scene)) >= len(attempts) for scene, attempts in expected.items())

        with contextlib.suppress(AssertionError):  # `check` says what is missing
            eventually(done, 90)

    def check(self, expected, broker="redis"):
        log = self.log.read_text()
        for scene, attempts in expected.items():
            assert self.attempts(scene) == attempts, (scene, self.attempts(scene))
        assert "errtrace step" not in log, log[log.find("errtrace step") :][:3000]
        assert "Failed to detach" not in log
        assert all("errtrace.job.name" in each for each in self.spans("consumer"))
        assert all(each.get("errtrace.dependency.name") == broker for each in self.spans("producer"))
        assert [each for each in self.spans() if "Wilhelmina" in each["attributes"] + each["events"]] == []
        assert [each for each in self.spans("client") if each["errtrace.dependency.name"] == "redis"] == []


@contextlib.contextmanager
def shop_in(folder, broker, **env):
    shutil.copy(Path(__file__).with_name("shop.py"), folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), Upstream) as upstream:
        threading.Thread(target=upstream.serve_forever, daemon=True).start()
        env |= {
            "PYTHONPATH": str(ROOT),
            "HOME": str(folder),
            "SHOP_BROKER": broker,
            "SHOP_QUEUE": uuid.uuid4().hex,
            "SHOP_UPSTREAM": f"http://127.0.0.1:{upstream.server_port}",
        }
        try:
            yield Shop(folder, env)
        finally:
            upstream.shutdown()
