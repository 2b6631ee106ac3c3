"""A service and its client, written against the first release. Prints, as JSON, what the client saw."""

import asyncio
import json
import sqlite3

import httpx
from starlette.applications import Starlette
from starlette.responses import PlainTextResponse
from starlette.routing import Route

import errtrace
import errtrace.testing


class ShopError(Exception):
    code = "sold_out"


def upstream(request):
    if request.url.path == "/slow":
        raise httpx.ReadTimeout("too slow")
    return httpx.Response(
        int(request.url.path[1:]), headers={"Retry-After": "7"}, json={"error": {"code": "busy"}}
    )


def call(path, method="GET"):
    with httpx.Client(transport=httpx.MockTransport(upstream), timeout=2) as client:
        return client.request(method, f"http://api.pay.example{path}")


def duplicate():
    database = sqlite3.connect(":memory:")
    try:
        with errtrace.dependency("orders-db", timeout=2.0):
            database.executescript("CREATE TABLE t (a UNIQUE); INSERT INTO t VALUES (1), (1)")
    finally:
        database.close()


def throw(error):
    raise error


SCENES = {
    "ok": lambda: errtrace.annotate(user="ann", order=7),
    "conflict": lambda: throw(errtrace.Conflict("taken", detail="It is taken.")),
    "invalid": lambda: throw(
        errtrace.Invalid(fields=[errtrace.FieldError("price", "Too low.", "OUT_OF_RANGE")])
    ),
    "concealed": lambda: throw(errtrace.Concealed("not_yours")),
    "throttled": lambda: throw(errtrace.RateLimited(retry_after=3)),
    "registered": lambda: throw(ShopError()),
    "recorded": lambda: errtrace.record(errtrace.Rejected("bad_row")),
    "crash": lambda: {}["missing"],
    "duplicate": duplicate,
    "outage": lambda: call("/503").raise_for_status(),
    "timeout": lambda: call("/slow", "POST"),
    "expected": lambda: [errtrace.classify(call("/404")), errtrace.should_retry(call("/429"))],
}


def play(request):
    return PlainTextResponse(f"{errtrace.request_id()} {SCENES[request.path_params['scene']]()}")


async def main():
    errtrace.register(ShopError, errtrace.Rejected, status=402)
    app = errtrace.instrument(
        Starlette(routes=[Route("/do/{scene}", play, methods=["GET", "POST"])]), service="shop"
    )
    seen, transport = {}, httpx.ASGITransport(app, raise_app_exceptions=False)
    async with httpx.AsyncClient(transport=transport, base_url="http://shop") as client:
        for method in ("GET", "POST"):
            for scene in SCENES:
                name = f"{method}-{scene}"
                with errtrace.testing.capture() as captured:
                    response = await client.request(method, f"/do/{scene}", headers={"X-Request-ID": name})
                found = captured.of(response).diagnosis
                fields = (
                    "failure_class",
                    "verdict",
                    "reason",
                    "code",
                    "dependency",
                    "timeout",
                    "retry_after",
                )
                diagnosis = found and {field: getattr(found, field) for field in fields}
                seen[name] = [response.status_code, dict(response.headers), response.text, diagnosis]
    print(json.dumps(seen))


asyncio.run(main())
