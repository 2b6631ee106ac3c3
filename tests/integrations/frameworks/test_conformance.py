"""One behaviour, on every framework, over real sockets."""

import re

import django
import pytest
from opentelemetry.trace import SpanKind, StatusCode

import errtrace
from tests.integrations.frameworks import scenes
from tests.integrations.frameworks.conftest import FRAMEWORKS
from tests.integrations.frameworks.servers import read_until
from tests.support.telemetry import facts

PLAIN = ("asgi", "wsgi")
WITH_ROUTES = [name for name in FRAMEWORKS if name not in PLAIN]
WITH_HTTP_ERRORS = ["starlette", "fastapi", "flask", "drf", "aiohttp.web"]
# Django 4.2 stops listening to an ASGI client once it has the request.
HEAR_DISCONNECTS = [name for name in FRAMEWORKS if name != "django-asgi" or django.VERSION >= (5,)]

every = pytest.mark.parametrize("framework", FRAMEWORKS)

FAILURES = [
    ("GET", "malformed", 400, "validation", "never", "BAD_REQUEST"),
    ("GET", "invalid", 422, "validation", "never", "UNPROCESSABLE_CONTENT"),
    ("GET", "anonymous", 401, "authentication", "reauthenticate", "UNAUTHORIZED"),
    ("GET", "forbidden", 403, "authorization", "never", "FORBIDDEN"),
    ("GET", "concealed", 404, "authorization", "never", "NOT_FOUND"),
    ("GET", "missing", 404, "not_found", "never", "NOT_FOUND"),
    ("GET", "gone", 410, "not_found", "never", "GONE"),
    ("POST", "conflict", 409, "conflict", "never", "REVIEW_EXISTS"),
    ("POST", "legacy", 423, "conflict", "never", "LOCKED"),
    ("POST", "duplicate", 409, "conflict", "never", "CONFLICT"),
    ("POST", "rejected", 422, "domain", "never", "COURSE_CLOSED"),
    ("POST", "throttled", 429, "rate_limited", "after_delay", "TOO_MANY_REQUESTS"),
    ("GET", "crash", 500, "internal", "once", "INTERNAL_SERVER_ERROR"),
    ("POST", "crash", 500, "internal", "verify_first", "INTERNAL_SERVER_ERROR"),
    ("GET", "refused", 503, "dependency", "backoff", "SERVICE_UNAVAILABLE"),
    ("POST", "refused", 502, "dependency", "verify_first", "BAD_GATEWAY"),
    ("POST", "timeout", 504, "dependency", "verify_first", "GATEWAY_TIMEOUT"),
]
UNHANDLED = ("crash", "refused", "timeout", "duplicate")


def reset(otel):
    otel.exporter.clear()
    otel.logs.clear()


def comparable(response):
    headers = [(k, v) for k, v in response.headers.multi_items() if k not in ("date", "x-request-id")]
    return response.status_code, headers, response.content


@every
def test_every_class_of_failure(framework, start, otel):
    errtrace.register(scenes.Legacy, "conflict", when="locked", status=423)
    site = start(framework)
    for method, scene, status, kind, verdict, code in FAILURES:
        reset(otel)
        site.escaped.clear()
        response = site.request(method, f"/do/{scene}")
        (request_id,) = response.headers.get_list("x-request-id")
        body, span, (event,) = response.json(), otel.server(), otel.logs
        assert (scene, response.status_code, body["code"], body["retry"]) == (scene, status, code, verdict)
        assert response.headers["content-type"] == "application/problem+json"
        assert (body["type"], body["status"], body["request_id"]) == ("about:blank", status, request_id)
        assert ("detail" in body, "errors" in body) == (scene == "rejected", scene == "invalid")
        assert response.headers.get("retry-after") == {429: "7", 503: "1"}.get(status)
        assert response.headers.get("www-authenticate") == {401: "Bearer"}.get(status)

        assert facts(span)["request_id"] == request_id == event["request_id"]
        assert (facts(span)["failure.class"], facts(span)["retry.verdict"]) == (kind, verdict)
        assert span.attributes["http.response.status_code"] == status
        assert (
            (span.status.status_code is StatusCode.ERROR)
            == ("error.type" in span.attributes)
            == (status >= 500)
        ), scene
        assert (event["failure_class"], event["trace_id"]) == (kind, f"{span.context.trace_id:032x}")
        assert event["log_level"] == ("error" if status >= 500 else "info")
        assert not re.search(rf"{scenes.SECRET}|127\.0\.0\.1|Error:|internal/", response.text)
        assert scenes.SECRET not in f"{event}{facts(span)}" or scene == "legacy"
        # Flask and Django keep a crash to themselves, with or without errtrace.
        passes_on = framework in ("starlette", "fastapi", "aiohttp.web", *PLAIN)
        assert len(site.escaped) == (passes_on and scene in UNHANDLED), scene
    assert sum(otel.counts("errtrace.requests").values()) == len(FAILURES)
    assert otel.counts("errtrace.requests") == otel.counts("errtrace.failures")


@every
@pytest.mark.parametrize("mode", ["observe", "protect"])
def test_everything_else_differs_only_by_the_request_id(framework, mode, start):
    scenes.seen_first.set()
    paths = ["/do/ok", "/do/fallback", "/answer/404", "/answer/503", "/answer/500", "/nowhere"]
    paths += ["/upload", "/do/owned", "/abort/404"] if framework not in PLAIN else []
    if mode == "observe":
        paths += ["/do/crash", "/do/conflict", "/do/timeout", "/abort/503"]
    site = start(framework, bare=True)
    before, escaped = [comparable(site.get(path)) for path in paths], list(map(type, site.escaped))
    site = start(framework, responses=mode)
    after = [site.get(path) for path in paths]
    assert list(map(comparable, after)) == before
    assert list(map(type, site.escaped)) == escaped
    ids = [each.headers.get_list("x-request-id") for each in after]
    # A server that answers a plain application's crash does so by itself.
    ids = ids[:6] if framework in PLAIN else ids
    assert len({request_id for (request_id,) in ids}) == len(ids)


@every
def test_a_success(framework, start, otel):
    parent = "00-" + "ab" * 16 + "-" + "cd" * 8 + "-01"
    response = start(framework).get("/do/id?token=abc", {"traceparent": parent})
    span = otel.server()
    assert facts(span) == {"request_id": response.text} == {"request_id": response.headers["x-request-id"]}
    assert (span.context.trace_id, span.parent.span_id) == (int("ab" * 16, 16), int("cd" * 8, 16))
    assert span.status.status_code is StatusCode.UNSET
    expected = {"http.request.method": "GET", "url.path": "/do/id", "url.scheme": "http"}
    assert expected.items() <= dict(span.attributes).items()
    route = span.attributes.get("http.route")
    assert route in ([None] if framework in PLAIN else ["/do/{name}", "/do/<name>"])
    assert span.name == (f"GET {route}" if route else "GET")
    assert (otel.counts("errtrace.requests"), otel.logs) == ({"none": 1}, [])
    assert len(otel.points("errtrace.requests")) == 11
    assert [point.count for point in otel.points("http.server.request.duration")] == [1]


@every
def test_an_incoming_id_is_kept_only_when_it_is_safe(framework, start):
    site = start(framework)
    for given, kept in [("a", True), ("A.b_c:d=e+f/g@h|i-9", True), ("x" * 128, True)] + [
        (unsafe, False) for unsafe in ("x" * 129, "two words", "<b>", "caf\xe9", "")
    ]:
        response = site.get("/do/conflict", {"X-Request-ID": given})
        (request_id,) = response.headers.get_list("x-request-id")
        assert (request_id == given, response.json()["request_id"]) == (kept, request_id)
        assert re.fullmatch(r"urn:request:[\w.:=+@%-]+", response.json()["instance"])


@every
def test_an_idempotency_key_or_a_setting_makes_a_request_repeatable(framework, start):
    site = start(framework, routes={"POST /do/ref*": {"repeatable": True}})
    assert site.post("/do/timeout", headers={"Idempotency-Key": "k"}).status_code == 503
    assert site.post("/do/refused").status_code == 503
    assert site.post("/do/timeout").status_code == 504


@every
def test_the_other_formats(framework, start):
    site, given = start(framework, format="envelope"), {"X-Request-ID": "r1"}
    assert site.get("/do/invalid", given).json() == {
        "status": 422,
        "error": "UNPROCESSABLE_CONTENT",
        "message": "Unprocessable Content",
        "request_id": "r1",
        "errors": [{"field": "a[0].b", "message": "Too big.", "code": "TOO_LONG"}],
    }
    site = start(framework, format="salesforce")
    assert site.get("/do/invalid").json() == [
        {"message": "Too big.", "errorCode": "TOO_LONG", "fields": ["a[0].b"]}
    ]
    assert site.get("/do/rejected").json() == [
        {"message": "The course is closed.", "errorCode": "COURSE_CLOSED", "fields": []}
    ]


@every
def test_head_has_no_body_and_a_denial_passes_for_a_missing_resource(framework, start):
    site, given = start(framework), {"X-Request-ID": "r1"}
    for path in ("/do/conflict", "/do/crash"):
        head, get = site.request("HEAD", path, given), site.get(path, given)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert head.headers["content-length"] == str(len(get.content))
    assert comparable(site.get("/do/concealed", given)) == comparable(site.get("/do/missing", given))


@pytest.mark.parametrize("framework", WITH_HTTP_ERRORS)
def test_a_5xx_http_error_keeps_its_text_for_the_operator(framework, start, otel):
    response = start(framework).get("/abort/503")
    assert "own words" not in response.text
    assert (response.json()["retry"], response.headers["retry-after"]) == ("after_delay", "30")
    found = facts(otel.server())
    assert (found["failure.detail"], found["retry.after_ms"]) == ("its own words", 30000)
    assert otel.server().attributes["error.type"] == "503"
    assert "exception" not in [event.name for event in otel.server().events]


@pytest.mark.parametrize("framework", WITH_ROUTES)
def test_uniform_covers_the_frameworks_own_errors(framework, start, otel):
    site = start(framework, responses="uniform")
    missing, method = site.get("/nowhere"), site.get("/upload")
    assert (missing.json()["code"], method.json()["code"]) == ("NOT_FOUND", "METHOD_NOT_ALLOWED")
    assert "POST" in method.headers["allow"]
    assert [site.get(path).text for path in ("/answer/404", "/do/owned")] == ["as it is", "mine"]
    assert otel.counts("errtrace.requests") == {"not_found": 2, "validation": 1, "conflict": 1}
    if framework in WITH_HTTP_ERRORS:
        response = site.get("/abort/401")
        assert response.json()["detail"] == "its own words"
        kept = [response.headers[name] for name in ("www-authenticate", "retry-after", "set-cookie")]
        assert kept == ["Basic", "30", "a=1"]
    if framework in ("starlette", "fastapi", "flask"):
        assert comparable(site.get("/abort/304"))[::2] == (304, b"")


@every
def test_a_stream_is_not_buffered_and_stays_in_its_request(framework, start, otel):
    site = start(framework)
    with site.connect(b"GET /stream/ok HTTP/1.1\r\nHost: testserver\r\nX-Request-ID: r1\r\n\r\n") as client:
        read_until(client, b"data: first")
        scenes.seen_first.set()
        read_until(client, b"data: r1")
        site.wait()
    assert (otel.counts("errtrace.requests"), facts(otel.server())) == ({"none": 1}, {"request_id": "r1"})


@every
@pytest.mark.parametrize("scene", ["crash", "refusal"])
def test_a_stream_that_fails_is_internal_and_gets_nothing_appended(framework, scene, start, otel):
    site = start(framework)
    response = site.get(f"/stream/{scene}")
    assert (response.status_code, response.content, len(site.escaped)) == (200, b"data: first\n\n", 1)
    assert otel.counts("errtrace.requests") == {"internal": 1}
    assert otel.server().status.status_code is StatusCode.ERROR
    assert otel.server().attributes["http.response.status_code"] == 200


def assert_cancelled(otel):
    assert otel.counts("errtrace.requests") == {"cancelled": 1}
    assert otel.server().status.status_code is StatusCode.UNSET
    assert "error.type" not in otel.server().attributes
    assert [event["log_level"] for event in otel.logs] == ["info"]


@pytest.mark.parametrize("framework", HEAR_DISCONNECTS)
def test_a_client_that_leaves_a_stream_is_cancelled(framework, start, otel):
    site = start(framework)
    scenes.seen_first.set()
    with site.connect(b"GET /stream/endless HTTP/1.1\r\nHost: testserver\r\n\r\n") as client:
        read_until(client, b"data: more")
    site.wait()
    assert_cancelled(otel)


@every
@pytest.mark.parametrize("mode", ["observe", "protect"])
def test_a_client_that_leaves_an_upload_is_cancelled(framework, mode, start, otel):
    site = start(framework, responses=mode)
    head = b"POST /upload HTTP/1.1\r\nHost: testserver\r\nContent-Type: application/json\r\n"
    site.connect(head + b"Content-Length: 100\r\n\r\n[1, 2").close()
    site.wait()
    assert_cancelled(otel)


@every
def test_a_whole_upload_is_not(framework, start, otel):
    site = start(framework)
    assert site.post("/upload", b"[1, 2]").text == "2"
    assert site.post("/upload", b"[1, 2").status_code in (400, 500)
    assert "cancelled" not in otel.counts("errtrace.requests")


@every
def test_record_annotate_and_graphql(framework, start, otel):
    site = start(framework, routes={"/do/graphql": {"graphql": True}}, deadline="10s")
    assert (site.get("/do/record").text, site.post("/do/graphql").status_code) == ("recorded", 200)
    response = site.get("/do/annotate", {"X-Envoy-Expected-Rq-Timeout-Ms": "4000"})
    recorded, graphql, annotated = otel.spans(SpanKind.SERVER)
    assert (facts(recorded)["failure.class"], facts(recorded)["failure.code"]) == ("domain", "course_closed")
    assert (facts(graphql)["failure.class"], facts(graphql)["failure.code"]) == ("authorization", "FORBIDDEN")
    assert (facts(annotated)["annotation.course_id"], otel.logs[-1]["annotation_course_id"]) == (42, 42)
    assert len(annotated.attributes["user.hash"]) == 16
    assert "ada@" not in f"{annotated.attributes}{otel.logs}{response.text}"
    assert (facts(recorded)["deadline.budget_ms"], facts(annotated)["deadline.budget_ms"]) == (10000, 4000)


@every
def test_excluded_requests_get_an_id_and_nothing_else(framework, start, otel, monkeypatch):
    monkeypatch.setenv("OTEL_PYTHON_EXCLUDED_URLS", "nothing, /answer/5..$")
    site = start(framework, exclude=["/do/o*"])
    assert all("x-request-id" in site.get(path).headers for path in ("/do/ok", "/answer/503"))
    assert (otel.spans(), otel.logs, otel.counts("errtrace.requests")) == ([], [], {})
    site.get("/answer/404")
    assert otel.counts("errtrace.requests") == {"not_found": 1}


@every
@pytest.mark.filterwarnings("ignore:Unknown REQUEST_METHOD")
def test_scanners_make_no_new_series(framework, start, otel):
    site = start(framework)
    for number in range(5):
        site.get(f"/scan{number}/x")
        site.request(f"SCAN{'ABCDE'[number]}", "/scan")
    series = 1 if framework == "aiohttp.web" else 2  # its parser turns an unknown method away
    assert len(otel.points("errtrace.failures")) == len(otel.points("http.server.request.duration")) == series


@every
def test_instrumenting_twice_and_undoing(framework, start, otel):
    site = start(framework)
    site.serve(errtrace.instrument(site.app)).get("/do/conflict")
    assert (len(otel.spans(SpanKind.SERVER)), otel.counts("errtrace.requests")) == (1, {"conflict": 1})
    errtrace.uninstrument()
    response = site.get("/do/conflict")
    assert (response.status_code, "x-request-id" in response.headers) == (500, False)
    assert otel.counts("errtrace.requests") == {"conflict": 1}
