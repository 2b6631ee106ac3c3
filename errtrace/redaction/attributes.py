"""Span and event attributes, whoever made them, on their way out of the process."""

from collections.abc import Mapping
from enum import Enum, auto
from functools import lru_cache
from typing import Any

from errtrace.model.attributes import (
    ANNOTATION_PREFIX,
    EXCEPTION_CHAIN,
    FAILURE_DETAIL,
    FAILURE_FIELDS,
    RESPONSE_BODY,
    RESPONSE_HEADERS,
    USER_HASH,
)
from errtrace.redaction.addresses import query_values, url_secrets
from errtrace.redaction.cards import is_card_number
from errtrace.redaction.credentials import is_secret_name
from errtrace.redaction.paths import names_a_secret, secret_parameters
from errtrace.redaction.scanning import MASK, masked, without
from errtrace.redaction.sql import without_literals
from errtrace.redaction.text import redact
from errtrace.redaction.users import user_hash

_LIMIT = 8192
#: Python puts what matters most at the end of a stack trace.
_STACKTRACE_LIMIT = 65_536
_MOST_ITEMS = 256
_DEEPEST = 6


class _Kind(Enum):
    TEXT = auto()
    STACKTRACE = auto()
    URL = auto()
    QUERY = auto()
    STATEMENT = auto()
    GRAPHQL = auto()
    USER = auto()
    SECRET = auto()


#: Looking up an enum's member costs as much as the rest of an attribute's check.
_TEXT = _Kind.TEXT

#: None is for values that come from code or a closed set, never from a request's data.
_KINDS: dict[str, _Kind | None] = {
    key: kind
    for kind, keys in {
        None: "http.route http.method http.request.method http.scheme url.scheme url.template http.flavor "
        "network.protocol.name network.protocol.version network.transport network.type error.type "
        "exception.type db.system db.system.name db.operation db.operation.name rpc.system rpc.service "
        f"rpc.method asgi.event.type code.function.name code.file.path {USER_HASH}",
        _Kind.STACKTRACE: "exception.stacktrace code.stacktrace",
        _Kind.URL: "url.full url.original http.url http.target http.request.header.referer "
        "http.response.header.location",
        _Kind.QUERY: "url.query http.query",
        _Kind.STATEMENT: "db.statement db.query.text",
        _Kind.GRAPHQL: "graphql.document graphql.source",
        _Kind.USER: "user.id user.name user.email user.full_name enduser.id",
        _Kind.SECRET: "url.fragment http.fragment db.params http.request.body http.response.body "
        "http.request.body.content http.response.body.content http.request.body.text "
        "http.response.body.text http.request.body.form fastapi.arguments.values",
    }.items()
    for key in keys.split()
}
_SUBMITTED = ("db.query.parameter", "db.operation.parameter", "db.statement.parameters", "graphql.variables")
#: Those of errtrace's own attributes that hold the application's text.
_OWN_TEXT = (EXCEPTION_CHAIN, FAILURE_DETAIL, FAILURE_FIELDS, RESPONSE_BODY, RESPONSE_HEADERS)
#: Where a request's span has its path.
_PATHS = ("url.path", "http.target", "http.url", "url.full", "url.original")
_SMALLEST_CARD = 10**13


def redact_attributes(
    attributes: Mapping[str, Any], user_hash_key: str | None = None, secrets: tuple[str, ...] = ()
) -> dict[str, Any]:
    """A copy that is safe to export. `user.id` and its like become hashes under `user_hash_key`.

    `secrets` are values known to be secret, such as the token in the path of this trace's request.
    """
    result = dict(attributes)
    if type(route := result.get("http.route")) is str and names_a_secret(route):
        for key in _PATHS:
            if type(url := result.get(key)) is str:
                path = url if key == "url.path" else url.partition("?")[0]
                result[key] = masked(url, secret_parameters(path, route))
    if secrets:
        result = without_secrets(result, secrets)
    for key, value in result.items():
        kind = _kind(key)
        if kind is None:
            continue
        if kind is _TEXT and type(value) is str:
            result[key] = redact(value, _LIMIT)
        elif kind is _TEXT and type(value) is int and value < _SMALLEST_CARD:
            continue
        elif kind is _Kind.USER:
            result[key] = user_hash(value, user_hash_key)
        else:
            system = result.get("db.system.name") or result.get("db.system") or ""
            result[key] = _value(value, kind, str(system), _DEEPEST)
    return result


def without_secrets(attributes: Mapping[str, Any], secrets: tuple[str, ...]) -> dict[str, Any]:
    """A copy less these values. A client chooses them, so they may not blot out a class or a request ID."""
    result = dict(attributes)
    for key, value in result.items() if secrets else ():
        if key in _OWN_TEXT or _kind(key) not in (None, _Kind.USER):
            if isinstance(value, str):
                result[key] = without(value, secrets)
            elif isinstance(value, list | tuple):
                items = [without(item, secrets) if isinstance(item, str) else item for item in value]
                result[key] = items if isinstance(value, list) else tuple(items)
    return result


@lru_cache(maxsize=2048)
def _kind(key: str) -> _Kind | None:
    if key in _KINDS:
        return _KINDS[key]
    if key.startswith("errtrace.") and not key.startswith(ANNOTATION_PREFIX):
        return None  # Redacted where they are made; and a request ID must stay exact to be found.
    return _Kind.SECRET if key.startswith(_SUBMITTED) or is_secret_name(key) else _Kind.TEXT


def _value(value: Any, kind: _Kind, system: str, depth: int) -> Any:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, list | tuple) and depth:
        items = [_value(item, kind, system, depth - 1) for item in value[:_MOST_ITEMS]]
        if MASK in items:  # A list holds one type.
            items = [str(item) if isinstance(item, int) else item for item in items]
        return items if isinstance(value, list) else tuple(items)
    if kind is _Kind.SECRET or not depth:
        return MASK
    if isinstance(value, str):
        return _text(value, kind, system)
    if isinstance(value, Mapping):
        return {
            key: _value(item, _Kind.SECRET if is_secret_name(str(key)) else kind, system, depth - 1)
            for key, item in value.items()
        }
    if isinstance(value, bytes):
        return _text(value.decode("latin-1"), kind, system).encode("latin-1")
    if isinstance(value, int) and _SMALLEST_CARD <= value < 2**64 and is_card_number(str(value)):
        return MASK
    return value


def _text(text: str, kind: _Kind, system: str) -> str:
    if kind is _Kind.STACKTRACE:
        return redact(text, _STACKTRACE_LIMIT)
    # More is read than `redact` will read, so that it still sees that the text is cut.
    head = text[: 2 * _LIMIT]
    if kind is _Kind.QUERY:
        text = masked(head, query_values(head))
    elif kind is _Kind.URL and ("?" in head or "#" in head):
        text = masked(head, url_secrets(head))
    elif kind is _Kind.STATEMENT or kind is _Kind.GRAPHQL:
        text = without_literals(head, "graphql" if kind is _Kind.GRAPHQL else system)
    return redact(text, _LIMIT)
