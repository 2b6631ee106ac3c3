import pytest

from errtrace.model import attributes as names
from errtrace.model.spans import SECOND
from errtrace.sources.overview import DependencyStats
from errtrace.sources.protocol import MAX_MATCHES, NoStore, Query, SourceError
from errtrace.sources.store import StoreSource
from tests.support.recorded import ago, call, request, varied_trace, write


@pytest.fixture
def store(tmp_path):
    return lambda *batches: StoreSource(write(tmp_path / "traces.db", *batches, max_age=30 * 86400))


def ids(spans):
    return [span.attributes.get(names.REQUEST_ID) for span in spans]


def test_reading_makes_and_changes_no_file(store, tmp_path):
    with pytest.raises(NoStore, match="errtrace run"):
        StoreSource(tmp_path / "folder" / "traces.db").find("a")
    source = store([request("a")])
    before = source.path.read_bytes()
    assert source.find("a") and "since 20" in source.scope()
    assert list(tmp_path.iterdir()) == [source.path] and source.path.read_bytes() == before


def test_a_store_that_is_being_made_is_no_store_yet_and_a_folder_is_none_at_all(tmp_path):
    (tmp_path / "traces.db").touch()
    with pytest.raises(NoStore):
        StoreSource(tmp_path / "traces.db").find("a")
    with pytest.raises(SourceError, match="not an errtrace store"):
        StoreSource(tmp_path).find("a")


def test_an_exact_id_wins_over_another_letter_case(store):
    lower, upper = request("abc", at=ago(9)), request("ABC")
    source = store([lower, upper])
    assert source.find("abc") == [[lower]]
    assert source.find("Abc") == [[upper], [lower]]


def test_a_reused_id_gives_its_newest_matches(store):
    spans = [request("same", at=ago(500 - n)) for n in range(MAX_MATCHES + 20)]
    assert store(spans).find("same") == [[span] for span in spans[::-1][:MAX_MATCHES]]


def test_a_trace_id_is_found_in_either_case_and_without_its_zeros(store):
    trace = varied_trace(ago(5))
    assert store(trace).find(trace[0].trace_id.upper().lstrip("0")) == [trace]


@pytest.mark.parametrize("text", ["%", "_", "' OR 1=1 --", "", "a\x00", "\udcff"])
def test_text_stays_text_in_sql(store, text):
    source = store([request("a", "internal")])
    assert source.find(text) == source.failures(Query(0, ago(0), route=text or "?")) == []


def test_failures_are_failed_requests_and_background_work_newest_first(store):
    fine, blamed = request("fine"), {names.DEPENDENCY_NAME: "db", names.FAILURE_CODE: "DOWN"}
    later = call(
        fine, None, "internal", kind="internal", more={names.BACKGROUND: True, names.REQUEST_ID: "bg"}
    )
    source = store(
        [fine, call(fine, failure="dependency"), later],
        [request("a", "conflict", at=ago(30)), request("b", "dependency", at=ago(20), more=blamed)],
        [
            request("c", "conflict", at=ago(10), service="other", route="/c"),
            request("d", "domain", at=ago(99)),
        ],
    )
    for filters, expected in [
        ({}, ["bg", "c", "b", "a"]),
        ({"limit": 2}, ["bg", "c"]),
        ({"failure_class": "conflict"}, ["c", "a"]),
        ({"failure_class": "conflict", "service": "shop"}, ["a"]),
        ({"route": "/c"}, ["c"]),
        ({"dependency": "db", "code": "DOWN"}, ["b"]),
    ]:
        assert ids(source.failures(Query(ago(60), ago(0), **filters))) == expected
    overview = source.overview(ago(60), ago(0))
    assert (overview.requests, overview.failures) == (4, {"internal": 1, "conflict": 2, "dependency": 1})


def test_the_overview_of_dependencies(store):
    server, other = (
        request("a", "dependency", more={names.DEPENDENCY_NAME: "payments"}),
        request("b", service="z"),
    )
    timeout = {names.FAILURE_CAUSE: "timeout"}
    source = store(
        [server, other, call(other, "cache", more={names.TIMEOUT_BUDGET_MS: None})],
        [call(server, ms=20) for _ in range(17)],
        [call(server, failure="not_found", ms=50), call(server, failure="dependency", ms=104, more=timeout)],
        [call(server, failure="dependency", kind="internal", more=timeout | {names.TIMEOUT_ELAPSED_MS: 100})],
    )
    everything, one = source.overview(ago(60), ago(0)), source.overview(ago(60), ago(0), service="z")
    assert everything.dependencies == [
        DependencyStats("payments", 19, 3, 2, 0.2, 1.0),
        DependencyStats("cache", 1, 0, 0, None, None, unbounded=True),
    ]
    assert (one.requests, one.services, one.routes, one.dependency_names) == (
        1,
        ["shop", "z"],
        ["/orders"],
        ["cache"],
    )


@pytest.mark.parametrize("period", [60, 300, 900, 3600, 6 * 3600, 86400, 7 * 86400])
def test_every_period_has_even_buckets_that_hold_their_own_requests(store, period):
    now = ago(0)
    spans = [request("a", "internal", at=now - int(1.5**n * SECOND)) for n in range(35)]
    overview = store(spans).overview(now - period * SECOND, now)
    assert 40 <= len(overview.buckets) <= 80
    assert now - 1.02 * period * SECOND <= overview.since <= now - period * SECOND and overview.until > now
    assert [each.start for each in overview.buckets[1:]] == [each.end for each in overview.buckets[:-1]]
    for bucket in overview.buckets:
        inside = sum(bucket.start <= span.start < bucket.end for span in spans)
        assert bucket.requests == bucket.failures.get("internal", 0) == inside
