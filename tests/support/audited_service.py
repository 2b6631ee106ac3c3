"""A service with one route for each fault that the audit knows and its cure.

It calls itself, at UPSTREAM, in place of a dependency.
"""

import asyncio
import contextlib
import os
import sqlite3
import traceback

import httpx
from fastapi import FastAPI, HTTPException, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse

import errtrace

app = FastAPI()
database = sqlite3.connect(":memory:", check_same_thread=False)
database.execute("CREATE TABLE orders (id)")


async def calls(*steps, **options):
    async with httpx.AsyncClient(base_url=os.environ["UPSTREAM"], verify=False, **options) as client:
        for step in steps:
            if isinstance(step, str):
                response = await client.request(*step.split())
            else:
                await asyncio.sleep(step)
    return response


@app.api_route("/upstream/{status}", methods=["GET", "POST"])
async def upstream(status: int):
    return Response(status_code=status, headers={"Retry-After": "1"} if status == 429 else {})


@app.get("/no_timeout")
async def no_timeout(cured: bool):
    await calls("GET /upstream/200", **({"timeout": 9} if cured else {}))


@app.get("/timeout_over_deadline")
async def timeout_over_deadline(cured: bool):
    await calls("GET /upstream/200", timeout=9 if cured else 60)


@app.get("/unverified_retry")
async def unverified_retry(cured: bool):
    await calls("POST /upstream/500", "GET /upstream/404" if cured else 0, "POST /upstream/500", timeout=9)


@app.get("/retry_after_never")
async def retry_after_never(cured: bool):
    await calls("GET /upstream/400", "GET /upstream/200" if cured else "GET /upstream/400", timeout=9)


@app.get("/retry_too_soon")
async def retry_too_soon(cured: bool):
    await calls("GET /upstream/429", 1 if cured else 0, "GET /upstream/429", timeout=9)


@app.get("/html_error_body")
async def html_error_body(cured: bool):
    return JSONResponse({"error": "no"}, 400) if cured else HTMLResponse("<h1>No</h1>", 400)


@app.get("/stack_trace_in_body")
async def stack_trace_in_body(cured: bool):
    try:
        raise RuntimeError("a bug")
    except RuntimeError:
        if cured:
            raise
        return JSONResponse({"error": traceback.format_exc()}, 500)


@app.get("/mixed_formats")
async def mixed_formats(cured: bool):
    return JSONResponse({"error": "no"}, 409) if cured else PlainTextResponse("no", 409)


@app.get("/missing_www_authenticate")
async def missing_www_authenticate(cured: bool):
    raise HTTPException(401, headers={"WWW-Authenticate": "Bearer"} if cured else None)


@app.get("/missing_retry_after")
async def missing_retry_after(cured: bool):
    raise HTTPException(429, headers={"Retry-After": "3"} if cured else None)


async def job(name, step, attempts):
    for attempt in range(1, attempts + 1):
        with (
            contextlib.suppress(httpx.HTTPError),
            errtrace.job(name, attempt=attempt, final=attempt == attempts),
        ):
            (await calls(step, timeout=9)).raise_for_status()


@app.get("/job_unverified_retry")
async def job_unverified_retry(cured: bool):
    await job("charge", "POST /upstream/500", 1 if cured else 2)


@app.get("/job_retry_after_never")
async def job_retry_after_never(cured: bool):
    await job("look up", "GET /upstream/400", 1 if cured else 2)


@app.post("/failed_after_commit")
async def failed_after_commit(cured: bool):
    with database:
        database.execute("INSERT INTO orders VALUES (1)")
        if cured:
            raise RuntimeError("a bug")
    raise RuntimeError("a bug")


@app.get("/write_in_get")
async def write_in_get(cured: bool):
    with database:
        database.execute("SELECT 1" if cured else "INSERT INTO orders VALUES (1)")


@app.get("/repeated_statement")
async def repeated_statement(cured: bool):
    for number in range(1 if cured else 30):
        database.execute("SELECT id FROM orders WHERE id = ?", (number,))


@app.get("/numbered/{code}")
async def numbered(code: int):
    return {"code": code, "msg": "appid" if code else "ok"}


@app.get("/suspected_failure")
async def suspected_failure(cured: bool):
    await calls(f"GET /numbered/{0 if cured else 40013}", timeout=9)
