import pytest
from opentelemetry.trace import SpanKind
from starlette.applications import Starlette
from starlette.routing import Mount

from tests.integrations.frameworks import scenes
from tests.support.telemetry import facts

quart = pytest.importorskip("quart")


def shop():
    app = quart.Quart("shop")

    @app.get("/do/<name>")
    def do(name):
        if name == "staff":
            quart.abort(403)
        if name == "spare":
            raise ZeroDivisionError
        return scenes.play(name)

    @app.errorhandler(ZeroDivisionError)
    async def fall_back(error):
        return "spare"

    @app.get("/accounts/<token>")
    async def account(token):
        raise LookupError(f"no account for {token}")

    @app.get("/batch")
    async def batch():
        return str((await app.test_client().get("/do/crash")).status_code)

    return app


def test_routes_and_exceptions(start, otel):
    site = start("asgi", shop())
    paths = ["/do/ok", "/do/crash", "/do/timeout", "/do/staff", "/do/spare", "/no"]
    assert [site.get(path).status_code for path in paths] == [200, 500, 500, 403, 200, 404]
    spans = otel.spans(SpanKind.SERVER)
    assert [span.attributes.get("http.route") for span in spans] == [*["/do/<name>"] * 5, None]
    _, crash, timeout, *_ = each = list(map(facts, spans))
    classes = [None, "internal", "dependency", "authorization", None, "not_found"]
    assert [one.get("failure.class") for one in each] == classes
    assert crash["exception.chain"][0].startswith("RuntimeError")
    assert timeout["dependency.name"] == "ledger"


def test_a_token_that_the_route_names_is_not_recorded(start, otel):
    start("asgi", shop()).get("/accounts/k7wq2z")
    span = otel.server()
    assert facts(span)["exception.chain"] == ("LookupError: no account for [redacted]",)
    assert "k7wq2z" not in span.to_json()


def test_a_request_that_a_view_dispatches_is_not_the_clients(start, otel):
    assert start("asgi", shop()).get("/batch").text == "500"
    assert otel.server().attributes["http.route"] == "/batch"
    assert "failure.class" not in facts(otel.server())


def test_mounted_in_starlette(start, otel):
    start("starlette", Starlette(routes=[Mount("/shop", shop())])).get("/shop/do/ok")
    assert otel.server().attributes["http.route"] == "/shop/do/<name>"
