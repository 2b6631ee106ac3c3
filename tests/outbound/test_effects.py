"""Which writes a failed request lists, and what `effects_tracked` makes of that."""

import asyncio
import contextlib
import contextvars
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import httpx
import pytest
import requests
from opentelemetry.trace import SpanKind

import errtrace
from errtrace.outbound import omitted
from errtrace.outbound.call import Call
from errtrace.outbound.target import Limits, Target
from errtrace.runtime.scope import current_scope
from tests.support.clients import ASYNC
from tests.support.telemetry import facts


def lists(service):
    found = service.server()
    return [
        [each.partition(": ")[2] for each in found.get(f"effects.{kind}", ())]
        for kind in ("applied", "unknown")
    ]


def path(url):
    return httpx.URL(url).path


def test_writes_are_listed_in_order_and_reads_and_refusals_are_not(service, library, upstream):
    async def work(client):
        for method, status in (("POST", 201), ("GET", 200), ("PUT", 409), ("DELETE", 202), ("POST", 500)):
            await client.fetch(upstream.reply(status), method)
        await client.fetch(upstream.url("stall"), "POST", timeout=0.3)

    service.using(library, work, "POST")
    reply, stall = path(upstream.reply(200)), path(upstream.url("stall"))
    assert lists(service) == [
        [f"POST {reply} 201", f"DELETE {reply} 202"],
        [f"POST {reply}, 500", f"POST {stall}, read timeout"],
    ]
    assert service.otel.logs[0]["effects_applied"] == list(service.server()["effects.applied"])


def test_a_success_lists_nothing(service, library, upstream):
    service.using(library, lambda client: client.fetch(upstream.reply(201), "POST"))
    assert lists(service) == [[], []]


def test_a_long_list_says_how_many_more_there_were(service):
    def handler():
        for _ in range(40):
            with errtrace.dependency("mail"):
                pass
        raise KeyError

    service.handle(handler)
    applied = service.server()["effects.applied"]
    assert (len(applied), applied[-1]) == (32, "and 9 more")


@pytest.mark.parametrize("library", ASYNC)
def test_a_call_that_is_still_running_is_unknown(service, library, upstream):
    async def work(client):
        task = asyncio.create_task(client.fetch(upstream.url("stall"), "POST"))
        while not upstream.received:
            await asyncio.sleep(0.01)
        task.cancel()
        raise KeyError

    service.using(library, work, "POST")
    assert [len(each) for each in lists(service)] == [0, 1]


@pytest.mark.parametrize(
    "settings", [{"effects_tracked": True}, {"routes": {"/": {"effects_tracked": True}}}, {}]
)
@pytest.mark.parametrize(
    ("first", "status", "tracked"),
    [("GET", 503, (503, "backoff")), ("GET", 400, (502, "never")), ("POST", 503, (502, "verify_first"))],
)
def test_a_tracked_request_with_no_effects_is_repeatable(service, upstream, settings, first, status, tracked):
    def handler():
        requests.request(first, upstream.reply(200))
        requests.post(upstream.reply(status)).raise_for_status()

    service.settings = settings
    response = service.handle(handler, "POST")
    expected = tracked if settings else (502, "verify_first")
    assert (response.status_code, response.json()["retry"]) == expected
    assert service.server()["retry.verdict"] == expected[1]


@pytest.mark.parametrize("kind", ["executor", "loop", "multiprocessing"])
def test_work_in_a_thread_pool_stays_in_its_request(service, upstream, kind):
    own, seen = contextvars.ContextVar("own", default="left behind"), []

    def call():
        seen.append((errtrace.request_id(), own.get()))
        requests.post(upstream.reply(500)).raise_for_status()

    async def handler():
        own.set("carried")
        if kind == "loop":
            await asyncio.get_running_loop().run_in_executor(executor, call)
        if kind == "executor":
            executor.submit(call).result()
        with ThreadPool(1) as pool:
            pool.apply(call)

    with ThreadPoolExecutor(1) as executor:
        assert service.handle(handler).status_code == 502
        assert executor.submit(errtrace.request_id).result() is None
    assert seen == [("request-1", "left behind")]
    assert service.otel.clients()[0].parent.span_id == service.otel.server().context.span_id
    assert [len(each) for each in lists(service)] == [0, 1]


class Lookup(Target):
    host, frequent = "cache", True

    def fingerprint(self):
        return id(self)

    def writes(self):
        return False


def test_thousands_of_calls_keep_their_counts_and_few_spans(service):
    def handler():
        for number in range(3000):
            call = Call(Lookup(), Limits.of({}))
            call.started -= number % 1000 == 999  # a second earlier
            call.fail(ConnectionResetError()) if number % 10 == 0 else call.succeed()

    service.handle(handler)
    assert service.counts() == {"none": 2700, "dependency": 300}
    (summary,) = map(facts, service.otel.spans(SpanKind.INTERNAL))
    calls = service.calls()
    assert len(calls) + summary["omitted.count"] == 3000
    assert len(service.otel.failed_calls()) + summary["omitted.failed"] == 300
    assert omitted.FIRST + omitted.FAILED + 3 <= len(calls) <= omitted.FIRST + omitted.FAILED + omitted.SLOW


def test_outside_a_trace_only_a_failed_query_gets_a_span(otel):
    errtrace.instrument()
    Call(Lookup(), Limits.of({})).succeed()
    Call(Lookup(), Limits.of({})).fail(ConnectionResetError())
    assert (len(otel.spans()), otel.counts("errtrace.callouts")) == (1, {"none": 1, "dependency": 1})


def test_an_integration_can_be_turned_off_by_name(otel, upstream, caplog):
    errtrace.instrument()
    errtrace.instrument(disabled_integrations=["HTTPX", "htpx"])
    with contextlib.suppress(httpx.HTTPError):
        httpx.get(upstream.reply(500), verify=False)
    assert otel.spans() == []
    requests.get(upstream.reply(500))
    assert len(otel.spans()) == 1
    assert "'htpx'" in caplog.text


@pytest.mark.parametrize(
    ("ending", "expected"),
    [
        ("commit", [["COMMIT (INSERT orders)"], []]),
        ("rollback", [[], ["transaction (INSERT orders), still open"]]),
    ],
)
def test_a_transaction_that_ends_after_the_answer_was_chosen_is_listed_once(service, ending, expected):
    def handler():
        with contextlib.closing(sqlite3.connect(":memory:")) as db:
            db.execute("CREATE TABLE orders (item)")
            db.execute("INSERT INTO orders VALUES (1)")
            current_scope.get().effects.answer_chosen()  # as it is before Flask's teardown
            getattr(db, ending)()
        raise KeyError

    service.handle(handler)
    assert lists(service) == [["CREATE TABLE orders", *expected[0]], expected[1]]
