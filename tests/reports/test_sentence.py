import itertools

import pytest

from errtrace.model.kinds import Cause, FailureClass, Verdict
from errtrace.reports.trace_report import build
from tests.support.scenes import TIMEOUT, blaming, call, cascade, raised, request, span, timeout


def said(*spans):
    (report,) = build(spans, "req-1")
    return report.sentence


def test_a_timeout():
    assert said(*timeout()) == (
        "Dependency failure: payments, read timeout at 300 of 300 ms; "
        "outcome unknown, so verify before retrying."
    )


@pytest.mark.parametrize(
    ("elapsed", "budget", "phrase"),
    [
        (304, 300, "at 300 of 300 ms;"),
        (120, 300, "at 120 of 300 ms;"),
        (9000, 300, "at 300 of 300 ms (9 s in all);"),
        (9000, None, "after 9 s;"),
    ],
)
def test_the_limit_that_fired_is_told_from_the_length_of_the_call(elapsed, budget, phrase):
    assert phrase in said(request(dependency="files", **TIMEOUT | {"elapsed": elapsed, "budget": budget}))


def test_a_root_cause_downstream():
    assert said(*cascade()) == (
        "Dependency failure: billing answered 502, with the root cause there: ledger, "
        "connection refused, after 3 attempts; outcome unknown, so verify before retrying."
    )


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        (
            {"cls": "validation", "fields": [f"items[{n}].price: REQUIRED" for n in range(5)]},
            "Validation failure: items[0].price (REQUIRED), items[1].price (REQUIRED), items[2].price "
            "(REQUIRED) and 2 more; do not retry until the request is fixed.",
        ),
        (
            {"cls": "validation", "status": 405},
            "Validation failure: the route does not take POST; do not retry until the request is fixed.",
        ),
        (
            {"cls": "authentication", "verdict": "reauthenticate"},
            "Authentication failure: no valid credentials; get new credentials, then retry once.",
        ),
        (
            {"cls": "conflict", "code": "review_already_exists"},
            "Conflict: review_already_exists; do not retry the same request.",
        ),
        (
            {"cls": "rate_limited", "verdict": "after_delay", "after": 30000},
            "Rate limited: a throttle or quota was hit; wait 30 s, then retry.",
        ),
        (
            {
                "cls": "internal",
                "verdict": "once",
                "chain": ["builtins.KeyError: 'price'"],
                "suspect": "stock",
            },
            "Internal failure: KeyError ('price'), after a failed call to stock; retry once, then give up.",
        ),
        (
            {"cls": "internal", "verdict": "backoff", "status": 503, "detail": "draining"},
            "Internal failure: draining; retry with backoff.",
        ),
        (
            {"cls": "cancelled", "verdict": "verify_first", "status": None},
            "Cancelled: the caller went away after 10 ms; outcome unknown, so verify before retrying.",
        ),
        (
            {
                **TIMEOUT,
                "dependency": "db",
                "phase": "deadline",
                "verdict": "never",
                "reason": "no_time_left",
            },
            "Dependency failure: db, deadline reached at 300 of 300 ms; "
            "no time was left before the deadline, so do not retry.",
        ),
        (
            {"cls": "from_the_future", "verdict": "ask_again"},
            "Failure (from_the_future): no detail; the retry verdict is ask_again.",
        ),
    ],
)
def test_wording(facts, expected):
    assert said(request(**{"status": 400, "verdict": "never"} | facts)) == expected


def test_every_combination_is_one_sentence_whose_advice_follows_the_verdict():
    advice = {
        "never": "do not retry",
        "reauthenticate": "new credentials",
        "after_delay": "wait",
        "backoff": "backoff",
        "once": "retry once",
        "verify_first": "verify before retrying",
    }
    for cls, verdict, cause in itertools.product(FailureClass, Verdict, [None, *Cause]):
        text = said(request(status=500, cls=cls, verdict=verdict, cause=cause, dependency=cause and "mail"))
        what, todo = text.split("; ")
        assert advice[verdict] in todo
        assert todo.endswith(".")
        assert not {"None", ""} & set(what.split(" "))


def test_each_cause_reads_differently():
    facts = {"cls": "dependency", "verdict": "backoff", "dependency": "mail"}
    assert len({said(request(status=503, cause=cause, **facts)) for cause in Cause}) == len(Cause)


def test_a_call_that_took_no_effect_does_not_vouch_for_the_whole_request():
    facts = {"cls": "dependency", "cause": "refused", "outcome": "not_applied"}
    server = request(status=502, dependency="mail", verdict="verify_first", **facts)
    culprit = call("mail", under=server, verdict="backoff", **facts)
    assert said(blaming(server, culprit), culprit) == (
        "Dependency failure: mail, connection refused; "
        "that call took no effect but earlier steps may have, so verify before retrying."
    )


def test_successes():
    server = request(status=201)
    assert said(server) == "Succeeded: POST /orders answered 201 in 10 ms; there is nothing to retry."
    assert "despite 1 failed call to cache;" in said(server, call("cache", under=server, **TIMEOUT))


def test_a_background_failure():
    server = request(status=202)
    task = span(
        under=server, at=20, background=True, id="req-1", cls="internal", chain=["OSError: disk full"]
    )
    assert said(server, task) == (
        "Internal failure in background work: OSError (disk full); "
        "the client had its 202 answer and was not told, so check whether that work must be redone."
    )


def test_failed_work_that_nobody_classified_is_not_called_a_success():
    job = span("nightly", error=True, events=[raised("ValueError", "bad row")])
    assert said(job).startswith("Unclassified failure: nightly failed with ValueError (bad row);")
