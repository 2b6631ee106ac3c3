"""The exceptions with which web frameworks, and handlers, ask for an error response."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from http.client import responses
from json import JSONDecodeError
from typing import Any

from errtrace.model.diagnosis import FieldError
from errtrace.model.kinds import FailureClass
from errtrace.rules.fields import MAX_FIELDS, MESSAGES, field_path, from_pydantic, from_rest_framework
from errtrace.rules.transport import type_names

_DISCONNECTS = frozenset(
    {
        "starlette.ClientDisconnect",
        "uvicorn.ClientDisconnected",
        "werkzeug.ClientDisconnected",
        "django.UnreadablePostError",
        "django.RequestAborted",
        "gunicorn.NoMoreData",
    }
)

CSRF_FAILED = "CSRF Failed: "
#: Words of Django's reasons, some of which go on to quote the request. The first that fits is the one.
_CSRF_REASONS = {
    "Origin checking failed": "csrf_origin_untrusted",
    "Referer checking failed - no Referer": "csrf_referer_missing",
    "Referer checking failed": "csrf_referer_untrusted",
    "CSRF cookie not set": "csrf_cookie_missing",
    "CSRF cookie": "csrf_cookie_malformed",
    "CSRF token missing": "csrf_token_missing",
    "CSRF token": "csrf_token_incorrect",
    "": "csrf_failed",
}
#: The names of exceptions that say no more than a status does, as does one that is named after its status.
_GENERAL = re.compile(
    r"(HTTP|API|Client)(Exception|Error)|(Http|Resolver)404|(Request)?Validation(Error|Exception)"
    r"|(HTTP)?(RequestEntityTooLarge|UnprocessableEntity)"
)


@dataclass(frozen=True, slots=True)
class Refusal:
    status: int
    #: Text that the application gave, which the framework would have shown to the client.
    detail: str | None = None
    code: str | None = None
    fields: tuple[FieldError, ...] = ()
    #: Set where the exception knows better than its status.
    failure_class: FailureClass | None = None
    #: Why a 4xx was given, for the operator alone: in the place of `code`, which the client may see.
    cause: str | None = None


def _starlette(error: Any) -> Refusal:
    detail, code = error.detail, None
    if isinstance(detail, Mapping):
        code = detail.get("code") or detail.get("error_code")
        detail = detail.get("message") or detail.get("detail") or detail
    # Only the operator sees the detail of a 5xx, so it may be in any form.
    return Refusal(error.status_code, _text(str(detail) if error.status_code >= 500 else detail), _text(code))


def _fastapi_validation(error: Any) -> Refusal:
    errors = error.errors()
    # A Json field inside a good body fails with the same type, but at a location.
    unparsable = any(each.get("type") == "json_invalid" and not each.get("loc") for each in errors)
    if unparsable or isinstance(error.__cause__, JSONDecodeError):
        return Refusal(400)
    return Refusal(422, fields=from_pydantic(errors, getattr(error, "body", None)))


def _werkzeug(error: Any) -> Refusal | None:
    # Werkzeug's own text about an untrusted host quotes it.
    detail = None if "werkzeug.SecurityError" in type_names(error) else vars(error).get("description")
    return None if error.code is None else Refusal(error.code, _text(detail))


def _rest_framework(error: Any) -> Refusal:
    names = type_names(error)
    if "rest_framework.ValidationError" in names:
        return Refusal(
            422 if error.status_code == 400 else error.status_code, fields=from_rest_framework(error.detail)
        )
    code = _text(getattr(error.detail, "code", None))
    code = None if code == "error" else code  # the default, which says nothing
    # With no challenge to send, DRF turns a 401 into a 403.
    unknown_caller = (
        "rest_framework.NotAuthenticated" in names or "rest_framework.AuthenticationFailed" in names
    )
    # These quote the request.
    quoting = {
        "rest_framework.ParseError",
        "rest_framework.UnsupportedMediaType",
        "rest_framework.MethodNotAllowed",
    }
    detail = _text(error.detail) if quoting.isdisjoint(names) else None
    return Refusal(
        error.status_code, detail, code, failure_class=FailureClass.AUTHENTICATION if unknown_caller else None
    )


def _aiohttp(error: Any) -> Refusal:
    text = error.body[:4096].decode(errors="replace") if isinstance(error.body, bytes) else None
    stock = text == f"{error.status}: {responses.get(error.status)}"
    return Refusal(error.status, None if stock else _text(text and text.removeprefix(f"{error.status}: ")))


def _litestar(error: Any) -> Refusal:
    listed = error.extra if "litestar.ValidationException" in type_names(error) else None
    keys = (
        [each.get("key") for each in listed if isinstance(each, Mapping)] if isinstance(listed, list) else []
    )
    fields = (FieldError(field_path((key,)), MESSAGES["INVALID"]) for key in keys[:MAX_FIELDS] if key)
    # The text of its 4xx may quote the request.
    detail = _text(error.detail) if error.status_code >= 500 else None
    return Refusal(error.status_code, detail, fields=tuple(fields))


def _cause(error: BaseException, refusal: Refusal) -> str | None:
    """The reason of a CSRF failure, else the type of the exception, or of the one that it was raised for."""
    text = refusal.detail or next(iter(error.args), None)
    if isinstance(text, str) and text.startswith(CSRF_FAILED):
        return next(code for words, code in _CSRF_REASONS.items() if text.startswith(CSRF_FAILED + words))
    if refusal.code or refusal.fields:
        return None
    name, phrase = type(error).__name__, re.sub(r"\W", "", responses.get(refusal.status, "")).lower()
    bare = name.removeprefix("HTTP").removesuffix("Exception").lower()
    if bare != phrase and not _GENERAL.fullmatch(name):
        return name
    behind = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    # A failed look-up is how routers and handlers find out, not why.
    if behind is None or type(behind) in (KeyError, IndexError, StopIteration):
        return None
    return None if is_refusal(behind) else type(behind).__name__


def _text(value: object) -> str | None:
    return str(value) if isinstance(value, str) and value else None


_READERS: dict[str, Callable[[Any], Refusal | None]] = {
    "starlette.HTTPException": _starlette,
    "fastapi.RequestValidationError": _fastapi_validation,
    "werkzeug.HTTPException": _werkzeug,
    "rest_framework.APIException": _rest_framework,
    "aiohttp.HTTPException": _aiohttp,
    "litestar.HTTPException": _litestar,
    "django.Http404": lambda error: Refusal(404),
    "django.PermissionDenied": lambda error: Refusal(403),
    "django.BadRequest": lambda error: Refusal(400),
    "django.SuspiciousOperation": lambda error: Refusal(400),
    "django.MultiPartParserError": lambda error: Refusal(400),
}


def is_refusal(error: BaseException) -> bool:
    return not _READERS.keys().isdisjoint(type_names(error))


def read_refusal(error: BaseException) -> Refusal | None:
    reader = next(filter(None, map(_READERS.get, type_names(error))), None)
    refusal = reader(error) if reader else None
    if refusal is not None and refusal.status < 500 and (cause := _cause(error, refusal)):
        return replace(refusal, cause=cause)
    return refusal


def is_disconnect(error: BaseException) -> bool:
    return not _DISCONNECTS.isdisjoint(type_names(error))
