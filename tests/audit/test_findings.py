from dataclasses import replace

import pytest

from errtrace.audit.findings import Place, audit
from errtrace.model import attributes as names
from errtrace.sources.store import StoreSource
from tests.support.recorded import ago, call, request, write


@pytest.fixture
def findings(tmp_path):
    def run(*spans, **options):
        return audit(StoreSource(write(tmp_path / "traces.db", spans)), ago(60), ago(0), **options).findings

    return run


def answered(status, form="json", headers=None, request_id="a", more=None, **options):
    seen = {
        names.RESPONSE_AUTHOR: "application",
        names.RESPONSE_FORMAT: form,
        names.RESPONSE_HEADERS: headers,
    }
    return request(request_id, "domain", more={"http.status_code": status, **seen, **(more or {})}, **options)


def retry(verdict, asked=None, waited=0):
    return {
        names.RETRY_PREVIOUS_VERDICT: verdict,
        names.RETRY_PREVIOUS_AFTER_MS: asked,
        names.RETRY_WAITED_MS: waited,
    }


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({}, []),
        ({names.TIMEOUT_SOURCE: "library_default"}, ["no_timeout"]),
        ({names.TIMEOUT_SOURCE: "unbounded", names.TIMEOUT_BUDGET_MS: None}, ["no_timeout"]),
        ({names.DEADLINE_BUDGET_MS: 99}, ["timeout_over_deadline"]),
        ({names.DEADLINE_BUDGET_MS: 100, names.DEADLINE_REMAINING_MS: 50}, []),
        ({names.DEADLINE_BUDGET_MS: "soon"}, []),
        (retry("verify_first"), ["unverified_retry"]),
        (retry("never"), ["retry_after_never"]),
        (retry("backoff"), []),
        (retry("after_delay", 1000, 0), ["retry_too_soon"]),
        (retry("after_delay", 1000, 999), []),
    ],
)
def test_calls(findings, facts, expected):
    server = request("a")
    assert [each.check for each in findings(server, call(server, more=facts))] == expected


@pytest.mark.parametrize(
    ("span", "expected"),
    [
        (lambda: answered(400), []),
        (lambda: answered(500, "html"), ["html_error_body"]),
        (lambda: answered(500, more={names.RESPONSE_STACK_TRACE: True}), ["stack_trace_in_body"]),
        (lambda: answered(401), ["missing_www_authenticate"]),
        (lambda: answered(401, headers=["www-authenticate: Bearer"]), []),
        (lambda: answered(429, headers=["content-type: text/plain"]), ["missing_retry_after"]),
        (lambda: answered(503, headers=["retry-after: "]), ["missing_retry_after"]),
        (lambda: answered(503, headers=["retry-after: 0"]), []),
        (lambda: answered(401, more={names.RESPONSE_AUTHOR: None}), []),
    ],
)
def test_responses(findings, span, expected):
    assert [each.check for each in findings(span())] == expected


@pytest.mark.parametrize(
    ("dependency", "method", "failure", "at_ms", "verified"),
    [
        ("payments", "GET", None, 20, True),
        ("payments", "GET", "not_found", 20, True),
        ("payments", "GET", "dependency", 20, False),
        ("payments", "POST", None, 20, False),
        ("payments", "GET", None, 5, False),
        ("stock", "GET", None, 20, False),
    ],
)
def test_a_write_may_be_repeated_after_a_read(findings, dependency, method, failure, at_ms, verified):
    server = request("a")
    first = call(server, failure="dependency")
    between = call(server, dependency, failure, after_ms=at_ms, more={"http.request.method": method})
    second = call(
        server, after_ms=50, more=retry("verify_first") | {names.RETRY_PREVIOUS_SPAN_ID: first.span_id}
    )
    assert len(findings(server, first, between, second)) == (not verified)


def test_mixed_formats_are_those_of_one_route_and_the_sample_is_the_odd_one(findings):
    [found] = findings(
        *(answered(400, "problem") for _ in range(3)),
        answered(400, "text", request_id="odd"),
        answered(400, "empty"),
        answered(400, "json", route="/other"),
        *(answered(404, form, more={"http.route": None}) for form in ("json", "text")),
    )
    assert (found.check, found.detail, found.request_id) == ("mixed_formats", "3 problem, 1 text", "odd")


def test_a_call_is_counted_once_under_the_request_that_made_it(findings):
    bare = {names.TIMEOUT_SOURCE: "unbounded"}
    older, newer = request("older", "dependency", at=ago(9), more=bare), request("newer")
    step = call(newer, None, kind="internal")
    downstream = replace(
        request("down", service="b", route="/b", trace=newer.trace_id), parent_id=step.span_id
    )
    ring = call(request("worker"), more=bare)
    found = findings(
        *(newer, step, call(step, more=bare), call(step, failure="dependency", kind="internal", more=bare)),
        *(older, call(older, more=bare), downstream, call(downstream, more=bare)),
        replace(ring, parent_id=ring.span_id),
    )
    assert {each.place: (each.count, each.request_id) for each in found} == {
        Place("shop", "POST", "/orders", "payments"): (2, "newer"),
        Place("b", "POST", "/b", "payments"): (1, "down"),
        Place("shop", None, None, "payments"): (1, None),
    }


def test_period_service_and_ignored_checks(findings):
    spans = answered(401, at=ago(100)), answered(401, service="b"), answered(429, "html")
    assert [each.check for each in findings(*spans, service="shop", ignore=["html_error_body"])] == [
        "missing_retry_after"
    ]
