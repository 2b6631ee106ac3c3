import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from errtrace.model import attributes as A
from errtrace.reports import details, terminal
from errtrace.reports.lookup import reports
from errtrace.reports.trace_report import build
from errtrace.viewer.waterfall import draw
from tests.support.scenes import TIMEOUT, blaming, call, cascade, raised, request, span, stored, timeout


def one(spans, identifier="req-1"):
    (report,) = build(spans, identifier)
    return report


@pytest.mark.parametrize("forwarded", [False, True])
def test_the_root_cause_is_followed_downstream(forwarded):
    spans = cascade(forwarded=forwarded)
    report = one(reversed(spans))
    assert report.subject.span.service == "shop"
    assert report.root_cause.span == spans[-1]
    assert details.owner(report) == "Ours: the call from billing to ledger"


def test_a_downstream_id_opens_that_services_request():
    report = one(cascade(), "REQ-1-BILLING")
    assert (report.subject.span.service, report.root_cause) == ("billing", None)


def test_a_trace_id_opens_the_first_request():
    spans = cascade()
    assert one(spans, spans[0].trace_id).subject.span == spans[0]


def test_a_downstream_refusal_is_the_fault_of_our_call():
    facts = {"cls": "dependency", "cause": "status", "verdict": "never"}
    front = request(status=502, dependency="billing", **facts)
    hop = call("billing", under=front, status=401, **facts | {"cls": "authentication"})
    back = request(under=hop, service="billing", id="other", status=401, cls="authentication")
    report = one([front, hop, back])
    assert details.owner(report) == "Ours: the call from shop to billing"
    assert "billing answered 401, turning the call away: no valid credentials;" in report.sentence


def test_a_call_that_timed_out_but_was_served_is_pointed_out():
    server, culprit = timeout()
    report = one([server, culprit, request(under=culprit, service="payments", id="p", status=201, ms=800)])
    assert report.root_cause is None
    assert "201 in 800 ms all the same, so that call probably took effect" in next(details.notes(report))


def test_a_read_is_never_said_to_have_taken_effect():
    server = request(status=504, dependency="stock", **TIMEOUT)
    culprit = call("stock", "GET /levels", under=server, **TIMEOUT)
    text = terminal.matches([one([server, culprit, request("GET /levels", under=culprit, id="s")])])
    assert "all the same." in text
    assert "effect" not in text


def test_only_rows_that_did_not_fit_are_said_to_be_left_out():
    server = request()
    report = one([server, span("fastapi.dependencies", under=server, ms=1), span(under=server)])
    assert (report.rows(2)[1], report.rows(1)[1]) == (0, 1)


def test_background_work_is_named_with_its_route():
    server = request()
    work = span(
        "background task", under=server, background=True, cls="internal", more={"http.route": "/orders"}
    )
    assert one([server, work]).failed.title == "background task of /orders"


def test_an_error_inside_a_200_is_not_said_to_have_taken_effect():
    facts = {"cls": "dependency", "cause": "body", "code": "DECLINED"}
    server = request(status=502, dependency="payments", **facts)
    culprit = call("payments", under=server, status=200, **facts)
    report = one([server, culprit, request(under=culprit, service="payments", id="p")])
    assert "payments answered 200 with an error in the body (DECLINED)" in report.sentence
    assert list(details.notes(report)) == []


def test_a_service_that_we_hung_up_on_is_no_root_cause():
    server, culprit = timeout()
    abandoned = request(under=culprit, service="payments", id="p", status=499, cls="cancelled")
    assert one([server, culprit, abandoned]).root_cause is None


def test_a_service_without_errtrace_is_read_from_old_conventions():
    server, culprit = timeout()
    old = {"http.method": "GET", "http.status_code": "500", "http.target": "/charges?key=secret"}
    twice = [raised("NullPointerException", "card")] * 2
    foreign = span(kind="server", under=culprit, service="payments", more=old, events=twice)
    root = one([server, culprit, foreign]).root_cause
    assert (root.title, root.fault.failure_class) == ("GET /charges", "internal")
    assert root.exceptions == ("NullPointerException: card",)


def test_a_status_that_errtrace_accepted_is_not_second_guessed():
    server = request()
    assert one([server, call("users", under=server, status=404)]).failed_calls == []


def test_a_reused_id_gives_every_request_newest_first(tmp_path):
    client = span("a client that retries")
    same_trace = [request(under=client, at=at, status=status) for at, status in ((-900, 200), (900, 201))]
    source = stored(tmp_path / "traces.db", timeout(), same_trace)
    assert [report.subject.status for report in reports(source, ' "REQ-1" ')] == [201, 504, 200]


def test_a_request_whose_own_span_is_missing():
    report = one(timeout()[1:])
    assert report.sentence.startswith("Dependency failure: payments, read timeout")
    assert "own span is missing" in next(details.notes(report))


def test_missing_parents_are_shown_and_said():
    spans = cascade()
    report = one(spans[:1] + spans[2:])
    assert len(report.rows(100)[0]) == 5
    assert list(details.notes(report)) == [
        "Part of this trace is missing: 1 span could not be joined to the rest."
    ]
    assert not list(details.notes(one([replace(request(), parent_id="f" * 16)])))


def test_interleaved_retries_are_grouped_by_their_previous_attempt():
    server = request()
    first, other = call("mail", under=server, at=1, **TIMEOUT), call("mail", under=server, at=2)
    again = call("mail", under=server, at=3, retries=1, more={A.RETRY_PREVIOUS_SPAN_ID: first.span_id})
    rows, _ = one([server, first, other, again]).rows(100)
    assert [(row.op.span, len(row.attempts)) for row in rows] == [
        (server, 0),
        (first, 2),
        (again, 2),
        (other, 0),
    ]


def test_a_body_that_fails_late_belongs_to_the_call_that_carried_it():
    server = request(status=504, dependency="files", **TIMEOUT)
    early, carrier = (call("files", under=server, at=at, status=200) for at in (1, 20))
    late = span("GET response body", under=server, at=19.9, ms=300, dependency="files", **TIMEOUT)
    crash = request(under=carrier, at=1, service="files", id="f", cls="internal")
    report = one([blaming(server, late), early, carrier, late, crash])
    assert report.root_cause.span == crash
    assert [(row.op.span, row.depth) for row in report.rows(9)[0]][2:4] == [(carrier, 1), (late, 2)]


def test_a_huge_trace_is_cut_but_keeps_its_failure():
    server = request(status=504, dependency="payments", **TIMEOUT)
    spans = [span(under=server)]
    for _ in range(2000):
        spans.append(span(under=spans[-1]))
    culprit = call("payments", under=server, at=9, **TIMEOUT)
    rows, _ = one([blaming(server, culprit), *spans, culprit]).rows(20)
    assert (len(rows), rows[-1].op.span) == (20, culprit)


def test_json_has_the_same_keys_whatever_happened():
    failed, fine = one(cascade()).to_json(), one([request()]).to_json()
    assert list(failed) == list(fine) == [
        *("summary", "request_id", "trace_id", "span_id", "time", "duration_ms", "service", "method"),
        *("route", "path", "status", "failure", "job", "graphql", "effects", "overdue", "response"),
        *("annotations", "stack_trace", "failed_call", "root_cause", "spans", "logs", "jobs"),
    ]  # fmt: skip
    assert fine["failure"] is None
    assert failed["root_cause"]["failure"] == {
        "class": "dependency",
        "background": False,
        "group": None,
        "verdict": "backoff",
        "reason": None,
        "code": None,
        "cause": "refused",
        "outcome": "not_applied",
        "retry_after_ms": None,
        "retry_count": 2,
        "dependency": "ledger",
        "dependency_request_id": None,
        "suspect": None,
        "timeout_budget_ms": 50,
        "timeout_elapsed_ms": None,
        "timeout_phase": None,
        "timeout_source": None,
        "deadline_budget_ms": None,
        "deadline_remaining_ms": None,
        "fields": [],
        "detail": None,
        "exceptions": [],
    }


_NAMES = [name for name in vars(A).values() if isinstance(name, str) and name.startswith("errtrace.")]
_VALUES = st.one_of(
    st.sampled_from(
        ["dependency", "timeout", "verify_first", "0", "1", "2", True, b"\xff", None, ["", "\n"]]
    ),
    st.text(max_size=4),
    st.floats(),
    st.integers(),
)
_SPANS = st.tuples(
    st.sampled_from(["0", "1", "2", "3", None]),
    st.sampled_from(["server", "client", "internal", "consumer"]),
    st.integers(-(10**9), 10**9),
    st.dictionaries(st.sampled_from([*_NAMES, "http.status_code", "url.full"]), _VALUES, max_size=12),
    st.sampled_from([{}, {A.FAILURE_CLASS: "dependency"}, {A.JOB_NAME: "j"}, {A.OVERDUE: True}]),
)


@settings(derandomize=True, max_examples=150, database=None, deadline=None)
@given(st.lists(_SPANS, min_size=1, max_size=4))
def test_any_spans_make_a_report(shapes):
    """Circular parents, ends before starts, and attributes of the wrong type."""
    base = span()
    spans = [
        replace(
            base, span_id=str(n), parent_id=parent, kind=kind, end=base.start + length, attributes=more | cls
        )
        for n, (parent, kind, length, more, cls) in enumerate(shapes)
    ]
    found = build(spans, base.trace_id)
    assert found
    for report in found:
        assert sum(len(bar.row.folded) or 1 for bar in draw(report).bars) == len(spans)
        assert json.loads(json.dumps(report.to_json(), allow_nan=False))["summary"].endswith(".")
    assert "Trace" in terminal.matches(found)
