"""Replies in the shapes that real APIs send, written from their documentation and model-labelled.

Each failure is labelled "class verdict [code]", with the verdict for a request of its own method.
"""

import json

from errtrace.model.diagnosis import Reply
from errtrace.rules.replies import read_reply
from errtrace.rules.retry import REPEATABLE_METHODS, advise


def reply(status, body="", method="GET", **headers):
    text = body if isinstance(body, str) else json.dumps(body, ensure_ascii=False)
    return Reply(
        status, {name.replace("_", "-"): value for name, value in headers.items()}, text.encode(), method
    )


def post(status, body="", **headers):
    return reply(status, body, "POST", **headers)


def label(reply, dependency=None):
    finding = read_reply(reply, dependency)
    if finding is None:
        return None
    verdict, _ = advise(finding, repeatable=reply.method in REPEATABLE_METHODS)
    return " ".join(filter(None, (finding.failure_class, verdict, finding.code)))


def force(code, *fields):
    return [{"message": "Échec", "errorCode": code, "fields": list(fields)}]


def saved(code=None):
    errors = [{"statusCode": code, "message": "No", "fields": []}] if code else []
    return {"id": None if code else "001A", "success": not code, "errors": errors}


def composite(*steps):
    return {"compositeResponse": [{"body": body, "httpStatusCode": status} for status, body in steps]}


def soap(content):
    return f'<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>{content}</s:Body></s:Envelope>'


def fault(code):
    return soap(f"<s:Fault><faultcode>{code}</faultcode><faultstring>Échec</faultstring></s:Fault>")


def soap_results(*codes):
    failed = "<result><errors><statusCode>{}</statusCode></errors><success>false</success></result>"
    results = (failed.format(code) if code else "<result><success>true</success></result>" for code in codes)
    return soap(f'<updateResponse xmlns="urn:enterprise.soap.sforce.com">{"".join(results)}</updateResponse>')


def graphql(code, **more):
    return {"errors": [{"message": "No", "extensions": {"code": code}}], **more}


def error(**members):
    return {"error": {"message": "Échec", **members}}


def s3(code):
    return f"<Error><Code>{code}</Code><Message>No</Message><RequestId>R1</RequestId></Error>"


def kubernetes(reason, **details):
    return {"kind": "Status", "apiVersion": "v1", "status": "Failure", "reason": reason, "details": details}


def bulk(*items):
    steps = [
        {"status": status} | ({"error": {"type": kind, "reason": "No"}} if kind else {})
        for status, kind in items
    ]
    return {"took": 3, "errors": any(kind for _, kind in items), "items": [{"index": step} for step in steps]}


def rpc(code):
    return {"jsonrpc": "2.0", "id": 1, "error": {"code": code, "message": "No"}}


HALTED = (400, force("PROCESSING_HALTED"))
LOCKED = (400, force("UNABLE_TO_LOCK_ROW"))
AWS_ID = {"x_amzn_requestid": "R1"}
CANCELLED_TRANSACTION = {"__type": "x#TransactionCanceledException"}

FAILURES = [
    # Salesforce
    (post(500, force("UNABLE_TO_LOCK_ROW")), "conflict backoff UNABLE_TO_LOCK_ROW"),
    (post(400, force("STORAGE_LIMIT_EXCEEDED")), "rate_limited never STORAGE_LIMIT_EXCEEDED"),
    (post(400, force("DUPLICATES_DETECTED")), "conflict never DUPLICATES_DETECTED"),
    (reply(400, force("MALFORMED_QUERY")), "validation never MALFORMED_QUERY"),
    (reply(404, force("MALFORMED_ID")), "not_found never MALFORMED_ID"),
    (post(500, force("UNKNOWN_EXCEPTION")), "dependency verify_first UNKNOWN_EXCEPTION"),
    (post(200, composite(HALTED, LOCKED, HALTED)), "conflict backoff UNABLE_TO_LOCK_ROW"),
    (post(200, composite((201, saved()), LOCKED)), "conflict verify_first UNABLE_TO_LOCK_ROW"),
    (post(200, composite(LOCKED, (500, force("APEX_ERROR")))), "conflict verify_first UNABLE_TO_LOCK_ROW"),
    (post(200, composite((200, [saved("STRING_TOO_LONG")]))), "validation never STRING_TOO_LONG"),
    (post(200, composite(HALTED, (404, force("NEW_CODE")))), "not_found never NEW_CODE"),
    (
        post(200, {"graphs": [{"graphResponse": composite(HALTED, LOCKED)}]}),
        "conflict backoff UNABLE_TO_LOCK_ROW",
    ),
    (
        post(200, {"hasErrors": True, "results": [{"statusCode": 404, "result": force("NOT_FOUND")}]}),
        "not_found never NOT_FOUND",
    ),
    (post(400, {"hasErrors": True, "results": [saved("DUPLICATE_VALUE")]}), "conflict never DUPLICATE_VALUE"),
    (
        post(200, [*[saved("ALL_OR_NONE_OPERATION_ROLLED_BACK")] * 99, saved("ENTITY_IS_DELETED")]),
        "not_found never ENTITY_IS_DELETED",
    ),
    (post(400, {"exceptionCode": "InvalidSessionId"}), "authentication reauthenticate InvalidSessionId"),
    (post(500, fault("sf:REQUEST_LIMIT_EXCEEDED")), "rate_limited after_delay REQUEST_LIMIT_EXCEEDED"),
    (post(500, fault("sf:INVALID_FIELD")), "validation never INVALID_FIELD"),
    (post(200, soap_results("UNABLE_TO_LOCK_ROW")), "conflict backoff UNABLE_TO_LOCK_ROW"),
    (post(200, soap_results(None, "UNABLE_TO_LOCK_ROW")), "conflict verify_first UNABLE_TO_LOCK_ROW"),
    (reply(300, ["/sobjects/Case/500A", "/sobjects/Case/500B"], "PATCH"), "conflict never"),
    (reply(403, "Bad_OAuth_Token"), "authentication reauthenticate Bad_OAuth_Token"),
    (post(200, [saved("A_NEW_CODE")]), "validation never A_NEW_CODE"),
    # SOAP
    (post(500, fault("s:Client")), "validation never Client"),
    (post(500, fault("s:Server")), "dependency verify_first Server"),
    (post(200, fault("s:Client.Schema")), "validation never Client.Schema"),
    (
        post(500, soap("<s:Fault><s:Code><s:Value>s:Sender</s:Value></s:Code></s:Fault>")),
        "validation never Sender",
    ),
    # GraphQL
    (post(400, graphql("GRAPHQL_VALIDATION_FAILED")), "validation never GRAPHQL_VALIDATION_FAILED"),
    (post(200, graphql("BAD_USER_INPUT", data=None)), "validation never BAD_USER_INPUT"),
    (post(200, graphql("INTERNAL_SERVER_ERROR", data=None)), "dependency verify_first INTERNAL_SERVER_ERROR"),
    (post(200, graphql("THROTTLED")), "rate_limited after_delay THROTTLED"),
    (
        post(200, graphql("THROTTLED", data={"a": {"id": 1}, "b": None})),
        "rate_limited verify_first THROTTLED",
    ),
    (post(200, graphql("MAX_COST_EXCEEDED")), "validation never MAX_COST_EXCEEDED"),
    (post(200, graphql("constraint-violation")), "conflict never constraint-violation"),
    (post(200, graphql("SEAT_SOLD", data={"book": None})), "domain never SEAT_SOLD"),
    (
        post(200, {"data": {"user": None}, "errors": [{"type": "NOT_FOUND", "message": "No"}]}),
        "not_found never NOT_FOUND",
    ),
    (post(200, {"errors": [{"message": "No", "locations": [{"line": 1}]}]}), "validation never"),
    (reply(200, {"data": {"a": None}, "errors": [{"message": "No", "path": ["a"]}]}), "dependency once"),
    (
        post(200, {"data": {"make": {"userErrors": [{"field": ["title"], "message": "No"}]}}}),
        "validation never",
    ),
    (
        post(200, {"data": {"join": {"customerUserErrors": [{"code": "TAKEN", "message": "No"}]}}}),
        "conflict never TAKEN",
    ),
    (reply(200, {"data": {"a": [{"b": 1}, None]}, "errors": [{"message": "No"}]}), "dependency once"),
    (post(200, [graphql("THROTTLED"), graphql("THROTTLED")]), "rate_limited after_delay THROTTLED"),
    (post(200, [{"data": {"a": 1}}, graphql("THROTTLED")]), "rate_limited verify_first THROTTLED"),
    # AWS
    (reply(301, s3("PermanentRedirect")), "validation never PermanentRedirect"),
    (
        post(400, {"__type": "x#ConditionalCheckFailedException"}),
        "conflict never ConditionalCheckFailedException",
    ),
    (post(400, {"__type": "ExpiredTokenException"}), "authentication reauthenticate ExpiredTokenException"),
    (post(400, {"__type": "UserNotFoundException"}), "not_found never UserNotFoundException"),
    (
        post(
            400,
            {
                **CANCELLED_TRANSACTION,
                "CancellationReasons": [{"Code": "None"}, {"Code": "TransactionConflict"}],
            },
        ),
        "conflict backoff TransactionCanceledException",
    ),
    (
        post(
            400,
            {
                **CANCELLED_TRANSACTION,
                "CancellationReasons": [{"Code": "ThrottlingError"}, {"Code": "ConditionalCheckFailed"}],
            },
        ),
        "conflict never TransactionCanceledException",
    ),
    (
        post(400, {"message": "No"}, x_amzn_errortype="ThrottlingException:http://x/"),
        "rate_limited after_delay ThrottlingException",
    ),
    (
        reply(502, {"message": "No"}, x_amzn_errortype="KMSNotFoundException"),
        "dependency backoff KMSNotFoundException",
    ),
    (post(503, s3("SlowDown")), "rate_limited after_delay SlowDown"),
    (post(400, s3("RequestTimeout")), "dependency backoff RequestTimeout"),
    (post(200, s3("InternalError")), "dependency verify_first InternalError"),
    (
        post(400, f"<Response><Errors>{s3('InvalidVpcID.NotFound')}</Errors></Response>"),
        "not_found never InvalidVpcID.NotFound",
    ),
    (
        post(200, f"<DeleteResult><Deleted/>{s3('AccessDenied')}</DeleteResult>"),
        "authorization never AccessDenied",
    ),
    (
        post(200, {"errorType": "KeyError"}, x_amz_function_error="Unhandled"),
        "dependency verify_first KeyError",
    ),
    (post(200, {"UnprocessedItems": {"orders": [{}]}}, **AWS_ID), "rate_limited verify_first"),
    (post(200, {"Failed": [{"Code": "Odd", "SenderFault": True}]}, **AWS_ID), "validation never Odd"),
    (
        post(200, {"FailedRecordCount": 1, "Records": [{"ErrorCode": "Throttling"}]}),
        "rate_limited after_delay Throttling",
    ),
    # Google
    (
        reply(403, error(code=403, errors=[{"reason": "storageQuotaExceeded"}])),
        "rate_limited never storageQuotaExceeded",
    ),
    (post(409, error(code=409, status="ABORTED")), "conflict backoff ABORTED"),
    (post(400, [error(code=400, status="FAILED_PRECONDITION")]), "conflict never FAILED_PRECONDITION"),
    (
        post(400, error(code=400, status="INVALID_ARGUMENT", details=[{"reason": "API_KEY_INVALID"}])),
        "authentication reauthenticate API_KEY_INVALID",
    ),
    (post(503, error(code=503, errors=[{"reason": "backendError"}])), "dependency backoff backendError"),
    # Microsoft Graph
    (
        post(409, error(code="Directory_ConcurrencyViolation")),
        "conflict backoff Directory_ConcurrencyViolation",
    ),
    (
        reply(503, error(code="generalException", innerError={"code": "throttledRequest"})),
        "rate_limited after_delay throttledRequest",
    ),
    (
        reply(403, error(code="accessDenied", innerError={"code": "somethingNew"})),
        "authorization never accessDenied",
    ),
    (
        post(
            200,
            {
                "responses": [
                    {"id": "1", "status": 424, "body": error(code="FailedDependency")},
                    {"id": "2", "status": 429, "body": error(code="TooManyRequests")},
                ]
            },
        ),
        "rate_limited after_delay TooManyRequests",
    ),
    # GitHub
    (post(403, {"message": "No"}, retry_after="60"), "rate_limited after_delay"),
    (reply(403, {"message": "No"}, x_ratelimit_remaining="12"), "authorization never"),
    (reply(404, {"message": "No"}, x_ratelimit_remaining="0"), "not_found never"),
    (
        post(422, {"errors": [{"resource": "Issue", "code": "missing_field"}]}),
        "validation never missing_field",
    ),
    (reply(404, {"documentation_url": "https://docs.github.com/rest/rate-limit"}), "not_found never"),
    (post(200, {"errors": [{"message": "Slow down"}]}, retry_after="60"), "rate_limited after_delay"),
    # Stripe
    (post(429, error(type="invalid_request_error", code="lock_timeout")), "conflict backoff lock_timeout"),
    (post(400, error(type="idempotency_error")), "conflict never idempotency_error"),
    (post(402, error(type="card_error", code="incorrect_cvc")), "domain never incorrect_cvc"),
    (
        post(401, error(type="invalid_request_error"), stripe_should_retry="false"),
        "authentication reauthenticate invalid_request_error",
    ),
    (post(500, error(type="api_error")), "dependency verify_first api_error"),
    (post(500, error(type="api_error"), stripe_should_retry="true"), "dependency backoff api_error"),
    # Slack
    (
        post(200, {"ok": False, "error": "missing_scope", "needed": "chat:write"}),
        "authorization never missing_scope",
    ),
    (post(200, {"ok": False, "error": "fatal_error"}), "dependency verify_first fatal_error"),
    (post(200, {"ok": False, "error": "canvas_not_found"}), "not_found never canvas_not_found"),
    (post(200, {"ok": False, "error": "cant_kick_self"}), "domain never cant_kick_self"),
    (post(200, {"ok": False, "error": "token_revoked"}), "authentication never token_revoked"),
    (
        post(200, {"ok": False, "error": "is_archived", "channel": "C1"}, x_slack_req_id="R1"),
        "conflict never is_archived",
    ),
    (post(410, "channel_is_archived"), "conflict never channel_is_archived"),
    # OpenAI and Anthropic
    (
        post(429, error(type="tokens", code="rate_limit_exceeded")),
        "rate_limited after_delay rate_limit_exceeded",
    ),
    (post(429, error(type="insufficient_quota", code="a_new_cap")), "rate_limited never a_new_cap"),
    (
        post(400, error(type="invalid_request_error", code="context_length_exceeded")),
        "validation never context_length_exceeded",
    ),
    (post(529, {"type": "error", **error(type="overloaded_error")}), "dependency backoff overloaded_error"),
    (post(200, {"type": "error", **error(type="overloaded_error")}), "dependency backoff overloaded_error"),
    (post(504, {"type": "error", **error(type="timeout_error")}), "dependency verify_first timeout_error"),
    # Kubernetes and Elasticsearch
    (post(409, kubernetes("Conflict")), "conflict never Conflict"),
    (reply(410, kubernetes("Expired")), "not_found never Expired"),
    (
        post(429, error(type="circuit_breaking_exception", reason="No")),
        "rate_limited after_delay circuit_breaking_exception",
    ),
    (
        reply(
            500,
            error(type="search_phase_execution_exception", root_cause=[{"type": "query_shard_exception"}]),
        ),
        "validation never search_phase_execution_exception",
    ),
    (
        post(200, bulk((429, "es_rejected_execution_exception"))),
        "rate_limited after_delay es_rejected_execution_exception",
    ),
    (
        post(200, bulk((201, None), (429, "es_rejected_execution_exception"))),
        "rate_limited verify_first es_rejected_execution_exception",
    ),
    (post(200, bulk((201, None), (403, "security_exception"))), "authorization never security_exception"),
    # OAuth 2 and JSON-RPC
    (post(400, {"error": "invalid_grant", "error_codes": [70008]}), "authentication never invalid_grant"),
    (post(400, {"error": "slow_down"}), "rate_limited after_delay slow_down"),
    (post(200, "error=bad_refresh_token&error_description=No"), "authentication never bad_refresh_token"),
    (post(200, "error=bad_refresh_token\n"), "authentication never bad_refresh_token"),
    (
        reply(401, www_authenticate='Bearer error="insufficient_scope"'),
        "authorization never insufficient_scope",
    ),
    (post(200, rpc(-32601)), "not_found never -32601"),
    (post(200, rpc(-32000)), "dependency verify_first -32000"),
    (post(500, rpc(-32600)), "validation never -32600"),
    (post(200, [{"jsonrpc": "2.0", "id": 0, "result": 1}, rpc(17)]), "domain never 17"),
    # Anybody's formats
    (
        post(403, {"type": "https://shop.example/no-credit", "title": "No"}),
        "authorization never https://shop.example/no-credit",
    ),
    (post(404, {"type": "about:blank", "title": "Not Found"}), "not_found never"),
    (post(409, {"status": 409, "error": "Conflict", "message": "No"}), "conflict never"),
    (
        post(400, {"status": 400, "error": "EMAIL_ALREADY_EXISTS", "message": "No"}),
        "conflict never EMAIL_ALREADY_EXISTS",
    ),
    (post(200, {"status": 503, "error": "Service Unavailable", "message": "No"}), "dependency backoff"),
    (
        post(422, {"errors": [{"status": "422", "code": "blank", "source": {"pointer": "/data"}}]}),
        "validation never blank",
    ),
    (post(200, {"errors": [{"status": "404", "title": "No"}]}), "not_found never"),
    (post(409, {"code": "BUSY", "retry": "backoff", "request_id": "r"}), "conflict backoff BUSY"),
    (reply(502, {"code": "UPSTREAM", "retry": "never", "request_id": "r"}), "dependency never UPSTREAM"),
    (
        reply(504, {"code": "UPSTREAM", "retry": "verify_first", "request_id": "r"}),
        "dependency verify_first UPSTREAM",
    ),
    # Proxies
    (post(521, "<html><body>Down</body></html>"), "dependency backoff"),
    (post(524, "error code: 524"), "dependency verify_first"),
    (reply(526), "dependency never"),
    (reply(503, "<html>", cf_mitigated="challenge"), "authorization never"),
    (reply(503, "<html>", retry_after="5"), "dependency after_delay"),
]

SUCCESSES = [
    reply(200, {"id": "job_1", "status": "failed", **error(code="server_error", type="api_error")}),
    reply(200, {"name": "operations/1", "done": True, **error(code=8, status="RESOURCE_EXHAUSTED")}),
    reply(200, {"status": "Failed", **error(code="InternalServerError")}),
    reply(200, {"id": "job_1", "ok": False, "error": "internal_error"}),
    reply(200, {"id": 7, "result": None, **error(code=500)}),
    reply(200, {"id": 7, "status": 500, "error": "Timeout", "message": "The hook did not answer"}),
    reply(200, {"id": "login_1", "error": "invalid_grant"}),
    reply(200, {"error": "none"}),
    reply(200, {"error": {"message": None}}),
    reply(200, {"error": {"code": 0, "message": "success"}}),
    reply(200, {"status": 200, "error": "none", "message": "Done"}),
    reply(200, {"id": "pi_1", "last_payment_error": {"type": "card_error", "code": "card_declined"}}),
    reply(200, {"id": "batch_1", "errors": {"data": [{"code": "invalid_json_line", "message": "No"}]}}),
    reply(200, {"id": "import_1", "errors": [{"message": "Row 3 is empty"}]}),
    reply(200, {"errors": [{"line": 3, "kind": "Unknown owner", "message": "No", "path": "CODEOWNERS"}]}),
    reply(200, {"data": [{"id": 1}], "errors": [{"message": "One was left out"}]}),
    reply(200, {"status": {"state": "DONE", "errors": [{"reason": "invalid", "message": "No"}]}}),
    reply(200, {"kind": "Pod", "status": {"phase": "Failed", "reason": "Error"}}),
    reply(200, {"totalSize": 1, "records": force("UNABLE_TO_LOCK_ROW")}),
    reply(200, force("UNABLE_TO_LOCK_ROW")),
    reply(200, [{**saved("DUPLICATE_VALUE"), "created": False}]),
    reply(200, [{"id": 1, "success": False, "errors": [{"message": "Build failed"}]}]),
    reply(200, s3("SlowDown"), etag='"1"'),
    reply(200, graphql("THROTTLED"), last_modified="Tue, 14 Jan 2025 10:00:00 GMT"),
    reply(200, "<Job><Error><Code>InternalError</Code></Error></Job>"),
    reply(200, "<Error><Code>0</Code></Error>"),
    reply(200, '<html><p class="error">error=1</p></html>'),
    reply(200, "error=Something went wrong\nsave=Save\n"),  # a file of translations
    reply(200, "error=0&count=3"),
    reply(200, {"items": []}, x_ratelimit_remaining="0", retry_after="5"),
    reply(200, {"id": "job_1", "success": False, "errors": [{"errorCode": "E42", "message": "No"}]}),
    reply(200, [{"id": 1, "success": False, "errors": [{"statusCode": "502", "message": "No"}]}]),
    post(200, {"hasErrors": True, "results": [{"url": "/a", "statusCode": 404, "result": "broken"}]}),
    post(200, {"hasErrors": True, "results": [{"file": "a.csv", "errors": [{"errorCode": "E42"}]}]}),
    reply(200, {"name": "search", "ok": False, "error": "service_unavailable"}),
    reply(200, {"responses": [{"id": "d1", "sent_at": 1, "status": 500, "body": error(code="down")}]}),
    reply(200, {"state": "failed", "error": "server_error"}),
    reply(200, {"data": {"id": "import_1"}, "errors": [{"code": "bad_date", "message": "Row 3"}]}),
    reply(200, [{"errors": [{"message": "Row 3 is empty"}]}]),
    post(200, {"data": {"job": {"state": "FAILED", "userErrors": [{"message": "No"}]}}}),
    reply(300, ["/a.en", "/a.fr"], location="/a.en"),
    reply(300, {"versions": [{"id": "v3"}, {"id": "v2"}]}),
    reply(301, "<html><body>Moved</body></html>"),
    reply(304),
    reply(302, graphql("THROTTLED")),
    post(201, saved()),
    post(201, {"id": "e00x", "success": True, "errors": [{"statusCode": "OPERATION_ENQUEUED"}]}),
    post(200, composite((201, saved()), (204, None), (200, {"records": force("APEX_ERROR")}))),
    post(200, {"hasErrors": False, "results": [{"statusCode": 204, "result": None}]}),
    post(200, soap_results(None, None)),
    post(
        200,
        soap("<r><result><id>0Af</id><errorMessage>No</errorMessage><success>false</success></result></r>"),
    ),
    post(200, soap("<r><Fault><faultcode>Client</faultcode></Fault></r>")),
    post(200, {"data": {"a": 1}, "errors": []}),
    post(200, {"data": {"job": {"errors": [{"message": "No"}], "error": "timeout"}}}),
    post(200, {"data": {"make": {"product": {"id": 1}, "userErrors": []}}}),
    post(200, {"ok": True, "warning": "missing_charset", "message": {"error": "x"}}),
    post(200, {"jsonrpc": "2.0", "id": 1, "result": {"isError": True, **error(code=-32602)}}),
    post(200, {"data": {"operation": {"status": "COMPLETE", "userErrors": [{"message": "No"}]}}}),
    post(200, bulk((201, None), (404, None))),
    post(200, {"responses": [{"id": "1", "status": 200, "body": {"error": "none"}}]}),
    post(200, {"UnprocessedItems": {}}, **AWS_ID),
    post(200, {"errorType": "Returned", "error": "on purpose"}, **AWS_ID),
]
