"""Workers that are forked from a master which has served a request, with and without Python's fork hooks."""

import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from errtrace.sources.store import StoreSource
from tests.support.otlp import Receiver
from tests.support.programs import eventually
from tests.support.service import GUNICORN, RUN, service

pytest.importorskip("pyuwsgi")

APP = """
import os, random, time, errtrace, flask
app = flask.Flask("shop")
if os.environ.get("IN_CODE"):
    errtrace.instrument(app)

@app.get("/")
def home():
    time.sleep(0.02)
    return {"pid": os.getpid()}, 409

random.seed(1)
app.test_client().get("/", headers={"x-request-id": "warm-up"}).close()
app.test_client().get("/").close()
"""
UWSGI = "uwsgi --http-socket 127.0.0.1:{port} --module warmed:app --processes 2 --need-app"


def visit(running):
    responses = []

    def both_workers_have_served():
        with ThreadPoolExecutor(4) as pool:
            responses.extend(pool.map(running.client.get, ["/"] * 8))
        return len({each.json()["pid"] for each in responses}) == 2

    eventually(both_workers_have_served, 60)
    return responses


@pytest.mark.parametrize(
    ("command", "launcher", "stop"),
    [
        (f"{UWSGI} --master --die-on-term", RUN, signal.SIGTERM),
        (f"{UWSGI} --master --threads 2", (), signal.SIGINT),
        (f"{UWSGI} --master --lazy-apps --die-on-term", (), signal.SIGTERM),
        (f"{GUNICORN} --workers 2 --preload warmed:app", RUN, signal.SIGTERM),
    ],
    ids=["uwsgi", "uwsgi-threads", "uwsgi-lazy", "gunicorn"],
)
def test_every_span_count_and_log_event_arrives_once(tmp_path, command, launcher, stop):
    (tmp_path / "warmed.py").write_text(APP)
    with Receiver() as receiver:
        env = {
            "OTEL_EXPORTER_OTLP_ENDPOINT": receiver.url,
            "OTEL_RESOURCE_ATTRIBUTES": "service.instance.id=pod-7",
            "OTEL_LOGS_EXPORTER": "otlp",
            "OTEL_METRIC_EXPORT_INTERVAL": "500",
            "IN_CODE": "" if launcher else "1",
        }
        warm_ups = 4 if "lazy" in command else 2
        with service(tmp_path, command, launcher=launcher, env=env) as running:
            responses = visit(running)
            eventually(
                lambda: sum(receiver.totals("errtrace.requests").values()) == len(responses) + warm_ups
            )
            responses += visit(running)
            time.sleep(0.2)  # uWSGI runs no exit hook in a worker that has not finished with a request
            running.process.send_signal(stop)
            running.process.wait(60)
    total, spans = len(responses) + warm_ups, receiver.spans("server")
    for counter in ("errtrace.requests", "errtrace.failures"):
        assert +Counter(receiver.totals(counter)) == {"conflict": total}
    assert len(spans) == len({s.trace_id for s in spans}) == len({s.span_id for s in spans}) == total
    assert len({each.headers["x-request-id"] for each in responses}) == len(responses)
    assert sum(body.count(b"request_failed") for _, _, body in receiver.exports) == total
    instances = {span.resource["service.instance.id"] for span in spans}
    assert len(instances) == (2 if "lazy" in command else 3)
    assert all(instance.startswith("pod-7-") for instance in instances)
    assert "errtrace step" not in running.log.read_text()


def test_uwsgi_workers_share_the_store(tmp_path):
    (tmp_path / "warmed.py").write_text(APP)
    with service(
        tmp_path, f"{UWSGI} --master --die-on-term --max-requests 5 --min-worker-lifetime 0"
    ) as running:
        responses = [running.client.get("/") for _ in range(16)]
        time.sleep(0.2)
    ids = ["warm-up", *(each.headers["x-request-id"] for each in responses)]
    assert [len(StoreSource(running.store).find(each)) for each in ids] == [1] * len(ids)
