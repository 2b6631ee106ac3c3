import random
from dataclasses import replace

import pytest

from errtrace.model import attributes as names
from errtrace.reports import groups
from errtrace.sources import remote, traits
from errtrace.sources.protocol import Query
from errtrace.sources.store import StoreSource
from errtrace.sources.tempo import TempoSource
from tests.support.recorded import ago, call, crash, request, write
from tests.support.source_contract import GROUPED, STORY, GroupContract
from tests.support.tempo import tempo

DAY = 86400


def found(tmp_path, *batches, since=3600, **filters):
    source = StoreSource(write(tmp_path / "traces.db", *batches, max_age=99 * DAY))
    return source.groups(Query(ago(since), ago(0), **filters)).groups


@pytest.mark.parametrize(
    ("failed_in", "ran", "mark"),
    [
        ("b", "ab", "new in b"),
        ("b", "-b", "new in b"),
        ("a", "a", None),
        ("ab", "ab", None),
        ("b", "abc", None),
        ("ac", "abc", "back in c"),
        ("ab", "abc", None),
    ],
)
def test_marks_follow_the_releases(tmp_path, failed_in, ran, mark):
    spans = []
    for step, name in enumerate(ran):
        release, at = None if name == "-" else name, ago(100 - 10 * step)
        spans += [request("ok", release=release, at=at)] + [crash("x", release=release, at=at)] * (
            name in failed_in
        )
    # Another service's later release says nothing about this one.
    (group,) = found(tmp_path, spans, [request("ok", service="other", release="z")])
    assert groups.mark(group) == mark


@pytest.mark.parametrize(
    ("days_ago", "back"), [((5.2, 5.1, 5), True), ((9, 6, 3), False), ((0.5, 0.4), False)]
)
def test_a_group_is_back_after_a_silence_that_is_long_for_it(tmp_path, days_ago, back):
    (group,) = found(tmp_path, *([crash("x", at=ago(days * DAY + 5))] for days in (*days_ago, 0)))
    assert (group.came_back, group.count) == (back, 1)


def test_a_period_and_a_service_narrow_the_counts_and_not_the_history(tmp_path):
    spans = [crash("x", at=ago(seconds), route=f"/{seconds}") for seconds in (5, 55, 65, 4000)]
    (group,) = found(tmp_path, [*spans, crash("y", service="other")], since=60, service="shop")
    assert (group.count, sum(group.trend), set(group.routes), group.total) == (2, 2, {"/5", "/55"}, 5)
    assert (group.first_seen, group.request_ids) == (spans[-1].start, ["x"])


def test_a_bounded_search_says_that_its_counts_are_partial(monkeypatch):
    monkeypatch.setattr(remote, "GROUP_REACH", 10)
    spans = [crash(f"c{n}", at=ago(100 + n), release="2") for n in range(15)]
    with tempo([*spans, request("r", "conflict", release="1", at=ago(300))]) as url:
        result = TempoSource(url).groups(Query(ago(3600), ago(0)))
    assert [(group.count, group.new_in) for group in result.groups] == [(10, None)]
    assert "partial" in result.partial and "at least 10" in groups.history(result.groups[0], result)


def test_a_flood_of_product_exits_hides_no_incident_in_a_bounded_search(monkeypatch):
    monkeypatch.setattr(remote, "GROUP_REACH", 10)
    flood = [request("r", "not_found", at=ago(100 + n)) for n in range(15)]
    with tempo([crash("earlier", at=ago(900)), *flood]) as url:
        result = TempoSource(url).groups(Query(ago(3600), ago(0)))
    assert [(group.count, result.too_low(group)) for group in result.groups] == [(1, False), (10, True)]


def traffic(chance, count, failure=None, **fixed):
    for _ in range(count):
        drawn = {
            "route": chance.choice(["/a", "/b", "/c"]),
            "tenant": chance.choice("wxyz"),
            "host": chance.choice("hij"),
        }
        facts = drawn | fixed
        more = {names.ANNOTATION_PREFIX + "tenant": facts["tenant"]}
        span = request("r", failure, route=facts["route"], at=ago(chance.uniform(1, 9)), more=more)
        yield replace(span, instance=facts["host"], release="1")


@pytest.mark.parametrize(
    ("count", "fixed", "expected"),
    [
        (40, {}, []),
        (40, {"route": "/a"}, [("route", "/a")]),
        (40, {"host": "h", "tenant": "x"}, [("instance", "h"), ("tenant", "x")]),
        (4, {"route": "/a"}, []),
        (5, {"route": "/a"}, []),
    ],
)
def test_a_trait_is_named_only_when_the_numbers_support_it(count, fixed, expected):
    chance = random.Random(1)
    shared = traits.shared(list(traffic(chance, count, "internal", **fixed)), list(traffic(chance, 300)))
    assert [(trait.name, trait.value) for trait in shared] == expected


def test_chance_alone_makes_hardly_any_trait():
    chance = random.Random(2)
    others = list(traffic(chance, 100))
    assert sum(bool(traits.shared(list(traffic(chance, 7, "internal")), others)) for _ in range(300)) <= 2


def test_what_goes_with_the_route_or_only_with_failing_is_no_trait():
    chance = random.Random(3)
    failures = list(traffic(chance, 40, "internal", route="/a", tenant="w"))
    others = [*traffic(chance, 50, route="/a", tenant="w"), *traffic(chance, 200, route="/b", tenant="x")]
    assert [trait.name for trait in traits.shared(failures, others)] == ["route"]
    assert traits.shared(failures, list(traffic(chance, 200, route="/a", tenant=None))) == []


class TestStore(GroupContract):
    @pytest.fixture
    def source(self, tmp_path):
        return StoreSource(write(tmp_path / "traces.db", STORY))


class TestTempo(GroupContract):
    @pytest.fixture
    def source(self):
        with tempo(GROUPED) as url:
            yield TempoSource(url)


def test_traces_that_are_alike_are_handed_over_once_with_their_number(tmp_path):
    def trace(name, *budgets, failure=None, seconds=9):
        server = request(name, failure, at=ago(seconds))
        return [*(call(server, more={names.TIMEOUT_BUDGET_MS: each}) for each in budgets), server]

    batches = [trace("a", 1, 2), trace("newest", 1, 2, seconds=5), trace("b", 1, 2), trace("once", 1)]
    batches += [
        trace("other", 1, 3),
        *(trace("failed", 1, failure="domain") for _ in "12"),
        trace("early", seconds=99),
    ]
    source, shares = StoreSource(write(tmp_path / "traces.db", *batches)), []
    found = source.distinct_traces(ago(60), ago(0), [names.TIMEOUT_BUDGET_MS], shares.append)
    named = [
        (span.attributes[names.REQUEST_ID], n) for spans, n in found for span in spans if span.is_request
    ]
    assert sorted(named) == [("failed", 1), ("failed", 1), ("newest", 3), ("once", 1), ("other", 1)]
    assert shares[-1] == 1
