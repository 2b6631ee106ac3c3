"""Services that hang in every way. A test finds a place by the function that the report names."""

import asyncio
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import requests

#: Accepts, and never answers.
SILENT = os.environ.get("SILENT_URL", "")


def pay():
    requests.post(f"{SILENT}/charges")


def take_twice():
    lock = threading.Lock()
    with lock:
        lock.acquire()


def spin():
    while True:
        sum(range(1000))
        os.sched_yield()


def hand_to_pool():
    ThreadPoolExecutor(1).submit(take_twice).result()


def late():
    time.sleep(1.5)


async def pay_async():
    async with httpx.AsyncClient(timeout=None, verify=False) as client:
        await client.post(f"{SILENT}/charges")


async def take_twice_async():
    import anyio

    lock = anyio.Semaphore(1)
    async with lock:
        await lock.acquire()


async def beat():
    await asyncio.sleep(600)


async def beside_a_helper():
    helper = asyncio.create_task(beat())
    await take_twice_async()
    await helper


async def gather():
    await asyncio.gather(asyncio.sleep(0), take_twice_async())


async def group():
    import anyio

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(take_twice_async)


async def to_thread():
    await asyncio.to_thread(take_twice)


async def executor():
    await asyncio.get_running_loop().run_in_executor(None, take_twice)


async def numbers():
    await take_twice_async()
    yield 1


async def iterate():
    async for _ in numbers():
        pass


async def block():
    take_twice()


def flask_app():
    import flask

    app = flask.Flask("shop")

    @app.get("/sync/<name>")
    def sync(name):
        globals()[name]()
        return "done"

    @app.get("/pid")
    def pid():
        return str(os.getpid())

    app.test_client().get("/pid").close()  # where the server then forks, its workers need watchdogs anew
    return app


def fastapi_app():
    import fastapi

    app = fastapi.FastAPI()

    @app.middleware("http")
    async def inner(request, call_next):
        return await call_next(request)

    @app.middleware("http")
    async def outer(request, call_next):
        return await call_next(request)

    @app.get("/sync/{name}")
    def sync(name):
        globals()[name]()

    @app.get("/async/{name}")
    async def not_sync(name):
        await globals()[name]()

    @app.get("/pid")
    async def pid():
        return os.getpid()

    return app


def django_app():
    from django.conf import settings
    from django.core.asgi import get_asgi_application
    from django.http import HttpResponse
    from django.urls import path

    def sync(request, name):
        globals()[name]()
        return HttpResponse()

    async def not_sync(request, name):
        await globals()[name]()
        return HttpResponse()

    globals()["urlpatterns"] = [
        path("sync/<name>", sync),
        path("async/<name>", not_sync),
        path("pid", lambda request: HttpResponse(os.getpid())),
    ]
    middleware = ["django.middleware.common.CommonMiddleware", f"{__name__}.sync_only"]
    settings.configure(ROOT_URLCONF=__name__, ALLOWED_HOSTS=["*"], MIDDLEWARE=middleware, SECRET_KEY="test")
    return get_asgi_application()


def sync_only(get_response):
    return lambda request: get_response(request)


def trace_to(endpoint):
    from opentelemetry import trace
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import BatchSpanProcessor

    trace.set_tracer_provider(provider := TracerProvider())
    provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(endpoint)))


if endpoint := os.environ.get("OWN_TRACING"):
    trace_to(endpoint)
if framework := os.environ.get("FRAMEWORK"):
    app = globals()[f"{framework}_app"]()
