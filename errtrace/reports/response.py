"""What the client saw, in words."""

import json

from errtrace.model import attributes as A
from errtrace.reports.formatting import STATUS_PHRASES
from errtrace.reports.operation import Operation


def status_line(op: Operation) -> str:
    if op.status is None or op.status == 499:
        return "No response was recorded"
    return f"{op.status} {STATUS_PHRASES.get(op.status, '')}".rstrip()


def headers(op: Operation) -> list[str]:
    return [
        *op.texts(A.RESPONSE_HEADERS),
        *([f"x-request-id: {op.request_id}"] if op.request_id and op.status else []),
    ]


def body(op: Operation) -> str | None:
    """The body that errtrace wrote, indented."""
    body = op.text(A.RESPONSE_BODY)
    try:
        return body and json.dumps(json.loads(body), indent=2, ensure_ascii=False)
    except (ValueError, RecursionError):
        return body


def remark(op: Operation) -> str | None:
    """Why there is no body to show."""
    if op.text(A.RESPONSE_BODY) or op.status in (None, 499):
        return None
    if op.text(A.RESPONSE_AUTHOR) != "application":
        return (
            "The body was not recorded." if op.fault else "Bodies of successful responses are not recorded."
        )
    kind = op.text(A.RESPONSE_FORMAT)
    if kind == "empty":
        return "The application sent an empty body."
    leak = " It holds a stack trace." if op.span.attributes.get(A.RESPONSE_STACK_TRACE) is True else ""
    written = f"The application wrote this body{f' ({kind})' if kind else ''}"
    return f"{written}. It is not recorded, as it may quote the client's input.{leak}"
