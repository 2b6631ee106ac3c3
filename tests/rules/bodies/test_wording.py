"""Loose words, other languages and odd envelopes. The cases were written for these tests, model-labelled."""

import pytest

from errtrace.rules.replies import read_reply
from tests.rules.bodies.samples import label, post, reply

BAD_KEY = "authentication reauthenticate"


def advice(sample):
    return " ".join(label(sample).split()[:2])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The plate has just been issued", "conflict never"),
        ("The trip is in a closed state", "conflict never"),
        ("The ticket was already partly refunded", "conflict never"),
        ("No parcel exists with that label", "not_found never"),
        ("Unknown weather station", "not_found never"),
        ("You have reached the maximum of five lockers", "rate_limited never"),
        ("Your plan does not include forecasts", "authorization never"),
        ("Not enough seats", "domain never"),
        ("This client is outdated", "validation never"),
        ("Amount must be in a valid state", "validation never"),
        ("The limit of tokens was reached", "validation never"),
        ("Signature check failed", BAD_KEY),
        ("签名无效", BAD_KEY),
        ("该包裹不存在", "not_found never"),
        ("账户余额不足", "domain never"),
        ("Неверный пароль", BAD_KEY),
        ("Посылка не найдена", "not_found never"),
        ("El cliente ya existe", "conflict never"),
        ("Zugriff verweigert", "authorization never"),
        ("O campo é obrigatório", "validation never"),
    ],
)
def test_words_choose_the_class_of_a_known_failure(text, expected):
    assert advice(post(200, {"success": False, "message": text})) == expected
    assert advice(post(400, {"message": text})) == expected


@pytest.mark.parametrize("text", ["请求过于频繁", "系统繁忙", "Wait 30 seconds", "Zu viele Anfragen"])
@pytest.mark.parametrize("status", [200, 500])
def test_no_language_makes_a_write_safe_to_repeat(status, text):
    assert label(post(status, {"success": False, "message": text})).split()[1] == "verify_first"


@pytest.mark.parametrize(
    ("status", "body", "expected"),
    [
        (403, {"message": "That note is a duplicate"}, "conflict never"),
        (403, {"message": "Insufficient funds"}, "domain never"),
        (403, {"message": "Parcel not found"}, "not_found never"),
        (403, {"message": "User not found in this team"}, "authorization never"),
        (403, {"message": "Not found, or access denied"}, "authorization never"),
        (403, {"message": "The vault is closed"}, "authorization never"),
        (401, {"error": "Title can't be blank"}, "validation never"),
        (401, {"error": "Invalid audience"}, BAD_KEY),
        (429, {"error": "You have reached the maximum"}, "rate_limited after_delay"),
        (400, {"plate": ["A car with this plate already exists."]}, "conflict never"),
        (400, {"owner": ["That object does not exist."]}, "validation never"),
    ],
    ids=str,
)
def test_words_against_a_status(status, body, expected):
    assert advice(post(status, body)) == expected


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ({"id": "c7", "success": False, "error": "No such locker"}, "not_found never"),
        ({"message": "Invalid API key"}, BAD_KEY),
        ({"cod": "404", "message": "No such town"}, "not_found never"),
        ({"reply": {"code": 7310, "result": "Locker not found"}}, "not_found never"),
        ({"status": {"value": 12, "message": "Invalid credentials"}}, BAD_KEY),
        ({"info": {"statuscode": 403, "messages": ["No"]}, "options": {"a": 1}}, "authorization never"),
        ({"@attributes": {"stat": "fail"}, "err": "Login failed"}, BAD_KEY),
        ({"Fault": {"faultstring": "A weight is required"}}, "validation never"),
        ({"site": "eu", "error": {"code": "E7", "message": "A weight is required"}}, "validation never"),
        ("response=4&responsetext=Login failed&type=sale", BAD_KEY),
    ],
    ids=str,
)
def test_odd_envelopes_of_a_write(body, expected):
    assert advice(post(200, body)) == expected


@pytest.mark.parametrize(
    "body",
    [
        {"code": 1, "msg": "Only one needed; the rest are already here"},
        {"code": 7, "msg": "密码修改成功"},
        {"error": "Erfolgreich"},
        {"status": 1, "result": "I could not find an answer"},
        {"id": 5, "success": False},
        {"id": 5, "status": "error", "error": "Invalid file"},
        {"imported": 9, "error": {"code": "bad_row", "message": "A row is invalid"}},
        {"info": {"code": 404}, "page": "missing"},
        {"status": {"value": 3, "message": "Not started"}},
        {"message": "Invalid API keys are purged nightly"},
    ],
    ids=str,
)
def test_successes_stay_so(body):
    assert read_reply(post(200, body)) is read_reply(reply(200, body)) is None


@pytest.mark.parametrize(
    "body",
    [
        {"id": 5, "success": False, "error": "Invalid API key"},
        {"service": "billing", "status": "error", "message": "The disk is full"},
        {"stage": "fetch", "error": {"code": "E7", "message": "Source not found"}},
    ],
    ids=str,
)
def test_a_read_may_return_the_record_of_a_failure(body):
    assert read_reply(reply(200, body)) is None
