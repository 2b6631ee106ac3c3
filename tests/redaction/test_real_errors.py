"""Errors as the libraries themselves word them."""

import datetime
import enum
import fractions
import ipaddress
import sqlite3
import subprocess
import sys
import typing
import urllib.parse
import uuid

import httpx
import pytest

from errtrace.redaction.exceptions import describe
from errtrace.redaction.text import redact

SECRET = "ZJ7Z s3cr'et"


def assert_hidden(action, *kept):
    with pytest.raises(Exception, match=r"(?i)ZJ7Z") as caught:
        action()
    text = describe(caught.value)
    for part in (text.message, text.stacktrace, *text.chain):
        assert "zj7z" not in part.lower()
        assert "s3cr" not in part
    for words in kept:
        assert words in text.message


class Colour(enum.Enum):
    RED = "red"


@pytest.mark.parametrize(
    ("action", "kept"),
    [
        (lambda: int(SECRET), "with base 10"),
        (lambda: int(SECRET * 50), "with base 10"),
        (lambda: float(SECRET), "to float"),
        (lambda: fractions.Fraction(SECRET), "Fraction"),
        (lambda: uuid.UUID("ZJ7Z" * 8), "with base 16"),
        (lambda: Colour(SECRET), "is not a valid Colour"),
        (lambda: Colour(SECRET + '"'), "is not a valid Colour"),
        (lambda: Colour({"a": [SECRET]}), "is not a valid Colour"),
        (lambda: datetime.date.fromisoformat(SECRET), "isoformat"),
        (lambda: datetime.datetime.strptime(SECRET, "%Y-%m"), "%Y-%m"),
        (lambda: datetime.datetime.strptime("2020" + SECRET, "%Y"), "unconverted"),
        (lambda: ipaddress.ip_address(SECRET), "IPv4"),
        (lambda: urllib.parse.urlsplit("db://app:ZJ7Z/x@host").port, "Port"),
        (lambda: httpx.URL("http://app:ZJ7Z/x@host"), "port"),
        (lambda: sqlite3.Connection.execute(MEMORY, "SELECT 1 'a' 'ZJ7Z s3cr'"), "syntax error"),
        (lambda: sqlite3.Connection.execute(MEMORY, "SELECT 'ZJ7Z s3cr"), "unrecognized token"),
        (lambda: subprocess.run([sys.executable, "-Sc", "1/0", "--token", SECRET], check=True), "status 1"),
    ],
)
def test_conversions(action, kept):
    assert_hidden(action, kept)


MEMORY = sqlite3.connect(":memory:", check_same_thread=False)


def teardown_module():
    MEMORY.close()


def test_httpx_status_error():
    request = httpx.Request("GET", "https://ann:ZJ7Z@api.example.com/v1", params={"q": SECRET})
    assert_hidden(httpx.Response(503, request=request).raise_for_status, "503", "api.example.com/v1?q=")


def test_pydantic_and_fastapi():
    pydantic = pytest.importorskip("pydantic")
    fastapi = pytest.importorskip("fastapi.exceptions")

    class Cat(pydantic.BaseModel):
        kind: typing.Literal["cat"]

    class Dog(pydantic.BaseModel):
        kind: typing.Literal["dog"]

    class Owner(pydantic.BaseModel):
        age: int
        name: str
        pet: Cat | Dog = pydantic.Field(discriminator="kind")

    def validate():
        Owner(age=SECRET, pet={"kind": SECRET})

    def respond():
        try:
            validate()
        except pydantic.ValidationError as error:
            raise fastapi.ResponseValidationError(error.errors()) from error

    assert_hidden(validate, "age", "int_parsing", "Field required", "expected tags")
    assert_hidden(respond, "'age'", "int_parsing", "Field required", "expected tags")


def test_django_model_fields():
    # Django's messages need its settings, which are set once for a whole process.
    pytest.importorskip("django")
    code = f"""
from django.conf import settings
from django.db import models
from errtrace.redaction.exceptions import describe
settings.configure(USE_I18N=False)
for kind in ("Integer", "Float", "UUID", "Date", "Boolean"):
    try:
        getattr(models, kind + "Field")().get_prep_value({SECRET!r})
    except Exception as error:
        assert "ZJ7Z" in str(error)
        print(describe(error).chain)
"""
    described = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert ["[redacted]" in line for line in described.splitlines()] == [True] * 5
    assert "ZJ7Z" not in described
    assert "s3cr" not in described


def test_sqlalchemy():
    sqlalchemy = pytest.importorskip("sqlalchemy")
    engine = sqlalchemy.create_engine("sqlite://")
    with engine.connect() as connection:
        statement = sqlalchemy.text("INSERT INTO nowhere\nVALUES ('ZJ7Z]', :a)")
        for values in ({"a": SECRET}, [{"a": SECRET}] * 30):
            assert_hidden(lambda: connection.execute(statement, values), "INSERT INTO nowhere", "Background")  # noqa: B023
    engine.dispose()


@pytest.mark.parametrize(
    "schema", [{"type": "integer"}, {"enum": [1]}, {"maxLength": 1}, {"pattern": "^a"}], ids=str
)
def test_jsonschema(schema):
    jsonschema = pytest.importorskip("jsonschema")
    assert_hidden(
        lambda: jsonschema.validate({"a": SECRET}, {"properties": {"a": schema}}), "Failed validating"
    )


def test_a_graphql_error_loses_the_lines_of_its_query():
    graphql = pytest.importorskip("graphql")
    schema = graphql.build_schema("type Query { login(name: String): Int }")
    (error,) = graphql.validate(schema, graphql.parse('{\n logn(name: "hunter2") }'))
    assert "hunter2" in str(error)
    assert "hunter2" not in redact(str(error)) and "Cannot query field" in redact(str(error))
