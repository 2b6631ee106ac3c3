"""An ordinary FastAPI service, which knows nothing of the tool that will explain its failures."""

import sqlite3
from contextlib import asynccontextmanager, closing

import httpx
from fastapi import FastAPI, Request
from stand_in import silent_server

SCHEMA = "CREATE TABLE orders (id, cents); CREATE TABLE stock (items); INSERT INTO stock VALUES (100)"


@asynccontextmanager
async def lifespan(app: FastAPI):
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(SCHEMA)
        async with (
            silent_server() as url,
            httpx.AsyncClient(base_url=url, timeout=0.3, trust_env=False) as payments,
        ):
            yield {"database": database, "payments": payments}


app = FastAPI(lifespan=lifespan)


@app.post("/orders/{order_id}/pay")
async def pay(order_id: int, request: Request):
    with request.state.database as database:
        database.execute("INSERT INTO orders VALUES (?, ?)", (order_id, 1999))
        database.execute("UPDATE stock SET items = items - 1")
    response = await request.state.payments.post("/charges", json={"order": order_id, "cents": 1999})
    return response.raise_for_status().json()
