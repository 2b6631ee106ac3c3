"""Timeouts and cancellation around a call, and work in a thread pool."""

from tests.stack.differential.case import address, attempt, probe, saw


@probe
async def asyncio_timeouts():
    import asyncio

    for wait in (
        lambda: asyncio.wait_for(asyncio.sleep(9), 0.01),
        lambda: asyncio.wait_for(asyncio.sleep(0, 1), 9),
    ):
        try:
            async with asyncio.timeout(9) as timeout:
                saw("waited", await wait())
        except TimeoutError as error:
            saw("expired", [type(error), type(error.__cause__), type(timeout), timeout.expired()])
    for timeout in (asyncio.timeout(None), asyncio.timeout_at(None), asyncio.Timeout(when=None)):
        async with timeout:
            saw("no limit", [timeout.when(), repr(timeout)])
    saw("misused", [attempt(asyncio.timeout, "1"), attempt(asyncio.Timeout)])


@probe
def cancel_scopes():
    import anyio
    import httpx2
    import trio

    async def call():
        async with httpx2.AsyncClient(timeout=None) as client:
            for seconds in (0, 60):
                with anyio.move_on_after(seconds) as scope:
                    saw("status", (await client.get(address("echo"))).status_code)
                saw("cancelled", scope.cancelled_caught)

    anyio.run(call)
    trio.run(call)


@probe
def thread_pools():
    import concurrent.futures
    import contextvars
    import multiprocessing.pool
    import queue
    import threading

    own = contextvars.ContextVar("own", default="not carried")
    own.set("carried")
    with concurrent.futures.ThreadPoolExecutor(1) as executor:
        saw("result", [executor.submit(own.get).result(), executor.submit(dict, fn=1, pool=2).result()])
        saw("error", [type(executor.submit(int, "x").exception()), type(executor.submit(None).exception())])
        saw(
            "state kept by the thread",
            [executor.submit(own.set, "set").exception(), executor.submit(own.get).result()],
        )
        go, called = threading.Event(), queue.Queue()
        waiting = executor.submit(go.wait, 30)
        waiting.add_done_callback(lambda future: called.put([future is waiting, own.get()]))
        saw("timed out", attempt(waiting.result, 0.01))
        go.set()
        saw("callback", [called.get(timeout=30), waiting.result()])
    with multiprocessing.pool.ThreadPool(1) as pool:
        saw(
            "pool",
            [
                pool.apply(own.get),
                pool.map(abs, [-1]),
                list(pool.imap(abs, [-2])),
                pool.starmap(max, [(1, 2)]),
            ],
        )
        pool.apply_async(func=own.get, callback=called.put).wait(30)
        pool.apply_async(int, ("x",), error_callback=lambda error: called.put(type(error))).wait(30)
        saw("pool's callbacks", [called.get(timeout=30), called.get(timeout=30)])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.map(abs, [-3])
