"""httpx, requests and aiohttp: what a dependency receives, and what the caller gets back."""

import copy
import pickle

from tests.stack.differential.case import Ask, address, attempt, probe, saw, site

OWN = {"baggage": "own=1", "X-Request-ID": "own"}
INCOMING = {"baggage": "caller=2", "traceparent": f"00-{'1' * 32}-{'2' * 16}-01"}


def received(echo):
    """What the dependency got, less trace context."""
    headers = [each for each in echo["headers"] if each[0].lower() not in ("traceparent", "tracestate")]
    return headers, echo["body"]


def call_blocking():
    import httpx
    import requests

    for library in (httpx, requests):
        given = dict(OWN)
        response = library.get(address("echo"), headers=given)
        saw(library.__name__, [type(response), received(response.json()), given])
        saw("a failure", attempt(library.get(f"{address('echo')}/503").raise_for_status))


async def call_async():
    import aiohttp
    import httpx

    async with httpx.AsyncClient(headers=OWN) as client:
        response = await client.post(address("echo"), content=b"sent")
        saw("httpx", [type(response), received(response.json())])
    async with aiohttp.ClientSession() as session, session.get(address("echo"), headers=OWN) as response:
        saw("aiohttp", [type(session), type(response), received(await response.json())])


@site("wsgi", Ask("/", headers=INCOMING))
def blocking():
    def app(environ, start_response):
        call_blocking()
        start_response("200 OK", [])
        return [b"called"]

    return app


@site("asgi", Ask("/", headers=INCOMING))
def awaited():
    async def app(scope, receive, send):
        await call_async()
        await send({"type": "http.response.start", "status": 200, "headers": []})
        await send({"type": "http.response.body", "body": b"called"})

    return app


@probe
def sessions_and_responses_can_be_copied():
    import httpx
    import requests

    with requests.Session() as session:
        for thing in (session, session.get(address("echo")), httpx.get(f"{address('echo')}/503")):
            saw("copies", [type(copy.copy(thing)), type(copy.deepcopy(thing))])
            saw("pickle", type(pickle.loads(pickle.dumps(thing))))


@probe
def streams_are_left_unread():
    import httpx
    import requests

    with requests.get(f"{address('echo')}/503", stream=True) as response:
        saw("requests", [type(response.raw), response.raw.read(5)])
    with httpx.stream("GET", f"{address('echo')}/503") as response:
        saw("httpx", [isinstance(response.stream, httpx.SyncByteStream), response.is_stream_consumed])
        return next(response.iter_raw(5))


@probe
async def async_streams_are_left_unread():
    import aiohttp

    async with aiohttp.ClientSession() as session, session.get(f"{address('echo')}/503") as response:
        return type(response.content), await response.content.readexactly(5), len(session.trace_configs)
