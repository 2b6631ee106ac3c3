import json

import pytest

from errtrace.model.kinds import FailureClass as C
from errtrace.model.kinds import Verdict
from errtrace.model.settings import DependencySettings, Meaning
from errtrace.rules import replies
from errtrace.rules.replies import read_graphql, read_reply
from tests.rules.bodies.samples import error, force, graphql, label, post, reply, soap

LEGACY = DependencySettings(
    expected=frozenset({404}),
    statuses={500: Meaning(C.VALIDATION), 202: Meaning(C.CONFLICT, Verdict.BACKOFF)},
    code_field="result.codes.0",
    codes={
        "BUSY": Meaning(C.DEPENDENCY, Verdict.BACKOFF),
        "DOWN": Meaning(C.DEPENDENCY),
        "17": Meaning(C.NOT_FOUND),
        "no stock": Meaning(C.DOMAIN),
        "UNABLE_TO_LOCK_ROW": Meaning(C.CONFLICT, Verdict.NEVER),
        "card_error": Meaning(C.VALIDATION),
    },
)


def legacy(code):
    return {"result": {"codes": [code]}}


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        (post(404, legacy("BUSY")), None),
        (post(200, legacy("OK")), None),
        (post(200, "not JSON"), None),
        (post(200, {"code": "BUSY"}), None),
        (post(200, legacy("BUSY")), "dependency backoff BUSY"),
        (post(200, legacy("DOWN")), "dependency verify_first DOWN"),
        (post(200, legacy(17)), "not_found never 17"),
        (post(200, legacy("no stock")), "domain never no stock"),
        (post(500, legacy("BUSY"), x_should_retry="false"), "dependency backoff BUSY"),
        (post(500, legacy("OTHER")), "validation never OTHER"),
        (post(409, legacy("OTHER")), "conflict never OTHER"),
        (post(202), "conflict backoff"),
        (post(400, force("UNABLE_TO_LOCK_ROW")), "conflict never UNABLE_TO_LOCK_ROW"),
        (post(402, error(type="card_error", code="expired_card")), "validation never card_error"),
        (post(200, graphql("THROTTLED")), "rate_limited after_delay THROTTLED"),
    ],
)
def test_a_users_rules_come_first(sample, expected):
    assert label(sample, LEGACY) == expected


NUMBERED = DependencySettings(
    success_field="head.ret", success_values=("0", "true"), codes={"7": Meaning(C.RATE_LIMITED)}
)


@pytest.mark.parametrize(
    ("sample", "expected"),
    [
        (post(200, {"head": {"ret": 0}}), None),
        (post(200, {"head": {"ret": True}, "error": "Only a remark"}), None),
        (post(200, {"head": {"ret": 40013}, "id": 1}), "domain never 40013"),
        (post(200, {"head": {"ret": False}}), "domain never"),
        (post(200, {"head": {"ret": "ada@example.com"}}), "domain never"),
        (post(200, {"head": {"ret": 5, "msg": "No such order"}}), "not_found never 5"),
        (post(200, {"head": {"ret": 7}}), "rate_limited after_delay 7"),
        (post(200, "<r><head><ret>0</ret></head></r>"), None),
        (post(200, '<r><head ret="12"/></r>'), "domain never 12"),
        (post(200, '<head><ret lang="en">12</ret></head>'), "domain never 12"),
        (post(200, soap("<PayResponse><head><ret>12</ret></head></PayResponse>")), "domain never 12"),
        # With no such field, the other rules decide.
        (post(200, {"rows": []}), None),
        (post(204), None),
        (post(200, {"success": False}), "domain never"),
        (post(503, {"head": {"ret": 0}}), "dependency backoff"),
    ],
)
def test_a_field_that_says_whether_the_call_worked(sample, expected):
    assert label(sample, NUMBERED) == expected


def test_a_users_verdict_keeps_the_stated_wait():
    finding = read_reply(post(200, legacy("BUSY"), retry_after="3"), LEGACY)
    assert (finding.reason, finding.vouched, finding.retry_after, finding.cause) == (
        "configured",
        True,
        3,
        "body",
    )


@pytest.mark.parametrize("body", [{"id": 1}, {"error": None}, {"errors": []}, {"note": "an error occurred"}])
def test_an_ordinary_success_is_not_parsed(body, monkeypatch):
    monkeypatch.delattr(replies, "parse")
    assert read_reply(reply(200, body)) is None


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ({"data": {"a": None}, "errors": [{"message": "KeyError", "path": ["a"]}]}, ("internal", None)),
        ({"data": None, "errors": [{"message": "Syntax", "locations": [{"line": 1}]}]}, ("validation", None)),
        (graphql("INTERNAL_SERVER_ERROR", data=None), ("internal", "INTERNAL_SERVER_ERROR")),
        (graphql("SEAT_SOLD", data=None), ("domain", "SEAT_SOLD")),
        ([{"data": {}}, graphql("FORBIDDEN", data=None)], ("authorization", "FORBIDDEN")),
        ({"data": {"errors": [{"message": "A field"}]}}, None),
    ],
)
def test_the_services_own_graphql_endpoint(body, expected):
    finding = read_graphql(json.dumps(body).encode())
    assert (finding and (finding.failure_class, finding.code)) == expected
    assert finding is None or finding.cause is None
