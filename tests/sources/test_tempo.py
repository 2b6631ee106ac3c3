import pytest

from errtrace.sources.protocol import Incomplete, Refused
from errtrace.sources.tempo import TempoSource
from tests.support.recorded import ago, request
from tests.support.source_contract import OLD, SPANS, SourceContract
from tests.support.tempo import tempo

TOKEN = "s3cret-t0ken"
HEADERS = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture(scope="module")
def url():
    with tempo(SPANS, tenant="team", token=TOKEN) as url:
        yield url


class TestTempo(SourceContract):
    @pytest.fixture
    def source(self, url):
        return TempoSource(url, headers=HEADERS, tenant="team")


def test_a_look_back_longer_than_one_search_allows(url):
    assert TempoSource(url, headers=HEADERS, tenant="team", lookback=30 * 86400).find("old") == [[OLD]]


def test_a_refusal_is_quoted_without_the_token(url):
    with pytest.raises(Refused, match=r"401: no org id.*--tenant"):
        TempoSource(url, headers=HEADERS).find("a")
    with pytest.raises(Refused, match="bad credentials") as refusal:
        TempoSource(url, headers={"Authorization": "Bearer wrong-t0ken"}).find("a")
    assert "t0ken" not in str(refusal.value)


def test_more_in_one_second_than_a_search_returns_is_admitted():
    moment, seen = ago(30), []
    with (
        tempo([request(f"r{n}", "internal", at=moment) for n in range(120)]) as url,
        pytest.raises(Incomplete, match="left out"),
    ):
        seen.extend(TempoSource(url).traces(ago(60), ago(0)))
    assert len(seen) >= 100
