"""What every remote source must answer. A subclass supplies the fixture `source`, holding SPANS."""

from dataclasses import replace

from errtrace.model import attributes as names
from errtrace.reports import groups
from errtrace.sources import problems
from errtrace.sources.groups import group_id
from errtrace.sources.protocol import Query
from tests.support.recorded import ago, call, crash, request, story, varied_trace

VARIED = varied_trace(ago(3000))
REUSED = [request("reused", at=ago(2000)), request("reused", "conflict", service="other", at=ago(2100))]
ODD = request("a.b+c|d=/@:", "domain", route='/"}|| {\\ é', at=ago(2200))
OLD = request("old", "internal", at=ago(10 * 86400))
_FINE = request("fine", at=ago(2300))
_BACKGROUND = {names.BACKGROUND: True, names.REQUEST_ID: "fine"}
LATER = call(_FINE, None, "internal", kind="internal", more=_BACKGROUND)
#: More than a page of each, all newer than the traces above.
FAILED = [request(f"failed-{n}", "validation", at=ago(100 + 3 * n)) for n in range(130)]
_RECOVERED = [request(f"recovered-{n}", at=ago(100 + 3 * n)) for n in range(130)]
SPANS = [OLD, *VARIED, *REUSED, ODD, _FINE, LATER, *FAILED, *_RECOVERED]
SPANS += [call(server, failure="dependency") for server in _RECOVERED]


class SourceContract:
    def test_a_request_id_behind_newer_traffic_gives_its_whole_trace(self, source):
        assert source.find("Req-1") == source.find("p-1") == [VARIED]

    def test_a_trace_id_is_found_however_old_and_without_its_zeros(self, source):
        assert source.find(VARIED[0].trace_id.upper().lstrip("0")) == [VARIED]
        assert source.find(OLD.trace_id) == [[OLD]]

    def test_a_reused_id_gives_every_match_in_any_letter_case(self, source):
        assert source.find("reused") == source.find("REUSED") == [[span] for span in REUSED]

    def test_what_is_absent_or_too_old_is_not_found_and_the_window_is_stated(self, source):
        for identifier in ("absent", "f" * 32, "old", '" || true || "', "reuse.", "\udcff"):
            assert source.find(identifier) == []
        assert "--lookback" in source.scope()

    def test_the_start_of_a_request_id_is_completed(self, source):
        assert source.complete(["A.B+C|D=", "absent"]) == ["a.b+c|d=/@:"]
        assert len(source.complete(["failed-1"])) == 10
        assert source.complete(["ailed-12"]) == []

    def test_text_stays_text(self, source):
        assert source.find("A.B+C|D=/@:") == [[ODD]]
        assert source.failures(Query(ago(3600), ago(0), route=ODD.attributes["http.route"])) == [ODD]

    def test_failures_are_the_newest_ones(self, source):
        assert source.failures(Query(ago(3600), ago(0), limit=20)) == FAILED[:20]
        everything = source.failures(Query(ago(20 * 86400), ago(0), limit=500))
        assert everything == [*FAILED, REUSED[1], ODD, LATER, VARIED[0], OLD]

    def test_failures_are_filtered_and_a_failed_call_is_no_failed_request(self, source):
        for filters in (
            {"failure_class": "dependency"},
            {"dependency": "payments"},
            {"code": "PAYMENTS_DOWN"},
            {"code": "payments_down"},
        ):
            assert source.failures(Query(ago(3600), ago(0), **filters)) == VARIED[:1]
        assert source.failures(Query(ago(3600), ago(0), service="other")) == REUSED[1:]

    def test_a_period_gives_each_trace_once(self, source):
        found = [trace[0].trace_id for trace in source.traces(ago(3600), ago(0))]
        assert len(found) == len(set(found))
        assert {span.trace_id for span in (*FAILED, *_RECOVERED, *VARIED)} <= set(found)
        assert OLD.trace_id not in found


STORY = story()
#: The same with the groups recorded, as errtrace does today.
GROUPED = [
    replace(span, attributes={**span.attributes, names.FAILURE_GROUP: group}) if group else span
    for span in STORY
    for group in [group_id(span)]
]


class GroupContract:
    """A subclass supplies the fixture `source`, holding STORY or GROUPED. The store is held to this too."""

    def query(self, **filters):
        return Query(ago(7200), ago(0), limit=200, **filters)

    def test_groups_are_counted_and_the_new_one_is_marked(self, source):
        found = source.groups(self.query())
        assert [(group.count, sum(group.trend), group.new_in) for group in found.groups] == [
            (12, 12, "2.3.0"),
            (2, 2, "2.3.0"),
            (30, 30, None),
            (60, 60, None),
        ]
        assert (found.partial, list(found.groups[-1].releases)) == (None, ["2.2.0", "2.3.0"])

    def test_one_group_has_its_failures_and_what_they_share(self, source):
        detail = groups.detail(source, self.query(group=group_id(crash("a"))))
        assert [span.attributes[names.REQUEST_ID] for span in detail.recent] == [
            f"crash-{n}" for n in range(12)
        ]
        assert ("route", "/cart") in [(trait.name, trait.value) for trait in detail.shared]
        assert groups.seen(source, detail.recent[0]).startswith("seen 12 times ")

    def test_trouble_with_no_failure_class_is_listed(self, source):
        def listed(**filters):
            found = problems.problems(source, self.query(**filters), wanted=lambda nested: not filters)
            return [
                (each.kind, each.subject.attributes[names.REQUEST_ID], each.work is not None)
                for each in found
                if each.kind != "failed" or each.span.is_job
            ]

        overdue = [("overdue", "slow", True), ("overdue", "hung", False)]
        assert listed() == [("nested", "tool", True), *[("failed", "queued", True)] * 2, *overdue]
        assert listed(dependency="stock") == overdue
        assert (
            listed(dependency="cache")
            == listed(dependency="cache", route="/orders")
            == [("recovered", "hidden", True)]
        )
        assert listed(dependency="payments") == listed(dependency="cache", route="/cart") == []

    def test_a_request_id_gives_its_jobs_in_other_traces_and_a_request_that_never_ended(self, source):
        assert [sum(span.is_job for span in trace) for trace in source.find("queued")] == [1, 1]
        assert [[span.is_overdue_report for span in trace] for trace in source.find("hung")] == [[True]]
