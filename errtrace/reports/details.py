"""The details under a report's first sentence, in words, for the terminal and the viewer alike."""

import json
import re
from collections.abc import Iterator

from errtrace.model import attributes as A
from errtrace.model.kinds import Cause, FailureClass, Outcome, TimeoutSource
from errtrace.reports import sentence
from errtrace.reports.formatting import STATUS_PHRASES, duration, plural, share
from errtrace.reports.operation import READS, Fault, Operation
from errtrace.reports.trace_report import Report

_OUTCOMES: dict[str | None, str] = {
    Outcome.NOT_APPLIED: "not applied",
    Outcome.UNKNOWN: "unknown: it may have taken effect",
    Outcome.PARTIAL: "partial: some of it took effect",
}

_LIMITS: dict[str | None, str] = {
    TimeoutSource.SET: "set by the application",
    TimeoutSource.LIBRARY_DEFAULT: "the library's default",
    TimeoutSource.UNBOUNDED: "no time limit",
}

#: Tempo cuts values at 2,048 bytes. A character that it cuts in two may be dropped or replaced.
_CUT_BY_TEMPO = range(2045, 2058)
#: The "Type: message" that follows a stack trace's last frame. In an exception group it has a margin.
_EXCEPTION_LINE = re.compile(r"^(?:[ |]*\| )?[^\W\d]", re.MULTILINE)
_FRAME = re.compile(r'^[ |]*File "(.+)", line (\d+), in (.+)$', re.MULTILINE)
_LIBRARY = re.compile(r"-packages/|/lib/python3|/errtrace/(inbound|integrations|outbound|runtime|startup)/")


def owner(report: Report) -> str | None:
    """Whose problem it is."""
    if report.failed is None or report.fault is None:
        return None
    if report.failed.is_request and not report.fault.incident:
        gone = report.fault.failure_class == FailureClass.CANCELLED
        return "The caller's: it went away" if gone else "The caller's"
    # A 4xx from a service downstream is a fault of the service that called it.
    root = next(
        (op for op in reversed(report.path_to_root_cause) if op.fault and op.fault.incident), report.failed
    )
    dependency = root.fault and root.fault.dependency
    return (
        f"Ours: the call from {root.span.service} to {dependency}"
        if dependency
        else f"Ours: {root.span.service} itself"
    )


def facts(report: Report) -> list[tuple[str, str]]:
    """Labelled values, the most telling first."""
    rows = [*_failure_facts(report, report.failed, report.fault)] if report.failed and report.fault else []
    rows += [(name, str(value)) for name, value in report.subject.annotations.items()]
    return [(label, value) for label, value in rows if value]


def _failure_facts(report: Report, failed: Operation, fault: Fault) -> Iterator[tuple[str, str | None]]:
    call = next((op.fault for op in report.trail[:2] if op.is_call and op.fault), fault)
    yield "Class", fault.failure_class
    yield "Code", fault.code if fault.code != call.code or not fault.dependency else None
    yield "Verdict", _verdict(fault)
    yield "Dependency", fault.dependency
    yield "Cause", fault.cause and fault.cause + (f" ({fault.timeout_phase})" if fault.timeout_phase else "")
    yield "Time budget", _budget(call)
    if not any(op.is_call and op.method in READS for op in report.trail[:2]):
        yield "Call outcome" if fault.dependency else "Outcome", _OUTCOMES.get(call.outcome, call.outcome)
    yield "Attempts", str(fault.retry_count + 1) if fault.retry_count else None
    yield "Call verdict", _verdict(call) if call.verdict != fault.verdict else None
    yield "Their code", call.code if fault.dependency else None
    yield "Their request ID", call.dependency_request_id or fault.dependency_request_id
    yield "Suspect", fault.suspect
    if fault.deadline_budget_ms is not None:
        left = fault.deadline_remaining_ms
        rest = "" if left is None else f", {duration(left) if left > 0 else 'nothing'} left"
        yield "Deadline", duration(fault.deadline_budget_ms) + rest
    yield from (("Field", field) for field in fault.fields)
    yield "Detail", fault.detail
    yield "Raised at", failed.text(A.RAISED_AT) or _raised_at(failed.stack_trace or "")


def _verdict(fault: Fault) -> str | None:
    wait = f", {duration(fault.retry_after_ms)}" if fault.retry_after_ms else ""
    return fault.verdict and fault.verdict + wait + (f" (rule: {fault.reason})" if fault.reason else "")


def _budget(fault: Fault) -> str | None:
    budget, elapsed = fault.timeout_budget_ms, fault.timeout_elapsed_ms
    if budget:
        spent = duration(budget) if elapsed is None else f"{share(elapsed, budget)} used"
    else:
        spent = "" if elapsed is None else f"{duration(elapsed)} used"
    return ", ".join(filter(None, (spent, _LIMITS.get(fault.timeout_source))))


def _raised_at(stack_trace: str) -> str | None:
    """The application's innermost frame: the very last one is often inside a library."""
    frames = list(_FRAME.finditer(stack_trace.replace("\\", "/")))
    # The innermost frames come last, so a trace that was cut short would give a wrong place.
    if (
        not frames
        or len(stack_trace.encode(errors="replace")) in _CUT_BY_TEMPO
        or not _EXCEPTION_LINE.search(stack_trace, frames[-1].end())
    ):
        return None
    own = [frame for frame in frames if not _LIBRARY.search(frame[1])]
    path, line, function = (own or frames)[-1].groups()
    return f"{'/'.join(path.split('/')[-2:])}:{line} in {function}"


def notes(report: Report) -> Iterator[str]:
    """What the report's one sentence has no room for, and where the record is incomplete."""
    subject, fault = report.subject, report.fault
    last = report.trail[-1] if report.trail else subject
    # An error inside a 200 leaves the other side's span looking like a success.
    in_body = any(op.fault and op.fault.cause == Cause.BODY for op in report.trail[-2:])
    if last is not subject and last.is_request and last.fault is None and not in_body:
        effect = "" if last.method in READS else ", so that call probably took effect"
        yield f"The trace shows that {last.span.service} {sentence.happened(last)} all the same{effect}."
    if fault and fault.suspect:
        yield f"The last call to {fault.suspect} had failed, but the exception is not chained to it."
    unheard = subject.fault is None or subject.fault.failure_class == FailureClass.CANCELLED
    if subject.is_request and subject.status and subject.status < 400 and not unheard:
        yield f"The client received status {subject.status}, so it may take this for a success."
    for op in report.background:
        if op is not report.failed:
            yield f"Background work failed as well: {sentence.happened(op)}."
    if report.failed and report.failed.inferred:
        yield f"errtrace did not record this request: class and verdict come from {_basis(report.failed)}."
    if subject.request_id and not subject.is_request:
        yield "The request's own span is missing: it may be still running, not sampled, or lost in a crash."
    # A first span with an absent parent is normal: the caller sent a traceparent and keeps its own spans.
    if lost := len(report.tree.children(None)) - 1:
        yield f"Part of this trace is missing: {plural(lost, 'span')} could not be joined to the rest."


def _basis(op: Operation) -> str:
    return "its status code" if (op.status or 0) >= 400 else "its span's error flag"


def status_line(op: Operation) -> str:
    if op.status is None or op.status == 499:
        return "No response was recorded"
    return f"{op.status} {STATUS_PHRASES.get(op.status, '')}".rstrip()


def response_headers(op: Operation) -> list[str]:
    return [
        *op.texts(A.RESPONSE_HEADERS),
        *([f"x-request-id: {op.request_id}"] if op.request_id else []),
    ]


def response_body(op: Operation) -> str | None:
    """The body that errtrace wrote, indented."""
    body = op.text(A.RESPONSE_BODY)
    try:
        return body and json.dumps(json.loads(body), indent=2, ensure_ascii=False)
    except (ValueError, RecursionError):
        return body


def response_remark(op: Operation) -> str | None:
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


def result(op: Operation, *, brief: bool = False) -> str:
    """How an operation ended. `brief` leaves out times, for a line that shows them already."""
    if op.fault is None:
        return "error" if op.span.error else str(op.status or "")
    if op.is_call and brief and op.fault.cause == Cause.TIMEOUT:
        return sentence.timeout_name(op.fault)
    if op.is_call:
        return sentence.call_failure(op)
    return f"{op.status or ''} {op.fault.failure_class}".lstrip()
