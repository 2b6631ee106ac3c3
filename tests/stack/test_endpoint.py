"""`metrics_address` under real servers, whose workers are recycled and killed."""

import os
import signal
import time

import pytest

from tests.support.databases import redis_fixture  # noqa: F401
from tests.support.programs import eventually, free_port, listening, running
from tests.support.scraping import Scraper
from tests.support.service import BIN, GUNICORN, RUN, UVICORN, service

pytest.importorskip("pyuwsgi")

FLASK = """
import logging, os, errtrace, flask
app = flask.Flask("shop")
app.logger.setLevel(logging.CRITICAL)
if os.environ.get("IN_CODE"):
    errtrace.instrument(app)

@app.get("/items/<int:number>")
def item(number):
    return {"pid": os.getpid(), "share": 1 // (number % 10)}
"""
FASTAPI = """
import os, errtrace, fastapi
app = fastapi.FastAPI()
if os.environ.get("IN_CODE"):
    errtrace.instrument(app)

@app.get("/items/{number}")
async def item(number: int):
    return {"pid": os.getpid(), "share": 1 // (number % 10)}
"""
TASKS = """
import os, celery, errtrace
if os.environ.get("IN_CODE"):
    errtrace.instrument()
app = celery.Celery("tasks", broker=os.environ["BROKER"])

@app.task
def divide(number):
    return 1 // (number % 5)
"""
RESOURCE = "deployment.environment=production,service.version=2.3.0"
UWSGI = "uwsgi --http-socket 127.0.0.1:{port} --module shop:app --processes 2 --need-app --die-on-term"
RECYCLED = "--max-requests 25"
SERVERS = {
    "gunicorn": (f"{GUNICORN} --workers 2 {RECYCLED} shop:app", RUN),
    "gunicorn-in-code": (f"{GUNICORN} --workers 1 {RECYCLED} shop:app", ()),
    "gevent": (f"{GUNICORN} --workers 2 -k gevent shop:app", RUN),
    "gevent-in-code": (f"{GUNICORN} --workers 2 -k gevent {RECYCLED} shop:app", ()),
    "preload-in-code": (f"{GUNICORN} --workers 2 --preload {RECYCLED} shop:app", ()),
    "uvicorn": (f"{UVICORN} --workers 2 shop:app", RUN),
    "uvicorn-in-code": (f"{UVICORN} --workers 2 shop:app", ()),
    "uwsgi": (f"{UWSGI} --master {RECYCLED} --min-worker-lifetime 0", RUN),
    "uwsgi-in-code": (f"{UWSGI} --master --threads 2", ()),
    "uwsgi-lazy": (f"{UWSGI} --master --lazy-apps", ()),
}


def variables(folder, port, launcher):
    return {
        "ERRTRACE_METRICS_ADDRESS": str(port),
        "OTEL_RESOURCE_ATTRIBUTES": RESOURCE,
        "TMPDIR": str(folder),
        "IN_CODE": "" if launcher else "1",
    }


@pytest.mark.parametrize("server", SERVERS)
def test_every_workers_counts_are_served_once(tmp_path, server):
    (command, launcher), scraper = SERVERS[server], Scraper(free_port())
    (tmp_path / "shop.py").write_text(FASTAPI if "uvicorn" in server else FLASK)
    with service(
        tmp_path, command, launcher=launcher, env=variables(tmp_path, scraper.port, launcher)
    ) as shop:
        scraper.wait_for(0)
        assert 'errtrace_failure_class="conflict"' in scraper.text
        for sent in (40, 80):
            responses = [shop.client.get(f"/items/{number}") for number in range(40)]
            scraper.wait_for(sent)
            # Whichever holds the port is among them, unless it is the master.
            for pid in {each.json()["pid"] for each in responses[-8:] if each.is_success}:
                if os.path.exists(f"/proc/{pid}"):
                    os.kill(pid, signal.SIGKILL)
            time.sleep(0.3)
            scraper.wait_for(sent)
        labels = {"deployment_environment_name": "production"}
        scraper.wait_for(80, "errtrace_route_requests_total", http_request_method="GET", **labels)
        scraper.wait_for(8, "errtrace_failures_total", errtrace_failure_class="internal", **labels)
        scraper.wait_for(80, "http_server_request_duration_seconds_bucket", le="+Inf", **labels)
        assert scraper.total("target_info", service_version="2.3.0", **labels) == 1
        assert len(list(tmp_path.glob("errtrace-metrics-*/*/*"))) <= 4
        shop.client.get("/items/1")  # a worker that is stopped while it loads may not notice
    eventually(lambda: not listening(scraper.port))
    assert "errtrace step" not in shop.log.read_text()
    assert "metrics_address" not in shop.log.read_text()


@pytest.mark.parametrize("launcher", [RUN, ()], ids=["run", "in-code"])
def test_celery_prefork(tmp_path, redis_instance, launcher):
    celery, scraper = pytest.importorskip("celery"), Scraper(free_port())
    (tmp_path / "tasks.py").write_text(TASKS)
    env = variables(tmp_path, scraper.port, launcher) | {"BROKER": redis_instance.url}
    worker = [*launcher, BIN / "celery", "-A", "tasks", "worker", "-c", "2", "--max-tasks-per-child", "4"]
    with (
        running(worker, log=tmp_path / "log", port=scraper.port, env=env, cwd=tmp_path),
        celery.Celery(broker=redis_instance.url, set_as_current=False) as app,
    ):
        for number in range(20):
            app.send_task("tasks.divide", [number])
        scraper.wait_for(20, "errtrace_jobs_total", errtrace_job_name="tasks.divide")
        assert (
            scraper.total("errtrace_jobs_total", errtrace_failure_class="internal", errtrace_job_final="true")
            == 4
        )
    assert "errtrace step" not in (tmp_path / "log").read_text()
