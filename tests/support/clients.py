"""Every HTTP client behind one interface, so that one test holds for all. Each is a coroutine's to use."""

import asyncio
import contextlib
import inspect
import ssl
import urllib.error
import urllib.request
import weakref

import aiohttp
import httpx
import httpx2
import requests
import urllib3

DEFAULT = object()
#: Building one takes longer than most tests.
TLS = ssl.create_default_context()


async def _done(result):
    return await result if inspect.isawaitable(result) else result


class Httpx:
    is_async = False

    def __init__(self, module, hook=None, connections=100, **options):
        self.module = module
        self.client = (module.AsyncClient if self.is_async else module.Client)(
            verify=TLS,
            trust_env=False,
            follow_redirects=True,
            max_redirects=3,
            limits=module.Limits(max_connections=connections),
            event_hooks={"response": [self.as_hook(hook)] if hook else []},
            **options,
        )

    def as_hook(self, hook):
        return hook

    def build(self, url, method="GET", timeout=DEFAULT, body=None, headers=None, **phases):
        if phases:
            timeout = self.module.Timeout(9, **phases)
        options = {} if timeout is DEFAULT else {"timeout": timeout}
        return self.client.build_request(method, url, content=body, headers=headers, **options)

    async def fetch(self, url, method="GET", **options):
        return await _done(self.client.send(self.build(url, method, **options)))

    async def open(self, url, **options):
        return await _done(self.client.send(self.build(url, **options), stream=True))

    async def drain(self, response):
        return b"".join(response.iter_bytes())

    async def release(self, response):
        response.close()

    async def content(self, response):
        return response.content

    async def close(self):
        self.client.close()

    async def stream(self, url, **options):
        response = await self.open(url, **options)
        try:
            return await self.drain(response)
        finally:
            await self.release(response)


class AsyncHttpx(Httpx):
    is_async = True

    def as_hook(self, hook):
        async def call(response):
            hook(response)

        return call

    async def drain(self, response):
        return b"".join([chunk async for chunk in response.aiter_bytes()])

    async def release(self, response):
        await response.aclose()

    async def close(self):
        await self.client.aclose()


class Requests(Httpx):
    def __init__(self, hook=None):
        self.module, self.client = requests, requests.Session()
        self.client.max_redirects, self.client.trust_env = 3, False
        self.responses = weakref.WeakSet()

        def seen(response, **options):
            self.responses.add(response)
            hook(response)

        if hook:
            self.client.hooks["response"].append(seen)

    async def close(self):
        for response in self.responses:  # requests leaves one open when its hook raises
            response.close()
        self.client.close()

    async def fetch(
        self, url, method="GET", timeout=DEFAULT, body=None, headers=None, stream=False, **phases
    ):
        if phases:
            timeout = (phases.get("connect") or phases.get("write", 9), phases.get("read", 9))
        timeout = None if timeout is DEFAULT else timeout
        return self.client.request(method, url, timeout=timeout, data=body, headers=headers, stream=stream)

    async def open(self, url, **options):
        return await self.fetch(url, stream=True, **options)

    async def drain(self, response):
        return b"".join(response.iter_content(50))


class Aiohttp(Httpx):
    is_async = True

    def __init__(self, hook=None, connections=100):
        async def check(response):
            hook(response)

        self.module = aiohttp
        connector = aiohttp.TCPConnector(limit=connections, resolver=aiohttp.ThreadedResolver())
        self.client = aiohttp.ClientSession(connector=connector, raise_for_status=check if hook else False)

    async def open(self, url, method="GET", timeout=DEFAULT, body=None, headers=None, **phases):
        names = {"connect": "sock_connect", "read": "sock_read", "pool": "connect", "total": "total"}
        if timeout is not DEFAULT:
            phases = {"connect": timeout, "read": timeout}
        elif phases:
            phases = {"read": 9, **phases}
        limits = {names[phase]: limit for phase, limit in phases.items()}
        options = {"timeout": aiohttp.ClientTimeout(**limits)} if limits else {}
        return await self.client.request(method, url, data=body, headers=headers, max_redirects=4, **options)

    async def fetch(self, url, method="GET", **options):
        response = await self.open(url, method, **options)
        await response.read()
        return response

    async def drain(self, response):
        return b"".join([chunk async for chunk in response.content.iter_any()])

    async def release(self, response):
        response.release()

    async def content(self, response):
        return response._body

    async def close(self):
        await self.client.close()
        await asyncio.sleep(0)


class Urllib3(Httpx):
    def __init__(self, connections=100):
        retries = urllib3.Retry(total=None, connect=0, read=0, other=0, status=0, redirect=3)
        retries.respect_retry_after_header = False
        self.module = urllib3
        self.client = urllib3.PoolManager(maxsize=connections, block=True, retries=retries, ssl_context=TLS)

    async def fetch(
        self, url, method="GET", timeout=DEFAULT, body=None, headers=None, stream=False, **phases
    ):
        if phases:
            timeout = urllib3.Timeout(
                connect=phases.get("connect") or phases.get("write", 9), read=phases.get("read", 9)
            )
        options = {} if timeout is DEFAULT else {"timeout": timeout}
        options |= {"preload_content": not stream, "pool_timeout": phases.get("pool")}
        return self.client.request(method, url, body=body, headers=headers, **options)

    async def open(self, url, **options):
        return await self.fetch(url, stream=True, **options)

    async def drain(self, response):
        return b"".join(response.stream(50))

    async def release(self, response):
        response.close()
        response.release_conn()

    async def content(self, response):
        return response.data

    async def close(self):
        for key in self.client.pools.keys():  # noqa: SIM118
            self.client.pools[key].close()


class Urllib(Httpx):
    """It has one limit for all phases. An HTTPError is returned here, as the response that it also is."""

    def __init__(self):
        self.module, self.bodies = urllib.request, weakref.WeakKeyDictionary()
        self.client = urllib.request.build_opener(urllib.request.HTTPSHandler(context=TLS))

    async def open(self, url, method="GET", timeout=DEFAULT, body=None, headers=None, **phases):
        limit = [min(phases.values())] if phases else [] if timeout is DEFAULT else [timeout]
        request = urllib.request.Request(url, body, headers or {}, method=method)
        try:
            return self.client.open(request, None, *limit)
        except urllib.error.HTTPError as error:
            if error.code >= 400:
                return error
            error.close()
            raise

    async def fetch(self, url, method="GET", **options):
        with await self.open(url, method, **options) as response:
            self.bodies[response] = response.read()
        return response

    async def drain(self, response):
        return response.read(50) + response.read()

    async def content(self, response):
        return self.bodies[response]

    async def close(self):
        pass


CLIENTS = {
    "httpx": lambda **options: Httpx(httpx, **options),
    "httpx-async": lambda **options: AsyncHttpx(httpx, **options),
    "httpx2": lambda **options: Httpx(httpx2, **options),
    "httpx2-async": lambda **options: AsyncHttpx(httpx2, **options),
    "requests": Requests,
    "aiohttp": Aiohttp,
    "urllib3": Urllib3,
    "urllib": Urllib,
}
#: Those with response hooks and `raise_for_status`, which most tests use.
HIGH_LEVEL = [name for name in CLIENTS if not name.startswith("urllib")]
ASYNC = ["httpx-async", "httpx2-async", "aiohttp"]
HTTPX = [name for name in CLIENTS if name.startswith("httpx")]


@contextlib.asynccontextmanager
async def connected(library, **options):
    client = CLIENTS[library](**options)
    try:
        yield client
    finally:
        await client.close()
