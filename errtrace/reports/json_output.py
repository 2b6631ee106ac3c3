"""The JSON that scripts rely on. Every key is always present; what is unknown is null."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

from errtrace.model import attributes as A
from errtrace.reports.formatting import timestamp
from errtrace.reports.jobs import Job
from errtrace.reports.operation import Operation
from errtrace.reports.records import Effects, Log
from errtrace.sources.groups import group_id


def dumps(requests: list[dict[str, Any]]) -> str:
    """One shape for none, one or many. All ASCII, with no control character that a terminal obeys."""
    return json.dumps({"requests": requests}, indent=2).replace("\x7f", "\\u007f")


def request(subject: Operation, summary: str, failed: Operation | None) -> dict[str, Any]:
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
        "job": subject.job_name if subject.is_job else None,
        "graphql": graphql(subject),
        "effects": effects((failed or subject).effects_so_far),
        "overdue": overdue(subject if subject.is_overdue else None, ended=False),
    }


def effects(lists: Effects | None) -> dict[str, list[str]] | None:
    return None if lists is None else {name: list(entries) for name, entries in lists._asdict().items()}


def graphql(op: Operation) -> dict[str, Any] | None:
    names = {"type": "graphql.operation.type", "operation": "graphql.operation.name", "path": A.GRAPHQL_PATH}
    facts = {key: op.text(name) for key, name in names.items()}
    return facts if any(facts.values()) else None


def overdue(op: Operation | None, *, ended: bool) -> dict[str, Any] | None:
    if op is None:
        return None
    return {
        "after_ms": op.number(A.OVERDUE_AFTER_MS),
        "ended": ended,
        "dependency": op.dependency,
        "timeout_budget_ms": op.budget_ms,
        "timeout_source": op.text(A.TIMEOUT_SOURCE),
        "calls": list(op.texts(A.OVERDUE_CALLS)),
        "at": op.text(A.OVERDUE_AT),
        "blocked_by": op.text(A.OVERDUE_BLOCKED_BY),
        "stack": op.text(A.OVERDUE_STACK),
    }


def logs(records: Iterable[Log]) -> list[dict[str, Any]]:
    return [
        {
            "time": timestamp(log.time),
            "level": log.level,
            "logger": log.logger or None,
            "message": log.message,
        }
        for log in records
    ]


def job(job: Job, happened: Callable[[Operation], str]) -> dict[str, Any]:
    attempts = [
        {
            "attempt": op.attempt,
            "final": op is job.last and not op.will_be_retried,
            "summary": happened(op),
            "trace_id": op.span.trace_id,
            "span_id": op.span.span_id,
            "time": timestamp(op.span.start),
            "duration_ms": round(op.duration_ms, 3),
            "failure": failure(op),
            "effects": effects(op.effects),
            "stack_trace": op.stack_trace,
            "logs": logs(op.logs),
        }
        for op in job.attempts
    ]
    last = job.last
    return {
        "name": last.job_name,
        "id": last.job_id,
        "service": last.span.service,
        "state": job.state,
        "attempts": attempts,
    }


def failure(op: Operation | None) -> dict[str, Any] | None:
    if op is None or op.fault is None:
        return None
    facts = asdict(op.fault)
    kind = {"class": facts.pop("failure_class"), "background": op.is_background}
    kind["group"] = group_id(op.span)
    return kind | {name: plain(value) for name, value in facts.items()}


def response(op: Operation) -> dict[str, Any] | None:
    """What the client saw, which is recorded for failed requests alone."""
    if op.text(A.RESPONSE_AUTHOR) is None:
        return None
    return {
        "author": op.text(A.RESPONSE_AUTHOR),
        "format": op.text(A.RESPONSE_FORMAT),
        "headers": op.response_headers,
        "body": op.text(A.RESPONSE_BODY),
    }


def span(op: Operation) -> dict[str, Any]:
    return {
        "span_id": op.span.span_id,
        "parent_id": op.span.parent_id,
        "service": op.span.service,
        "name": op.title,
        "kind": op.span.kind,
        "time": timestamp(op.span.start),
        "duration_ms": round(op.duration_ms, 3),
        "status": op.status,
        "dependency": op.dependency,
        "timeout_budget_ms": op.budget_ms,
        "failure": failure(op),
        "statement": op.statement,
        "calls": op.calls if op.is_call else None,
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
