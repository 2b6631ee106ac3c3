"""The service that the API depends on. It misbehaves on cue: put [outage] or [slow] in a review's text."""

import asyncio

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.routing import Route


async def check(request):
    text = (await request.json())["text"]
    if "[outage]" in text:
        raise HTTPException(503, "no model server is ready", {"Retry-After": "30"})
    await asyncio.sleep(1.5 if "[slow]" in text else 0.02)
    return JSONResponse({"acceptable": "://" not in text})


app = Starlette(routes=[Route("/checks", check, methods=["QUERY"])])
