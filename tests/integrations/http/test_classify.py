"""classify(), and the settings and classifiers that it shares with the spans."""

import asyncio

import pytest

import errtrace
from tests.support.clients import connected
from tests.support.handler_service import holds
from tests.support.upstream import refusing

FIELDS = [{"message": "Required", "errorCode": "REQUIRED_FIELD_MISSING", "fields": ["Name"]}]


@pytest.fixture(params=["instrumented", "plain"])
def outcome(request, otel, library):
    """What a piece of work with a client returns or raises, outside any request."""
    if request.param == "instrumented":
        errtrace.instrument()

    async def run(work):
        async with connected(library) as client:
            try:
                return await work(client)
            except Exception as error:
                return error

    return lambda work: asyncio.run(run(work))


def test_a_response_gives_the_code_and_the_fields(outcome, upstream):
    found = errtrace.classify(outcome(lambda client: client.fetch(upstream.reply(400, body=FIELDS), "POST")))
    assert (found.failure_class, found.verdict, found.status) == ("validation", "never", 400)
    assert (found.code, found.dependency) == ("REQUIRED_FIELD_MISSING", upstream.name)
    assert [each.field for each in found.fields] == ["Name"]


@pytest.mark.parametrize(("method", "verdict"), [("GET", "backoff"), ("POST", "verify_first")])
def test_an_error_raised_for_the_status(outcome, upstream, method, verdict):
    async def work(client):
        (await client.fetch(upstream.reply(502), method)).raise_for_status()

    error = outcome(work)
    assert (errtrace.classify(error).verdict, errtrace.classify(error).status) == (verdict, 502)
    assert errtrace.should_retry(error) is (method == "GET")


def test_network_errors(outcome, upstream):
    with refusing() as dead:
        errors = [
            outcome(
                lambda client, url=url: client.fetch(url, "POST", read=0.3 if "stall" not in url else 0.05)
            )
            for url in (dead, upstream.url("stall"), upstream.url("garbage"))
        ]
    assert [(found.cause, found.verdict) for found in map(errtrace.classify, errors)] == [
        ("refused", "backoff"),
        ("timeout", "verify_first"),
        ("protocol", "verify_first"),
    ]


def test_a_stream_is_never_read(outcome, upstream):
    async def work(client):
        response = await client.open(upstream.reply(400, body=FIELDS, pause=0.05))
        return errtrace.classify(response).failure_class, await client.drain(response)

    kind, body = outcome(work)
    assert (kind, b"REQUIRED_FIELD_MISSING" in body) == ("validation", True)


def test_a_body_that_is_read_later_refines_the_diagnosis(service, upstream):
    async def work(client):
        response = await client.open(upstream.reply(400, body=FIELDS), timeout=3)
        response.read()
        found.append(errtrace.classify(response))

    found = []
    service.using("httpx", work)
    assert (found[0].code, found[0].timeout, found[0].retry_count) == ("REQUIRED_FIELD_MISSING", 3, 0)


@pytest.mark.parametrize(
    ("result", "kind", "retry"),
    [
        (errtrace.RateLimited(retry_after=3), "rate_limited", True),
        (errtrace.Conflict("taken"), "conflict", False),
        (KeyError("oops"), "internal", False),
        (asyncio.CancelledError(), "cancelled", False),
        (ConnectionRefusedError(), "dependency", True),
        ({"status": 500}, None, False),
        (None, None, False),
    ],
)
def test_anything_else(result, kind, retry):
    assert getattr(errtrace.classify(result), "failure_class", None) == kind
    assert errtrace.should_retry(result) is retry


def test_a_dependency_s_settings(service, library, upstream):
    ledger = {
        "hosts": ["127.0.0.*"],
        "repeatable": ["PUT"],
        "idempotency_header": "Ledger-Key",
        "expected": [404],
        "code_field": "result",
        "codes": {"CLOSED": "domain"},
        "statuses": {"420": "rate_limited"},
    }

    async def work(client):
        await client.fetch(upstream.reply(502), "PUT")
        await client.fetch(upstream.reply(502), "POST", headers={"Ledger-Key": "k"})
        await client.fetch(upstream.reply(body={"result": "CLOSED"}))
        await client.fetch(upstream.reply(420))
        assert errtrace.classify(await client.fetch(upstream.reply(404))) is None

    service.settings = {"dependencies": {"ledger": ledger}}
    assert service.using(library, work).status_code == 200
    assert [
        (c["dependency.name"], c.get("failure.class"), c.get("retry.verdict")) for c in service.calls()
    ] == [
        ("ledger", "dependency", "backoff"),
        ("ledger", "dependency", "backoff"),
        ("ledger", "domain", "never"),
        ("ledger", "rate_limited", "after_delay"),
        ("ledger", None, None),
    ]
    assert service.otel.clients()[-1].status.is_ok


def test_a_status_that_a_block_s_dependency_expects(service, upstream):
    async def work(client):
        with errtrace.dependency("users"):
            response = await client.fetch(upstream.reply(404))
        assert errtrace.classify(response) is None

    service.settings = {"dependencies": {"users": {"expected": [404]}}}
    assert service.using("httpx", work).status_code == 200
    assert service.counts() == {"none": 1}


def test_a_classifier(service, library, upstream):
    def classifier(reply):
        if reply.headers["x-state"] == "bad" and reply.body == b"ERR locked":
            return errtrace.Conflict("locked", retry="backoff")
        return None

    async def work(client):
        await client.fetch(upstream.reply(body="OK", X_State="good"))
        assert errtrace.should_retry(
            await client.fetch(upstream.reply(body="ERR locked", X_State="bad"), "POST")
        )

    service.settings = {"dependencies": {"mainframe": {"hosts": [upstream.name], "classifier": classifier}}}
    assert service.using(library, work).status_code == 200
    holds(service.failure(), failure__class="conflict", failure__code="locked", failure__cause="body")


@pytest.mark.parametrize("classifier", [lambda reply: 1 / 0, lambda reply: "conflict"])
def test_a_broken_classifier_leaves_the_reply_to_the_other_rules(service, upstream, faults, classifier):
    service.settings = {"dependencies": {"mainframe": {"hosts": [upstream.name], "classifier": classifier}}}
    assert service.using("httpx", lambda client: client.fetch(upstream.reply(503))).status_code == 200
    holds(service.failure(), retry__verdict="backoff")
    assert faults.pop("outbound.http._ask_user") == 1
