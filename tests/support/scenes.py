"""Recorded traces, written out as spans, for tests of what the operator sees."""

import itertools
import json
import time
from dataclasses import replace

from errtrace.model import attributes as A
from errtrace.model.spans import Event, Span
from errtrace.sources.store import StoreSource
from errtrace.store.writer import StoreWriter

_numbers = itertools.count(1)
_NAMES = {
    "cls": A.FAILURE_CLASS,
    "code": A.FAILURE_CODE,
    "cause": A.FAILURE_CAUSE,
    "fields": A.FAILURE_FIELDS,
    "detail": A.FAILURE_DETAIL,
    "chain": A.EXCEPTION_CHAIN,
    "verdict": A.RETRY_VERDICT,
    "reason": A.RETRY_REASON,
    "after": A.RETRY_AFTER_MS,
    "retries": A.RETRY_COUNT,
    "outcome": A.OUTCOME,
    "dependency": A.DEPENDENCY_NAME,
    "suspect": A.DEPENDENCY_SUSPECT,
    "budget": A.TIMEOUT_BUDGET_MS,
    "phase": A.TIMEOUT_PHASE,
    "elapsed": A.TIMEOUT_ELAPSED_MS,
    "background": A.BACKGROUND,
    "id": A.REQUEST_ID,
    "status": "http.response.status_code",
}

#: Markup, terminal escapes (7-bit and 8-bit), a bidi override, a carriage return and template syntax.
HOSTILE = "<img src=x onerror=window.pwned=1>\"'</script>\x1b]0;pwned\x07\x1b[2J\x9b31m\u202e\r{{7*7}}"

TIMEOUT = {
    "cls": "dependency",
    "cause": "timeout",
    "phase": "read",
    "budget": 300,
    "elapsed": 300,
    "outcome": "unknown",
    "verdict": "verify_first",
    "reason": "outcome_unknown",
}


def span(name="work", *, under=None, kind="internal", service=None, at=0, ms=10, more=None, **facts):
    """`at` and `ms` are milliseconds: the start after the parent's, and the length."""
    number = next(_numbers)
    start = (under.start if under else time.time_ns() - 60 * 10**9) + int(at * 1e6)
    return Span(
        trace_id=under.trace_id if under else f"{0xABC0000 + number:032x}",
        span_id=f"{number:016x}",
        parent_id=under and under.span_id,
        service=service or (under.service if under else "shop"),
        name=name,
        kind=kind,
        start=start,
        end=start + int(ms * 1e6),
        error=facts.pop("error", False),
        events=facts.pop("events", ()),
        attributes={_NAMES[name]: value for name, value in facts.items() if value is not None} | (more or {}),
    )


def request(title="POST /orders", *, id="req-1", status=200, more=None, **facts):
    method, path = title.split(" ", 1)
    http = {"http.request.method": method, "url.path": path, "http.route": path}
    return span(title, kind="server", id=id, status=status, more=http | (more or {}), **facts)


def call(dependency, title="POST /charges", *, more=None, **facts):
    method, path = title.split(" ", 1)
    http = {"http.request.method": method, "url.full": f"http://upstream.invalid{path}"}
    return span(method, kind="client", dependency=dependency, more=http | (more or {}), **facts)


def query(name="SELECT orders", *, system="postgresql", more=None, **facts):
    database = {"db.system.name": system, "db.operation.name": name.split()[0], "db.query.text": f"{name} ?"}
    return span(name, kind="client", dependency=system, more=database | (more or {}), **facts)


def job(name="mail", *, id="req-1", final=True, more=None, **facts):
    """One attempt."""
    return span(
        name, kind="consumer", id=id, more={A.JOB_NAME: name, A.JOB_FINAL: final} | (more or {}), **facts
    )


def blaming(server, culprit):
    return replace(server, attributes={**server.attributes, A.DEPENDENCY_SPAN_ID: culprit.span_id})


def raised(name, message, stack=""):
    facts = {"exception.type": name, "exception.message": message, "exception.stacktrace": stack}
    return Event("exception", 0, facts)


def answered(body):
    return {
        A.RESPONSE_AUTHOR: "errtrace",
        A.RESPONSE_FORMAT: "problem",
        A.RESPONSE_HEADERS: ["content-type: application/problem+json"],
        A.RESPONSE_BODY: json.dumps(body),
    }


def timeout(id="req-1", **options):
    """A POST whose call to payments timed out."""
    chain = ["httpx.ReadTimeout: timed out", "TimeoutError"]
    body = answered({"title": "Gateway Timeout", "status": 504, "request_id": id})
    server = request(
        id=id, status=504, ms=310, dependency="payments", chain=chain, more=body, **TIMEOUT | options
    )
    culprit = call("payments", under=server, at=5, ms=300, id=id, **TIMEOUT)
    return [blaming(server, culprit), culprit]


def cascade(id="req-1", forwarded=False):
    """shop calls billing, which tries ledger three times and is refused each time."""
    upstream = {"cls": "dependency", "cause": "status", "verdict": "verify_first", "outcome": "unknown"}
    refused = {"cls": "dependency", "cause": "refused", "verdict": "backoff", "outcome": "not_applied"}
    front = request(id=id, status=502, ms=260, dependency="billing", **upstream)
    hop = call("billing", under=front, at=12, ms=240, status=502, budget=1000, **upstream)
    back = request(
        "POST /charges",
        under=hop,
        service="billing",
        id=id if forwarded else f"{id}-billing",
        status=502,
        at=3,
        ms=232,
        dependency="ledger",
        retries=2,
        chain=["httpx.ConnectError: refused", "ConnectionRefusedError: [Errno 111]"],
        **refused,
    )
    tries = [
        call("ledger", "GET /balance", under=back, at=5 + 100 * n, ms=20, budget=50, retries=n, **refused)
        for n in range(3)
    ]
    return [blaming(front, hop), hop, blaming(back, tries[-1]), *tries]


def hostile(id="req-1", text=HOSTILE):
    """Every recorded string is `text`."""
    words = dict.fromkeys(("code", "detail", "suspect", "reason", "phase", "outcome", "verdict"), text)
    words |= {"cls": "dependency", "cause": "timeout", "dependency": text, "chain": [f"{text}: {text}"]}
    more = answered({"title": text}) | {A.ANNOTATION_PREFIX + text: text, A.RESPONSE_HEADERS: [text]}
    more |= dict.fromkeys((A.EFFECTS_APPLIED, A.EFFECTS_UNKNOWN, A.GRAPHQL_PATH), text)
    events = [raised(text, text, f'File "{text}", line 1, in {text}')]
    events += [Event(A.LOG_EVENT, 0, dict.fromkeys((A.LOG_LEVEL, A.LOG_LOGGER, A.LOG_MESSAGE), text))]
    waiting = dict.fromkeys((A.OVERDUE_AT, A.OVERDUE_CALLS, A.OVERDUE_STACK), text) | {A.OVERDUE: True}
    server = request(
        f"GET /{text}", id=id, status=504, service=text, fields=[text], more=more, events=events, **words
    )
    culprit = call(title=f"GET /{text}", under=server, **words)
    back = request(f"GET /{text}", under=culprit, id=text, status=500, **words)
    later = job(text, under=server, id=id, final=False, more=more), span(under=server, id=id, more=waiting)
    return [blaming(server, culprit), culprit, back, span(text, under=back), *later]


def stored(path, *traces):
    writer = StoreWriter(path, max_age=30 * 86400, max_size=2**28)
    writer.write([each for trace in traces for each in trace])
    writer.close()
    return StoreSource(path)
