import pytest

from tests.viewer.conftest import viewing

PATHS = ["/", "/requests/slow", "/api/requests/slow", "/search?q=slow", "/static/base.css", "/nowhere"]


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:9", "127.0.0.1:8377", "[::1]:8377"])
def test_loopback_names_are_served(client, host):
    assert client.get("/", headers={"host": host}).status_code == 200


@pytest.mark.parametrize(
    "host",
    ["evil.invalid", "localhost.evil.invalid", "127.0.0.1.evil.invalid", "localhost:1@evil.invalid", ""],
)
def test_other_names_are_refused(client, host):
    headers = {"host": host, "x-forwarded-host": "localhost"}
    assert {client.get(path, headers=headers).status_code for path in PATHS} == {403}


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
def test_it_only_reads(client, method):
    assert {client.request(method, path).status_code for path in PATHS[:-1]} == {405}


def test_every_response_forbids_inline_and_foreign_content(client):
    for path in PATHS:
        policy = client.get(path).headers["content-security-policy"]
        assert policy.startswith("default-src 'none';")
        assert {word for word in policy.replace(";", "").split() if not word.islower() or "'" in word} == {
            "'none'",
            "'self'",
        }


def test_a_token_is_needed_everywhere_and_allows_any_name(source):
    with viewing(source, token="sésame:1") as client:
        for wrong in ("", "Bearer", "Bearer sesame", "Basic !!!", "Basic YQ", "Basic Og==", b"Basic \xff"):
            assert {client.get(path, headers={"authorization": wrong}).status_code for path in PATHS} == {401}
        assert client.get("/").headers["www-authenticate"].startswith("Basic ")
        assert client.get("/", headers={"authorization": "Bearer sésame:1".encode()}).status_code == 200
        assert (
            client.get("/", auth=("anybody", "sésame:1"), headers={"host": "ops.invalid"}).status_code == 200
        )
