"""The facts of a report in words, for the terminal and the viewer alike."""

import json
import re
from collections.abc import Iterator

from errtrace.model import attributes as A
from errtrace.model.kinds import Cause, FailureClass, Outcome, TimeoutSource
from errtrace.traces import sentence
from errtrace.traces.report import Report
from errtrace.traces.step import READS, Fault, Step
from errtrace.traces.text import STATUS_PHRASES, duration, plural, share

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

_FRAME = re.compile(r'^[ |]*File "(.+)", line (\d+), in (.+)$', re.MULTILINE)
_LIBRARY = re.compile(r"-packages/|/lib/python3|/errtrace/(inbound|outbound|runtime|startup)/")


def owner(report: Report) -> str | None:
    """Whose problem it is."""
    if report.failed is None or report.fault is None:
        return None
    if report.failed.is_request and not report.fault.incident:
        gone = report.fault.failure_class == FailureClass.CANCELLED
        return "The caller's: it went away" if gone else "The caller's"
    # A service downstream that turned us away did its job: the fault is in the call that it got.
    root = next(
        (step for step in reversed(report.stations) if step.fault and step.fault.incident), report.failed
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


def _failure_facts(report: Report, failed: Step, fault: Fault) -> Iterator[tuple[str, str | None]]:
    call = next((step.fault for step in report.trail[:2] if step.is_call and step.fault), fault)
    yield "Class", fault.failure_class
    yield "Code", fault.code if fault.code != call.code or not fault.dependency else None
    yield "Verdict", _verdict(fault)
    yield "Dependency", fault.dependency
    yield "Cause", fault.cause and fault.cause + (f" ({fault.timeout_phase})" if fault.timeout_phase else "")
    yield "Time budget", _budget(call)
    if not any(step.is_call and step.method in READS for step in report.trail[:2]):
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
    yield "Raised at", _raised_at(failed.stack_trace or "")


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
    frames = _FRAME.findall(stack_trace.replace("\\", "/"))
    own = [frame for frame in frames if not _LIBRARY.search(frame[0])]
    if not frames:
        return None
    path, line, function = (own or frames)[-1]
    return f"{'/'.join(path.split('/')[-2:])}:{line} in {function}"


def notes(report: Report) -> Iterator[str]:
    """What the sentence has no room for, and where the record is incomplete."""
    subject, fault = report.subject, report.fault
    last = report.trail[-1] if report.trail else subject
    # An error inside a 200 leaves the other side's span looking like a success.
    in_body = any(step.fault and step.fault.cause == Cause.BODY for step in report.trail[-2:])
    if last is not subject and last.is_request and last.fault is None and not in_body:
        effect = "" if last.method in READS else ", so that call probably took effect"
        yield f"The trace shows that {last.span.service} {sentence.happened(last)} all the same{effect}."
    if fault and fault.suspect:
        yield f"The last call to {fault.suspect} had failed, but the exception is not chained to it."
    unheard = subject.fault is None or subject.fault.failure_class == FailureClass.CANCELLED
    if subject.is_request and subject.status and subject.status < 400 and not unheard:
        yield f"The client received status {subject.status}, so it may take this for a success."
    for step in report.background:
        if step is not report.failed:
            yield f"Background work failed as well: {sentence.happened(step)}."
    if report.failed and report.failed.inferred:
        yield f"errtrace did not record this request: class and verdict come from {_basis(report.failed)}."
    if subject.request_id and not subject.is_request:
        yield "The request's own span is missing: it may be still running, not sampled, or lost in a crash."
    # A first span with an absent parent is normal: the caller sent a traceparent and keeps its own spans.
    if lost := len(report.tree.children(None)) - 1:
        yield f"Part of this trace is missing: {plural(lost, 'span')} could not be joined to the rest."


def _basis(step: Step) -> str:
    return "its status code" if (step.status or 0) >= 400 else "its span's error flag"


def status_line(step: Step) -> str:
    if step.status is None or step.status == 499:
        return "No response was recorded"
    return f"{step.status} {STATUS_PHRASES.get(step.status, '')}".rstrip()


def response_headers(step: Step) -> list[str]:
    return [
        *step.texts(A.RESPONSE_HEADERS),
        *([f"x-request-id: {step.request_id}"] if step.request_id else []),
    ]


def response_body(step: Step) -> str | None:
    """The body that errtrace wrote, indented."""
    body = step.text(A.RESPONSE_BODY)
    try:
        return body and json.dumps(json.loads(body), indent=2, ensure_ascii=False)
    except (ValueError, RecursionError):
        return body


def response_remark(step: Step) -> str | None:
    """Why there is no body to show."""
    if step.text(A.RESPONSE_BODY) or step.status in (None, 499):
        return None
    if step.text(A.RESPONSE_AUTHOR) != "application":
        return (
            "The body was not recorded." if step.fault else "Bodies of successful responses are not recorded."
        )
    kind = step.text(A.RESPONSE_FORMAT)
    if kind == "empty":
        return "The application sent an empty body."
    leak = " It holds a stack trace." if step.span.attributes.get(A.RESPONSE_STACK_TRACE) is True else ""
    written = f"The application wrote this body{f' ({kind})' if kind else ''}"
    return f"{written}. It is not recorded, as it may quote the client's input.{leak}"


def result(step: Step, *, brief: bool = False) -> str:
    """How a step ended. `brief` leaves out times, for a line that shows them already."""
    if step.fault is None:
        return "error" if step.span.error else str(step.status or "")
    if step.is_call and brief and step.fault.cause == Cause.TIMEOUT:
        return sentence.timeout_name(step.fault)
    if step.is_call:
        return sentence.call_failure(step)
    return f"{step.status or ''} {step.fault.failure_class}".lstrip()
