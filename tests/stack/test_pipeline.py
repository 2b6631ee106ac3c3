"""The four incidents, played through real servers. The tests share one run, and the last restarts it.

Each incident has its own copy of the example service, so they play at once and any alert has one cause.
"""

import itertools
import json
import math
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.monitoring.shipped import promql, targets
from tests.stack.pipeline import MINUTE, Pipeline, Reviews
from tests.stack.servers import jaeger_spans, queued
from tests.support.cli import invoke
from tests.support.programs import eventually

#: By job: the failures of its incident, and the one notification that it must cause.
INCIDENTS = {
    "validation": (["validation"], ("ErrtraceValidationSpike", "ticket", "client-tickets")),
    "denial": (["authentication", "authorization"], ("ErrtraceDenialSpike", "ticket", "security-tickets")),
    "conflict": (["conflict"], ("ErrtraceConflictSpike", "ticket", "product-tickets")),
    "outage": (["dependency"], ("ErrtraceDependencyOutage", "page", "dependency-pager")),
}
#: Every service lives with one validation error in seven requests.
USUAL = ["none"] * 6 + ["validation"]
#: The panels that nothing here gives a reason to leave zero. test_panels.py has figures for some.
AT_ZERO = re.compile("Dropped spans|Faults in errtrace|Overdue.*|Jobs.*|Failed jobs")


def play(reviews, failures, began, ended):
    """Five requests a second, and for the incident as many failures again. At most five minutes."""
    usual, failures = itertools.cycle(USUAL), itertools.cycle(failures)
    deadline = time.monotonic() + 300
    while not ended.is_set() and (now := time.monotonic()) < deadline:
        if began.is_set():
            reviews.send(next(failures))
        reviews.send(next(usual))
        ended.wait(now + 0.2 - time.monotonic())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with Pipeline(tmp_path_factory.mktemp("pipeline")) as run:
        run.start()
        run.reviews = {job: Reviews(run.service(job)) for job in INCIDENTS}
        mishaps = run.service("mishaps", Path(__file__).parent, "mishaps:app")
        run.started = time.time()
        began, ended = threading.Event(), threading.Event()
        with ThreadPoolExecutor(len(INCIDENTS)) as pool:
            players = [
                pool.submit(play, run.reviews[job], INCIDENTS[job][0], began, ended) for job in INCIDENTS
            ]
            try:
                time.sleep(60 * MINUTE)
                run.heard_before = list(run.heard)
                began.set()
                mishaps.get("/background")
                # Past the longest `for` of any alert, so that a wrong one has had its chance.
                for _ in range(2):
                    mishaps.get("/bug")
                    mishaps.get("/unknown_outcome")
                    time.sleep(10 * MINUTE)
                deadline = time.monotonic() + 20 * MINUTE
                while (
                    len({alerts[0]["job"] for _, alerts in run.heard} & INCIDENTS.keys()) < 4
                    and time.monotonic() < deadline
                ):
                    time.sleep(0.5)
                run.heard_during, run.ended = list(run.heard), time.time()
            finally:
                ended.set()
        for player in players:
            player.result()
        yield run


def test_an_hour_of_usual_traffic_wakes_nobody(run):
    assert run.heard_before == []


def test_each_incident_sends_its_own_alert_and_no_other(run):
    heard = {
        (alert["job"], (alert["alertname"], alert["severity"], receiver))
        for receiver, alerts in run.heard_during
        for alert in alerts
        if alert["job"] != "mishaps"
    }
    assert heard == {(job, notification) for job, (_, notification) in INCIDENTS.items()}


def test_the_outage_names_its_dependency_and_had_an_echo_to_inhibit(run):
    firing = run.prometheus(
        "query", query='ALERTS{job="outage", alertstate="firing", severity="page"}', time=run.ended
    )
    assert {
        (one["metric"]["alertname"], one["metric"].get("errtrace_dependency_name"))
        for one in firing["result"]
    } == {
        ("ErrtraceDependencyOutage", "moderation"),
        ("ErrtraceDependencyBurnRate", "moderation"),
    }


def panel_query(run, target, job=".+"):
    return promql(target, job=job, step_seconds=MINUTE, range_seconds=math.ceil(run.ended - run.started) + 5)


def values(run, target, job=".+"):
    query = panel_query(run, target, job)
    if target["instant"]:
        return [
            float(one["value"][1]) for one in run.prometheus("query", query=query, time=run.ended)["result"]
        ]
    found = run.prometheus("query_range", query=query, start=run.started, end=run.ended, step=MINUTE)
    return [float(value) for one in found["result"] for _, value in one["values"]]


def test_every_query_of_every_panel_returns_data(run):
    wrong = []
    for title, target in targets("prometheus"):
        found = values(run, target)
        assert found and all(map(math.isfinite, found)), title
        # More than the zero that a panel falls back on.
        if any(found) == bool(AT_ZERO.fullmatch(title)):
            wrong.append(title)
    assert wrong == []


def test_each_incident_fills_its_own_row_and_no_other(run):
    rows = {"denial": "Denials", "conflict": "Conflicts", "outage": "Dependency outages"}
    queries = dict(targets("prometheus"))
    for job, (owner, row) in itertools.product(INCIDENTS, rows.items()):
        for panel in ("share of requests", "rate by route", "top codes"):
            assert (max(values(run, queries[f"{row}: {panel}"], job)) > 0) == (job == owner), (
                job,
                row,
                panel,
            )


def assert_counted(run):
    def counted(metric):
        query = f'sum by (job, errtrace_failure_class) ({metric}{{job!="mishaps"}}) > 0'
        found = run.prometheus("query", query=query)["result"]
        return {
            (one["metric"]["job"], one["metric"]["errtrace_failure_class"]): int(one["value"][1])
            for one in found
        }

    sent = {
        (job, kind): count for job, reviews in run.reviews.items() for kind, count in reviews.counts.items()
    }
    failed = {key: count for key, count in sent.items() if key[1] != "none"}
    deadline = time.monotonic() + 60
    while (found := (counted("errtrace_requests_total"), counted("errtrace_failures_total"))) != (
        sent,
        failed,
    ):
        assert time.monotonic() < deadline, (found, sent)
        time.sleep(0.5)


def test_counts_equal_the_requests_sent(run):
    assert_counted(run)


def stored_requests(run, job, awaited):
    """(request ID, class) of each SERVER span in Jaeger, once the awaited IDs are among them."""

    def stored():
        time.sleep(0.5)
        spans = [span["attributes"] for span in jaeger_spans(run.jaeger_url, job) if span.get("kind") == 2]
        found = [(span["errtrace.request_id"], span.get("errtrace.failure.class")) for span in spans]
        return dict(found).keys() >= set(awaited) and found

    return eventually(stored, 90, f"the failed requests of {job}")


def show(run, request_id):
    result = invoke("show", request_id, "--json", "--jaeger", run.jaeger_url)
    assert result.exit_code == 0, result.output
    return json.dumps(json.loads(result.stdout))


def test_every_failed_request_is_found_by_id_and_few_of_the_rest_are_kept(run):
    for job, reviews in run.reviews.items():
        found = stored_requests(run, job, reviews.failures)
        assert sorted(pair for pair in found if pair[1]) == sorted(reviews.failures.items())
        assert 0 < len(found) - len(reviews.failures) < 0.15 * reviews.counts["none"]
        request_id = next(
            name for name, kind in reversed(reviews.failures.items()) if kind in INCIDENTS[job][0]
        )
        assert f'"{reviews.failures[request_id]}"' in show(run, request_id)


def test_exemplars_lead_to_stored_traces(run):
    query = panel_query(run, dict(targets("prometheus"))["Conflicts: rate by route"])
    found = run.prometheus("query_exemplars", query=query, start=run.started, end=run.ended)
    linked = {exemplar["labels"]["trace_id"] for series in found for exemplar in series["exemplars"]}
    assert linked
    assert linked <= {span["traceId"] for span in jaeger_spans(run.jaeger_url, "conflict")}


def test_what_was_queued_survives_a_restart_of_the_backends_and_a_crash_of_the_collector(run):
    run.backends.close()
    sent = [run.reviews["conflict"].send("conflict") for _ in range(25)]

    def on_disk():
        queue = queued(run.folder)
        return all(request_id.encode() in queue for request_id in sent)

    eventually(on_disk, 60, "the queue")
    # The bytes show a moment before their transaction commits.
    time.sleep(2)
    run.collector.kill()
    run.collector.wait()
    run.start_collector()
    run.start_backends()
    assert dict(stored_requests(run, "conflict", sent)).items() >= dict.fromkeys(sent, "conflict").items()
    assert_counted(run)
