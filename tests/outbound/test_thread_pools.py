"""Each way to hand work to a pool keeps it in its request."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import pytest

import errtrace
from tests.support.handler_service import holds


def test_work_given_by_keyword_and_callbacks(service):
    seen, go = [], threading.Event()

    def note(*_):
        seen.append(errtrace.request_id())

    def handler():
        with ThreadPool(1) as pool:
            pool.apply_async(func=note, callback=note).get(9)
            list(pool.imap(func=note, iterable=[1]))
        with ThreadPoolExecutor(1) as executor:
            executor.submit(go.wait, 9).add_done_callback(note)
            go.set()

    service.handle(handler)
    assert seen == ["request-1"] * 4


@pytest.mark.parametrize("wait", ["result", "wait_for"])
def test_a_wait_that_runs_out_blames_the_call_in_the_pool(service, wait):
    begun, go = threading.Event(), threading.Event()

    def work():
        with errtrace.dependency("ledger"):
            begun.set()
            go.wait(9)

    async def handler():
        if wait == "result":
            future = executor.submit(work)
            begun.wait(9)
            future.result(0.05)
        async with asyncio.timeout(0.5):
            await asyncio.get_running_loop().run_in_executor(executor, work)

    with ThreadPoolExecutor(1) as executor:
        status = service.handle(handler).status_code
        go.set()
    assert status in (503, 504)
    holds(service.server(), dependency__name="ledger", timeout__budget_ms=50 if wait == "result" else 500)
