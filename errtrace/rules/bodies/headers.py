"""What the headers of a failed reply add: a wait, a throttle, a challenge, the other side's advice."""

import re
import time
from collections.abc import Mapping
from dataclasses import replace

from errtrace.model.diagnosis import Finding, Reply
from errtrace.model.kinds import Outcome, Verdict
from errtrace.rules.bodies.evidence import Evidence, coded
from errtrace.rules.bodies.values import as_seconds
from errtrace.rules.retry import READ_METHODS, http_date, parse_retry_after
from errtrace.rules.vendors.meanings import FORBIDDEN, QUOTA_SPENT, THROTTLED
from errtrace.rules.vendors.standards import OAUTH

#: The most specific come first: a CDN in front of the API adds its own.
REQUEST_ID_HEADERS = (
    "x-github-request-id",
    "x-amzn-requestid",
    "x-amz-request-id",
    "x-ms-request-id",
    "x-slack-req-id",
    "x-sfdc-request-id",
    "x-guploader-uploadid",
    "request-id",
    "x-request-id",
    "audit-id",
    "x-correlation-id",
    "apigw-requestid",
    "cf-ray",
)
SHOULD_RETRY_HEADERS = ("stripe-should-retry", "x-should-retry")

#: Pairs of "what is left" and "when it refills".
_ALLOWANCES = (
    ("x-ratelimit-remaining", "x-ratelimit-reset"),
    ("x-rate-limit-remaining", "x-rate-limit-reset"),
    ("ratelimit-remaining", "ratelimit-reset"),
    ("x-ratelimit-remaining-requests", "x-ratelimit-reset-requests"),
    ("x-ratelimit-remaining-tokens", "x-ratelimit-reset-tokens"),
)
_REQUEST_ID = re.compile(r"[A-Za-z0-9._:=+/@|-]{1,128}")
_NUMBER = re.compile(r"[0-9]{1,14}(?:\.[0-9]{1,9})?")
_DURATION = re.compile(rf"({_NUMBER.pattern})(ms|s|m|h)")
_UNITS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0}
_STRUCTURED = re.compile(r"\b(?:r|remaining)=0\s*[;,]\s*(?:t|reset)=([0-9]{1,8})\b")
_CHALLENGE = re.compile(r'\berror="?(\w{1,64})')


def remote_request_id(headers: Mapping[str, str]) -> str | None:
    """The ID by which the other side's support desk knows the call."""
    for name in REQUEST_ID_HEADERS:
        # A proxy that repeats the header leaves a list.
        if (value := headers.get(name)) and _REQUEST_ID.fullmatch(value := value.partition(",")[0].strip()):
            return value
    return None


def add_headers(evidence: Evidence, reply: Reply) -> Evidence:
    """Let the headers speak where the body gave no firm meaning."""
    headers = reply.headers
    if evidence.firm or evidence.verdict:
        return evidence
    if headers.get("cf-mitigated") == "challenge":
        return replace(evidence, meaning=FORBIDDEN, firm=True)
    spent = any(headers.get(left) == "0" for left, _ in _ALLOWANCES)
    if reply.status == 403 and (spent or "retry-after" in headers):
        return replace(evidence, meaning=THROTTLED, firm=True)
    unexplained = reply.status < 400 and not (evidence.meaning or evidence.status)
    if unexplained and "retry-after" in headers:  # GitHub's secondary limit on GraphQL
        return replace(evidence, meaning=THROTTLED)
    if reply.status in (401, 403) and (named := _CHALLENGE.search(headers.get("www-authenticate", ""))):
        found = coded([named[1]], OAUTH)
        return replace(evidence, codes=evidence.codes + found.codes, meaning=found.meaning, firm=found.firm)
    return evidence


def stated_verdict(finding: Finding, reply: Reply) -> Verdict | None:
    """The verdict that a should-retry header makes of a finding."""
    headers = reply.headers
    advice = next((headers[name].lower() for name in SHOULD_RETRY_HEADERS if name in headers), None)
    # The header speaks of the request as it was sent, not of one with new credentials.
    if finding.verdict is Verdict.REAUTHENTICATE:
        return None
    if advice == "false":
        # That repeating a write is of no use does not say that it had no effect.
        if finding.outcome is not Outcome.NOT_APPLIED and reply.method not in READ_METHODS:
            return Verdict.VERIFY_FIRST
        return None if finding.verdict is Verdict.NEVER else Verdict.NEVER
    spent = (finding.failure_class, finding.verdict) == (QUOTA_SPENT.failure_class, QUOTA_SPENT.verdict)
    if advice == "true" and not spent:
        return Verdict.AFTER_DELAY if finding.verdict is Verdict.AFTER_DELAY else Verdict.BACKOFF
    return None


def stated_wait(headers: Mapping[str, str]) -> float | None:
    for name in ("retry-after-ms", "x-ms-retry-after-ms", "x-amz-retry-after", "grpc-retry-pushback-ms"):
        if _NUMBER.fullmatch(value := headers.get(name, "").strip()):
            return as_seconds(float(value) / 1000)
    return parse_retry_after(headers.get("retry-after"), headers.get("date"))


def refill_wait(headers: Mapping[str, str]) -> float | None:
    """The time until every spent allowance refills. One with calls left did not cause the throttle."""
    waits = [
        _until(headers[reset].strip(), headers)
        for left, reset in _ALLOWANCES
        if reset in headers and headers.get(left, "0") == "0"
    ]
    waits += map(float, _STRUCTURED.findall(headers.get("ratelimit", "")[:512]))
    return max((wait for wait in waits if wait is not None), default=None)


def _until(value: str, headers: Mapping[str, str]) -> float | None:
    """A reset is given as seconds from now, as an epoch in seconds or milliseconds, or as "6m0s"."""
    if not _NUMBER.fullmatch(value):
        if len(value) > 64 or not value or _DURATION.sub("", value):
            return None
        return as_seconds(sum(float(amount) * _UNITS[unit] for amount, unit in _DURATION.findall(value)))
    number = float(value)
    if number < 1e9:
        return as_seconds(number)
    moment = number / 1000 if number >= 1e12 else number
    return as_seconds(max(0.0, moment - (http_date(headers.get("date")) or time.time())))
