"""Celery's prefork worker, whose main process deals with tasks that die and messages that cannot be run."""

import base64
import json
import os
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path

from tests.stack.differential.case import address, attempt, probe, saw
from tests.support.programs import eventually


def make_app(queue):
    from celery import Celery

    url = address("redis")
    app = Celery(broker=url, backend=url, task_default_queue=queue, set_as_current=False)
    # Every Celery of the differential test shares one Redis.
    app.conf.update(event_exchange=queue, control_exchange=queue, task_track_started=True)

    @app.task(name="work", shared=False)
    def work(scene):
        if scene == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0 if scene == "fine" else 120)
        return scene

    @app.task(name="errback", shared=False)
    def errback(request, error, traceback):
        note(queue, "errback", request.args[0], type(error).__name__)

    return app


def note(queue, *words):
    with open(f"{queue}.notes", "a") as notes:
        notes.write(" ".join(words) + "\n")


def notes(queue):
    """Each once: Celery may or may not call back twice for a time limit."""
    return sorted(set(Path(f"{queue}.notes").read_text().splitlines()))


def run_worker(queue):
    from celery import signals

    def listener(signal, exception=None, exc=None, terminated=None, **details):
        note(queue, signal.name, type(exception or exc).__name__, str(terminated))

    for each in (signals.task_failure, signals.task_revoked, signals.task_rejected, signals.task_unknown):
        each.connect(listener, weak=False)
    options = "--concurrency=2", "--task-events", "--without-mingle", "--without-gossip", "--loglevel=fatal"
    make_app(queue).worker_main(["--quiet", "worker", *options])


@probe(needs=["redis"])
def tasks_that_cannot_report_themselves():
    import redis

    queue = uuid.uuid4().hex
    command = [sys.executable, "-c", f"from {__name__} import run_worker; run_worker({queue!r})"]
    with make_app(queue) as app, redis.Redis.from_url(address("redis")) as broker, broker.pubsub() as events:
        events.psubscribe(f"*{queue}/task*")
        worker = subprocess.Popen(command, stdin=subprocess.DEVNULL)
        try:
            results = play_scenes(app, queue)
            eventually(lambda: "task_revoked NoneType True" in notes(queue))
        finally:
            worker.terminate()
            saw("exit status", worker.wait(60))
        sent = list(events_in(events))
        for scene, result in results.items():
            own = {(each["type"], *sorted(each)) for each in sent if each["uuid"] == result.id}
            assert own, f"no event of {scene}"
            saw(f"events of {scene}", sorted(own))
        saw("left in the queue", broker.llen(queue))
    return notes(queue)


def play_scenes(app, queue):
    with app.producer_or_acquire() as producer:
        send = {"routing_key": queue, "content_type": "application/json", "content_encoding": "utf-8"}
        producer.publish("{not JSON", headers={"task": "work", "id": "undecodable"}, **send)
        producer.publish("[[], {}, {}]", headers={"task": "work", "id": "invalid", "eta": "soon"}, **send)
    work, errback, results = app.tasks["work"], app.tasks["errback"].s(), {}

    def start(scene, **options):
        results[scene] = work.apply_async((scene,), link_error=errback, **options)
        return scene

    def wait_for(scene):
        saw(scene, [attempt(lambda: results[scene].get(timeout=60)), results[scene].state])

    wait_for(start("fine"))
    wait_for(start("killed"))
    # The last two have a child each, as a task that followed either might go to a child about to die.
    start("revoked")
    eventually(lambda: results["revoked"].state == "STARTED", 60)
    wait_for(start("too long", time_limit=1))
    results["revoked"].revoke(terminate=True)
    wait_for("revoked")
    return results


def events_in(subscription):
    while (message := subscription.get_message(timeout=0.2)) is not None:
        if message["type"] == "pmessage":
            body = json.loads(base64.b64decode(json.loads(message["data"])["body"]))
            yield from body if isinstance(body, list) else [body]
