"""A Starlette service whose one handler a test supplies."""

import asyncio
import contextlib
import inspect

import httpx
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route

import errtrace
from tests.support.clients import connected
from tests.support.telemetry import facts

ID = "request-1"


def holds(found, **expected):
    """Assert some of a span's errtrace attributes. `__` stands for a dot, and None for absent."""
    __tracebackhide__ = True
    expected = {name.replace("__", "."): value for name, value in expected.items()}
    assert {name: found.get(name) for name in expected} == expected, found


class Service:
    def __init__(self, otel):
        self.otel = otel
        self.settings = {}
        self.middleware = []
        #: What escaped the handler.
        self.error = None

    def app(self, handler):
        async def endpoint(request):
            try:
                result = await handler()
            except Exception as error:
                self.error = error
                raise
            return result if isinstance(result, Response) else Response("fine")

        def sync_endpoint(request):
            handler()
            return Response("fine")

        chosen = endpoint if inspect.iscoroutinefunction(handler) else sync_endpoint
        app = Starlette(routes=[Route("/", chosen, methods=["GET", "POST"])], middleware=self.middleware)
        return errtrace.instrument(app, **self.settings)

    @contextlib.asynccontextmanager
    async def caller(self, handler):
        transport = httpx.ASGITransport(self.app(handler), raise_app_exceptions=False)
        async with httpx.AsyncClient(transport=transport, base_url="http://service") as caller:
            yield caller

    async def ask(self, handler, method="GET", headers=()):
        async with self.caller(handler) as caller:
            return await caller.request(method, "/", headers={"X-Request-ID": ID, **dict(headers)})

    def handle(self, handler, method="GET", headers=()):
        """The service's response to one request."""
        return asyncio.run(self.ask(handler, method, headers))

    def using(self, library, work, method="GET", headers=(), **options):
        """The same, for a handler that is given an HTTP client."""

        async def handler():
            async with connected(library, **options) as client:
                return await work(client)

        return self.handle(handler, method, headers)

    def server(self):
        return facts(self.otel.server())

    def calls(self):
        return [facts(span) for span in self.otel.clients()]

    def failure(self):
        """The attributes of the one call that failed."""
        (span,) = self.otel.failed_calls()
        return facts(span)

    def counts(self):
        return self.otel.counts("errtrace.callouts")
