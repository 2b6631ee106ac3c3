"""A service that fails in many ways, some of them by calling another copy of itself."""

import asyncio
import os

import httpx
from fastapi import BackgroundTasks, FastAPI
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

import errtrace

app = FastAPI()
# uvicorn drops a connection after a crash, and reusing it would turn the next call into a reset.
client = httpx.AsyncClient(base_url=os.environ["NEXT"], headers={"connection": "close"}, trust_env=False)


class Order(BaseModel):
    quantity: int
    sku: str


@app.post("/orders")
async def order(order: Order):
    raise errtrace.Conflict("out_of_stock")


@app.api_route("/relay/{path:path}", methods=["GET", "POST"])
async def relay(path: str, timeout: float = 5, attempts: int = 1):
    for left in reversed(range(attempts)):
        try:
            with errtrace.dependency("next", repeatable=attempts > 1):
                (await client.post(f"/{path}", timeout=timeout)).raise_for_status()
            return
        except httpx.HTTPError:
            if not left:
                raise


@app.post("/download")
async def download():
    async with client.stream("POST", "/stall", timeout=0.5) as response:
        await response.aread()


@app.post("/slow")
async def slow():
    await asyncio.sleep(0.6)


@app.post("/stall")
async def stall():
    async def chunks():
        yield b"first"
        await asyncio.sleep(1)

    return StreamingResponse(chunks())


@app.post("/bug")
async def bug():
    return {}["price"]


@app.post("/later", status_code=202)
async def later(tasks: BackgroundTasks):
    tasks.add_task(bug)
