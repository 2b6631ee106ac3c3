"""The checks of database traffic, jobs and SDKs."""

import tomllib

import pytest

from errtrace.audit.findings import audit
from errtrace.model import attributes as A
from tests.support.recorded import ago
from tests.support.scenes import call, job, query, request, span, stored


@pytest.fixture
def run(tmp_path):
    return lambda *spans: audit(stored(tmp_path / "traces.db", spans), ago(600), ago(0))


def checks(result):
    return [each.check for each in result.findings]


@pytest.mark.parametrize(
    ("line", "statements", "expected"),
    [
        ("GET /a", ["BEGIN", "SELECT orders", "COMMIT"] * 19 + ["COMMIT"] * 5, []),
        ("GET /a", ["SELECT orders"] * 20, ["repeated_statement"]),
        ("GET /a", ["INSERT visits"], ["write_in_get"]),
        ("GET /a", ["UPDATE stock", "COMMIT", "ROLLBACK"], ["write_in_get"]),
        ("GET /a", ["UPDATE stock", "ROLLBACK"], []),
        ("GET /a", ["UPDATE django_session", "COMMIT"], []),
        ("POST /a", ["INSERT visits", "COMMIT"], []),
    ],
)
def test_statements(run, line, statements, expected):
    server = request(line)
    assert (
        checks(run(server, *(query(each, under=server, at=n) for n, each in enumerate(statements))))
        == expected
    )


def test_a_summary_counts_for_its_calls_and_like_requests_are_all_counted(run):
    spans = []
    for _ in range(3):
        server = request()
        spans += [server, query(under=server), query(under=server, more={A.OMITTED_COUNT: 2999})]
    result = run(*spans)
    [found] = result.findings
    assert (result.requests, result.calls, found.count) == (3, 9000, 3)
    assert found.detail == "3,000 runs of SELECT orders ?"


@pytest.mark.parametrize(
    ("method", "status", "found"), [("POST", 201, 1), ("DELETE", 204, 1), ("POST", 200, 0)]
)
def test_a_get_that_writes_over_http(run, method, status, found):
    server = request("GET /a")
    cached = query("SET", under=server, system="redis")
    assert (
        len(run(server, cached, call("crm", f"{method} /x", under=server, status=status)).findings) == found
    )


@pytest.mark.parametrize(
    ("cls", "applied", "found"),
    [
        ("internal", "postgresql: COMMIT (INSERT orders)", 1),
        ("dependency", "postgresql: INSERT orders", 1),
        ("authentication", "postgresql: COMMIT (INSERT failed_logins)", 0),
        ("internal", "postgresql: COMMIT (UPDATE django_session)", 0),
        ("internal", "redis: SET", 0),
    ],
)
def test_a_failure_after_a_commit(run, cls, applied, found):
    server = request(status=500, cls=cls, more={A.EFFECTS_APPLIED: [applied]})
    spans = server, query(under=server), query("SET", under=server, system="redis")
    assert checks(run(*spans)) == ["failed_after_commit"] * found


@pytest.mark.parametrize(("source", "found"), [("unknown", 0), ("library_default", 0), ("unbounded", 1)])
def test_a_databases_limit_is_at_most_one_finding(run, source, found):
    servers = [request(f"POST /{n}") for n in range(5)]
    result = run(*servers, *(query(under=each, more={A.TIMEOUT_SOURCE: source}) for each in servers))
    assert [each.detail for each in result.findings] == [
        "no limit is known, here and in 4 more places"
    ] * found


def test_an_insert_after_a_duplicate_key_is_no_retry(run):
    server = request()
    first = query("INSERT tags", under=server, cls="conflict")
    told = {A.RETRY_PREVIOUS_VERDICT: "never", A.RETRY_PREVIOUS_SPAN_ID: first.span_id}
    assert checks(run(server, first, query("INSERT tags", under=server, at=20, more=told))) == []


@pytest.mark.parametrize(
    ("verdict", "final", "lists", "expected"),
    [
        ("never", False, {}, ["job_retry_after_never"]),
        ("never", True, {}, []),
        ("backoff", False, {}, []),
        ("verify_first", False, {A.EFFECTS_UNKNOWN: ["pay: POST /charges"]}, ["job_unverified_retry"]),
        ("verify_first", False, {A.EFFECTS_APPLIED: ["pay: POST /charges 201"]}, ["job_unverified_retry"]),
        ("verify_first", True, {A.EFFECTS_APPLIED: ["pay: POST /charges 201"]}, []),
    ],
)
def test_jobs(run, verdict, final, lists, expected):
    result = run(job(cls="dependency", verdict=verdict, final=final, more={A.FAILURE_GROUP: "a"} | lists))
    assert (checks(result), result.requests) == (expected, 0)
    assert all(each.place.job == "mail" for each in result.findings)


def test_a_retry_that_shows_only_by_the_next_attempt(run):
    hopeless = {"cls": "validation", "verdict": "never"}
    [found] = run(job(**hopeless), job(at=50, retries=1, **hopeless), job(id="other", **hopeless)).findings
    assert (found.check, found.count) == ("job_retry_after_never", 1)


def test_an_sdks_retry_and_the_applications_have_their_own_fixes(run):
    server, told = request(), {A.RETRY_PREVIOUS_VERDICT: "never"}
    own, built_in = (call("ai", under=server, more=told | more) for more in ({}, {A.RETRY_BY: "openai"}))
    fixes = {each.detail: each.fix for each in run(server, own, built_in).findings}
    assert "errtrace.classify" in fixes["POST repeated after `never`"]
    assert "max_retries=0" in fixes["POST repeated by openai itself after `never`"]


@pytest.mark.parametrize(("name", "value", "success"), [("sms.example.com:81", 40013, 0), ('a"b', 401, 200)])
def test_the_lines_to_paste_are_toml(run, name, value, success):
    server = request()
    [found] = run(server, call(name, under=server, more={A.SUSPECTED_FAILURE: f"head.ret={value}"})).findings
    pasted = tomllib.loads(found.fix.partition("\n")[2])
    assert pasted == {"dependencies": {name: {"success_field": "head.ret", "success_values": [success]}}}


def test_a_nested_server_span_is_no_request(run):
    server = request()
    tool = span("tools/call find", under=server, kind="server")
    result = run(server, tool, call("maps", under=tool, more={A.TIMEOUT_SOURCE: "unbounded"}))
    assert (result.requests, result.findings[0].place.route) == (1, "/orders")
