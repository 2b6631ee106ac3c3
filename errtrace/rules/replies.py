"""What an HTTP reply says about the call that it answers."""

from dataclasses import replace

from errtrace.model.diagnosis import Finding, Reply
from errtrace.model.kinds import Cause, FailureClass, Outcome, Verdict
from errtrace.model.settings import DependencySettings, Meaning
from errtrace.rules.bodies import (
    is_download,
    may_hide_failure,
    mentions_failure,
    mentions_number,
    read_document,
)
from errtrace.rules.bodies.aws import read_function_error
from errtrace.rules.bodies.decode import MAX_BODY, parse
from errtrace.rules.bodies.describe import body_format, holds_stack_trace
from errtrace.rules.bodies.evidence import Evidence, batch
from errtrace.rules.bodies.flags import private_number
from errtrace.rules.bodies.graphql import read_errors
from errtrace.rules.bodies.headers import (
    add_headers,
    refill_wait,
    remote_request_id,
    stated_verdict,
    stated_wait,
)
from errtrace.rules.bodies.outline import outline, value_at
from errtrace.rules.bodies.values import as_code
from errtrace.rules.bodies.wording import FLAG_WORDS, guess, read_wording
from errtrace.rules.status import class_finding
from errtrace.rules.vendors.meanings import FLAGGED

__all__ = [
    "MAX_BODY",
    "body_format",
    "holds_stack_trace",
    "read_graphql",
    "read_reply",
    "remote_request_id",
    "suspected_failure",
]

_NO_RULES = DependencySettings()


def read_reply(reply: Reply, dependency: DependencySettings | None = None) -> Finding | None:
    """The failure that a reply reports, or None for a success."""
    rules, status, headers = dependency or _NO_RULES, reply.status, reply.headers
    if status in rules.expected:
        return None
    failed = status >= 400 or status in rules.statuses
    function_raised = "x-amz-function-error" in headers
    suspect = failed or function_raised or may_hide_failure(reply)
    if not (suspect or rules.code_field or rules.success_field):
        return None

    document = parse(reply.body, headers.get("content-type", ""))
    own_code = _own_code(document, rules)
    flag = _text_at(document, rules.success_field) if 200 <= status < 300 else None
    evidence = None
    if suspect and (failed or flag not in rules.success_values):
        evidence = read_function_error(document) if function_raised else read_document(document, reply)
    if flag is not None and flag not in rules.success_values:
        evidence = evidence or Evidence(otherwise=FLAGGED)
        own_code = own_code or (flag if flag in rules.codes else _flag_code(flag))
    if evidence is None and not failed and own_code not in rules.codes:
        return None
    evidence = add_headers(evidence or Evidence(), reply)
    wording = read_wording(outline(document, reply.body))
    codes = [code for code in (own_code, *evidence.codes, *wording.codes) if code is not None]

    wait = stated_wait(headers)
    if wait is None:
        wait = evidence.wait

    code = next((code for code in codes if code in rules.codes), None)
    if meaning := rules.statuses.get(status) if code is None else rules.codes[code]:
        finding = _configured(meaning)
    else:
        finding = guess(evidence.weigh(status), replace(evidence, wait=wait), wording, reply)
        if verdict := evidence.verdict or stated_verdict(finding, reply):
            finding = _vouch(finding, verdict, "server_advice")

    if wait is None and finding.verdict is Verdict.AFTER_DELAY:
        wait = refill_wait(headers)
    return replace(
        finding,
        # A code that only repeats the status adds nothing.
        code=code or next((code for code in codes if code != str(status)), None),
        cause=Cause.STATUS if status >= 400 else Cause.BODY,
        outcome=evidence.outcome or finding.outcome,
        retry_after=wait,
        fields=evidence.fields,
    )


def read_graphql(body: bytes) -> Finding | None:
    """The failure in a 200 from the service's own GraphQL endpoint, or None."""
    if not mentions_failure(body):
        return None
    document = parse(body)
    evidence = batch(map(read_errors, document if isinstance(document, list) else [document]))
    if evidence is None:
        return None
    finding = evidence.weigh(200)
    ours = finding.failure_class is FailureClass.DEPENDENCY
    return replace(
        finding,
        failure_class=FailureClass.INTERNAL if ours else finding.failure_class,
        code=next(iter(evidence.codes), None),
        cause=None,
        outcome=evidence.outcome or finding.outcome,
        retry_after=evidence.wait,
        fields=evidence.fields,
    )


def suspected_failure(reply: Reply) -> tuple[str, str] | None:
    """For a reply that `read_reply` calls a success: the path and value of a number that may say otherwise.

    `{"code": 40013, "msg": "..."}` gives `("code", "40013")`. The path is one that `success_field` takes,
    and the value has at most eight digits. Only the vendor's documents can tell what it means.
    """
    if not (200 <= reply.status < 300 and mentions_number(reply.body)) or is_download(reply):
        return None
    return private_number(parse(reply.body, reply.headers.get("content-type", "")))


def _text_at(document: object, path: str | None) -> str | None:
    value = value_at(document, path) if path else None
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, str | int | float) else None


def _own_code(document: object, rules: DependencySettings) -> str | None:
    text = _text_at(document, rules.code_field)
    # What the user listed is a code even where it reads like prose.
    if text is None or text in rules.codes:
        return text
    return None if text in ("true", "false") else as_code(text)


def _flag_code(flag: str) -> str | None:
    return None if flag.lower() in FLAG_WORDS else as_code(flag)


def _configured(meaning: Meaning) -> Finding:
    finding = class_finding(meaning.failure_class)
    return finding if meaning.verdict is None else _vouch(finding, meaning.verdict, "configured")


def _vouch(finding: Finding, verdict: Verdict, reason: str) -> Finding:
    outcome = Outcome.UNKNOWN if verdict is Verdict.VERIFY_FIRST else finding.outcome
    return replace(finding, verdict=verdict, reason=reason, outcome=outcome, vouched=True)
