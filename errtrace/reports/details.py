"""The details under a report's first sentence, in words, for the terminal and the viewer alike."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise
from operator import itemgetter

from errtrace.model import attributes as A
from errtrace.model.kinds import Cause, FailureClass, Outcome, TimeoutSource, Verdict
from errtrace.reports import advice, sentence
from errtrace.reports.formatting import duration, plural, share
from errtrace.reports.operation import READS, Operation
from errtrace.reports.records import Fault
from errtrace.reports.rows import Row
from errtrace.reports.trace_report import Report
from errtrace.rules.frames import is_own, own_frames_in, place

_OUTCOMES: dict[str | None, str] = {
    Outcome.NOT_APPLIED: "not applied",
    Outcome.UNKNOWN: "unknown: it may have taken effect",
    Outcome.PARTIAL: "partial: some of it took effect",
    Outcome.APPLIED: "applied: it took effect, and only its reply failed",
}

_LIMITS: dict[str | None, str] = {
    TimeoutSource.SET: "set by the application",
    TimeoutSource.LIBRARY_DEFAULT: "the library's default",
    TimeoutSource.UNBOUNDED: "no time limit",
    TimeoutSource.UNKNOWN: "no limit in the client; the server may have one",
    TimeoutSource.SERVER: "the server set it",
}
_UNSEEN_WRITES = "Writes to files, by unrecorded clients or inside a stored function are not seen."
_MOST_NOTED = 5

#: Tempo cuts values at 2,048 bytes. A character that it cuts in two may be dropped or replaced.
_CUT_BY_TEMPO = range(2045, 2058)
#: The "Type: message" that follows a stack trace's last frame. In an exception group it has a margin.
_EXCEPTION_LINE = re.compile(r"^(?:[ |]*\| )?[^\W\d]", re.MULTILINE)
_FRAME_MARK = 'File "'


def owner(report: Report) -> str | None:
    """Whose problem it is."""
    if report.subject.is_overdue:
        service, dependency = report.subject.span.service, report.subject.dependency
        return f"Ours: the call from {service} to {dependency}" if dependency else f"Ours: {service} itself"
    if report.failed is None or report.fault is None:
        return None
    if (report.failed.is_request or report.failed.is_nested) and not report.fault.incident:
        gone = report.fault.failure_class == FailureClass.CANCELLED
        return "The caller's: it went away" if gone else "The caller's"
    # A 4xx from a service downstream is a fault of the service that called it.
    root = next(
        (op for op in reversed(report.path_to_root_cause) if op.fault and op.fault.incident), report.failed
    )
    dependency = root.fault.dependency if root.fault else None
    return (
        f"Ours: the call from {root.span.service} to {dependency}"
        if dependency
        else f"Ours: {root.span.service} itself"
    )


def next_step(report: Report) -> str | None:
    """In a few words, where those differ from the verdict's."""
    if report.failed is None:
        return None
    if report.failed.is_background:
        return "Check the work"
    if report.failed.will_be_retried:
        return "Wait for the retry"
    return "Fix the cause first" if advice.hopeless(report.failed, report.call) else None


def effects(op: Operation, *, alone: bool = False) -> list[tuple[str, list[str]]]:
    """The three lists under their labels. None are shown where they would only state the obvious.

    `alone` is for one attempt at a job, without those before it.
    """
    lists = op.effects if alone else op.effects_so_far
    if lists is None:
        return []
    in_doubt = op.is_overdue or (op.fault and (op.fault.incident or op.fault.verdict == Verdict.VERIFY_FIRST))
    if not any(lists) and (op.method in READS or not in_doubt):
        return []
    return [
        (label, [_entry(entry, len(list(same))) for entry, same in groupby(entries)])
        for label, entries in zip(("Already done", "May be done", "Rolled back"), lists, strict=True)
    ]


def effects_caveat(op: Operation) -> str:
    """Goes wherever the lists do."""
    whose = "These are the job's. " if op.is_job else "These are the background work's. " * op.is_background
    return whose + _UNSEEN_WRITES


def _entry(entry: str, times: int) -> str:
    return entry.replace(": ", " ", 1) + (f" ({times} times)" if times > 1 else "")


def waiting_stack(report: Report) -> list[str]:
    """The application's frames and the innermost one. Each run of others is counted."""
    stack = report.overdue.text(A.OVERDUE_STACK) if report.overdue else None
    lines = [line.strip() for line in (stack or "").splitlines()]
    files = [line.split('"')[1] if line.startswith(_FRAME_MARK) else None for line in lines]
    telling = [
        file is None or following is None or is_own(file) for file, following in pairwise([*files, None])
    ]
    shown = []
    for keep, run in groupby(zip(telling, lines, strict=True), itemgetter(0)):
        texts = [line for _, line in run]
        shown += texts if keep else [f"... {plural(len(texts), 'frame')} in libraries"]
    return shown


def facts(report: Report) -> list[tuple[str, str]]:
    """Labelled values, the most telling first."""
    rows = [*_failure_facts(report, report.failed, report.fault)] if report.failed and report.fault else []
    if overdue := report.overdue:
        rows += [("In flight", line) for line in overdue.texts(A.OVERDUE_CALLS)]
        at, blocker = overdue.text(A.OVERDUE_AT), overdue.text(A.OVERDUE_BLOCKED_BY)
        rows += [("Waiting at", None if at == blocker else at), ("Loop blocked by", blocker)]
    annotations = report.subject.annotations | report.work.annotations
    rows += [(name, str(value)) for name, value in annotations.items()]
    return [(label, value) for label, value in rows if value]


def _failure_facts(report: Report, failed: Operation, fault: Fault) -> Iterator[tuple[str, str | None]]:
    blamed = failed if failed.is_call else report.call or report.refused_call
    call = (blamed and blamed.fault) or fault
    dependency = fault.dependency or call.dependency
    yield "Class", fault.failure_class
    yield "Code", fault.code if fault.code != call.code or not dependency else None
    yield "Verdict", _verdict(fault)
    yield "GraphQL", failed.graphql_operation
    yield "GraphQL field", failed.text(A.GRAPHQL_PATH)
    yield "Dependency", dependency
    yield "Statement", blamed.statement if blamed else None
    yield "Cause", fault.cause and fault.cause + (f" ({fault.timeout_phase})" if fault.timeout_phase else "")
    yield "Time budget", _budget(call) if not report.refused_call else None
    if not (blamed and blamed.is_read):
        yield "Call outcome" if dependency else "Outcome", _OUTCOMES.get(call.outcome, call.outcome)
    retries = (blamed.attempt - 1 if blamed else 0) if failed.is_job else fault.retry_count
    yield "Call attempts" if failed.is_job else "Attempts", str(retries + 1) if retries else None
    told = call.verdict != fault.verdict or (call is not fault and call.reason in advice.GUESSES)
    yield "Call verdict", _verdict(call) if told else None
    yield "Their code", call.code if dependency else None
    yield "Their request ID", call.dependency_request_id or fault.dependency_request_id
    yield "Suspect", fault.suspect
    if fault.deadline_budget_ms is not None:
        left = fault.deadline_remaining_ms
        rest = "" if left is None else f", {duration(left) if left > 0 else 'nothing'} left"
        yield "Time limit" if failed.is_job else "Deadline", duration(fault.deadline_budget_ms) + rest
    yield from (("Field", field) for field in fault.fields)
    yield "Detail", fault.detail
    yield "Raised at", failed.text(A.RAISED_AT) or _raised_at(failed.stack_trace or "")
    if failed.effects is None and fault.verdict == Verdict.VERIFY_FIRST and not failed.is_call:
        yield "Writes", "lost with the process" if failed.was_killed else "not listed in this trace"


def _verdict(fault: Fault) -> str | None:
    wait = f", {duration(fault.retry_after_ms)}" if fault.retry_after_ms else ""
    guess = f", a guess from {advice.GUESSES[fault.reason]}" if fault.reason in advice.GUESSES else ""
    return fault.verdict and fault.verdict + wait + (
        f" (rule: {fault.reason}{guess})" if fault.reason else ""
    )


def _budget(fault: Fault) -> str | None:
    budget, elapsed = fault.timeout_budget_ms, fault.timeout_elapsed_ms
    if budget:
        spent = duration(budget) if elapsed is None else f"{share(elapsed, budget)} used"
    else:
        spent = "" if elapsed is None else f"{duration(elapsed)} used"
    return ", ".join(filter(None, (spent, _LIMITS.get(fault.timeout_source))))


def _raised_at(stack_trace: str) -> str | None:
    """The application's innermost frame: the very last one is often inside a library."""
    # The innermost frames come last, so a trace that was cut short would give a wrong place.
    cut_short = not _EXCEPTION_LINE.search(stack_trace, max(1, stack_trace.rfind(_FRAME_MARK)))
    if cut_short or len(stack_trace.encode(errors="replace")) in _CUT_BY_TEMPO:
        return None
    return place(own_frames_in(stack_trace))


def notes(report: Report) -> Iterator[str]:
    """What the report's one sentence has no room for, and where the record is incomplete."""
    subject, failed, fault = report.subject, report.failed, report.fault
    if report.overdue and report.overdue is not subject:
        answer = f"with status {subject.status}" if subject.status else "with no response"
        ending = f"It ended after {duration(subject.duration_ms)}, {answer}."
        yield f"{sentence.still_running(report.overdue)}. {ending}"
    last = report.trail[-1] if report.trail else subject
    # An error inside a 200 leaves the other side's span looking like a success.
    in_body = any(op.fault and op.fault.cause == Cause.BODY for op in report.trail[-2:])
    if last is not subject and last.is_request and last.fault is None and not in_body:
        effect = "" if last.method in READS else ", so that call probably took effect"
        yield f"The trace shows that {last.span.service} {sentence.happened(last)} all the same{effect}."
    if fault and fault.suspect:
        yield f"The last call to {fault.suspect} had failed, but the exception is not chained to it."
    unheard = subject.fault is None or subject.fault.failure_class == FailureClass.CANCELLED
    if subject.is_request and subject.status and subject.status < 400:
        if failed and failed.is_job:
            yield f"The request itself answered {subject.status}, and its client was not told of this."
        elif not unheard or report.parts:
            yield f"The client received status {subject.status}, so it may take this for a success."
    for op in (*report.parts, *report.background, *(job.last for job in report.jobs if job.last.fault))[
        :_MOST_NOTED
    ]:
        if op is not failed:
            name = "Background work" if op.is_background else f"The {op.title}" if op.is_job else op.title
            yield f"{name} failed as well: {report.happened(op)}."
    if failed and failed.is_nested:
        yield from _calls_in(report, failed)
    elif failed and failed.inferred:
        yield f"errtrace did not record this request: class and verdict come from {_basis(failed)}."
    if subject.request_id and not (subject.is_request or subject.is_job):
        yield "The request's own span is missing: it may be still running, not sampled, or lost in a crash."
    # A first span with an absent parent is normal: the caller sent a traceparent and keeps its own spans.
    roots = Counter(op.span.trace_id for op in report.tree.children(None) if not op.is_job)
    if lost := roots.total() - len(roots):
        yield f"Part of this trace is missing: {plural(lost, 'span')} could not be joined to the rest."


def _calls_in(report: Report, part: Operation) -> Iterator[str]:
    calls = [op for op in report.tree.own(part) if op.is_call and op.fault and not op.handled]
    others = dict.fromkeys(sentence.happened(op) for op in calls if op is not report.call and op.attempt == 1)
    for phrase in list(others)[:_MOST_NOTED]:
        yield f"A call under it failed: {phrase}."


def _basis(op: Operation) -> str:
    return "its status code" if (op.status or 0) >= 400 else "its span's error flag"


def result(op: Operation, *, brief: bool = False) -> str:
    """How an operation ended. `brief` leaves out times, for a line that shows them already."""
    if op.is_overdue:
        return "no end recorded" if op.is_request else "still running"
    if op.fault is None:
        if op.is_job:
            return "asked to run again" if op.will_be_retried else "succeeded"
        return "error" if op.span.error else str(op.status or "")
    if op.is_call and brief and op.fault.cause == Cause.TIMEOUT:
        return sentence.timeout_name(op.fault)
    if op.is_call:
        return sentence.call_failure(op) + (", handled" if op.handled else "")
    return f"{op.status or ''} {op.fault.failure_class}".lstrip()


def row_result(row: Row) -> str:
    return f"{row.omitted_failures:,} failed" if row.omitted_failures else result(row.op, brief=True)


def row_time(row: Row) -> str:
    op = row.op
    if row.folded:
        return f"{duration(row.spent_ms)} in all"
    return share(op.duration_ms, op.budget_ms) if op.is_call and op.budget_ms else duration(op.duration_ms)


def row_title(row: Row) -> str:
    """Without a call's dependency, which is drawn apart."""
    op = row.op
    if op.is_overdue and not op.is_request:
        return "reported as overdue"
    return "" if op.is_call and op.title == op.peer else op.title
