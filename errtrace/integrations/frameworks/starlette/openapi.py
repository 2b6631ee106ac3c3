"""Describes errtrace's error bodies in FastAPI's OpenAPI document.

Only in `uniform` mode: the document is a successful response too, which the other modes never change.
"""

from copy import deepcopy
from typing import Any

from errtrace.inbound.exchange import current_exchange
from errtrace.inbound.responses import MEDIA_TYPES
from errtrace.model.kinds import Verdict
from errtrace.runtime import state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function

_NAME = "ErrtraceError"
_REMEMBERED = "_errtrace_openapi"
_STRING = {"type": "string"}
_STOCK_VALIDATION = ("HTTPValidationError", "ValidationError")


def _object(required: dict[str, Any], **optional: Any) -> dict[str, Any]:
    return {"type": "object", "required": list(required), "properties": required | optional}


_STATUS = {"type": "integer", "minimum": 400, "maximum": 599}
_ERRORS = {"type": "array", "items": _object({"field": _STRING, "message": _STRING, "code": _STRING})}
_SCHEMAS = {
    "problem": _object(
        {
            "type": {"type": "string", "format": "uri-reference"},
            "title": _STRING,
            "status": _STATUS,
            "instance": {"type": "string", "format": "uri-reference"},
            "request_id": _STRING,
            "code": _STRING,
            "retry": {"type": "string", "enum": [verdict.value for verdict in Verdict]},
        },
        detail=_STRING,
        errors=_ERRORS,
    ),
    "envelope": _object(
        {"status": _STATUS, "error": _STRING, "message": _STRING, "request_id": _STRING}, errors=_ERRORS
    ),
    "salesforce": {
        "type": "array",
        "items": _object(
            {"message": _STRING, "errorCode": _STRING, "fields": {"type": "array", "items": _STRING}}
        ),
    },
}


def documenting(original: Function) -> Function:
    def openapi(app: Any) -> Any:
        document = original(app)
        covered = state.covers(app) or current_exchange() is not None  # mounted in one that is covered
        if covered and state.settings.responses == "uniform":
            return _remembered(app, document) or document
        return document

    return openapi


@guarded
def _remembered(app: Any, document: dict[str, Any]) -> dict[str, Any]:
    """The same copy each time, as applications edit what `openapi()` returns."""
    source, settings, described = vars(app).get(_REMEMBERED) or (None, None, {})
    if source is not document or settings is not state.settings:
        described = _described(app, document)
        vars(app)[_REMEMBERED] = document, state.settings, described
    return described


def _described(app: Any, document: dict[str, Any]) -> dict[str, Any]:
    if _NAME in document.get("components", {}).get("schemas", {}):
        return document
    document = deepcopy(document)
    schemas = document.setdefault("components", {}).setdefault("schemas", {})
    schemas[_NAME] = deepcopy(_SCHEMAS[state.settings.format])
    ours = not any(
        getattr(kind, "__name__", "") == "RequestValidationError"
        and not handler.__module__.startswith("fastapi.")
        for kind, handler in app.exception_handlers.items()
    )
    for path in document.get("paths", {}).values():
        for operation in path.values():
            if isinstance(operation, dict) and "responses" in operation:
                _describe_operation(operation["responses"], validation_is_ours=ours)
    for name in _STOCK_VALIDATION:
        if f"#/components/schemas/{name}'" not in str(document):
            schemas.pop(name, None)
    return document


def _describe_operation(responses: dict[str, Any], *, validation_is_ours: bool) -> None:
    responses.setdefault("4XX", {"description": "The request was refused."})
    responses.setdefault("5XX", {"description": "The service or one of its dependencies failed."})
    for status, response in responses.items():
        stock = _STOCK_VALIDATION[0] in str(response.get("content"))
        if str(status)[0] in "45" and "$ref" not in response and (validation_is_ours or not stock):
            content = {} if stock else response.get("content", {})
            media = content.setdefault(MEDIA_TYPES[state.settings.format], {})
            ours = {"$ref": f"#/components/schemas/{_NAME}"}
            media["schema"] = {"anyOf": [media["schema"], ours]} if "schema" in media else ours
            response["content"] = content
