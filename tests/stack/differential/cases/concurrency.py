"""Timeouts and cancellation around a call."""

from tests.stack.differential.case import address, probe, saw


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
