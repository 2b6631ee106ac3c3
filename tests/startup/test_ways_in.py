import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from errtrace.sources.protocol import NoStore
from errtrace.sources.store import StoreSource
from tests.support.otlp import Receiver
from tests.support.programs import eventually
from tests.support.service import BIN, GUNICORN, RUN, UVICORN, service

SERVICES = "tests.startup.services"
#: Nothing is written on a timer, so whatever is stored was flushed on the way out.
NO_TIMER = {"OTEL_BSP_SCHEDULE_DELAY": "600000"}


def run(folder, *words, env=None, launcher=RUN):
    return subprocess.run(
        [*launcher, *words],
        cwd=folder,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=90,
    )


def stored(running, response):
    try:
        found = StoreSource(running.store).find(response.headers["x-request-id"])
    except NoStore:
        return []
    return [span for trace in found for span in trace if span.kind == "server"]


@pytest.mark.parametrize(
    ("launcher", "command"),
    [
        (RUN, f"{UVICORN} {SERVICES}.shop:app"),
        (RUN, f"{UVICORN} --lifespan off {SERVICES}.plain:asgi"),
        (RUN, f"{GUNICORN} {SERVICES}.plain:wsgi"),
        (RUN, f"python -m {SERVICES}.plain {{port}}"),
        ((BIN / "opentelemetry-instrument",), f"{UVICORN} {SERVICES}.shop:app"),
        ((), f"{UVICORN} {SERVICES}.in_code:app"),
    ],
    ids=["uvicorn", "any-asgi", "gunicorn", "wsgiref", "entry-point", "in-code"],
)
def test_the_store_is_complete_after_sigterm(tmp_path, launcher, command):
    with service(tmp_path, command, launcher=launcher, env=NO_TIMER) as running:
        responses = [running.client.get("/bug") for _ in range(5)]
        assert running.stop() in (0, -signal.SIGTERM)
    for response in responses:
        (span,) = stored(running, response)
        assert (
            span.attributes["errtrace.failure.class"]
            == {404: "not_found", 500: "internal"}[response.status_code]
        )
    assert "errtrace step" not in running.log.read_text()


@pytest.mark.parametrize(
    ("library", "app"),
    [
        ("flask", "flask.Flask('shop')"),
        ("starlette", "applications.Starlette()"),
        ("fastapi", "fastapi.FastAPI()"),
    ],
)
def test_stock_instrumentation_may_have_replaced_the_frameworks_class_first(tmp_path, library, app):
    # `opentelemetry-instrument` loads them in the order in which the file system lists them.
    code = f"""
import asyncio, httpx, errtrace, {library}
from starlette import applications
from opentelemetry.instrumentation import {library} as stock
next(kind for name, kind in vars(stock).items() if name.lower() == "{library}instrumentor")().instrument()
errtrace.instrument()
app = {app}
if "{library}" == "flask":
    response = httpx.Client(transport=httpx.WSGITransport(app)).get("http://shop/")
else:
    response = asyncio.run(httpx.AsyncClient(transport=httpx.ASGITransport(app)).get("http://shop/"))
print(response.status_code, "x-request-id" in response.headers)
"""
    result = run(tmp_path, sys.executable, "-c", code, launcher=())
    assert result.stdout == "404 True\n", result.stderr
    assert "errtrace step" not in result.stderr


def test_a_request_id_opens_the_operator_view_while_the_service_runs(tmp_path):
    launcher = (BIN / "errtrace", "run", "--service", "checkout", "--")
    with service(tmp_path, f"{UVICORN} --reload {SERVICES}.shop:app", launcher=launcher) as running:
        response = running.client.get("/bug")
        (span,) = eventually(lambda: stored(running, response))
        shown = run(tmp_path, "show", response.json()["request_id"], launcher=(BIN / "errtrace",))
    assert span.service == "checkout"
    assert shown.returncode == 0
    assert "RuntimeError" in shown.stdout
    assert "hunter2secret" not in shown.stdout


def test_a_provider_of_the_application_is_used_and_never_replaced(tmp_path):
    with Receiver() as receiver:
        with service(
            tmp_path, f"{UVICORN} {SERVICES}.own_provider:app", env={"OWN_ENDPOINT": receiver.url}
        ) as running:
            response = running.client.get("/missing")
        (span,) = receiver.request(response.headers["x-request-id"])
    assert span.resource["service.name"] == "its-own"
    assert not stored(running, response)
    assert "Overriding" not in running.log.read_text()


def test_an_unwritable_store_gives_one_warning_and_a_working_service(tmp_path):
    (tmp_path / "file").touch()
    env = {"ERRTRACE_STORE": "file/traces.db", "OTEL_BSP_SCHEDULE_DELAY": "10"}
    with service(tmp_path, f"{UVICORN} {SERVICES}.shop:app", env=env) as running:
        statuses = {running.client.get("/status/200").status_code for _ in range(50)}
    assert statuses == {200}
    assert running.log.read_text().count("errtrace") == 1


def test_run_passes_the_exit_status_and_signals_through(tmp_path):
    assert run(tmp_path, sys.executable, "-c", "raise SystemExit(7)").returncode == 7
    killed = run(
        tmp_path, sys.executable, "-c", "import httpx, signal; signal.raise_signal(15); print('alive')"
    )
    assert (killed.returncode, killed.stdout) == (-signal.SIGTERM, "")
    assert run(tmp_path, "no-such-program").returncode == 127


def test_run_leaves_the_command_its_default_signals(tmp_path):
    assert run(tmp_path, "sh", "-c", "kill -PIPE $$; echo ignored").returncode == -signal.SIGPIPE


def test_run_keeps_the_users_own_sitecustomize_and_stays_light(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.theirs = 'ran'")
    code = "import sys; print(sys.theirs, [name for name in sys.modules if name.startswith('opentelemetry')])"
    assert run(tmp_path, sys.executable, "-c", code, env={"PYTHONPATH": str(tmp_path)}).stdout == "ran []\n"


def test_a_script_with_no_server_is_recorded_at_exit(tmp_path):
    code = "import errtrace\nwith errtrace.dependency('queue'): raise ConnectionRefusedError"
    assert run(tmp_path, sys.executable, "-c", code, env=NO_TIMER).returncode == 1
    with closing(sqlite3.connect(tmp_path / ".errtrace" / "traces.db")) as db:
        assert "queue" in "".join(db.iterdump())


def test_importing_errtrace_loads_no_framework_and_no_opentelemetry(tmp_path):
    code = "import errtrace, sys, json; print(json.dumps([name.split('.')[0] for name in sys.modules]))"
    loaded = set(json.loads(run(tmp_path, sys.executable, "-c", code, launcher=()).stdout))
    assert loaded.isdisjoint(
        {"starlette", "fastapi", "flask", "django", "httpx", "click", "jinja2", "opentelemetry"}
    )
