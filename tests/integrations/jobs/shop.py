"""A Celery application that knows nothing of errtrace, but for two tasks. Run, it queues every scene."""

import os
import signal
import sys
import time

import httpx
from celery import Celery, chain, chord
from celery.exceptions import Ignore, Reject

import errtrace

BROKER = os.environ["SHOP_BROKER"]
app = Celery("shop", broker=BROKER, backend=os.environ.get("SHOP_BACKEND", BROKER))
app.conf.update(task_default_queue=os.environ["SHOP_QUEUE"], worker_lost_wait=0.5, task_track_started=True)
#: Stands for any argument or result.
PRIVATE = "Wilhelmina"

if os.environ.get("SHOP_CONTRIB"):
    from opentelemetry.instrumentation.celery import CeleryInstrumentor

    CeleryInstrumentor().instrument()
if os.environ.get("SHOP_IN_CODE"):
    errtrace.instrument()


def call(method, path):
    with httpx.Client(base_url=os.environ["SHOP_UPSTREAM"], timeout=60, verify=False) as client:
        client.request(method, path).raise_for_status()


@app.task(name="fine")
def fine(*arguments):
    errtrace.annotate(seen=errtrace.request_id())
    return PRIVATE


@app.task(name="crash")
def crash(*arguments):
    call("POST", "/201")
    raise KeyError("sku")


@app.task(name="flaky", autoretry_for=(httpx.HTTPError,), max_retries=2, default_retry_delay=0)
def flaky(path):
    call("GET", path)


@app.task(name="polling", bind=True, max_retries=1, default_retry_delay=0)
def polling(self, customer):
    raise self.retry()


@app.task(name="parent")
def parent():
    fine.delay()
    raise errtrace.Conflict("already_sent")


@app.task(name="ignored")
def ignored():
    raise Ignore


@app.task(name="rejected", acks_late=True)
def rejected():
    raise Reject("no use", requeue=False)


@app.task(name="slow")
def slow(path=None):
    call("POST", path) if path else time.sleep(60)


@app.task(name="killed")
def killed():
    os.kill(os.getpid(), signal.SIGKILL)


@app.task(name="exits")
def exits():
    sys.exit(3)


SCENES = {
    "fine": lambda: fine.delay(PRIVATE),
    "crash": lambda: crash.delay(PRIVATE),
    "flaky": lambda: flaky.delay("/503"),
    "hopeless": lambda: flaky.delay("/422"),
    "polling": lambda: polling.delay(PRIVATE),
    "parent": parent.delay,
    "chain": lambda: chain(fine.s(), fine.s(), crash.s()).delay(),
    "chord": lambda: chord([fine.s(), fine.s()], crash.s()).delay(),
    "ignored": ignored.delay,
    "rejected": rejected.delay,
    "expired": lambda: fine.apply_async(expires=0.001),
    "unknown": lambda: app.send_task("gone", ["Wilhelmina"]),
    "pickled": lambda: fine.apply_async(serializer="pickle"),
    "unsampled": lambda: crash.apply_async(headers={"traceparent": f"00-{'a' * 32}-{'b' * 16}-00"}),
    "soft": lambda: slow.apply_async(soft_time_limit=1),
    "held-up": lambda: slow.apply_async(("/hang",), soft_time_limit=2),
    "hard": lambda: slow.apply_async(time_limit=1, link_error=ignored.si()),
    "endless": slow.delay,
    "killed": killed.delay,
    "exits": exits.delay,
}

if __name__ == "__main__":
    for scene in sys.argv[1:]:
        with errtrace.job("queuing", request_id=scene):
            SCENES[scene]()
            if scene == "fine":
                errtrace.record(errtrace.Rejected("so_that_effects_are_listed"))
