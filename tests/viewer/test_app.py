import html
import re

import pytest

from errtrace.sources.protocol import MAX_MATCHES, Refused, Unreachable
from errtrace.sources.store import StoreSource
from errtrace.sources.tempo import TempoSource
from errtrace.viewer import links
from tests.support.cli import invoke
from tests.support.recorded import story, write
from tests.support.scenes import request, span, stored, timeout
from tests.support.tempo import tempo
from tests.viewer.conftest import viewing


def listed(response):
    return [html.unescape(link) for link in re.findall(r'class="what"><a href="([^"]+)"', response.text)]


def headline(response):
    return re.sub("<[^>]+>", "", re.search("<h1>(.*?)</h1>", response.text, re.DOTALL)[1])


@pytest.mark.parametrize(
    ("identifier", "status"), [("deep", 200), ("reused", 200), ("nasty", 200), ("no", 404)]
)
def test_the_json_route_gives_what_show_gives(client, source, identifier, status):
    shown = invoke("show", identifier, "--json", "--store", str(source.path)).stdout
    response = client.get(f"/api/requests/{identifier}")
    assert (response.status_code, response.text + "\n") == (status, shown)


@pytest.mark.parametrize("identifier", ["slow", "a/b+c=", ".."])
def test_search_opens_any_id_and_its_json(client, identifier):
    page = client.get("/search", params={"q": f'{{"request_id": "{identifier.upper()}"}}'})
    assert headline(page).startswith("Dependency failure: payments")
    link = re.search('href="(/api/[^"]+)"', page.text)[1]
    assert client.get(link).json()["requests"][0]["request_id"] == identifier


def test_search_completes_an_id_or_offers_the_choice(tmp_path):
    with viewing(stored(tmp_path / "traces.db", timeout("order-1234"), timeout("order-1299"))) as client:
        assert client.get("/search?q=order-123").url.path == "/requests/order-1234"
        page = client.get("/search?q=order-12")
        assert re.findall('href="/requests/([^"]+)"', page.text) == ["order-1234", "order-1299"]


def test_not_found_says_where_it_looked(client, source):
    page = client.get("/requests/nope")
    assert (page.status_code, headline(page)) == (404, "No request has this ID")
    assert source.scope() in page.text
    assert headline(client.get("/search?q=it+is+broken")) == "That text holds no ID"


@pytest.mark.parametrize(
    ("query", "count"),
    [
        ("class=conflict", 1),
        ("class=Conflict&since=yesterday", 1),
        ("class=not-found&since=2+hours+ago", 0),
        ("service=billing", 1),
        ("dependency=payments", 3),
        ("route=/orders&class=dependency", 4),
        ("code=taken", 1),
        ("service=' OR 1=1 --", 0),
        ("until=2020-01-01T00:00:00Z", 0),
    ],
)
def test_filters_are_in_the_url(client, query, count):
    assert len(listed(client.get(f"/?{query}"))) == count


@pytest.mark.parametrize("query", ["class=nope", "since=forever", "until=soon", "until=0001-01-01T00:00:00"])
def test_a_wrong_filter_says_what_is_allowed(client, query):
    page = client.get(f"/?{query}")
    assert page.status_code == 400
    assert "Allowed:" in page.text


def test_every_listed_failure_opens(client):
    found = listed(client.get("/"))
    assert len(found) == 10
    assert not [link for link in found if "Succeeded" in headline(client.get(link).raise_for_status())]


def test_every_group_opens_and_so_does_every_row_of_the_lists(tmp_path):
    with viewing(StoreSource(write(tmp_path / "traces.db", story()))) as client:
        page = client.get("/?dependency=cache").text + client.get("/?since=15m").text
        found = set(map(html.unescape, re.findall('href="(/(?:groups|requests)/[^"]+)"', page)))
        assert {link.split("?")[0] for link in found} >= {
            f"/requests/{name}" for name in ("hung", "slow", "queued", "tool", "hidden")
        }
        assert {client.get(link).status_code for link in found} == {200}
        assert headline(client.get("/groups/absent")) == "There is no such group"


def test_a_link_opens_its_own_request_however_often_the_id_was_reused(tmp_path):
    newer = [[request(at=at + 1000)] for at in range(MAX_MATCHES + 1)]
    with viewing(stored(tmp_path / "traces.db", timeout(), *newer)) as client:
        (link,) = listed(client.get("/"))
        page = client.get(link)
        assert headline(page).startswith("Dependency failure")
        assert f"At least {MAX_MATCHES} requests have this ID" in page.text
        assert client.get(links.request("req-1", at=f"{'f' * 32}-1")).status_code == 404


def test_a_background_failure_opens_its_request(tmp_path):
    server = request(status=202)
    task = span(under=server, background=True, id="req-1", cls="internal", verdict="once")
    with viewing(stored(tmp_path / "traces.db", [server, task])) as client:
        (link,) = listed(client.get("/"))
        assert "the client had its 202 answer" in headline(client.get(link))


def test_paging_back_reaches_every_failure(tmp_path):
    with viewing(stored(tmp_path / "traces.db", *(timeout(f"r{n}", at=-n / 3) for n in range(70)))) as client:
        page = client.get("/")
        older = html.unescape(re.search(r'href="([^"]+)">Older failures', page.text)[1])
        assert len({*listed(page), *listed(client.get(older))}) == 70


def test_the_overview_says_that_a_trace_was_skipped():
    small, huge = timeout("small"), timeout("huge")
    with tempo([*small, *huge], oversized=[huge[0].trace_id]) as url, viewing(TempoSource(url)) as client:
        page = client.get("/")
    assert (len(listed(page)), "Skipped 1 trace" in page.text) == (1, True)


def test_before_there_is_a_store(tmp_path):
    with viewing(StoreSource(tmp_path / "traces.db")) as client:
        assert "errtrace run" in client.get("/").raise_for_status().text
        assert client.get("/requests/x").status_code == client.get("/api/requests/x").status_code == 404
    assert not list(tmp_path.iterdir())


class Remote:
    """A source that keeps no counts, as Jaeger and Tempo keep none."""

    search_lag = 0

    def __init__(self, source):
        self.describe, self.scope = source.describe, source.scope
        self.find, self.failures = source.find, source.failures
        self.groups, self.suspects, self.sample = source.groups, source.suspects, source.sample


def test_a_source_without_counts_still_lists_and_opens_failures(source):
    with viewing(Remote(source)) as client:
        page = client.get("/?dependency=ledger")
        assert "Product exits" not in page.text
        assert "ledger, connection refused" in headline(client.get(*listed(page)))


@pytest.mark.parametrize(("trouble", "word"), [(Unreachable, "unreachable"), (Refused, "refused")])
def test_trouble_with_the_source_is_not_called_not_found(source, trouble, word):
    def fail(_):
        raise trouble("The reason.")

    remote = Remote(source)
    remote.failures = fail
    with viewing(remote) as client:
        assert "got no answer" in client.get("/requests/slow").raise_for_status().text
        remote.find = fail
        page = client.get("/requests/slow")
        assert (page.status_code, word in headline(page)) == (502, True)
        assert client.get("/api/requests/slow").json() == {"error": "The reason."}
