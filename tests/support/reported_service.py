"""A shop with no errtrace import, with one route for each kind of story that a report tells.

It calls the stand-ins at VENDORS, keeps its orders in the PostgreSQL at DATABASE, and queues jobs in BROKER.
"""

import contextlib
import logging
import os
import signal
import time

import httpx
import openai
import psycopg
import strawberry
import stripe
from celery import Celery
from fastapi import FastAPI, HTTPException
from mcp.server.mcpserver import MCPServer
from strawberry.fastapi import GraphQLRouter

logging.basicConfig(level=logging.INFO)
logging.getLogger("httpx").setLevel(logging.WARNING)
log = logging.getLogger("shop.orders")
VENDORS = os.environ["VENDORS"]
payments = httpx.Client(base_url=VENDORS, timeout=10)
tools = MCPServer("tools")
tools_app = tools.streamable_http_app(json_response=True)
app = FastAPI(lifespan=lambda app: tools.session_manager.run())
queue = Celery("shop", broker=os.environ["BROKER"])


def database(**options):
    return psycopg.connect(os.environ["DATABASE"], **options)


@app.post("/orders")
def place_order():
    log.info("order of 2 items accepted")
    with database() as connection:
        connection.execute("INSERT INTO orders (sku) VALUES (%s)", ["lamp"])
        connection.execute("UPDATE stock SET units = units - 2 WHERE sku = %s", ["lamp"])
    log.info("charging the card")
    payments.post("/charges", timeout=0.3)


@app.post("/reports")
def slow_report():
    with database() as connection:
        connection.execute("INSERT INTO orders (sku) VALUES ('report')")
        connection.execute("SELECT limit_statements()")
        connection.execute("SELECT pg_sleep(5)")


@app.post("/stock")
def get_or_create():
    with database(autocommit=True) as connection:
        for _ in range(3):
            with contextlib.suppress(psycopg.errors.UniqueViolation):
                connection.execute("INSERT INTO stock (sku) VALUES (%s)", ["lamp"])
        connection.execute("SELECT units FROM stock")


@app.get("/orders")
def list_orders():
    with database() as connection:
        for number in range(300):
            connection.execute("SELECT sku FROM orders WHERE id = %s", [number])
        connection.execute("UPDATE stock SET units = 5")


@app.post("/pay")
def pay(handled: bool = False):
    client = stripe.StripeClient("sk_test_made_up", base_addresses={"api": VENDORS})
    try:
        client.v1.charges.create({"amount": 100, "currency": "eur"})
    except stripe.CardError:
        if not handled:
            raise
        raise HTTPException(402) from None


@app.post("/summarise")
def summarise(model: str):
    client = openai.OpenAI(api_key="made-up", base_url=f"{VENDORS}/{model}", max_retries=1, timeout=10)
    client.chat.completions.create(model=model, messages=[])


@app.post("/sms")
def sms():
    payments.post("/sms")


@app.post("/in-process")
async def in_process():
    async with httpx.AsyncClient(transport=httpx.ASGITransport(FastAPI()), base_url="http://own") as client:
        await client.get("/openapi.json")


@app.post("/stuck")
def stuck():
    log.warning("no timeout on this call")
    payments.post("/never", timeout=None)


@app.post("/late")
async def late():
    time.sleep(2.5)


@app.post("/receipts", status_code=202)
def receipts():
    send_receipt.delay()
    charge.delay()


@app.post("/limits", status_code=202)
def limits():
    for job in (overrun, ignore_the_limit, die):
        job.delay()


@queue.task(name="send_receipt", autoretry_for=(Exception,), max_retries=2, default_retry_delay=0)
def send_receipt():
    log.info("sending the receipt")
    payments.post("/receipts")
    payments.post("/down").raise_for_status()


@queue.task(name="charge", autoretry_for=(Exception,), max_retries=1, default_retry_delay=0)
def charge():
    payments.post("/v1/charges").raise_for_status()


@queue.task(name="overrun", soft_time_limit=1)
def overrun():
    time.sleep(30)


@queue.task(name="ignore_the_limit", time_limit=1)
def ignore_the_limit():
    time.sleep(30)


@queue.task(name="die")
def die():
    os.kill(os.getpid(), signal.SIGKILL)


@strawberry.type
class Query:
    @strawberry.field
    def price(self) -> int:
        return {}["price"]

    @strawberry.field
    def balance(self) -> int:
        return payments.get("/down").raise_for_status().json()


@tools.tool()
def forecast() -> str:
    return payments.get("/down").raise_for_status().text


@tools.tool()
def divide() -> float:
    return 1 / 0


app.include_router(GraphQLRouter(strawberry.Schema(Query)), prefix="/graphql")
app.mount("/tools", tools_app)
