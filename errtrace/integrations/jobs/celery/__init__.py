"""Celery: queuing is a call to the broker, and each attempt at a task is a job.

Celery loads its parts as it needs them, so each has its own function here.
"""

from functools import partial
from types import ModuleType
from typing import Any

from errtrace.integrations.jobs.celery import discarding, publishing, running, supervising
from errtrace.outbound import muting
from errtrace.runtime.patches import Function, patch

install = running.connect
application = publishing.install
producer = publishing.install_producer
tracer = running.install
requests = supervising.install
consumer = discarding.install


def backend(base: ModuleType) -> None:
    for name in ("store_result", "mark_as_done", "mark_as_failure", "save_group"):
        patch(base.Backend, name, muting.muting)
    patch(base.Backend, "_call_task_errbacks", partial(muting.muting, mute=False))


def redis_backend(redis: ModuleType) -> None:
    patch(redis.RedisBackend, "set_chord_size", muting.muting)
    patch(redis.ResultConsumer, "cancel_for", muting.muting)


def events(dispatcher: ModuleType) -> None:
    patch(dispatcher.EventDispatcher, "send", muting.muting)


def worker(module: ModuleType) -> None:
    patch(module.WorkController, "start", _working)


def _working(original: Function) -> Function:
    def start(*args: Any, **options: Any) -> Any:
        muting.between_jobs = True
        try:
            return original(*args, **options)
        finally:
            muting.between_jobs = False

    return start
