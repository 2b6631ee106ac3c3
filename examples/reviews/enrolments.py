"""Paying for a course. The calls here are recorded as they are, with no `errtrace.dependency()` block."""

import logging
from contextlib import suppress

import httpx
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.responses import JSONResponse

import errtrace

logger = logging.getLogger("enrolments")


async def enrol(request):
    """The enrolment is committed before the card is charged, so a timeout leaves the work half done."""
    course_id, learner_id = request.path_params["course_id"], request.path_params["learner_id"]
    await run_in_threadpool(request.state.storage.enrol, course_id, learner_id)
    logger.info("enrolled in course %d; charging the fee", course_id)
    charge = await request.state.payments.post("/charges", json={"learner": learner_id, "cents": 1900})
    return JSONResponse(charge.raise_for_status().json(), 201)


async def receipts(request):
    """This call has no time limit, so the request hangs for as long as the provider does."""
    found = await request.state.payments.get("/receipts", timeout=None)
    return JSONResponse(found.raise_for_status().json())


async def withdraw(request):
    """The client is told 202, and never hears that the job has failed."""
    task = BackgroundTask(
        refund, request.state.payments, request.path_params["learner_id"], errtrace.request_id()
    )
    return JSONResponse({"refund": "queued"}, 202, background=task)


async def refund(payments, learner_id, request_id):
    with suppress(httpx.HTTPError), errtrace.job("refund", request_id=request_id):
        (await payments.post("/refunds", json={"learner": learner_id})).raise_for_status()
