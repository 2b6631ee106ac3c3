import random
import re
import string

import pytest

from errtrace.redaction.paths import path_secrets, redact_path
from errtrace.redaction.scanning import without
from errtrace.redaction.text import redact, use_patterns


@pytest.mark.parametrize(
    ("route", "path"),
    [
        ("/reset-password/{token}", "/reset-password/*"),
        ("/reset-password/{token}", "/api/v1/reset-password/*/"),
        ("/users/{id:int}/keys/{api_key}/use", "/users/7/keys/*/use"),
        ("/r/{resetToken:[a-z]{3,9}}", "/r/*"),
        ("/r/<token>", "/r/*"),
        ("/r/<string(length=6):secret>/<int:page>", "/r/*/2"),
        ("/reset/<uidb64>/<str:token>/", "/reset/MQ/*/"),
        (r"/reset/(?P<uid>[^/]+)/(?P<token>[^/)]{1,13}(-\w+)?)/", "/shop/reset/MQ/*/"),
        (r"/reset/(?P<token>\w+)(?:/(?P<step>\d+))?", "/reset/*"),
        ("/files/{token}/{rest:path}", "/mounted/files/*/a/b.txt"),
        ("/files/{token}/{rest:path}", "/files/*/"),
        ("/files/<path:name>/<signature>", "/files/a/b/*"),
        ("/accounts/confirm-email/<key>/", "/accounts/confirm-email/*/"),
        ("/verify/{code}", "/verify/*"),
        ("/join/{invite_code}", "/join/*"),
    ],
)
def test_a_parameter_that_the_route_calls_a_secret_goes(route, path):
    expected = path.replace("*", "[redacted]")
    assert redact_path(path.replace("*", "tulips"), route) == expected
    assert redact_path(expected, route) == expected
    assert path_secrets(path.replace("*", "tulips"), route) == ("tulips",)


def test_a_secret_with_slashes_goes_whole():
    assert redact_path("/app/r/a/b/c/done", "/r/<path:token>/done") == "/app/r/[redacted]/done"


@pytest.mark.parametrize(
    ("route", "path"),
    [
        ("/countries/{code}", "/countries/NZ"),
        ("/cache/{key}", "/cache/prices"),
        ("/tokens/{token_id}", "/tokens/42"),
        (None, "/orders/ORD-2026-000123456789/items/1Z999AA10123456784"),
        (None, "/webhooks/3f2b8c1e-9d4a-4e7b-a6c5-0f1e2d3c4b5a/deliveries"),
        (None, "/repos/acme/hooks/commits/9fceb02d0ae598e95dc970b74767f19372d61af8"),
        (None, "/api/traces/4bf92f3577b34da6a3ce929d0e0e4736"),
        (None, "/blog/how-to-reset-your-password/10-tips-for-html5-and-css3-in-2026"),
        (None, "/v1/payment_intents/pi_3MtwBwLkdIwHu7ix28a3tqPa/confirm"),
        (None, "/events/01ARZ3NDEKTSV4RRFFQ69G5FAV/2026-12-21T05:39:16.123456Z"),
        (None, "/files/numpy-2.1.3-cp311-cp311-manylinux_2_17_x86_64.whl"),
        (None, "/shop.v2.CustomerOrdersService/GetHTTPSProxyConfigV2"),
        (None, "/hooks/payment-intent-succeeded-v2"),
        (None, "/wiki/%E6%97%A5%E6%9C%AC%E8%AA%9E%E3%81%AE%E6%96%87"),
    ],
)
def test_ids_and_names_stay(route, path):
    assert redact_path(path, route) == path
    assert redact(f"404 for url 'https://x.test{path}'") == f"404 for url 'https://x.test{path}'"


@pytest.mark.parametrize(
    ("place", "alphabet", "length"),
    [
        ("hooks", string.ascii_letters + string.digits, 24),
        ("hooks", string.ascii_lowercase + string.digits, 26),
        ("hooks", string.ascii_lowercase, 32),
        ("hooks", "0123456789abcdef", 40),
        ("d", string.ascii_letters + string.digits + "-_", 43),
        ("d", string.ascii_letters + string.digits, 32),
    ],
)
def test_random_segments_go(place, alphabet, length):
    chance = random.Random(0)
    tokens = ["".join(chance.choices(alphabet, k=length)) for _ in range(200)]
    for text in ("POST https://x.test/{}/{} failed", "Max retries exceeded with url: /{}/{} (Caused by"):
        missed = [t for t in tokens if redact(text.format(place, t)) != text.format(place, "[redacted]")]
        assert len(missed) <= 2  # Now and then, chance spells words.


def test_a_known_secret_goes_from_other_text():
    text = "no 'a b+c/tulips' at a%20b%2Bc/tulips; 1234 of 912345"
    assert (
        without(text, ["a b+c/tulips", "1234", "no"]) == "no '[redacted]' at [redacted]; [redacted] of 912345"
    )


def test_users_own_patterns_apply_even_to_text_seen_before():
    text = "account ACME-12345 of somebody"
    assert redact(text) == text
    use_patterns([re.compile(r"ACME-\d+"), re.compile(r"[a-z]{8}"), re.compile(r"Q*")])
    try:
        assert redact(text) == "account [redacted] of [redacted]"
        assert redact_path("/a/ACME-1", None) == "/a/[redacted]"
    finally:
        use_patterns([])
    assert redact(text) == text
