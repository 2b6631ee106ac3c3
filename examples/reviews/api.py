"""The HTTP side of the course-review API. It has no error handler and names no error status."""

import logging
import os
import re
from contextlib import asynccontextmanager
from dataclasses import asdict
from functools import partial

import enrolments
import httpx
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.responses import JSONResponse
from starlette.routing import Route
from storage import Storage
from use_case import submit_review

import errtrace

logging.basicConfig(level=logging.INFO)
logging.getLogger("httpx").setLevel(logging.WARNING)


@asynccontextmanager
async def lifespan(app):
    storage = Storage(os.environ.get("REVIEWS_DATABASE", "reviews.db"))
    url = os.environ.get("MODERATION_URL", "http://127.0.0.1:8001")
    provider = os.environ.get("PAYMENTS_URL", "http://127.0.0.1:8002")
    with httpx.Client(base_url=url, timeout=1.0, trust_env=False) as moderation:
        async with httpx.AsyncClient(base_url=provider, timeout=0.3, trust_env=False) as payments:
            submit = partial(submit_review, storage, partial(is_acceptable, moderation))
            yield {"submit_review": submit, "storage": storage, "payments": payments}


# The check changes nothing, and QUERY says so: it is a read with a body.
@errtrace.dependency("moderation")
def is_acceptable(moderation: httpx.Client, text: str) -> bool:
    check = moderation.request("QUERY", "/checks", json={"text": text})
    return check.raise_for_status().json()["acceptable"]


def authenticate(request) -> int:
    """A stand-in for real authentication: the token "learner-7" proves that one is learner 7."""
    token = re.fullmatch(r"Bearer learner-([0-9]{1,9})", request.headers.get("authorization", ""))
    if token is None:
        raise errtrace.Unauthenticated("token_required")
    return int(token[1])


async def post_review(request):
    learner_id = authenticate(request)
    try:
        body = await request.json()
    except ValueError as error:
        raise errtrace.Malformed("malformed_json") from error
    if not isinstance(body, dict):
        raise errtrace.Malformed("object_expected")
    receipt = await run_in_threadpool(
        request.state.submit_review,
        learner_id=learner_id,
        course_id=request.path_params["course_id"],
        rating=body.get("rating"),
        text=body.get("text", ""),
    )
    return JSONResponse(asdict(receipt), 201)


ENROLMENT = "/courses/{course_id:int}/learners/{learner_id:int}"
routes = [
    Route("/courses/{course_id:int}/reviews", post_review, methods=["POST"]),
    Route(ENROLMENT, enrolments.enrol, methods=["POST"]),
    Route(ENROLMENT + "/withdrawal", enrolments.withdraw, methods=["POST"]),
    Route("/receipts", enrolments.receipts),
]
app = Starlette(routes=routes, lifespan=lifespan)
