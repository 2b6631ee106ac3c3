import fastapi
import pytest
import werkzeug.exceptions
from aiohttp import web
from fastapi.exceptions import RequestValidationError
from rest_framework import exceptions as rest
from starlette.requests import ClientDisconnect

from errtrace.rules.refusals import Refusal, is_disconnect, is_refusal, read_refusal
from tests.integrations.frameworks import django_site


@pytest.mark.parametrize(
    ("error", "refusal"),
    [
        (fastapi.HTTPException(404, "No such course"), Refusal(404, "No such course")),
        (fastapi.HTTPException(409, {"code": "taken", "message": "Taken"}), Refusal(409, "Taken", "taken")),
        (fastapi.HTTPException(400, [{"input": "s3cret"}]), Refusal(400)),
        (fastapi.HTTPException(502, ["for the operator"]), Refusal(502, "['for the operator']")),
        (RequestValidationError([{"type": "json_invalid", "loc": ()}]), Refusal(400)),
        (werkzeug.exceptions.Gone(), Refusal(410)),
        (
            werkzeug.exceptions.SecurityError("Host 'db.internal' is not trusted."),
            Refusal(400, cause="SecurityError"),
        ),
        (django_site.PermissionDenied("for the log"), Refusal(403, cause="PermissionDenied")),
        (rest.ParseError("near 's3cret'"), Refusal(400, code="parse_error")),
        (rest.APIException("Down"), Refusal(500, "Down")),
        (web.HTTPNotFound(), Refusal(404)),
        (web.HTTPConflict(text="Taken"), Refusal(409, "Taken")),
        (werkzeug.exceptions.BadRequestKeyError("s3cret"), Refusal(400, cause="BadRequestKeyError")),
        (type("SoldOut", (fastapi.HTTPException,), {})(409), Refusal(409, "Conflict", cause="SoldOut")),
        (ValueError(), None),
    ],
)
def test_what_a_frameworks_exception_says(error, refusal):
    assert (read_refusal(error), is_refusal(error)) == (refusal, refusal is not None)


@pytest.mark.parametrize(("behind", "cause"), [(UnicodeError("s3cret"), "UnicodeError"), (KeyError(), None)])
def test_the_exception_that_a_4xx_was_raised_for_is_its_cause(behind, cause):
    error = fastapi.HTTPException(401)
    error.__context__ = behind
    assert (read_refusal(error).cause, read_refusal(error).code) == (cause, None)


def test_a_json_field_inside_a_good_body_is_a_bad_field():
    error = RequestValidationError([{"type": "json_invalid", "loc": ("body", "documents", 0)}])
    assert read_refusal(error).status == 422


def test_rest_frameworks_403_for_an_unknown_caller_is_authentication():
    error = rest.NotAuthenticated("Who?")
    error.status_code = 403
    assert read_refusal(error).failure_class == "authentication"


def test_a_disconnect_is_known_by_its_type():
    assert is_disconnect(ClientDisconnect()) and is_disconnect(werkzeug.exceptions.ClientDisconnected())
    assert not is_disconnect(ConnectionResetError())
