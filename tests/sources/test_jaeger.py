"""The releases and storage that tests/stack/test_jaeger.py does not run, through a stand-in."""

import json
from dataclasses import replace
from datetime import datetime

import pytest

from errtrace.model.attributes import EXCEPTION_CHAIN
from errtrace.sources.jaeger import JaegerSource
from errtrace.sources.otlp import read_traces
from tests.support.recorded import otlp_json, request
from tests.support.source_contract import SPANS, SourceContract
from tests.support.tempo import serving


def version_3_alone(*, filters):
    """It knows only the newer names of the search parameters, as the real one knows only the older."""

    def answer(path, query, headers):
        if path == "/api/v3/services":
            return 200, {"services": sorted({span.service for span in SPANS})}
        chosen = [path.removeprefix("/api/v3/traces/")]
        if path == "/api/v3/traces":
            since, until = (
                datetime.fromisoformat(query[f"query.startTime{end}"]).timestamp() for end in ("Min", "Max")
            )
            wanted = json.loads(query.get("query.attributes", "{}")) if filters else {}
            matches = dict.fromkeys(
                span.trace_id
                for span in SPANS
                if span.service == query["query.serviceName"]
                and since <= span.start / 1e9 <= until
                and all(span.attributes.get(name) == value for name, value in wanted.items())
            )
            chosen = list(matches)[: int(query["query.searchDepth"])]
        spans = [span for span in SPANS if span.trace_id in chosen]
        return (200, {"result": {"resourceSpans": otlp_json(spans)}}) if spans else (404, "No traces found")

    return serving(answer)


class TestAfterTheOldSearchWasRemoved(SourceContract):
    @pytest.fixture
    def source(self):
        with version_3_alone(filters=True) as url:
            yield JaegerSource(url)


def test_with_filters_ignored_and_no_old_search_the_period_is_read_through():
    with version_3_alone(filters=False) as url:
        assert [len(trace) for trace in JaegerSource(url).find("reused")] == [1, 1]


def test_a_span_delivered_twice_is_read_once_and_a_list_kept_as_text_is_a_list():
    span = request("a", more={EXCEPTION_CHAIN: ["ValueError: no"]})
    kept = replace(span, attributes={**span.attributes, EXCEPTION_CHAIN: '["ValueError: no"]'})
    assert read_traces(otlp_json([kept, kept])) == {span.trace_id: [span]}
