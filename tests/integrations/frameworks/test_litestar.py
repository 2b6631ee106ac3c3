import pytest
from opentelemetry.trace import SpanKind
from starlette.applications import Starlette
from starlette.routing import Mount

from tests.integrations.frameworks import apps, scenes
from tests.support.telemetry import facts

litestar = pytest.importorskip("litestar")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def shop():
    @litestar.get("/do/{name:str}", sync_to_thread=True)
    def do(name: str, limit: int = 1) -> str:
        if name == "staff":
            raise litestar.exceptions.HTTPException(status_code=403)
        return scenes.play(name)

    old = litestar.asgi("/old", is_mount=True, copy_scope=False)(_plain)
    return litestar.Litestar([litestar.Router("/v1", route_handlers=[do]), old], logging_config=None)


async def _plain(scope: dict, receive: object, send: object) -> None:
    await apps.plain_asgi(scope, receive, send)


def test_routes_and_exceptions(start, otel):
    site = start("asgi", shop())
    paths = [
        "/v1/do/ok",
        "/v1/do/crash",
        "/v1/do/timeout",
        "/v1/do/staff",
        "/v1/do/ok?limit=s3cret",
        "/no",
        "/old/x",
    ]
    assert [site.get(path).status_code for path in paths] == [200, 500, 500, 403, 400, 404, 404]
    spans = otel.spans(SpanKind.SERVER)
    assert [span.attributes.get("http.route") for span in spans] == [
        *["/v1/do/{name}"] * 5,
        None,
        "/old/{path}",
    ]
    _, crash, timeout, staff, invalid, missing, _ = map(facts, spans)
    assert crash["exception.chain"][0].startswith("RuntimeError")
    assert (timeout["dependency.name"], staff["failure.class"]) == ("ledger", "authorization")
    assert (invalid["failure.fields"], "s3cret" in str(invalid)) == (("limit: INVALID",), False)
    assert "failure.code" not in missing


def test_mounted_in_starlette(start, otel):
    start("starlette", Starlette(routes=[Mount("/shop", shop())])).get("/shop/v1/do/ok")
    assert otel.server().attributes["http.route"] == "/shop/v1/do/{name}"
