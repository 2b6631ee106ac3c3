"""Formats that no table knows. The cases were written for these tests, and are model-labelled."""

import json
from dataclasses import replace

import pytest

from errtrace.rules import replies
from errtrace.rules.replies import read_reply, suspected_failure
from tests.rules.bodies.samples import error, label, post, reply, soap


def xml_rpc(content, **members):
    pairs = (
        f"<member><name>{n}</name><value><string>{v}</string></value></member>" for n, v in members.items()
    )
    struct = f"<value><struct>{''.join(pairs)}</struct></value>"
    return f"<methodResponse>{content.format(struct)}</methodResponse>"


def fault(code, text):
    return soap(f"<s:Fault><faultcode>s:{code}</faultcode><faultstring>{text}</faultstring></s:Fault>")


RETURNED = "<params><param>{}</param></params>"
BAD_KEY = "authentication reauthenticate"

HIDDEN = [
    # Flags
    ({"success": False}, "domain never"),
    ({"Success": "false", "Message": "No such parcel", "Data": None}, "not_found never"),
    (
        {"isSuccess": False, "errorCode": "SEAT_TAKEN", "message": "Already booked"},
        "conflict never SEAT_TAKEN",
    ),
    ({"success": 0, "error": "api key is invalid", "site": "eu"}, BAD_KEY),
    ({"success": False, "data": {"message": "A title is required"}}, "validation never"),
    ({"success": False, "error": {"code": 101, "type": "invalid_access_key"}}, f"{BAD_KEY} 101"),
    ({"success": False, "error-codes": ["missing-input"]}, "validation never missing-input"),
    ({"ok": False, "error_code": 403, "description": "The bot was removed"}, "authorization never"),
    ({"error": True, "reason": "Latitude must be a number"}, "validation never"),
    ({"status": False, "message": "Invalid key"}, BAD_KEY),
    ({"result": False, "error": "Wrong signature"}, BAD_KEY),
    # Statuses
    ({"status": "ERROR", "message": "Login failed"}, BAD_KEY),
    ({"status": "error", "err-code": "bad-symbol", "data": None, "ts": 1}, "validation never bad-symbol"),
    ({"status": "fail", "message": "reserved range", "query": "10.0.0.1"}, "domain never"),
    ({"stat": "fail", "code": 1, "message": "Photo not found"}, "not_found never 1"),
    ({"result": "error", "data": "no_such_zone"}, "not_found never"),
    ({"status": "Failed", "statusDescription": "Incorrect user or password"}, BAD_KEY),
    ({"status": "FAILURE", "transactid": "a1", "message": "The domain is not valid"}, "validation never"),
    ({"status": "REQUEST_DENIED", "results": []}, "authorization never REQUEST_DENIED"),
    ({"receipt": {"paid": 0}, "messages": {"resultCode": "Error", "text": "Declined"}}, "domain never"),
    ({"Response": "False", "Error": "Film not found!"}, "not_found never"),
    ({"Response": "Error", "Message": "A pair is required", "Type": 1, "Data": {}}, "validation never"),
    # Members named after errors
    ({"error": "Unknown order"}, "not_found never"),
    ({"Error": "Etwas ging schief"}, "domain never"),
    ({"Error Message": "Invalid API call"}, "validation never"),
    ({"error": ["EQuery:Unknown asset pair"], "result": {}}, "validation never"),
    ({"errors": {"token": "Missing application key"}, "results": 0, "response": []}, BAD_KEY),
    ({"error": {"error_code": 5, "error_msg": "User authorization failed"}}, f"{BAD_KEY} 5"),
    ({"error": 6, "message": "Artist not found"}, "not_found never 6"),
    ({"response": {"error": {"message": "Access denied"}}}, "authorization never"),
    ({"zone_add": {"errors": ["The zone already exists"]}}, "conflict never"),
    ({"Fault": {"Error": [{"Message": "Duplicate name", "code": "62"}]}, "time": "now"}, "conflict never 62"),
    ("ERROR: wrong password", BAD_KEY),
    ({"result": False, "error_code": 1007}, "domain never 1007"),
    ({"success": "error", "domain": "a.example", "message": "INVALID_ZONE"}, "validation never INVALID_ZONE"),
    ("<r><p><Error>Bad ZIP</Error></p><p><Error>Bad ZIP</Error></p></r>", "validation never"),
    # A private number, with words that leave no doubt
    ({"code": 7004, "msg": "Order does not exist", "data": None}, "not_found never 7004"),
    ({"status": {"code": "-1", "message": "Login failed", "created_at": "now"}}, f"{BAD_KEY} -1"),
    ({"meta": {"code": 401, "message": "Unauthorized"}, "data": []}, BAD_KEY),
    ({"status": {"message": "user does not exist", "value": 10}}, None),
    ({"code": 500, "msg": "The coupon does not exist"}, "not_found never"),
    ({"is_exception": True, "message": "Wrong password"}, BAD_KEY),
    ({"jsonrpc": "2.0", "Error": {"message": "Token expired"}}, BAD_KEY),
    ({"code": -4, "msg": "The size is below the minimum"}, "validation never -4"),
    ({"code": 6120, "msg": "The shop is not open"}, "domain never 6120"),
    ({"code": 17, "msg": "Could not print the label"}, "domain never 17"),
    ({"success": False, "code": 402, "message": "API key expired"}, BAD_KEY),
    ({"status": "0", "info": "INVALID_APP_KEY"}, BAD_KEY),
    ({"status": "0", "message": "NOTOK", "result": "Invalid API key"}, BAD_KEY),
    # Members that only look like a record's
    ({"status": "error", "name": "AuthError", "message": "Wrong password"}, f"{BAD_KEY} AuthError"),
    ({"error": "No such page", "servedBy": "w1", "locale": "en", "hits": 0}, "not_found never"),
    ({"errors": ["No such page"], "paging": {"next": None}}, "not_found never"),
    ({"statusCode": 401, "errorDetails": ["Wrong credentials"], "tier": "free"}, BAD_KEY),
    ({"status": "FAILURE", "result": False, "error": "No such coin"}, "not_found never"),
    ({"state": "error", "message": "Invalid token"}, BAD_KEY),
    ({"responseEnvelope": {"ack": "Failure"}, "error": [{"text": "Login failed"}]}, BAD_KEY),
    ([{"error": {"description": "Login failed"}}], BAD_KEY),
    # A form, and bare text
    ("ACK=Failure&VERSION=1&LONGMESSAGE=Login%20failed", BAD_KEY),
    ("Invalid API key", BAD_KEY),
    # XML
    ("<xml><return_code><![CDATA[FAIL]]></return_code><return_msg>Bad sign</return_msg></xml>", BAD_KEY),
    ("<ExceptionReport><Exception>Invalid layer</Exception></ExceptionReport>", "validation never"),
    ('<ERROR TEXT="Failed login">', BAD_KEY),
    ('<?xml version="1.0"?><!DOCTYPE e [<!ENTITY a "b">]><error>No such zone</error>', "not_found never"),
    ("<Error><Number>80</Number><Description>Authorization failure</Description></Error>", f"{BAD_KEY} 80"),
    ("<error>The zone was not found</error>", "not_found never"),
    ('<Rates><Package ID="0"><Error><Text>Invalid ZIP</Text></Error></Package></Rates>', "validation never"),
    (
        '<Api Status="ERROR"><Errors><Error Number="11">API key is invalid</Error></Errors></Api>',
        f"{BAD_KEY} 11",
    ),
    ('<rsp stat="fail"><err code="98" msg="Invalid auth token"/></rsp>', f"{BAD_KEY} 98"),
    (
        "<p><dns><add><result><status>error</status><errcode>7</errcode></result></add></dns></p>",
        "domain never 7",
    ),
    (
        "<Quote><Response><ResponseStatusCode>0</ResponseStatusCode><Error><ErrorCode>25</ErrorCode>"
        "<ErrorDescription>Invalid access license number</ErrorDescription></Error></Response></Quote>",
        f"{BAD_KEY} 25",
    ),
    (
        "<api><request><ip>a</ip></request><reply><code>280</code><detail>Duplicate</detail></reply></api>",
        "conflict never 280",
    ),
    (
        soap("<PayResponse><Ack>Failure</Ack><Errors><Text>Bad amount</Text></Errors></PayResponse>"),
        "validation never",
    ),
    (soap("<RateReply><HighestSeverity>ERROR</HighestSeverity></RateReply>"), "domain never"),
    (xml_rpc("<fault>{}</fault>", faultCode=4, faultString="Too many parameters"), "validation never 4"),
    (xml_rpc("<fault>{}</fault>", faultCode=9), "domain never 9"),
    (xml_rpc(RETURNED, code=2303, msg="Object does not exist"), "not_found never 2303"),
]

GOOD = [
    {"errorCode": "000", "errorMessage": "Approved"},
    {"errno": 0, "error": "Gespeichert"},
    {"error": False, "errorMessage": "Saved"},
    {"status": 200, "error": "Record updated"},
    {"errorCode": "Success", "errorCategory": "Info"},
    {"errors": [{"code": 0, "message": "OK"}]},
    {"error": "-"},
    {"error": {"message": "Division by zero", "first_seen": "2025-01-01"}},
    {"code": 1, "message": "Duplicate rows were merged"},
    {"code": 100, "message": "Rate limit updated"},
    {"code": 3, "message": "Not yet shipped"},
    {"code": -1, "message": "No update available"},
    {"status": 2, "text": "I could not log in"},
    {"status": 5, "message": "Two-factor authentication is disabled"},
    {"status": False, "message": "Maintenance mode is off"},
    {"status": "not_found", "message": "No active plan"},
    {"status": "error", "error": "Encoding stopped", "percent": 40},
    {"code": 4012, "verified": False, "reason": "Invalid signature"},
    {"code": 550, "email": "a@b.example", "message": "Mailbox does not exist"},
    "RESULT=0&RESPMSG=Approved&ERRORCODE=0",
    "Invalid API key errors, and how to mend them",
    {"success": True, "error": "The record was deleted"},
    {"status": "ok", "errors": ["One row was skipped"]},
    {"error": False, "data": []},
    {"error": "", "errorCode": 0, "errorMessage": "Success"},
    {"error_code": 1, "error_msg": "success"},
    {"error": {"code": 0, "message": ""}, "result": []},
    {"error": [], "result": {"last": 5}},
    {"error": 0.02},
    {"errors": 3},
    {"error_code": 1000, "message": "Queued"},
    "<r><p><Error>Bad ZIP</Error></p><p><Rate>4</Rate></p></r>",
    {"errorRate": "0.1%"},
    {"error": "The import stopped", "rows": 12},
    {"valid": False, "errors": ["The number is invalid"]},
    {"errors": [{"severity": "warning", "message": "The postcode was corrected"}]},
    {"id": 4, "status": "ERROR", "message": "Invalid credentials"},
    {"jobId": "j", "success": False, "error": "Not found"},
    {"status": "ERROR", "createdAt": "2025-01-01", "error": "Out of memory"},
    {"job": {"status": "error", "error": "File not found"}},
    {"data": {"status": "error", "error": "File not found"}},
    {"success": True, "result": {"status": "error", "message": "Not found"}},
    {"status": "error", "data": {"id": 4}},
    {"status": "error", "video_id": "v1", "message": "Invalid codec"},
    {"status": "running", "errors": ["Row 3 is invalid"]},
    {"status": "completed", "result": {"error": "Not found"}},
    {"server": {"status": "ERROR", "message": "No valid host was found"}},
    {"status": "NOT_FOUND"},
    {"status": "invalid", "reason": "No such mailbox"},
    {"status": "pending", "message": "Try again later"},
    {"code": 1, "message": "No records found", "data": []},
    {"code": 0, "message": "Already subscribed"},
    {"code": 1000, "message": "Completed"},
    {"code": 404, "message": "Not Found", "examples": ["/a"]},
    {"success": 0, "failure": 2},
    {"success": 0, "errors": 0},
    {"message": "Not found"},
    '<Job status="error"><Error>Not found</Error></Job>',
    "<GetResponse><Status>Error</Status><Id>4</Id><Message>Not found</Message></GetResponse>",
    '<Api Status="OK"><Errors/><Zone>a</Zone></Api>',
    "<Reply><ErrCount>0</ErrCount><Error>None</Error></Reply>",
    '<testsuite errors="1"><error message="Not found"/></testsuite>',
    soap(
        "<PayResponse><Ack>SuccessWithWarning</Ack><Errors><Text>Bad postcode</Text></Errors></PayResponse>"
    ),
    xml_rpc(RETURNED, code=1000, msg="Command completed successfully"),
    "Error handling in Python: why the file was not found",
]

WORDED = [
    (400, {"Code": "InvalidZone.NoExist"}, "not_found never InvalidZone.NoExist"),
    (400, "<Error><Code>InvalidZone.NoExist</Code></Error>", "not_found never InvalidZone.NoExist"),
    (400, {"code": "INVALID_KEY"}, f"{BAD_KEY} INVALID_KEY"),
    (422, {"type": "record_exists"}, "conflict never record_exists"),
    (422, {"name": "UNPROCESSABLE", "details": [{"issue": "CARD_DECLINED"}]}, "domain never CARD_DECLINED"),
    (400, error(code="BadRequest", details=[{"code": "DuplicateEntry"}]), "conflict never BadRequest"),
    (422, "<r><sale><status>processor_declined</status></sale></r>", "domain never processor_declined"),
    (400, "That name is already taken", "conflict never"),
    (422, {"errors": {"email": ["has already been taken"]}}, "conflict never"),
    (400, {"detail": "We couldn't find that customer"}, "not_found never"),
    (
        400,
        error(type="invalid_request_error", message="Your credit balance is too low"),
        "rate_limited never invalid_request_error",
    ),
    (403, {"message": "Invalid API key"}, BAD_KEY),
    (403, {"message": "Rate limit exceeded"}, "rate_limited after_delay"),
    (429, {"message": "Monthly quota exceeded"}, "rate_limited never"),
    (
        429,
        error(type="tokens", code="rate_limit_exceeded", message="Request too large for tokens per min"),
        "rate_limited never rate_limit_exceeded",
    ),
    (409, {"message": "Another operation is in progress"}, "conflict backoff"),
    (500, fault("Server", "zone_not_found"), "not_found never Server"),
    (403, {"detail": "Credentials were not provided"}, BAD_KEY),
    (403, {"message": "You must provide an API key"}, BAD_KEY),
    (401, {"message": "Daily request limit exceeded"}, "rate_limited after_delay"),
    (402, {"message": "Monthly quota exceeded"}, "rate_limited never"),
    (429, {"message": "Insufficient balance"}, "rate_limited never"),
    (429, {"message": "Quota exceeded, try again in a minute"}, "rate_limited after_delay"),
    (400, {"message": "It cannot be paid in its current state"}, "conflict never"),
    (400, {"message": "No customer with that ID"}, "not_found never"),
    # Words that only resemble a meaning
    (400, {"message": "Invalid signature_type"}, "validation never"),
    (400, {"message": "Tags must not be duplicated"}, "validation never"),
    (400, {"message": "Column orders.colour does not exist"}, "validation never"),
    (400, {"message": "Too many tokens: the size limit is exceeded"}, "validation never"),
    (400, {"message": "Unexpected token } in JSON"}, "validation never"),
    (400, {"message": "Invalid page token"}, "validation never"),
    (400, {"message": "Required parameter 'q' not found"}, "validation never"),
    (400, {"message": "Invalid key 'colour' in filter"}, "validation never"),
    (400, {"message": "rate_limit must be a number"}, "validation never"),
    (422, {"message": "Password is required"}, "validation never"),
    (422, {"errors": [{"field": "password", "message": "Password is invalid"}]}, "validation never"),
    (400, {"message": "Bad size", "params": {"description": "not found"}}, "validation never"),
    (500, {"message": "FileNotFoundException: a.conf was not found"}, "dependency verify_first"),
    # A status or a known code that says more
    (404, {"message": "The record already exists elsewhere"}, "not_found never"),
    (401, {"message": "User not found"}, BAD_KEY),
    (502, {"message": "Not found"}, "dependency verify_first"),
    (
        400,
        error(type="x", code="context_length_exceeded", message="Quota exceeded"),
        "validation never context_length_exceeded",
    ),
]


@pytest.mark.parametrize(("body", "expected"), HIDDEN, ids=str)
def test_failures_inside_a_200(body, expected):
    assert label(post(200, body)) == label(reply(200, body)) == expected


@pytest.mark.parametrize("body", GOOD, ids=str)
def test_good_replies_that_speak_of_failure(body):
    assert label(post(200, body)) is label(reply(200, body)) is None


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ({"status": "failed", "error": "The input was not found"}, "not_found never"),
        ({"status": "failed", "reason": "The input was not found"}, "not_found never"),
        ({"status": "rejected", "message": "The scan is invalid"}, "validation never"),
        ({"resultCode": "Refused", "refusalReason": "Not enough funds", "psp": "p1"}, "domain never Refused"),
        ({"messages": [{"status": "4", "error-text": "Bad credentials"}]}, BAD_KEY),
    ],
    ids=str,
)
def test_a_failed_state_is_the_calls_own_only_after_a_write(body, expected):
    assert (label(reply(200, body)), label(post(200, body))) == (None, expected)


@pytest.mark.parametrize(("status", "body", "expected"), WORDED, ids=str)
def test_words(status, body, expected):
    assert label(post(status, body)) == expected


@pytest.mark.parametrize("status", [200, 500, 502, 504])
@pytest.mark.parametrize(
    "text", ["Rate limit exceeded", "Service unavailable, try again later", "deadlock_detected", "Timed out"]
)
@pytest.mark.parametrize("member", ["message", "code"])
def test_words_never_make_a_write_safe_to_repeat(status, text, member):
    finding = label(post(status, {"success": False, member: text}))
    assert finding.split()[1] == "verify_first"


def test_words_choose_the_class_of_a_500_and_leave_its_outcome_unknown():
    body = {"message": "The customer was not found"}
    assert label(reply(500, body)) == "not_found never"
    assert label(post(500, body)) == "not_found verify_first"


def test_a_guess_reads_as_one():
    bodies = ({"code": "NoSuchCart"}, {"message": "No such cart"}, {"message": "Nein"})
    reasons = [read_reply(reply(200, {"success": False, **body})).reason for body in bodies]
    assert reasons == ["guessed_from_code", "guessed_from_message", "failure_flag"]


@pytest.mark.parametrize(
    "body",
    [
        {"id": 1, "status": "active", "default": False, "code": "A1", "price": 12},
        {"success": True, "code": 200, "error": None, "data": [1]},
        {"status": "failed", "success": False, "rows": ["x" * 5000]},
    ],
)
def test_ordinary_and_long_successes_are_not_parsed(body, monkeypatch):
    monkeypatch.delattr(replies, "parse")
    assert read_reply(reply(200, body)) is suspected_failure(reply(200, body)) is None


def test_encodings():
    sample = reply(200)
    text = json.dumps({"success": False, "message": "Not found"}, indent=4)
    for encoding in ("utf-8-sig", "utf-16", "utf-32-be"):
        assert label(replace(sample, body=text.encode(encoding))) == "not_found never"


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ({"code": 40013, "msg": "请求被拒绝"}, ("code", "40013")),
        ({"errcode": -7, "errmsg": "nein", "data": None}, None),  # which is a failure by itself
        ({"result": {"ret": "12", "message": "Nein"}}, ("result.ret", "12")),
        ("<reply><status>17</status><text>Nein</text></reply>", ("status", "17")),
        ({"code": 0, "msg": "Nein"}, None),
        ({"code": 1000, "msg": "success"}, None),
        ({"code": 1, "msg": "Ja", "data": [1]}, None),
        ({"id": 3, "code": 17, "message": "Nein"}, None),
        ({"code": 493817}, None),
    ],
)
def test_private_numbers_are_only_suspected(body, expected):
    sample = reply(200, body)
    assert (None if read_reply(sample) else suspected_failure(sample)) == expected
