"""What the client sees, in each format. Nothing here is taken from an exception's text."""

import json
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

from errtrace.model.diagnosis import FieldError
from errtrace.model.kinds import Verdict
from errtrace.model.settings import Settings
from errtrace.rules.explain import CLIENT_CLOSED, Explanation
from errtrace.rules.retry import advise

Headers = list[tuple[str, str]]

MEDIA_TYPES = {
    "problem": "application/problem+json",
    "envelope": "application/json",
    "salesforce": "application/json",
}

# RFC 9110's names, which Python has only from 3.13.
_PHRASES = {status.value: status.phrase for status in HTTPStatus} | {
    413: "Content Too Large",
    414: "URI Too Long",
    416: "Range Not Satisfiable",
    422: "Unprocessable Content",
    CLIENT_CLOSED: "Client Closed Request",
}
_VERIFY = "The request may have taken effect. Check before sending it again."
#: These describe the body that is being replaced.
_BODY_HEADERS = frozenset({"content-type", "content-length", "content-encoding", "transfer-encoding", "etag"})
_JSON = json.JSONEncoder(separators=(",", ":"), default=str)
_WORD_BREAK = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|[^A-Za-z0-9]+")


@dataclass(slots=True)
class Answer:
    status: int
    headers: Headers
    body: bytes


@dataclass(slots=True)
class _Public:
    status: int
    code: str
    verdict: Verdict
    request_id: str
    detail: str | None
    fields: tuple[FieldError, ...]
    type: str
    title: str

    def message(self) -> str:
        return self.detail or (_VERIFY if self.verdict is Verdict.VERIFY_FIRST else self.title)


def phrase(status: int) -> str:
    return _PHRASES.get(status) or ("Client Error" if status < 500 else "Server Error")


@lru_cache(maxsize=512)
def _upper_snake(code: str) -> str:
    return _WORD_BREAK.sub("_", code[:128]).strip("_").upper()


def render(
    explanation: Explanation,
    settings: Settings,
    request_id: str,
    repeatable: bool,
    kept: Iterable[tuple[str, str]],
) -> Answer:
    """`kept` are the headers of the response that this one replaces."""
    status, finding, refusal = explanation.status, explanation.finding, explanation.refusal
    declared = explanation.declared
    if declared is not None and declared.disguise is not None:
        declared = declared.disguise
        finding = declared.finding
    code = detail = None
    if declared is not None:
        code, detail = declared.finding.code, declared.detail
    elif refusal is not None and status < 500:
        code = refusal.code
        detail = None if refusal.detail in (phrase(status), _stock_phrase(status)) else refusal.detail
    code = _upper_snake(code or "") or _upper_snake(phrase(status))
    problem_type = _problem_type(declared.type if declared else None, code, settings.problem_base)
    title = (declared and problem_type != "about:blank" and declared.title) or phrase(status)
    # A dependency's field errors are about our request to it, not the client's to us.
    fields = finding.fields if explanation.call is None else ()
    verdict = advise(finding, repeatable=repeatable)[0]
    public = _Public(status, code, verdict, request_id, detail, fields, problem_type, title)
    body = _JSON.encode(_FORMATS[settings.format](public)).encode()

    headers = [(name, value) for name, value in kept if name.lower() not in _BODY_HEADERS]
    given = {name.lower() for name, _ in headers}
    headers += [("content-type", MEDIA_TYPES[settings.format]), ("content-length", str(len(body)))]
    if status == 401 and "www-authenticate" not in given:
        headers.append(("www-authenticate", settings.www_authenticate))
    if "retry-after" not in given and (status in (429, 503) or (status < 500 and finding.retry_after)):
        headers.append(("retry-after", str(max(1, math.ceil(finding.retry_after or 0)))))
    return Answer(status, headers, body)


def _stock_phrase(status: int) -> str | None:
    return HTTPStatus(status).phrase if status in HTTPStatus._value2member_map_ else None


def _problem_type(own: str | None, code: str, base: str | None) -> str:
    if base is None or (own and ":" in own):
        return own or "about:blank"
    name = (own or code.lower().replace("_", "-")).lstrip("/")
    return base + name if base.endswith(("/", "#", ":")) else f"{base}/{name}"


def _with_fields(body: dict[str, Any], public: _Public) -> dict[str, Any]:
    if public.fields:
        body["errors"] = [{"field": f.field, "message": f.message, "code": f.code} for f in public.fields]
    return body


def _problem(public: _Public) -> object:
    body = {
        "type": public.type,
        "title": public.title,
        "status": public.status,
        **({"detail": public.detail} if public.detail else {}),
        "instance": f"urn:request:{quote(public.request_id, safe=':=+@')}",
        "request_id": public.request_id,
        "code": public.code,
        "retry": public.verdict.value,
    }
    return _with_fields(body, public)


def _envelope(public: _Public) -> object:
    body = {
        "status": public.status,
        "error": public.code,
        "message": public.message(),
        "request_id": public.request_id,
    }
    return _with_fields(body, public)


def _salesforce(public: _Public) -> object:
    each_field = [{"message": f.message, "errorCode": f.code, "fields": [f.field]} for f in public.fields]
    return each_field or [{"message": public.message(), "errorCode": public.code, "fields": []}]


_FORMATS: dict[str, Callable[[_Public], object]] = {
    "problem": _problem,
    "envelope": _envelope,
    "salesforce": _salesforce,
}
