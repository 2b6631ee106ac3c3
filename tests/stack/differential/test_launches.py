"""`errtrace run` before each server's own command, with an application that does not mention errtrace."""

import os
import sqlite3
import time
from contextlib import closing

import pytest

from tests.stack.differential import runs
from tests.support.programs import eventually
from tests.support.service import GUNICORN, RUN, UVICORN, service

pytest.importorskip("granian")

CASES = "tests.stack.differential.cases"
PROPAGATING = """
import flask

app = flask.Flask("shop")
app.add_url_rule("/", "crash", lambda: 1 / 0)
app.config["PROPAGATE_EXCEPTIONS"] = True

def guarded(environ, start_response):
    try:
        return app(environ, start_response)
    except ZeroDivisionError:
        start_response("418 Caught", [])
        return []
"""
AIOHTTP = """
import sys
from aiohttp import web

async def crash(request):
    return 1 / 0

app = web.Application()
app.router.add_get("/", crash)
if "instrument" in sys.argv:
    import errtrace
    errtrace.instrument(app)
if __name__ == "__main__":
    web.run_app(app, host="127.0.0.1", port=int(sys.argv[1]))
"""
PID = """
import os

def app(environ, start_response):
    start_response("200 OK", [])
    return [str(os.getpid()).encode()]
"""


@pytest.mark.parametrize(
    "command",
    [
        f"{UVICORN} {CASES}.asgi:application",
        f"{runs.HYPERCORN} --workers 1 {CASES}.asgi:application",
        f"{runs.HYPERCORN} {CASES}.wsgi:application",
        f"{runs.GRANIAN} --interface asginl {CASES}.asgi:application",
        f"{runs.GRANIAN} --interface wsgi {CASES}.wsgi:application",
        f"{runs.WAITRESS} {CASES}.wsgi:application",
    ],
    ids=["uvicorn", "hypercorn-asgi", "hypercorn-wsgi", "granian-asgi", "granian-wsgi", "waitress"],
)
def test_an_application_of_an_unknown_framework_is_found(command, tmp_path):
    with service(tmp_path, command, env={"DIFFERENTIAL_SEEN": os.devnull}) as running:
        assert running.client.get("/do/ok").text.startswith("fine")
        for scene, status in (("conflict", 409), ("crash", 500)):
            response = running.client.get(f"/do/{scene}")
            assert (response.status_code, response.json()["status"]) == (status, status)
            assert response.headers["x-request-id"] == response.json()["request_id"]
    assert stored(running) == 3
    assert "errtrace step" not in running.log.read_text()


@pytest.mark.parametrize(
    ("command", "launcher"),
    [
        ("python shop.py {port}", RUN),
        ("python shop.py {port} instrument", ()),
        (f"{GUNICORN} -k aiohttp.GunicornWebWorker shop:app", RUN),
    ],
    ids=["run", "in-code", "gunicorn"],
)
def test_aiohttps_own_server(command, launcher, tmp_path):
    (tmp_path / "shop.py").write_text(AIOHTTP)
    with service(tmp_path, command, launcher=launcher) as running:
        for _ in range(2):
            response = running.client.get("/")
            assert (response.status_code, response.json()["request_id"]) == (
                500,
                response.headers["x-request-id"],
            )
        assert running.stop() == 0
    assert stored(running) == 2
    assert "errtrace step" not in running.log.read_text()


def stored(running):
    """The number of traces in the store."""
    with closing(sqlite3.connect(running.store)) as store:
        return store.execute("select count(*) from traces").fetchone()[0]


@pytest.mark.parametrize(("name", "status"), [("app", 500), ("guarded", 418)])
def test_under_uwsgi_a_crash_is_answered_unless_middleware_is_further_out(name, status, tmp_path):
    (tmp_path / "shop.py").write_text(PROPAGATING)
    with service(tmp_path, f"{runs.UWSGI} --module shop:{name}") as running:
        response = running.client.get("/")
    assert (response.status_code, "request_id" in response.text) == (status, name == "app")


def test_the_store_does_not_set_off_granians_reloader(tmp_path):
    pytest.importorskip("watchfiles")
    (tmp_path / "shop.py").write_text(PID)
    # The server's log is in the folder that it watches.
    command = f"{runs.GRANIAN} --interface wsgi --reload --reload-ignore-patterns service.log shop:app"
    with service(tmp_path, command) as running:
        first = running.client.get("/").text
        eventually(running.store.exists)
        for _ in range(10):
            time.sleep(0.3)
            assert running.client.get("/").text == first
