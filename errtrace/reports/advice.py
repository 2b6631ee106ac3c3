"""The second half of the sentence: what to do next, and why."""

import re

from errtrace.model.kinds import FailureClass as C
from errtrace.model.kinds import Outcome, Verdict
from errtrace.reports.formatting import duration, plural, shorten
from errtrace.reports.operation import Operation
from errtrace.reports.records import UNLISTED, Effects, Fault

NO_ADVICE = "no retry advice was recorded"

_ADVICE: dict[str | None, str] = {
    Verdict.REAUTHENTICATE: "get new credentials, then retry once",
    Verdict.AFTER_DELAY: "wait, then retry",
    Verdict.BACKOFF: "retry with backoff",
    Verdict.ONCE: "retry once, then give up",
    None: NO_ADVICE,
}

#: The advice for `never`, by the rule that decided, or else by class.
_NEVER: dict[str | None, str] = {
    "failed_again": "it failed twice in a row, so do not retry",
    "no_time_left": "no time was left before the deadline, so do not retry",
    C.VALIDATION: "do not retry until the request is fixed",
    C.AUTHORIZATION: "do not retry until access is granted",
    C.CONFLICT: "do not retry the same request",
    C.DOMAIN: "do not retry the same request",
    C.RATE_LIMITED: "do not retry until the limit is raised",
    C.DEPENDENCY: "do not retry until that is fixed",
    C.INTERNAL: "do not retry until that is fixed",
}

#: Why the same call would fail again, by the rule that decided, or else by class.
_HOPELESS: dict[str | None, str] = {
    "bad_certificate": "its certificate is rejected",
    "tls_mismatch": "the two sides cannot agree on TLS",
    "too_many_redirects": "its redirects do not end",
    "unsendable_request": "the call cannot be sent",
    "bad_statement": "our statement is wrong",
    "reply_too_large": "the reply is too large to receive",
    "unsupported": "it does not support the call",
    "needs_repair": "it needs repair",
    C.AUTHENTICATION: "our credentials are rejected",
    C.AUTHORIZATION: "our credentials lack the permission",
    C.RATE_LIMITED: "our quota is spent",
    C.DOMAIN: "the call was declined",
    C.VALIDATION: "our call is invalid",
    C.NOT_FOUND: "what we asked for does not exist",
    C.CONFLICT: "the call conflicts with what is there",
}

#: The rules that go by the look of a reply, and what each goes by.
GUESSES: dict[str | None, str] = {
    "guessed_from_code": "the words of its code",
    "guessed_from_message": "the words of its message",
    "failure_flag": "a failure flag in its reply",
}


def advice(failed: Operation, call: Operation | None = None) -> str:
    """What to do next, as a clause. `call` is the call that is blamed."""
    if (fault := failed.fault) is None:
        return NO_ADVICE
    why, effects = hopeless(failed, call), failed.effects_so_far
    if fault.verdict == Verdict.VERIFY_FIRST:
        if why is None:
            return f"{_doubt(fault, (call and call.fault) or fault, effects)}, so verify before retrying"
        if effects is None:
            return f"{why}, and earlier steps may have taken effect"
        return f"{why}, and {written}" if (written := _written(effects)) else why
    if fault.verdict == Verdict.NEVER:
        if why is not None:
            return f"{why}, so do not retry"
        return _NEVER.get(fault.reason) or _NEVER.get(fault.failure_class, "do not retry")
    retry = _ADVICE.get(fault.verdict) or f"the retry verdict is {shorten(fault.verdict or '', 40)}"
    if fault.verdict == Verdict.AFTER_DELAY and fault.retry_after_ms:
        retry = f"wait {duration(fault.retry_after_ms)}, then retry"
    # The verdict trusts the method, which a GET that writes does not deserve.
    return f"{retry}, though {_written(effects)}" if effects and effects.applied else retry


def hopeless(failed: Operation, call: Operation | None) -> str | None:
    """That repeating cannot help, and why, when the blamed call would only fail again."""
    theirs = call and call.fault
    if not (theirs and failed.fault and failed.fault.failure_class == C.DEPENDENCY):
        return None
    # These end one request's retries, and say nothing of the next request.
    if theirs.reason in ("no_time_left", "retries_spent"):
        return None
    why = _HOPELESS.get(theirs.reason) or _HOPELESS.get(theirs.failure_class)
    if why is None or theirs.verdict not in (Verdict.NEVER, Verdict.REAUTHENTICATE):
        return None
    if basis := GUESSES.get(theirs.reason):
        return f"repeating probably cannot help, as {why} (a guess from {basis})"
    return f"repeating cannot help, as {why}"


def _doubt(fault: Fault, call: Fault, effects: Effects | None) -> str:
    """Why a retry has to wait for a check."""
    if call.outcome == Outcome.PARTIAL or fault.reason == "partly_applied":
        return "partly applied"
    if call.outcome == Outcome.APPLIED:
        return "that call took effect"
    if effects is None:
        if call.outcome == Outcome.NOT_APPLIED and fault.dependency:
            return "that call took no effect but earlier steps may have"
        return "outcome unknown"
    if effects.applied:
        return _written(effects)
    if effects.unknown:
        return "outcome unknown"
    return "no recorded write took effect, but errtrace may not see them all"


def _written(effects: Effects) -> str:
    done, maybe = sum(map(_count, effects.applied)), sum(map(_count, effects.unknown))
    if UNLISTED in effects.unknown:
        return f"at least {plural(done, 'write')} took effect" if done else "other attempts may have written"
    if done:
        return f"{plural(done, 'write')} took effect" + (f" and {maybe:,} more may have" if maybe else "")
    return f"{plural(maybe, 'write')} may have taken effect" if maybe else ""


def _count(entry: str) -> int:
    """A list that was too long ends in "and 70 more"."""
    more = re.fullmatch(r"and ([0-9]{1,12}) more", entry)
    return int(more[1]) if more else 1
