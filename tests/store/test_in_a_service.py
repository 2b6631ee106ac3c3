"""The store and the audit under a real service, started by `errtrace run`."""

import contextlib
import json
import shutil
import sqlite3
import sys
import time
from pathlib import Path

import httpx
import pytest

from errtrace.audit.checks import Check
from errtrace.model.attributes import FAILURE_GROUP
from errtrace.sources.groups import group_id
from errtrace.sources.protocol import NoStore, Query
from tests.support.cli import invoke
from tests.support.programs import eventually, free_port, running
from tests.support.service import UVICORN
from tests.support.service import service as run_service


@pytest.fixture
def service(tmp_path):
    @contextlib.contextmanager
    def serve():
        port = free_port()
        url = f"http://127.0.0.1:{port}"
        command = [sys.executable, "-m", "errtrace", "run", "--service", "shop", "--"]
        command += [sys.executable, "-m", "uvicorn", "tests.support.audited_service:app", "--port", port]
        command += ["--app-dir", Path(__file__).parents[2], "--no-access-log"]
        env = {"UPSTREAM": url, "ERRTRACE_DEADLINE": "30s"}
        with (
            running(command, log=tmp_path / "log", port=port, env=env, cwd=tmp_path),
            httpx.Client(base_url=url, headers={"Connection": "close"}, timeout=30) as client,
        ):
            yield client

    return serve


def test_the_audit_passes_the_cures_and_names_every_fault(service, path):
    def visit(cured):
        with service() as client:
            replies = {
                check: client.request("POST" if "commit" in check else "GET", f"/{check}?cured={cured}")
                for check in Check
            }
        result = invoke("audit", "--store", str(path), "--json")
        return result.exit_code, json.loads(result.output), replies

    status, document, _ = visit(cured=True)
    assert (status, document["findings"], document["calls"]) == (0, [], 16)
    status, document, replies = visit(cured=False)
    samples = {
        (each["check"], each["route"] or f"/{each['check']}"): each["request_id"]
        for each in document["findings"]
    }
    expected = {(check, f"/{check}"): reply.headers["x-request-id"] for check, reply in replies.items()}
    # There the cure's error body and the fault's differ in format.
    also = {("mixed_formats", "/html_error_body"), ("mixed_formats", "/stack_trace_in_body")}
    assert status == 1 and samples.keys() == expected.keys() | also
    assert samples.items() >= expected.items()


def test_requests_are_answered_while_the_store_is_locked_or_deleted(service, path, source, tmp_path):
    def fail():
        reply = client.get("/mixed_formats?cured=true")
        assert (reply.status_code, reply.json()) == (409, {"error": "no"})
        return reply.headers["x-request-id"]

    def is_recorded(request_id):
        def found():
            with contextlib.suppress(NoStore):
                return source.find(request_id)

        return eventually(found)

    with service() as client:
        assert is_recorded(fail())
        with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as other:
            other.execute("BEGIN EXCLUSIVE")
            eventually(lambda: fail() and "is locked" in (tmp_path / "log").read_text())
        assert is_recorded(fail())
        shutil.rmtree(path.parent)
        assert is_recorded(fail())
        last = fail()
    assert source.find(last), "SIGTERM lost the last batch"
    assert (tmp_path / "log").read_text().count("errtrace is dropping traces") == 1


CRASHES = """
from fastapi import BackgroundTasks, FastAPI, HTTPException

app = FastAPI()

def total():
    return sum(item["price"] for item in [{}])

@app.get("/{how}")
def fail(how: str, tasks: BackgroundTasks):
    if how == "later":
        return tasks.add_task(total)
    try:
        total()
    except KeyError as error:
        raise {"wrapped": RuntimeError(), "answered": HTTPException(500)}.get(how) or error
"""


def test_a_span_gives_the_group_that_its_service_gave_it(tmp_path, source):
    """So a failure that an errtrace without groups recorded is in the group of its next occurrence."""
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "__init__.py").touch()
    (tmp_path / "shop" / "app.py").write_text(CRASHES)
    with run_service(tmp_path, f"{UVICORN} shop.app:app") as shop:
        for path in ("plain", "wrapped", "answered", "later", "no/route"):
            shop.client.get(path)
        shop.stop()
    spans = source.failures(Query(0, time.time_ns()))
    recorded = [span.attributes.pop(FAILURE_GROUP) for span in spans]
    assert len(set(recorded)) == 5
    assert [group_id(span) for span in spans] == recorded
