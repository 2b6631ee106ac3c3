"""The checks of one request, or of one attempt at a job."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from errtrace.audit.checks import Check, Violation
from errtrace.model import attributes as names
from errtrace.model.kinds import INCIDENTS, Verdict
from errtrace.reports.formatting import shorten
from errtrace.reports.operation import Operation

#: A statement that runs this often in one request is most likely in a loop over rows.
_MANY = 20
_WRITES = ("INSERT", "UPDATE", "DELETE", "MERGE", "REPLACE", "TRUNCATE")
#: What drivers and ORMs send round the application's own statements.
_HOUSEKEEPING = frozenset(
    ("BEGIN", "START", "COMMIT", "ROLLBACK", "SAVEPOINT", "RELEASE", "PRAGMA", "CONNECT", "PING", "FETCH")
)
#: Frameworks keep sessions and caches up to date in any request.
_BOOKKEEPING = re.compile(r"(?:\b|_)(?:sessions?|cache)(?:\b|_table)", re.IGNORECASE)


def check_request(request: Operation, calls: Sequence[Operation]) -> Iterator[Violation]:
    """`calls` are its own, oldest first."""
    if request.text(names.RESPONSE_AUTHOR) is not None:  # Otherwise a missing attribute proves nothing.
        yield from _check_response(request)
    if request.text(names.FAILURE_CLASS) in INCIDENTS:
        yield from _check_commits(request, calls)
    if calls and request.method in ("GET", "HEAD"):
        for dependency, write in _writes(calls).items():
            yield Violation(Check.WRITE_IN_GET, write, dependency)


def check_retried(job: Operation) -> Iterator[Violation]:
    """What is wrong with following this attempt by another."""
    if (fault := job.fault) is None:
        return
    if fault.verdict == Verdict.NEVER:
        why = ", ".join(filter(None, (fault.code or fault.failure_class, fault.reason)))
        yield Violation(Check.JOB_RETRY_AFTER_NEVER, f"retried after `never` ({why})", fault.dependency)
    # Any other verdict says that the job is safe to repeat, whatever it wrote.
    if fault.verdict not in (Verdict.NEVER, Verdict.VERIFY_FIRST):
        return
    applied, unknown, _ = job.effects or ((), (), ())
    for entries, fate in ((applied, "took effect"), (unknown, "may have taken effect")):
        if entries:
            dependency, _, write = entries[0].partition(": ")
            yield Violation(Check.JOB_UNVERIFIED_RETRY, f"retried after this {fate}: {write}", dependency)
            return
    if job.effects is None and fault.verdict == Verdict.VERIFY_FIRST:
        yield Violation(
            Check.JOB_UNVERIFIED_RETRY, f"retried after an unknown outcome ({fault.code or fault.reason})"
        )


def _check_response(request: Operation) -> Iterator[Violation]:
    seen = f"status {request.status}"
    if request.span.attributes.get(names.RESPONSE_STACK_TRACE):
        yield Violation(Check.STACK_TRACE_IN_BODY, seen)
    if request.text(names.RESPONSE_FORMAT) == "html":
        yield Violation(Check.HTML_ERROR_BODY, seen)
    headers = {name.lower() for name, value in request.response_headers.items() if value}
    if request.status == 401 and "www-authenticate" not in headers:
        yield Violation(Check.MISSING_WWW_AUTHENTICATE, seen)
    if request.status in (429, 503) and "retry-after" not in headers:
        yield Violation(Check.MISSING_RETRY_AFTER, seen)


def _check_commits(request: Operation, calls: Sequence[Operation]) -> Iterator[Violation]:
    """A statement outside a transaction commits by itself, and counts too."""
    for entry in request.texts(names.EFFECTS_APPLIED):
        dependency, _, write = entry.partition(": ")
        if write.startswith("COMMIT"):
            committed = not all(map(_BOOKKEEPING.search, write.split(", ")))
        else:
            committed = not _BOOKKEEPING.search(write) and any(
                _is_sql(call) and call.dependency == dependency for call in calls
            )
        if committed:
            yield Violation(Check.FAILED_AFTER_COMMIT, f"status {request.status} after {write}", dependency)
            return


def _is_sql(call: Operation) -> bool:
    return call.database not in (None, "redis")


def _writes(calls: Sequence[Operation]) -> dict[str, str]:
    """By dependency, the first call that surely wrote. Many a POST only searches, or fetches a token."""
    kept: dict[str, str] = {}
    uncommitted: dict[str, str] = {}
    for call in calls:
        if call.text(names.FAILURE_CLASS) is not None:
            continue
        if _is_sql(call):
            verb = call.verb
            if verb in _WRITES and not _BOOKKEEPING.search(call.title):
                uncommitted.setdefault(call.peer, call.title)
            elif verb in ("COMMIT", "ROLLBACK") and " TO " not in (call.statement or "").upper():
                write = uncommitted.pop(call.peer, None)
                if write and verb == "COMMIT":
                    kept.setdefault(call.peer, write)
        elif (call.status or 0) < 300 and (
            call.method in ("PUT", "PATCH", "DELETE") or (call.method == "POST" and call.status in (201, 202))
        ):
            kept.setdefault(call.peer, call.title)
    return uncommitted | kept


def check_repeats(calls: Sequence[Operation]) -> Iterator[Violation]:
    counts: Counter[tuple[str, str]] = Counter()
    for call in calls:
        if call.database is not None and call.verb not in _HOUSEKEEPING:
            counts[call.peer, call.statement or call.title] += call.calls
    named = set()
    for (dependency, statement), count in counts.most_common():
        if count >= _MANY and dependency not in named:
            named.add(dependency)
            detail = f"{count:,} runs of {shorten(' '.join(statement.split()), 200)}"
            yield Violation(Check.REPEATED_STATEMENT, detail, dependency)
