"""A request that is reported as overdue goes on as though nobody had looked at it."""

import time

from tests.stack.differential.case import SCENES, Watch, play, probe, saw, site


def grow_old():
    """Returns a check of whether the request has been reported. Without errtrace, it soon has."""
    from errtrace.runtime.scope import current_scope

    request, deadline = current_scope.get(), time.monotonic() + 30
    if request is not None:
        request.started -= request.settings.overdue_after

    def reported():
        assert time.monotonic() < deadline
        return request is None or request.overdue_after is not None

    return reported


def linger():
    reported = grow_old()
    while not reported():
        time.sleep(0.02)
    time.sleep(0.05)


@site("wsgi", *SCENES)
def in_a_thread():
    def app(environ, start_response):
        with Watch("lingering"):
            linger()
            body = play(environ["PATH_INFO"].rpartition("/")[2]).encode()
        start_response("200 OK", [("Content-Type", "text/plain"), ("Content-Length", str(len(body)))])
        return [body]

    return app


@probe
async def in_tasks_and_pools():
    import asyncio
    import gc
    import weakref

    class Held:
        pass

    async def child():
        held = Held()
        await asyncio.to_thread(linger)
        return weakref.ref(held)

    (reference,) = await asyncio.gather(child())
    await asyncio.sleep(0.5)
    saw("tasks", len(asyncio.all_tasks()))
    saw("cancelling", asyncio.current_task().cancelling())
    gc.collect()
    saw("freed", reference() is None)


@probe
async def with_the_loop_blocked():
    import asyncio

    order = []
    asyncio.get_running_loop().call_soon(order.append, "callback")
    linger()
    order.append("handler")
    await asyncio.sleep(0)
    saw("order", order)
