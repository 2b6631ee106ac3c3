"""The JSON that scripts rely on. Every key is always present; what is unknown is null."""

import json
import math
from dataclasses import asdict
from typing import Any

from errtrace.model import attributes as A
from errtrace.traces.step import Step
from errtrace.traces.text import timestamp


def dumps(requests: list[dict[str, Any]]) -> str:
    """One shape for none, one or many. It is ASCII, so it is inert in a terminal too."""
    return json.dumps({"requests": requests}, indent=2).replace("\x7f", "\\u007f")


def request(subject: Step, summary: str, failed: Step | None) -> dict[str, Any]:
    """The keys that `list` and `show` share."""
    return {
        "summary": summary,
        "request_id": subject.request_id,
        "trace_id": subject.span.trace_id,
        "span_id": subject.span.span_id,
        "time": timestamp(subject.span.start),
        "duration_ms": round(subject.duration_ms, 3),
        "service": subject.span.service,
        "method": subject.method,
        "route": subject.route,
        "path": subject.path,
        "status": subject.status,
        "failure": failure(failed),
    }


def failure(step: Step | None) -> dict[str, Any] | None:
    if step is None or step.fault is None:
        return None
    facts = asdict(step.fault)
    kind = {"class": facts.pop("failure_class"), "background": step.is_background}
    return kind | {name: plain(value) for name, value in facts.items()}


def response(step: Step) -> dict[str, Any] | None:
    """What the client saw, which is recorded for failed requests alone."""
    if step.text(A.RESPONSE_AUTHOR) is None:
        return None
    headers = (header.partition(":") for header in step.texts(A.RESPONSE_HEADERS))
    return {
        "author": step.text(A.RESPONSE_AUTHOR),
        "format": step.text(A.RESPONSE_FORMAT),
        "headers": {name: value.strip() for name, _, value in headers},
        "body": step.text(A.RESPONSE_BODY),
    }


def span(step: Step) -> dict[str, Any]:
    return {
        "span_id": step.span.span_id,
        "parent_id": step.span.parent_id,
        "service": step.span.service,
        "name": step.title,
        "kind": step.span.kind,
        "time": timestamp(step.span.start),
        "duration_ms": round(step.duration_ms, 3),
        "status": step.status,
        "dependency": step.dependency,
        "timeout_budget_ms": step.budget_ms,
        "failure": failure(step),
    }


def plain(value: Any) -> Any:
    """A recorded value in the types that JSON has."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, str | int) else str(value)
