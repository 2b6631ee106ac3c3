import pytest

from errtrace.redaction.attributes import redact_attributes
from errtrace.redaction.users import user_hash


def test_an_ordinary_span_is_copied_as_it_is():
    attributes = {
        "http.route": "/reset/{token}",
        "http.request.method": "GET",
        "http.response.status_code": 200,
        "http.host": "auth:8443",
        "url.full": "https://api.example.com/v1/users/7",
        "user_agent.original": "Mozilla/5.0 (X11; Linux x86_64)",
        "errtrace.request_id": "ann@example.com|token=abc",
        "errtrace.annotation.course_id": 42,
        "gen_ai.usage.input_tokens": 12,
        "http.request.header.idempotency_key": ("order-42",),
        "errtrace.annotation.created_ns": 1797831556123456789,
        "errtrace.annotation.cache_key": "prices",
        "aws.s3.key": "a/b.csv",
        "has_password": True,
        "ratios": [0.5, 1.0],
    }
    result = redact_attributes(attributes)
    assert result == attributes
    assert result is not attributes


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        (
            "url.full",
            "https://a:b@x.io/p?q=two words&n=1#f",
            "https://[redacted]@x.io/p?q=[redacted]&n=[redacted]#[redacted]",
        ),
        ("url.full", "https://a:b?c@x.io/p", "https://[redacted]@x.io/p"),
        ("http.url", "http://x.io/?q=a' b@c.io d", "http://x.io/?q=[redacted]"),
        ("http.url", "http://x.io/#a b", "http://x.io/#[redacted]"),
        ("http.target", "/p?abc", "/p?[redacted]"),
        ("url.query", "a=1&b=x y&abcdefghijklmnopqrstuvw=", "a=[redacted]&b=[redacted]&[redacted]"),
        ("url.fragment", "top", "[redacted]"),
        ("url.path", "/users/ann@example.com", "/users/[redacted]@example.com"),
        ("http.request.header.authorization", ("x", "y"), ("[redacted]", "[redacted]")),
        ("http.request.header.x_api_key", ["x"], ["[redacted]"]),
        ("http.response.header.set-cookie", ["x"], ["[redacted]"]),
        ("http.response.header.location", ["/a?code=x"], ["/a?code=[redacted]"]),
        ("db.connection_string", "host=db password=x", "host=db password=[redacted]"),
        ("db.query.parameter.0", 1234, "[redacted]"),
        ("db.statement.parameters", "('x',)", "[redacted]"),
        ("graphql.document", 'mutation { login(name: "ann") { id } }', "mutation { login(name: ?) { id } }"),
        ("exception.message", "Key (a)=(x) already exists.", "Key (a)=([redacted]) already exists."),
        ("exception.stacktrace", "line\n" * 4000 + "E: token=x", "line\n" * 4000 + "E: token=[redacted]"),
        ("errtrace.annotation.pin", 1234, "[redacted]"),
        ("errtrace.annotation.note", "Bearer abc1", "Bearer [redacted]"),
        ("errtrace.annotation.paid_with", 4242424242424242, "[redacted]"),
        ("errtrace.annotation.tried", [4242424242424242, 7], ["[redacted]", "7"]),
        ("errtrace.annotation.mailgun_key", "x", "[redacted]"),
        ("app.clientSecret", "x", "[redacted]"),
        ("app.blob", b"token=x", b"token=[redacted]"),
        (
            "app.form",
            {"password": "x", "tags": ["token=x"]},
            {"password": "[redacted]", "tags": ["token=[redacted]"]},
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_secrets_go(key, value, expected):
    assert redact_attributes({key: value}) == {key: expected}
    assert redact_attributes({key: expected}) == {key: expected}


@pytest.mark.parametrize(
    ("system", "statement", "expected"),
    [
        (
            "postgresql",
            "SELECT \"t1\".a FROM t1 WHERE a = 'it''s' AND b > 4.5 AND c = $1",
            'SELECT "t1".a FROM t1 WHERE a = ? AND b > ? AND c = $1',
        ),
        ("postgresql", "SELECT $x$ it's $x$, $$y$$ -- it's\n, 'z'", "SELECT ?, ?\n, ?"),
        ("postgresql", "SELECT 'a\\', 'b'", "SELECT ?, ?"),
        (
            "postgresql",
            "UPDATE users SET password = %s WHERE token = $2",
            "UPDATE users SET password = %s WHERE token = $2",
        ),
        (
            "sqlite",
            "UPDATE users SET password = 'x', token=? WHERE pin = :pin",
            "UPDATE users SET password = ?, token=? WHERE pin = :pin",
        ),
        (
            "mysql",
            'SELECT `a 1` FROM t WHERE b = "ann" AND c = 0xFF',
            "SELECT `a 1` FROM t WHERE b = ? AND c = ?",
        ),
        ("redis", "SET session:1 two\nwords", "SET ? ? ?"),
        ("redis", "SET ? ?\nGET ?", "SET ? ?\nGET ?"),
        ("mongodb", "find {'name': 'ann', 'age': {'$gt': 30}}", "find {'name': ?, 'age': {'$gt': ?}}"),
    ],
)
@pytest.mark.parametrize("keys", [("db.system", "db.statement"), ("db.system.name", "db.query.text")])
def test_statements_lose_their_literals(keys, system, statement, expected):
    assert redact_attributes({keys[0]: system, keys[1]: statement})[keys[1]] == expected


def test_user_ids_become_the_same_hash_that_annotate_writes():
    result = redact_attributes({"enduser.id": "42", "user.id": 42}, "key")
    assert result == dict.fromkeys(result, user_hash(42, "key"))


@pytest.mark.parametrize("key", ["url.full", "url.query", "db.statement", "exception.stacktrace", "other"])
def test_a_huge_value_is_cut(key):
    assert len(redact_attributes({key: "a=b c " * 2_000_000})[key]) <= 65_536


def test_a_list_that_holds_itself_ends():
    loop = []
    loop.append(loop)
    assert "[redacted]" in str(redact_attributes({"loop": loop}))
