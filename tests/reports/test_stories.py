"""Effects, hopeless calls, overdue requests, jobs and log records, on spans that are written out here.

tests/stack/test_reports.py has the same from real services.
"""

from dataclasses import replace

import click
import pytest

from errtrace.model import attributes as A
from errtrace.model.spans import Event
from errtrace.reports import details, terminal
from errtrace.reports.lookup import reports
from errtrace.reports.trace_report import build
from errtrace.viewer.waterfall import draw
from tests.support.scenes import TIMEOUT, blaming, call, job, query, request, span, stored, timeout

NEW = {A.FAILURE_GROUP: "abc"}
COMMIT, CHARGE = "postgresql: COMMIT (INSERT orders)", "pay:8443: POST /charges"


def one(*spans):
    (report,) = build(spans, "req-1")
    return report


def shown(*spans):
    return click.unstyle(terminal.matches([one(*spans)]))


def failed_on(theirs, more=NEW, verdict="verify_first"):
    facts = {"cause": "status", "outcome": "not_applied"} | theirs
    server = request(
        status=502, cls="dependency", dependency="pay", cause="status", verdict=verdict, more=more
    )
    culprit = call("pay", under=server, status=400, **facts)
    return blaming(server, culprit), culprit


def test_the_lists_follow_the_sentence():
    lists = {A.EFFECTS_APPLIED: [COMMIT, COMMIT, "and 70 more"], A.EFFECTS_UNKNOWN: [CHARGE]}
    first, *rest = shown(request(status=504, dependency="pay", more=lists, **TIMEOUT)).splitlines()
    assert first.endswith("; 72 writes took effect and 1 more may have, so verify before retrying.")
    assert rest[:5] == [
        "Already done:   postgresql COMMIT (INSERT orders) (2 times)",
        "                and 70 more",
        "May be done:    pay:8443 POST /charges",
        "Rolled back:    nothing",
        "Writes to files, by unrecorded clients or inside a stored function are not seen.",
    ]


@pytest.mark.parametrize(
    "spans", [timeout(), [job(cls="internal", code="worker_lost", verdict="verify_first", more=NEW)]]
)
def test_writes_that_nobody_listed_do_not_read_as_none(spans):
    assert one(*spans).to_json()["effects"] is None
    assert "nothing" not in shown(*spans)
    assert "outcome unknown" in one(*spans).sentence


def test_empty_lists_are_shown_only_where_somebody_would_ask():
    crash = {"status": 500, "cls": "internal", "verdict": "verify_first", "more": NEW}
    assert "but errtrace may not see them all, so verify" in one(request(**crash)).sentence
    assert "Already done:   nothing" in shown(request(**crash))
    assert "Already done" not in shown(request("GET /orders", **crash))
    assert "Already done" not in shown(request(status=404, cls="not_found", verdict="never", more=NEW))


@pytest.mark.parametrize(
    ("theirs", "advice"),
    [
        ({"cls": "domain", "verdict": "never"}, "repeating cannot help, as the call was declined."),
        ({"cls": "rate_limited", "verdict": "never"}, "repeating cannot help, as our quota is spent."),
        ({"cls": "authentication", "verdict": "reauthenticate"}, "as our credentials are rejected."),
        ({"cls": "dependency", "verdict": "never", "reason": "bad_certificate"}, "certificate is rejected."),
        (
            {"cls": "rate_limited", "verdict": "never", "reason": "guessed_from_message"},
            "repeating probably cannot help, as our quota is spent (a guess from the words of its message).",
        ),
        ({"cls": "rate_limited", "verdict": "after_delay"}, "so verify before retrying."),
        ({"cls": "rate_limited", "verdict": "never", "reason": "no_time_left"}, "so verify before retrying."),
        ({"cls": "dependency", "verdict": "never", "reason": "failed_again"}, "so verify before retrying."),
        (
            {"cls": "dependency", "verdict": "backoff", "outcome": "applied"},
            "took effect, so verify before retrying.",
        ),
    ],
)
def test_whether_repeating_can_help(theirs, advice):
    assert one(*failed_on(theirs)).sentence.endswith(advice)


def test_a_hopeless_call_does_not_hide_earlier_writes():
    declined = {"cls": "domain", "verdict": "never"}
    assert one(*failed_on(declined, {A.EFFECTS_APPLIED: [COMMIT]})).sentence.endswith("1 write took effect.")
    assert one(*failed_on(declined, {})).sentence.endswith("earlier steps may have taken effect.")


def test_advice_to_retry_does_not_hide_a_write():
    server = request("GET /a", status=500, cls="internal", verdict="once", more={A.EFFECTS_APPLIED: [COMMIT]})
    assert one(server).sentence.endswith("retry once, then give up, though 1 write took effect.")


def test_a_4xx_names_the_call_behind_it_but_no_failure_that_was_got_round():
    server = request(status=402, cls="domain", verdict="never")
    declined = call("pay", under=server, at=1, status=402, cls="domain", cause="status", code="card_declined")
    cache, later = call("cache", under=server, at=2, **TIMEOUT), query(under=server, at=30)
    assert "rejection: pay answered 402 (card_declined);" in one(server, declined, cache, later).sentence
    assert "forbids it;" in one(server, cache, later).sentence
    assert "forbids it, after cache, read timeout" in one(server, cache).sentence
    again = call("pay", under=server, at=5, retries=1, more={A.RETRY_PREVIOUS_SPAN_ID: declined.span_id})
    assert "forbids it;" in one(server, declined, again).sentence


def test_a_limit_that_the_server_set():
    facts = TIMEOUT | {"budget": None, "elapsed": 2003, "more": {A.TIMEOUT_SOURCE: "server"}}
    assert "after 2 s (the server set it);" in one(request(dependency="postgresql", **facts)).sentence


def test_a_handled_duplicate_key_is_no_alarm():
    server = request()
    duplicate = query("INSERT tags", under=server, cls="conflict", code="23505")
    assert "despite" not in one(server, duplicate).sentence
    assert "handled" in shown(server, duplicate)


def test_a_loop_of_queries_is_one_row_with_its_summary_and_a_slow_one_keeps_its_own():
    server = request(ms=900)
    loop = [query(under=server, at=n, ms=1) for n in range(100)]
    counts = {A.OMITTED_COUNT: 2900, A.OMITTED_FAILED: 0, A.OMITTED_ELAPSED_MS: 400}
    summary = query(under=server, at=101, ms=700, more=counts)
    summary = replace(summary, kind="internal", name=f"{summary.name} (summary)")
    rows, hidden = one(server, *loop, summary, query(under=server, at=200, ms=90)).rows(60)
    assert [(row.calls, row.spent_ms) for row in rows[1:]] == [(3000, 500), (0, 90)]
    assert hidden == 0


def overdue(server, **more):
    facts = {A.OVERDUE: True, A.OVERDUE_AFTER_MS: 25000, A.OVERDUE_AT: "shop/orders.py:41 in pay"}
    facts |= {"http.request.method": "POST", "url.path": "/orders", A.TIMEOUT_SOURCE: "unbounded"}
    return span("overdue", under=server, id="req-1", ms=25100, more=facts | more)


def test_a_request_that_never_ended_and_one_that_did():
    server = request(ms=31000)
    report, earlier = overdue(server, **{A.DEPENDENCY_NAME: "payments"}), query(under=server, at=1)
    opening = "Still running after 25 s: waiting on payments, which has no timeout, at orders.py:41"
    hung = one(report, earlier)
    assert hung.sentence.startswith(f"{opening}; ")
    assert (list(details.notes(hung)), [row.depth for row in hung.rows(9)[0]]) == ([], [0, 1])
    assert (hung.to_json()["overdue"]["ended"], hung.to_json()["failure"]) == (False, None)
    ended = one(server, report, earlier)
    assert list(details.notes(ended)) == [f"{opening}. It ended after 31 s, with status 200."]
    assert ended.to_json()["overdue"]["ended"]


def test_a_loop_that_another_request_blocks():
    report = overdue(request(), **{A.OVERDUE_BLOCKED_BY: "shop/export.py:7 in build"})
    assert "its event loop is blocked by export.py:7;" in one(report).sentence


def test_a_workers_timeout_is_named_as_one():
    facts = {"cls": "dependency", "cause": "timeout", "dependency": "payments", "chain": ["SystemExit: 1"]}
    server = request(
        status=500, ms=30000, code="worker_timeout", more={A.TIMEOUT_SOURCE: "unbounded"}, **facts
    )
    assert "worker timeout after 30 s, waiting on payments, which has no timeout;" in one(server).sentence


def test_jobs_in_traces_of_their_own_join_the_request_that_came_before_them(tmp_path):
    crash = {"cls": "internal", "verdict": "once", "chain": ["KeyError: 'to'"]}
    first, second = request(status=202), request(status=201, at=9000)
    attempts = [job(at=1000, final=False, **crash), job(at=2000, retries=1, **crash), job(at=9500)]
    source = stored(tmp_path / "traces.db", [first, second], attempts)
    newer, older = reports(source, "req-1")
    assert older.sentence.startswith("Internal failure in job mail: KeyError ('to'), on attempt 2, the last;")
    assert [(each["state"], len(each["attempts"])) for each in older.to_json()["jobs"]] == [("failed", 2)]
    assert (newer.failed, [each.state for each in newer.jobs]) == (None, ["succeeded"])
    assert not any("missing" in note for note in details.notes(older))


def test_a_jobs_last_attempt_does_not_speak_for_those_before_it():
    crash = {"cls": "internal", "verdict": "verify_first"}
    wrote = job(final=False, more=NEW | {A.EFFECTS_APPLIED: [COMMIT]}, **crash)
    killed = job(final=False, code="worker_lost", more=NEW, **crash)
    last = job(at=50, retries=1, more=NEW, **crash)
    assert one(wrote, last).to_json()["effects"]["applied"] == [COMMIT]
    assert "1 write took effect" in one(wrote, last).sentence
    for spans in ([killed, last], [last]):
        assert "May be done:    whatever was done in attempts that kept no list" in shown(*spans)


def test_a_job_with_no_request():
    failed = job(final=False, cls="internal", verdict="once", chain=["OSError: full"])
    assert one(failed).sentence.endswith("attempt 1 was to be retried, and no later one is recorded.")
    recovered = one(failed, job(at=50, retries=1))
    assert recovered.sentence.startswith("Succeeded: job mail")
    assert (recovered.jobs[0].standing, list(details.notes(recovered))) == ("succeeded on attempt 2", [])
    assert one(job(final=False)).sentence.startswith("Not finished: job mail asked to be run again")


@pytest.mark.parametrize("traced_client", [False, True])
def test_a_server_span_inside_a_request_is_a_part_of_it(traced_client):
    agent = span("tools/call", kind="client", service="agent")
    server = request(under=agent, service="shop")
    tool = span(
        "tools/call find", under=agent if traced_client else server, service="shop", kind="server", at=1
    )
    broken = call("maps", under=tool, status=503, cls="dependency", cause="status", verdict="backoff")
    assert one(agent, server, replace(tool, error=True), broken).sentence.startswith(
        "Dependency failure in tools/call find: maps answered 503;"
    )
    assert "despite 1 failed call to maps" in one(agent, server, tool, broken).sentence


def test_log_records_stand_among_the_calls_and_are_not_repeated():
    server = request(status=500, cls="internal", ms=100)

    def log(at, text):
        return Event("log", server.start + at * 10**6, {A.LOG_LEVEL: "info", A.LOG_MESSAGE: text})

    early = replace(overdue(server), events=[log(1, "before"), log(20, "between")], end=server.end)
    server = replace(server, events=[log(20, "between"), log(90, "after\x1b[2J")])
    spans = server, early, call("stock", under=server, at=5), call("mail", under=server, at=30)
    trace = shown(*spans).partition("Trace\n")[2]
    words = ["before", "stock", "between", "mail", r"after\x1b[2J"]
    assert sorted(words, key=trace.index) == words
    assert [len(bar.marks) for bar in draw(one(*spans)).bars] == [1, 1, 1, 0]
    assert len(one(*spans).to_json()["logs"]) == 3
