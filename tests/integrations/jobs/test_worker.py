"""A real prefork worker and a real Redis. The other pools are in tests/stack/test_celery_pools.py."""

import pytest

from tests.integrations.jobs.workers import PREFORK, shop_in
from tests.support.databases import redis_fixture  # noqa: F401

pytest.importorskip("celery")
pytest.importorskip("redis")


@pytest.fixture(scope="module")
def shop(tmp_path_factory, redis_instance):
    with shop_in(tmp_path_factory.mktemp("shop"), redis_instance.url) as shop:
        shop.play(PREFORK, "-c", "3")
        yield shop


def test_each_ending_reads_as_what_it_is(shop):
    shop.check(PREFORK)


def test_a_job_continues_the_trace_and_the_request_id(shop):
    (job,) = shop.jobs("fine")
    (publish,) = (each for each in shop.spans("producer") if each["trace"] == job["trace"])
    assert (publish["name"], job["parent_id"]) == ("publish fine", publish["span_id"])
    assert publish["messaging.message.id"] == job["messaging.message.id"]
    assert job["errtrace.annotation.seen"] == "fine"


def test_effects_hold_the_queuing_and_none_of_celerys_own_traffic(shop):
    def applied(scene, name):
        (span,) = (
            s for s in shop.spans("consumer") if (s["errtrace.request_id"], s["name"]) == (scene, name)
        )
        assert "errtrace.effects.unknown" not in span
        return span.get("errtrace.effects.applied", [])

    assert applied("fine", "queuing") == applied("parent", "parent") == ["redis: publish fine"]
    assert [entry.partition(": ")[2] for entry in applied("crash", "crash")] == ["POST /201 201"]
    assert not any("errtrace.effects.applied" in each for each in shop.jobs("flaky"))


def test_a_crash_keeps_its_place_and_a_failed_call_its_blame(shop):
    assert shop.jobs("crash")[0]["errtrace.exception.raised_at"].endswith("in crash")
    calls = {each["span_id"]: each["parent_id"] for each in shop.spans("client")}
    for job in shop.jobs("flaky") + shop.jobs("held-up"):
        assert calls[job["errtrace.dependency.span_id"]] == job["span_id"]


def test_a_time_limit_is_the_jobs_budget(shop):
    for scene in ("soft", "hard"):
        job = shop.jobs(scene)[0]
        assert job["errtrace.deadline.budget_ms"] == 1000
        assert job["end_time"] - job["start_time"] > 0.5e9


def test_a_lost_worker_says_how_it_died_and_is_grouped_by_its_task(shop):
    (killed,), (exits,) = shop.jobs("killed"), shop.jobs("exits")
    assert "SIGKILL" in killed["errtrace.exception.chain"][0]
    assert killed["errtrace.failure.group"] != exits["errtrace.failure.group"]
