"""The formats that anybody may use: problem details, the envelope, `errors[]` and JSON:API."""

import re
from collections.abc import Iterator
from dataclasses import replace
from http import HTTPStatus

from errtrace.model.kinds import Verdict
from errtrace.rules.bodies.evidence import Evidence, coded
from errtrace.rules.bodies.values import Object, as_seconds, dig, failure_status, field_errors, objects
from errtrace.rules.vendors.standards import COMMON

_ENVELOPE_MEMBERS = {"status", "error", "message", "errors", "code", "request_id", "timestamp", "path"}
_JSON_API_MEMBERS = {"errors", "meta", "jsonapi", "links"}
#: Problem types that only restate the status.
_STATUS_PAGES = ("about:blank", "ietf.org/", "rfc-editor.org/", "httpstatus", "w3.org/", "mozilla.org/")
_PHRASES = frozenset(status.phrase for status in HTTPStatus)
_NO_FIELD = re.compile("err|message|msg|detail|reason", re.I)
_VERDICTS = {verdict.value: verdict for verdict in Verdict}


def read_disguised(document: Object) -> Evidence | None:
    """An envelope or a JSON:API error that came with a success status but states a failure's."""
    status = None
    if {"error", "message"} <= document.keys() <= _ENVELOPE_MEMBERS and document["error"]:
        status = failure_status(document.get("status"))
    elif document.keys() <= _JSON_API_MEMBERS and isinstance(dig(document, "errors", 0, "status"), str):
        status = failure_status(dig(document, "errors", 0, "status"))
    return replace(read_generic(document), status=status) if status else None


def read_generic(document: Object) -> Evidence:
    """Whatever an error body of no vendor's shape holds."""
    names = [document.get(name) for name in ("code", "errorCode", "error_code")]
    error = document.get("error")
    if isinstance(error, str) and error not in _PHRASES:
        names.append(error)
    names += [dig(document, "detail", "code"), _problem_type(document)]
    first = dig(document, "errors", 0)
    found = coded([name for name in names if not failure_status(name)], COMMON)
    if not found.codes:
        # A field's code says what is wrong with that field, not with the call.
        found = coded([dig(first, "code")], *(() if _place(first) else (COMMON,)))
    found = replace(
        found,
        fields=field_errors(_fields(document)),
        wait=as_seconds(document.get("retry_after", document.get("retryAfter"))),
    )
    retry = document.get("retry")
    if isinstance(retry, str) and retry in _VERDICTS and "request_id" in document:
        # Another errtrace service, whose status and verdict were chosen knowing what the code means.
        return replace(found, meaning=None, verdict=_VERDICTS[retry])
    return found


def _problem_type(document: Object) -> str | None:
    kind = document.get("type")
    if not isinstance(kind, str) or not document.keys() & {"title", "detail"}:
        return None
    return None if any(page in kind for page in _STATUS_PAGES) else kind


def _place(error: object) -> object:
    source = dig(error, "source")
    places = (dig(error, name) for name in ("field", "pointer", "loc", "param", "parameter"))
    return next(filter(None, places), None) or dig(source, "pointer") or dig(source, "parameter")


def _fields(document: Object) -> Iterator[tuple[object, object]]:
    errors = document.get("errors")
    if not any(_NO_FIELD.search(name) or not isinstance(dig(document, name, 0), str) for name in document):
        errors = document  # Django REST framework has nothing around the fields.
    if isinstance(errors, dict):  # ASP.NET Core, Rails and Laravel map each field to its messages.
        yield from ((name, None) for name, messages in errors.items() if isinstance(messages, list))
    for name in ("errors", "detail", "details", "violations"):
        for error in objects(document.get(name)):
            yield _place(error), error.get("code") or error.get("type")
    for error in objects(document.get("invalid-params") or document.get("invalid_params")):
        yield error.get("name"), error.get("code")
