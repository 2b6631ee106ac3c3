"""aiohttp's server. Each site is a sub-application."""

from tests.stack.differential.case import SCENES, Ask, Watch, play, saw, site


@site(
    "aiohttp",
    *SCENES,
    Ask("/view", body=b"sent"),
    Ask("/missing", 404),
    Ask("/raise/Found", 302),
    Ask("/raise/Forbidden", 403),
    Ask("/raise/BadGateway", 502, crash=True),
    Ask("/stream/ok"),
    Ask("/stream/crash"),
    Ask("/do/ok", headers={"X-Own-ID": "theirs"}),
    Ask("/do/ok", headers={"Accept-Encoding": "deflate"}),
    Ask("/do/crash", 418, headers={"X-Catch": "1"}),
    Ask("/do/conflict", 418, headers={"X-Catch": "1"}),
    Ask("/nothing", 500),
)
def shop():
    from aiohttp import web

    async def do(request):
        with Watch("handler"):
            response = web.Response(text=play(request.match_info["scene"]))
        response.enable_compression()
        return response

    async def refuse(request):
        where = ["/elsewhere"] * (request.match_info["name"] == "Found")
        raise getattr(web, f"HTTP{request.match_info['name']}")(*where, headers={"X-Own": "kept"})

    async def stream(request):
        await (response := web.StreamResponse()).prepare(request)
        await response.write(b"first")
        await response.write(play(request.match_info["scene"]).encode())
        return response

    async def nothing(request):
        pass

    class View(web.View):
        async def post(self):
            return web.Response(body=await self.request.read())

    @web.middleware
    async def middleware(request, handler):
        saw(
            "given",
            [type(request), type(handler), handler.__name__, list(request), len(request.app.middlewares)],
        )
        try:
            with Watch("middleware"):
                response = await handler(request)
        except Exception:
            if "X-Catch" in request.headers:
                return web.Response(status=418)
            raise
        saw("response", [type(response), getattr(response, "status", None)])
        return response

    async def prepared(request, response):
        saw("on_response_prepare", "X-Request-ID" in response.headers)
        response.headers["Access-Control-Allow-Origin"] = "*"
        if "X-Own-ID" in request.headers:
            response.headers["X-Request-ID"] = request.headers["X-Own-ID"]

    app = web.Application(middlewares=[middleware])
    app.on_response_prepare.append(prepared)
    app.add_routes([web.get("/do/{scene}", do), web.get("/raise/{name}", refuse), web.view("/view", View)])
    app.add_routes([web.get("/stream/{scene}", stream), web.get("/nothing", nothing)])
    return app
