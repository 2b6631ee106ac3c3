"""errtrace.job(), around any code."""

import asyncio
import os
import pickle
import subprocess
import sys
import uuid

import pytest
from opentelemetry.trace import SpanKind, StatusCode

import errtrace
from tests.integrations.jobs.workers import Shop
from tests.support.service import ROOT, RUN
from tests.support.telemetry import facts


@pytest.fixture
def jobs(otel):
    errtrace.instrument()
    return lambda: [facts(span) for span in otel.spans(SpanKind.CONSUMER)]


def fail_at(dependency, **options):
    with errtrace.dependency(dependency, **options):
        raise ConnectionRefusedError


def test_a_success_is_one_span_and_one_count_and_no_request(otel, jobs):
    with errtrace.job("nightly"):
        errtrace.annotate(rows=3)
        own = errtrace.request_id()
    assert jobs() == [
        {"job.name": "nightly", "request_id": own, "retry.count": 0, "job.final": True, "annotation.rows": 3}
    ]
    assert (otel.counts("errtrace.jobs"), otel.counts("errtrace.requests")) == ({"none": 1}, {})
    assert (errtrace.request_id(), otel.logs) == (None, [])


def test_a_crash_passes_through_and_is_reported(otel, jobs):
    error = KeyError("sku")
    with pytest.raises(KeyError) as raised, errtrace.job("nightly", request_id="r-1"):
        raise error
    assert (raised.value, error.__context__, vars(error)) == (error, None, {})
    (span,), (log,) = otel.spans(), otel.logs
    assert (span.status.status_code, span.attributes["error.type"]) == (StatusCode.ERROR, "KeyError")
    assert (log["event"], log["log_level"], log["request_id"]) == ("job_failed", "error", "r-1")
    assert (log["job_name"], log["job_final"], log["failure_class"]) == ("nightly", True, "internal")


def test_the_count_of_retries_is_the_jobs_and_not_the_blamed_calls(otel, jobs):
    with pytest.raises(ConnectionRefusedError), errtrace.job("sync", attempt=3, final=False):
        fail_at("crm")
    (job,) = jobs()
    assert (job["retry.count"], job["job.final"], job["dependency.name"]) == (2, False, "crm")
    assert otel.counts("errtrace.jobs", "errtrace.job.final") == {False: 1}


@pytest.mark.parametrize(
    ("final", "wrote", "verdict"),
    [(False, False, "backoff"), (False, True, "verify_first"), (True, False, "verify_first")],
)
def test_a_job_is_repeatable_when_it_is_retried_and_has_written_nothing(jobs, final, wrote, verdict):
    with pytest.raises(ConnectionRefusedError), errtrace.job("sync", final=final):
        if wrote:
            with errtrace.dependency("ledger"):
                pass
        fail_at("crm")
    assert (jobs()[0]["retry.verdict"], "effects.applied" in jobs()[0]) == (verdict, wrote)


def test_a_handled_failure_can_be_recorded_and_its_fate_decided_late(jobs):
    with errtrace.job("import") as attempt:
        errtrace.record(errtrace.RateLimited("slow_down"))
        attempt.final = False
    with errtrace.job("import", final=False):
        pass
    assert [(job.get("failure.class"), job["job.final"]) for job in jobs()] == [
        ("rate_limited", False),
        (None, True),
    ]


def test_decorated_coroutines_run_side_by_side(jobs):
    @errtrace.job("each")
    async def each(wait):
        await asyncio.sleep(wait)
        return errtrace.request_id()

    async def main():
        slow = asyncio.create_task(each(60))
        ids = await asyncio.gather(each(0.01), each(0))
        slow.cancel()
        async with errtrace.job("last"):
            await asyncio.wait([slow])
        return ids

    assert len(set(asyncio.run(main()))) == 2
    assert [job.get("failure.class") for job in jobs()] == [None, None, "cancelled", None]


def test_a_job_inside_other_work_shares_its_id_and_its_effects(otel, jobs):
    with pytest.raises(KeyError), errtrace.job("outer", request_id="r-1"):
        with errtrace.job("inner"), errtrace.dependency("ledger"):
            pass
        with errtrace.job("message", request_id="r-2"):
            pass
        raise KeyError
    assert [job["request_id"] for job in jobs()] == ["r-1", "r-2", "r-1"]
    assert jobs()[2]["effects.applied"][0].startswith("ledger: ")
    inner, message, outer = otel.spans(SpanKind.CONSUMER)
    assert (inner.parent.span_id, message.parent) == (outer.context.span_id, None)


@pytest.mark.parametrize(
    ("error", "failure_class"),
    [(SystemExit(0), None), (SystemExit(2), "internal"), (KeyboardInterrupt(), "cancelled")],
)
def test_ways_to_leave_a_script(jobs, error, failure_class):
    with pytest.raises(type(error)), errtrace.job("cron"):
        raise error
    assert jobs()[0].get("failure.class") == failure_class


def test_arqs_retry_is_not_final_and_fails_by_what_caused_it(jobs):
    retry = type("Retry", (RuntimeError,), {"__module__": "arq.worker"})
    for cause in (errtrace.RateLimited("slow_down"), None):
        with pytest.raises(retry), errtrace.job("each"):
            raise retry from cause
    assert [(job.get("failure.class"), job["job.final"]) for job in jobs()] == [
        ("rate_limited", False),
        (None, False),
    ]


def test_values_are_taken_as_a_message_holds_them(jobs):
    given = uuid.uuid4()
    for request_id, attempt in ((b"r-1", b"2"), (given, None), ("no\nID", -1)):
        with errtrace.job("each", request_id=request_id, attempt=attempt):
            pass
    assert [job["retry.count"] for job in jobs()] == [1, 0, 0]
    assert [job["request_id"] for job in jobs()[:2]] == ["r-1", str(given)]
    assert uuid.UUID(jobs()[2]["request_id"])


def test_it_does_nothing_while_errtrace_is_off(otel):
    with pytest.raises(KeyError), errtrace.job("nightly"):
        raise KeyError
    assert errtrace.job("nightly")(lambda number: number + 1)(1) == 2
    assert (otel.spans(), otel.logs) == ([], [])


def test_a_missing_name_and_a_generator_are_refused():
    with pytest.raises(TypeError, match="needs a name"):
        errtrace.job(print)
    with pytest.raises(TypeError, match="generator"):
        errtrace.job("each")(lambda: (yield))


def test_os_exit_can_still_be_pickled_and_is_put_back(otel):
    original = os._exit
    errtrace.instrument()
    with errtrace.job("nightly"):
        assert pickle.loads(pickle.dumps(os._exit)) is os._exit
    errtrace.uninstrument()
    assert os._exit is original


SCRIPT = """
import os, errtrace

def work():
    with errtrace.job("work", request_id="r-1"):
        pass

if (child := os.fork()) == 0:
    work()
    os._exit(7)
assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
work()
"""


def test_it_is_delivered_however_soon_the_process_leaves(tmp_path):
    env = os.environ | {"PYTHONPATH": str(ROOT), "OTEL_BSP_SCHEDULE_DELAY": "600000"}
    subprocess.run([*RUN, sys.executable, "-c", SCRIPT], cwd=tmp_path, env=env, timeout=60, check=True)
    assert len(Shop(tmp_path, {}).jobs("r-1")) == 2


OWN_PROVIDER = """
import os, errtrace
from opentelemetry.sdk.trace import TracerProvider, export

provider = TracerProvider()
provider.add_span_processor(export.BatchSpanProcessor(export.ConsoleSpanExporter(), 100, 600_000, 100))
errtrace.instrument(tracer_provider=provider)
with errtrace.job("work"):
    os.getpid()
os._exit(0)
"""


def test_the_applications_own_provider_is_flushed_before_os_exit(tmp_path):
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    output = subprocess.check_output([sys.executable, "-c", OWN_PROVIDER], cwd=tmp_path, env=env, timeout=60)
    assert b'"errtrace.job.name": "work"' in output
