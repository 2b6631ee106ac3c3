import base64
import string

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from errtrace.redaction import scanning
from errtrace.redaction import text as text_module
from errtrace.redaction.text import redact
from tests.redaction.samples import ORDINARY, PASSWORDS, TOKENS, VALUES

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=400)
#: No sample holds these capitals, so one of them in the output is a piece of the secret.
MARK = "ZJ"
SECRET = "ZJ7Z" * 6


def secrets(alphabet):
    return st.lists(st.text(alphabet, max_size=3), min_size=1, max_size=6).map(
        lambda parts: "ZJ7Z".join(["", *parts, "", "", "", ""])
    )


planted = st.one_of(
    st.builds(str.format, st.sampled_from(TOKENS), secrets(string.ascii_lowercase + string.digits + "-_")),
    st.builds(str.format, st.sampled_from(PASSWORDS), secrets("a1!#$%&*+/:?@^~.()")),
    st.builds(str.format, st.sampled_from(VALUES), secrets(string.punctuation + " a1\u00e9")),
)


def again(text, limit=2048):
    """Redact without the help of the texts that are remembered as clean."""
    text_module._clean.clear()
    return redact(text, limit)


@pytest.mark.parametrize("sample", TOKENS + PASSWORDS + VALUES)
def test_a_secret_goes_and_its_surroundings_stay(sample):
    result = again(sample.format(SECRET))
    assert MARK not in result
    assert result[:3] == sample.format(SECRET)[:3] or sample.startswith(("eyJ", "app:"))
    assert again(result) == result


@pytest.mark.parametrize("text", ORDINARY)
def test_ordinary_text_is_untouched(text):
    assert again(text) == text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("postgres://app:p@ss/w#rd@db:5432/shop", "postgres://[redacted]@db:5432/shop"),
        ("postgres://app:two words@db/shop is down", "postgres://[redacted]@db/shop is down"),
        (
            "'https://x.io/a?b=1&c=&d=2#e' failed",
            "'https://x.io/a?b=[redacted]&c=&d=[redacted]#[redacted]' failed",
        ),
        ("host=db password='a \\' b' port=5", "host=db password='[redacted]' port=5"),
        ("Uid=app;Pwd=two words;Database=shop", "Uid=app;Pwd=[redacted];Database=shop"),
        ("Error('token=abc')", "Error('token=[redacted]')"),
        ("{'pin': 1234, 'user': 'ann'}", "{'pin': [redacted], 'user': 'ann'}"),
        ("Authorization: Token abc", "Authorization: [redacted]"),
        ('Cookie: token="a"; sid=b', "Cookie: [redacted]"),
        ("Cookie: a=1; b=2\nHost: x", "Cookie: [redacted]\nHost: x"),
        (f"sent Basic {base64.b64encode(b'ann:pw').decode()} twice", "sent Basic [redacted] twice"),
        ("Key (email)=(a (b)) already exists.", "Key (email)=([redacted]) already exists."),
        ("Incorrect API key provided: tulips", "Incorrect API key provided: [redacted]"),
        ("paid 4242424242424242.", "paid [redacted]."),
        ("in 2026 5555 5555 5555 4444 12/28", "in 2026 [redacted] 12/28"),
        ("3782-822463-10005 declined", "[redacted] declined"),
        ("card number: 4242 4242 4242 4241", "card number: [redacted]"),
        (
            "Incorrect API key provided: tulips. See the manual",
            "Incorrect API key provided: [redacted]. See the manual",
        ),
        ("['curl', '-u', 'bob:x y', 'a.test']", "['curl', '-u', 'bob:[redacted]', 'a.test']"),
        ("/users/ann%40example.com/orders", "/users/[redacted]%40example.com/orders"),
        ("7 is not a valid Colour", "[redacted] is not a valid Colour"),
        (
            "[SQL: SELECT 'it''s' FROM t1 WHERE n > 42]",
            "[SQL: SELECT [redacted] FROM t1 WHERE n > [redacted]]",
        ),
    ],
)
def test_only_the_secret_goes(text, expected):
    assert again(text) == expected


@pytest.mark.parametrize(
    "prefix", ["sk_live_", "whsec_", "ghp_", "github_pat_", "glpat-", "ya29.", "SG.", "hf_"]
)
def test_keys_are_known_by_their_prefix(prefix):
    assert again(f"sent {prefix}{SECRET * 2} twice") == "sent [redacted] twice"


@seeded
@given(st.lists(planted | st.sampled_from(ORDINARY), min_size=1, max_size=4), st.integers(0, 400))
def test_no_planted_secret_survives_any_limit(lines, limit):
    result = again("\n".join(lines), limit)
    assert MARK not in result
    assert len(result) <= limit
    assert again(result, limit) == result


@seeded
@given(
    st.lists(
        st.sampled_from([*"'\"\\ \n=:,()[]{}?#&@/;<>x1", *" ".join(TOKENS + VALUES).split()]), max_size=20
    )
)
def test_redacting_twice_changes_nothing_whatever_the_text(pieces):
    result = again("".join(pieces), 200)
    assert again(result, 200) == result


@pytest.mark.parametrize("sample", TOKENS + PASSWORDS + VALUES)
def test_the_end_of_what_is_read_exposes_nothing(sample):
    # The first value shrinks to a few characters, which brings the end of what was read into view.
    text = sample.format(SECRET)
    for inside in range(0, len(text), 5):
        filler = "secret='".ljust(200 + text_module._MARGIN - inside - 2, "x") + "'\n"
        assert MARK not in again(filler + text + " and more" * 30, 200)


@pytest.mark.parametrize(
    "sample", ["postgres://app:{}@db", "https://{}@host", "'{}' is not a valid Colour", *VALUES, "token={}"]
)
def test_a_secret_longer_than_what_is_read_is_not_shown(sample):
    assert MARK not in again(sample.format(SECRET * 1000))


@seeded
@given(
    st.lists(
        st.sampled_from(
            [
                *("/", "/", "/", "7", "10.0.0.1", "424242424242", "4242424242424242"),
                *("https://x.test", "hooks", "token=", "?", "@", ":", "bot"),
                *("3f2b8c1e-9d4a-4e7b-a6c5-0f1e2d3c4b5a", "/services/T00000000/B00000000/", SECRET),
            ]
        ),
        max_size=8,
    ).map("".join)
)
def test_the_short_cut_for_paths_with_ids_loses_nothing(text):
    assert redact(text) == text_module._settled(text)


def test_a_huge_text_keeps_its_start():
    assert again("x" * 10_000_000) == "x" * 2045 + "..."
    assert again("no luck " * 1_000_000, 20) == "no luck no luck n..."


def test_what_is_remembered_is_bounded_and_holds_no_secret():
    for number in range(5000):
        redact(f"request {number} failed with token={SECRET}")
    assert sum(map(len, text_module._clean)) < scanning._REMEMBERED
    assert not any(MARK in text for text in text_module._clean)


def test_a_route_that_is_a_regular_expression_has_no_query():
    for name in ("GET /api/(?:v1|v2)/orders/?$", r"GET /invite/(?:(?P<lang>en|fr)/)?(?P<code>\w+)/"):
        assert redact(name) == name
    assert redact("GET /api/(?:v1)/x(?email=ann") == "GET /api/(?:v1)/x(?email=[redacted]"
