"""Every pool of Celery, and every way to start its worker, on a real Redis or RabbitMQ."""

import contextlib
import os
import signal

import pytest

from tests.integrations.jobs.workers import ANY_POOL, HARD, PREFORK, shop_in
from tests.support.databases import rabbitmq_server, redis_fixture  # noqa: F401
from tests.support.programs import eventually
from tests.support.service import BIN, RUN

celery = pytest.importorskip("celery")

GEVENT = ANY_POOL | {"hard": [HARD]}
TERMINATED = {"endless": [("slow", 0, True, "cancelled", "terminated", "never")]}


@pytest.mark.parametrize(
    ("options", "expected", "env"),
    [
        pytest.param("-P threads -c 3", ANY_POOL, {}, id="threads"),
        pytest.param("-P gevent -c 9 -E", GEVENT, {}, id="gevent"),
        pytest.param("-P solo", ANY_POOL, {}, id="solo"),
        pytest.param("-c 4 --max-tasks-per-child 1", PREFORK, {}, id="recycled"),
        pytest.param("-c 2", PREFORK, {"SHOP_CONTRIB": "1"}, id="contrib"),
        pytest.param("-c 2", PREFORK, {"SHOP_CONTRIB": "1", "SHOP_IN_CODE": "1"}, id="contrib-first"),
    ],
)
def test_each_ending_reads_as_what_it_is(tmp_path, redis_instance, options, expected, env):
    launcher = () if "SHOP_IN_CODE" in env else RUN
    with shop_in(tmp_path, redis_instance.url, **env) as shop:
        shop.play(expected, *options.split(), launcher=launcher)
    shop.check(expected)


def test_each_ending_reads_the_same_on_rabbitmq(tmp_path, redis_instance):
    expected = PREFORK | {"expired": []}  # RabbitMQ drops it before any worker sees it
    with rabbitmq_server() as broker, shop_in(tmp_path, broker.url, SHOP_BACKEND=redis_instance.url) as shop:
        shop.play(expected, "-c", "2", "-E")
    shop.check(expected, "rabbitmq")


def test_celery_multi(tmp_path, redis_instance):
    files = "--pidfile=%n.pid", "--logfile=worker.log"
    with shop_in(tmp_path, redis_instance.url) as shop:
        shop.queue(ANY_POOL)
        try:
            shop.run(*RUN, BIN / "celery", "-A", "shop", "multi", "start", "a", "b", "-c", "1", *files)
            shop.wait_for(ANY_POOL)
        finally:
            for name in ("a.pid", "b.pid"):
                eventually((tmp_path / name).exists)
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(eventually((tmp_path / name).read_text)), signal.SIGTERM)
            eventually(lambda: not list(tmp_path.glob("*.pid")), 60)
    shop.check(ANY_POOL)


@pytest.mark.parametrize("pool", ["prefork", "gevent"])
def test_a_task_that_is_revoked_as_it_runs_is_reported_once(tmp_path, redis_instance, pool):
    with (
        shop_in(tmp_path, redis_instance.url) as shop,
        celery.Celery(broker=redis_instance.url, backend=redis_instance.url, set_as_current=False) as app,
    ):
        shop.queue(TERMINATED)
        task_id = shop.spans("producer")[0]["messaging.message.id"]
        with shop.worker("-P", pool, "-c", "2"):
            eventually(lambda: app.backend.get_state(task_id) == "STARTED", 90)
            eventually(lambda: app.control.ping(timeout=1))
            app.control.revoke(task_id, terminate=True)
            shop.wait_for(TERMINATED)
    shop.check(TERMINATED)
