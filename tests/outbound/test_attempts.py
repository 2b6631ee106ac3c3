"""Attempts are counted with no change to the code that makes them."""

import asyncio

import pytest
import stamina
import tenacity

import errtrace
from tests.support.handler_service import holds


def attempts(service):
    return [(call["retry.count"], call.get("retry.verdict")) for call in service.calls()]


def repeat(url, times, **options):
    async def work(client):
        for _ in range(times):
            await client.fetch(url, **options)

    return work


@pytest.mark.parametrize(("status", "first"), [(500, "once"), (401, "reauthenticate")])
def test_a_second_500_or_401_is_final(service, library, upstream, status, first):
    service.using(library, repeat(upstream.reply(status), 3))
    assert attempts(service) == [(0, first), (1, "never"), (2, "never")]
    assert [span.attributes.get("http.request.resend_count") for span in service.otel.clients()] == [
        None,
        1,
        2,
    ]


def test_only_failures_in_a_row_count(service, library, upstream):
    service.using(library, repeat(upstream.url("series", statuses="500,503,500,200,500"), 5))
    assert attempts(service) == [(0, "once"), (1, "backoff"), (2, "once"), (3, None), (0, "once")]


def test_another_url_method_or_body_is_another_call(service, library, upstream):
    async def work(client):
        await client.fetch(upstream.reply(503), "POST", body=b"a")
        await client.fetch(upstream.reply(503), "POST", body=b"b")
        await client.fetch(upstream.reply(503), "PUT", body=b"a")
        await client.fetch(upstream.reply(503, page=2), "POST", body=b"a")
        await client.fetch(upstream.reply(503), "POST", body=b"a")

    service.using(library, work)
    assert [count for count, _ in attempts(service)] == [0, 0, 0, 0, 1]


def test_a_form_is_the_same_call_under_a_new_boundary(service, upstream):
    async def work(client):
        for _ in range(2):
            client.client.post(upstream.reply(503), files={"file": b"x"})

    service.using("requests", work)
    assert [count for count, _ in attempts(service)] == [0, 1]


def test_a_retry_inside_except_is_judged_by_its_own_error(service, library, upstream):
    async def work(client):
        try:
            await client.fetch(upstream.url("stall"), read=0.05)
        except Exception:
            await client.fetch(upstream.url("hang_up"))

    service.using(library, work)
    assert [call["failure.cause"] for call in service.calls()] == ["timeout", "reset"]
    holds(service.server(), failure__cause="reset")


def test_tenacity_gives_up(service, library, upstream):
    @tenacity.retry(
        retry=tenacity.retry_if_exception(errtrace.should_retry), stop=tenacity.stop_after_attempt(3)
    )
    async def work(client):
        (await client.fetch(upstream.reply(503))).raise_for_status()

    assert service.using(library, work).status_code == 503
    assert isinstance(service.error, tenacity.RetryError)
    holds(service.server(), failure__class="dependency", dependency__name=upstream.name, retry__count=2)


def test_tenacity_gives_up_on_a_response(service, library, upstream):
    @tenacity.retry(
        retry=tenacity.retry_if_result(errtrace.should_retry), stop=tenacity.stop_after_attempt(2)
    )
    async def work(client):
        return await client.fetch(upstream.reply(503))

    service.using(library, work)
    holds(service.server(), failure__class="dependency", retry__count=1)
    assert errtrace.classify(service.error).status == 503


def test_stamina_stops_at_the_second_500(service, library, upstream):
    @stamina.retry(on=errtrace.should_retry, attempts=9, wait_initial=0, wait_max=0, wait_jitter=0)
    async def work(client):
        (await client.fetch(upstream.reply(500))).raise_for_status()

    assert service.using(library, work).status_code == 502
    assert attempts(service) == [(0, "once"), (1, "never")]


@pytest.mark.parametrize(("wait", "verdict"), [(1, "after_delay"), (60, "never")])
def test_a_wait_that_passes_the_deadline(service, upstream, wait, verdict):
    headers = {"x-envoy-expected-rq-timeout-ms": "30000"}
    service.using("httpx", repeat(upstream.reply(429, retry_after=wait), 1), headers=headers)
    call = service.failure()
    holds(call, retry__verdict=verdict, retry__after_ms=wait * 1000, deadline__budget_ms=30000)
    assert 1000 < call["deadline.remaining_ms"] <= 30000


def test_no_time_left(service, upstream):
    async def work(client):
        await asyncio.sleep(0.02)
        await client.fetch(upstream.reply(503))

    service.settings = {"deadline": 0.01}
    service.using("httpx", work)
    holds(service.failure(), retry__verdict="never", retry__reason="no_time_left", deadline__remaining_ms=0)
