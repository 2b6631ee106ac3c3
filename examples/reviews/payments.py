"""Plays a payment provider on a bad day. It is somebody else's service, so it runs without errtrace."""

from starlette.applications import Starlette
from starlette.responses import JSONResponse, Response
from starlette.routing import Route


async def never_answer(request):
    while (await request.receive())["type"] != "http.disconnect":
        pass
    return Response()


async def refuse(request):
    return JSONResponse({"error": {"code": "account_suspended"}}, 403)


app = Starlette(
    routes=[
        Route("/charges", never_answer, methods=["POST"]),
        Route("/receipts", never_answer),
        Route("/refunds", refuse, methods=["POST"]),
    ]
)
