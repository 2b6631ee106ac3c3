"""Field errors, and the OpenAPI document that describes them."""

import json
from typing import Annotated, Literal

import fastapi
import jsonschema
import pydantic
import pytest
from fastapi.exceptions import RequestValidationError

import errtrace
from tests.integrations.frameworks import scenes
from tests.support.telemetry import facts

BAD = json.dumps({"email": scenes.SECRET, "items": [{"price": 0, "sku": scenes.SECRET}, {"price": "x"}]})


class Item(pydantic.BaseModel):
    price: Annotated[int, pydantic.Field(ge=1)]
    sku: Annotated[str, pydantic.Field(max_length=3)]


class Order(pydantic.BaseModel):
    email: Annotated[str, pydantic.Field(pattern="@")]
    note: str
    items: list[Item]


class Own(pydantic.BaseModel):
    reason: Literal["own"]


def shop():
    app = fastapi.FastAPI()

    @app.post("/orders", responses={409: {"model": Own}})
    def order(order: Order | None = None, scene: str = "ok"):
        return scenes.play(scene)

    return app


@pytest.mark.parametrize("framework", ["fastapi", "drf"])
def test_every_field_error_at_once_and_never_the_value(framework, start, otel):
    site = start(framework, shop() if framework == "fastapi" else None, responses="uniform")
    response = site.post("/orders", BAD.encode())
    assert response.status_code == 422
    assert [(each["field"], each["code"]) for each in response.json()["errors"]] == [
        ("email", "INVALID_FORMAT"),
        ("note", "REQUIRED"),
        ("items[0].price", "OUT_OF_RANGE"),
        ("items[0].sku", "TOO_LONG"),
        ("items[1].price", "INVALID_TYPE"),
        ("items[1].sku", "REQUIRED"),
    ]
    assert facts(otel.server())["failure.fields"][0] == "email: INVALID_FORMAT"
    for unparsable in (b'{"email": "hunter2', b'{"email": "\xff"}'):
        broken = site.post("/orders", unparsable)
        assert (broken.status_code, "errors" in broken.json()) == (400, False)
    assert (
        scenes.SECRET not in f"{response.text}{broken.text}{otel.logs}{[s.attributes for s in otel.spans()]}"
    )


@pytest.mark.parametrize("shape", ["problem", "envelope", "salesforce"])
def test_responses_validate_against_the_document(shape, start):
    site = start("fastapi", shop(), responses="uniform", format=shape, problem_base="https://shop.example/p")
    document = site.get("/openapi.json").json()
    described = document["paths"]["/orders"]["post"]["responses"]
    responses = [site.post("/orders", body) for body in (BAD.encode(), b"{")]
    responses += [site.post(f"/orders?scene={name}") for name in ("conflict", "rejected", "crash")]
    assert [each.status_code for each in responses] == [422, 400, 409, 422, 500]
    for response in responses:
        status = str(response.status_code)
        content = (described.get(status) or described[f"{status[0]}XX"])["content"]
        schema = content[response.headers["content-type"]]["schema"] | {"components": document["components"]}
        jsonschema.validate(response.json(), schema)
        assert not jsonschema.Draft202012Validator(schema).is_valid({"detail": []})
    assert "HTTPValidationError" not in document["components"]["schemas"]
    assert "Own" in str(described["409"])
    if shape == "problem":
        assert responses[2].json()["type"] == "https://shop.example/p/review-exists"


def test_the_document_changes_only_in_uniform_mode_and_can_still_be_edited(otel):
    stock, app = shop().openapi(), errtrace.instrument(shop())
    assert app.openapi() == stock
    errtrace.instrument(app, responses="uniform").openapi()["x-logo"] = "logo.png"
    assert "x-logo" in app.openapi()
    errtrace.uninstrument()
    assert app.openapi() == stock


def test_an_own_validation_handler_keeps_its_body_and_its_schema(start):
    app = shop()
    app.add_exception_handler(RequestValidationError, lambda request, error: fastapi.Response("mine", 422))
    site = start("fastapi", app, responses="uniform")
    assert site.post("/orders", b"{}").text == "mine"
    assert "HTTPValidationError" in site.get("/openapi.json").json()["components"]["schemas"]


def test_a_registered_type_and_title(start):
    errtrace.register(scenes.Legacy, "domain", type="https://shop.example/locked", title="It is locked")
    site = start("starlette")
    body = site.get("/do/legacy").json()
    assert (body["type"], body["title"]) == ("https://shop.example/locked", "It is locked")
    # RFC 9457 4.2.1: about:blank goes with the status's own phrase.
    errtrace.register(scenes.Legacy, "conflict", title="It is locked")
    assert site.get("/do/legacy").json()["title"] == "Conflict"
