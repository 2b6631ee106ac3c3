import httpx
import pytest

from errtrace.sources.jaeger import JaegerSource
from errtrace.sources.protocol import Query, Refused, SourceError, Unreachable
from tests.support.jaeger import jaeger
from tests.support.recorded import ago, otlp_json, request
from tests.support.source_contract import GROUPED, SPANS, STORY, GroupContract, SourceContract


def send(server, spans):
    httpx.post(f"{server.otlp_url}/v1/traces", json={"resourceSpans": otlp_json(spans)}).raise_for_status()


@pytest.fixture(scope="module")
def server():
    with jaeger() as server:
        send(server, SPANS)
        yield server


class TestJaeger(SourceContract):
    @pytest.fixture
    def source(self, server):
        return JaegerSource(server.query_url)


@pytest.fixture(scope="module", params=[STORY, GROUPED], ids=["older", "today"])
def with_story(request):
    with jaeger() as server:
        send(server, request.param)
        yield server


class TestGroups(GroupContract):
    @pytest.fixture
    def source(self, with_story):
        return JaegerSource(with_story.query_url)


def test_the_wrong_port_or_path_is_not_taken_for_not_found(server):
    for url in (server.otlp_url, f"{server.query_url}/search"):
        with pytest.raises(SourceError, match="usually on port 16686"):
            JaegerSource(url).find("a" * 32)


def test_an_empty_server_a_stopped_one_and_a_restart_on_the_same_ports():
    with jaeger() as first:
        source = JaegerSource(first.query_url)
        assert source.find("a") == source.failures(Query(ago(60), ago(0))) == []
    with pytest.raises(Unreachable):
        source.find("a")
    with jaeger(otlp_port=first.otlp_port, query_port=first.query_port) as second:
        send(second, [span := request("a")])
        assert source.find("a") == [[span]]


def test_tenants():
    with jaeger(tenants=["team"]) as server:
        assert JaegerSource(server.query_url, tenant="team").find("a") == []
        for tenant in (None, "stranger"):
            with pytest.raises(Refused, match="--tenant"):
                JaegerSource(server.query_url, tenant=tenant).find("a")
