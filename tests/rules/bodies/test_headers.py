import pytest

from errtrace.rules.replies import read_reply, remote_request_id
from tests.rules.bodies.samples import error, label, post, reply

DATE = "Thu, 01 Jan 2026 00:00:00 GMT"
EPOCH = 1767225600


@pytest.mark.parametrize(
    ("headers", "wait"),
    [
        ({}, None),
        ({"retry_after": "7"}, 7),
        ({"retry_after": "0", "x_ratelimit_reset": "9"}, 0),
        ({"retry_after": "Thu, 01 Jan 2026 00:01:00 GMT"}, 60),
        ({"retry_after": "1", "retry_after_ms": "250"}, 0.25),
        ({"x_amz_retry_after": "1500"}, 1.5),
        ({"grpc_retry_pushback_ms": "200"}, 0.2),
        ({"retry_after": "soon", "retry_after_ms": "-1"}, None),
        ({"x_ratelimit_remaining": "0", "x_ratelimit_reset": str(EPOCH + 90)}, 90),
        ({"x_ratelimit_remaining": "5", "x_ratelimit_reset": str(EPOCH + 90)}, None),
        ({"x_ratelimit_reset": str(EPOCH * 1000 + 1500)}, 1.5),
        ({"x_ratelimit_reset": str(EPOCH - 5)}, 0),
        ({"ratelimit_reset": "30"}, 30),
        ({"ratelimit": '"day";r=40;t=9000, "minute";r=0;t=12'}, 12),
        ({"x_ratelimit_remaining_tokens": "0", "x_ratelimit_reset_tokens": "1m30.5s"}, 90.5),
        ({"x_ratelimit_reset_requests": "120ms"}, 0.12),
    ],
)
def test_waits(headers, wait):
    assert read_reply(reply(429, date=DATE, **headers)).retry_after == wait


def test_a_reset_time_is_no_wait_for_other_failures():
    assert read_reply(reply(500, x_ratelimit_reset="30")).retry_after is None


def test_should_retry_overrides_the_status():
    assert label(reply(503, x_should_retry="false")) == "dependency never"
    assert label(post(409, x_should_retry="true")) == "conflict backoff"
    assert label(post(429, x_should_retry="true")) == "rate_limited after_delay"
    assert label(post(500, x_should_retry="maybe")) == "dependency verify_first"


@pytest.mark.parametrize("header", ["stripe_should_retry", "x_should_retry"])
def test_a_write_that_should_not_be_retried_may_still_have_taken_effect(header):
    assert label(post(500, **{header: "false"})) == "dependency verify_first"
    assert label(post(503, **{header: "false"})) == "dependency never"
    assert label(reply(500, **{header: "false"})) == "dependency never"


def test_should_retry_does_not_refill_a_spent_quota():
    assert read_reply(post(429, error(type="insufficient_quota"), x_should_retry="true")).verdict == "never"


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({}, None),
        ({"cf-ray": "8f-AMS", "request-id": "req_1"}, "req_1"),
        ({"x-github-request-id": "C0DE:1234"}, "C0DE:1234"),
        ({"x-request-id": "a, a"}, "a"),
        ({"x-request-id": "x" * 129}, None),
        ({"x-request-id": "<b>", "cf-ray": "8f-AMS"}, "8f-AMS"),
    ],
)
def test_remote_request_id(headers, expected):
    assert remote_request_id(headers) == expected
