import base64

import pytest

from errtrace.sources.jaeger import JaegerSource
from errtrace.sources.protocol import Refused, SourceError, Unreachable
from errtrace.sources.tempo import TempoSource
from tests.support.programs import free_port
from tests.support.tempo import serving

pytestmark = pytest.mark.parametrize("kind", [JaegerSource, TempoSource])


@pytest.mark.parametrize("identifier", ["request", "a" * 32])
@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        ((403, "<html>no</html>"), Refused, r"refused the request \(403\)"),
        ((502, ""), Unreachable, "gateway"),
        ((500, "storage is down"), SourceError, "500: storage is down"),
        ((404, "no such page"), SourceError, "Check the URL"),
        ((200, "<html>Sign in</html>"), SourceError, "unexpected"),
        ((200, [1]), SourceError, "unexpected"),
        ((302, "", {"Location": "http://["}), SourceError, "127.0.0.1"),
    ],
)
def test_trouble_is_never_taken_for_not_found(kind, identifier, answer, error, message):
    with serving(lambda *asked: answer) as url, pytest.raises(error, match=message):
        kind(url).find(identifier)


def test_nothing_listening_is_unreachable_and_credentials_are_not_shown(kind):
    source = kind(f"http://user:hunter2@127.0.0.1:{free_port()}/base?key=hunter2")
    with pytest.raises(Unreachable, match="/base is unreachable") as error:
        source.find("a")
    assert "hunter2" not in f"{error.value} {source.describe()} {source.scope()}"


def test_a_base_path_a_query_and_credentials_in_the_url_are_used(kind):
    asked = []
    with serving(lambda *request: asked.append(request) or (200, {})) as url:
        assert kind(url.replace("http://", "me:pw@") + "/base/?key=1").find("a") == []
    path, query, headers = asked[0]
    assert path.startswith("/base/api/") and query["key"] == "1"
    assert headers["Authorization"] == "Basic " + base64.b64encode(b"me:pw").decode()


def test_headers_do_not_follow_a_redirect(kind):
    reached = []
    with (
        serving(lambda *request: reached.append(request) or (200, {})) as elsewhere,
        serving(lambda *request: (302, "", {"Location": f"{elsewhere}/login?state=private"})) as url,
        pytest.raises(Refused, match=f"redirects to {elsewhere}/login. If"),
    ):
        kind(url, headers={"X-Api-Key": "key"}).find("a")
    assert reached == []


@pytest.mark.parametrize(
    "url", ["", "ftp://127.0.0.1", "http://", "http://127.0.0.1:port", "127.0.0.1:99999"]
)
def test_an_unusable_url_is_turned_down_at_once(kind, url):
    with pytest.raises(ValueError, match="must look like"):
        kind(url)
