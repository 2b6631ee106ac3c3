import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from errtrace.reports.lookup.pasted_ids import candidates

TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"
FORMS = [
    "{}",
    "  {}\r\n",
    '"{}"',
    "'{}',",
    "`{}`",
    "\u201c{}\u201d",
    "<{}>",
    "({}).",
    "\ufeff{}\u200b",
    "X-Request-ID: {}",
    "x-request-id:{}",
    "< X-Request-Id: {}\r\n",
    "HTTP/1.1 504 Gateway Timeout\r\nx-request-id: {}\r\ncontent-length: 2\r\n\r\n{{}}",
    '{{"status":504,"instance":"/orders/{trace}","request_id":"{}"}}',
    '{{\n  "requestId" : "{}",\n  "title": "Bad Gat',
    "{{'request_id': '{}'}}",
    '"{{\\"request_id\\": \\"{}\\"}}"',
    "{{&quot;request_id&quot;: &quot;{}&quot;}}",
    "[error] trace_id={trace} dependency_request_id=theirs request_id={} status=502",
    "\x1b[36mrequest_id\x1b[0m=\x1b[35m{}\x1b[0m",
    "Hello, my request ID is {}. Can you help?",
    "**Request ID:** {}",
    "ID: {}",
    '"instance": "urn:request:{}"',
    "[(b'content-length', b'2'), (b'x-request-id', b'{}')]",
    '{{"X-Request-Id": ["{}"]}}',
    "map[X-Request-Id:[{}]]",
    '{{"name": "x-request-id", "value": "{}"}}',
]


@pytest.mark.parametrize(
    "identifier", ["0f8fad5b-d9cb-469f-a165-70867728950e", "Root=1-67891233/ab+c@d|e", "b"]
)
@pytest.mark.parametrize("form", FORMS)
def test_the_id_is_found_before_any_other(form, identifier):
    found = candidates(form.format(identifier, trace=TRACE))
    assert identifier in found[:4]
    assert "theirs" not in found
    assert TRACE not in found[: found.index(identifier)]


@pytest.mark.parametrize(
    ("pasted", "identifier"),
    [
        (f"traceparent: 00-{TRACE}-00f067aa0ba902b7-01", TRACE),
        (f"00-{TRACE}-00f067aa0ba902b7-01", TRACE),
        (f"0x{TRACE}", TRACE),
        (f"span 0x{TRACE} ended", TRACE),
        (f"Root=1-{TRACE[:8]}-{TRACE[8:]}", TRACE),
        (f"uber-trace-id: {TRACE}:00f067aa0ba902b7:0:1", TRACE),
        (f"{TRACE[:20]}\n  {TRACE[20:]}", TRACE),
        (f"http://localhost:16686/trace/{TRACE}?x=1", TRACE),
        ("http://127.0.0.1:8377/requests/a%2Fb?at=1-2", "a/b"),
        ("http://127.0.0.1:8377/search?q=a%2Fb", "a/b"),
        ("order\u20132024\u20137", "order-2024-7"),
        ("it said req_8f3k2m9x and stopped", "req_8f3k2m9x"),
        ("ends.", "ends."),
    ],
)
def test_other_forms(pasted, identifier):
    assert identifier in candidates(pasted)


@pytest.mark.parametrize("pasted", ["", "  ", '""', "it does not work", '{"detail": "Not Found"}', "x" * 129])
def test_text_with_no_id(pasted):
    assert candidates(pasted) == []


@settings(derandomize=True, max_examples=100, database=None, deadline=None)
@given(st.from_regex(r"[A-Za-z0-9._:=+/@|-]{1,128}", fullmatch=True))
def test_every_id_that_a_service_accepts_can_be_found(identifier):
    assert candidates(identifier)[0] == identifier
    assert candidates(json.dumps({"request_id": identifier}))[0] == identifier


@pytest.mark.parametrize("identifier", ["req-7", "773fa688", "01JFK3V9Q8ZR", "checkout"])
@pytest.mark.parametrize(
    "line",
    [
        "[2026-12-20 06:46:47 +0000] [4121] [ERROR] [{}] payment failed",
        "2026-12-20T06:46:47.120Z WARNING [10.0.0.1:5512] [{}] POST /orders/12345678",
        "E, [2026-12-20T06:46:47] ERROR -- : [{}] failed",
    ],
)
def test_an_id_in_brackets_comes_before_the_rest_of_a_log_line(line, identifier):
    assert candidates(line.format(identifier))[0] == identifier


def test_a_long_paste_costs_few_look_ups():
    assert len(candidates(" ".join(f"request_id=r{number}" for number in range(5000)))) == 8
