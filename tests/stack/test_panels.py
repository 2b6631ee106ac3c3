"""The figures that the dashboards' queries give, in promtool."""

import functools

import pytest

from tests.monitoring.shipped import DASHBOARDS, panels, promql, targets
from tests.stack import promtool
from tests.stack.fleet import Job, Overdue, process, recycled
from tests.stack.situations import HEALTHY, OK, REFUSED

QUERIES = dict(targets("prometheus"))


@pytest.fixture
def check(tmp_path):
    return functools.partial(promtool.check, tmp_path)


def query(target, **chosen):
    return promql(target, job="shop", step_seconds=60, range_seconds=1200, **chosen)


@pytest.mark.parametrize("traffic", [HEALTHY, {}], ids=["healthy", "idle"])
def test_no_panel_is_empty_or_not_a_number_without_failures(check, traffic):
    # NaN fails every comparison.
    usable = [(30, f"group(({query(target)}) >= 0)", {"{}": 1}) for _, target in targets("prometheus")]
    check(process((30, traffic)), usable)


@pytest.mark.parametrize(
    ("board", "title", "expected"),
    [
        ("overview", "Requests", 2000),
        ("overview", "Share of requests in the time range", 0.25),
        ("overview", "Error-budget burn rate", 50),
        ("overview", "Budget spent in the time range", 50 * 20 / (30 * 1440)),
        ("overview", "Us", 0),
        ("overview", "A dependency", 0.05),
        ("overview", "The callers", 0.2),
        ("overview", "Error budget left, of 30 days", -49),
        ("overview", "Failure share by route", 0.05),
        ("dependencies", "Availability in the time range", 0.9),
        ("dependencies", "Top failures", 200),
        ("dependencies", "Calls", 90 / 60),
        ("dependencies", "Calls past 80% of their budget", 0.3),
    ],
)
def test_a_panel_shows_the_right_figure_even_for_a_burst_that_began_its_series(check, board, title, expected):
    usual = {"none": 75, "validation": 20, "dependency": 5, OK: 90, ("db", 0.5): 70, ("db", 0.9): 30}
    series = process((27, usual), (1, usual | {REFUSED: 200}), (2, usual))
    (target,) = next(
        panel["targets"] for panel in panels(DASHBOARDS[f"errtrace-{board}"]) if panel["title"] == title
    )
    check(series, [(30, f"abs(sum({query(target)}) - {expected}) < bool 1e-6", {"{}": 1})])


def shows(title, value, minute=30, **chosen):
    return minute, f"sum({query(QUERIES[title], **chosen)})", {"{}": value}


def test_a_first_count_is_added_once_to_what_follows_it(check):
    series = process((12, {}), (1, {REFUSED: 7}), (6, {}), (1, {REFUSED: 100}), (10, {}))
    check(series, [shows("Top failures", 7, 18), shows("Top failures", 107)], rules=None)


@pytest.mark.parametrize("life", [1, 2, 3, 30])
def test_counts_and_rates_are_exact_however_short_a_process_lives(check, life):
    events = {"none": 90, "internal": 30, Overdue(): 6, Job("internal"): 3, Job("internal", False): 9}
    expected = {"Requests": 2400, "Top routes": 600, "Request rate": 2, "Overdue": 30, "Failed jobs": 15}
    expected |= {"Overdue requests: top routes": 120, "Jobs: top final failures": 60}
    expected |= {"Jobs: attempts by class": 0.2, "Jobs: final failures": 0.05}
    expected |= {"Overdue requests: rate by dependency": 0.1}
    series = recycled(events, life=life, start=0, end=30)
    check(series, [shows(*pair) for pair in expected.items()], rules=None)


def test_a_restart_under_one_instance_name_is_counted_nearly(check):
    series = [{**one, "values": f"{one['values']} {one['values']}"} for one in process((15, HEALTHY))]
    check(series, [(30, f"abs({query(QUERIES['Requests'])} / (19 * 600) - 1) < bool 0.05", {"{}": 1})])


def test_all_takes_in_series_without_an_instance_or_an_environment(check):
    series = process((30, {"none": 10}), name="") + process((30, {"none": 1}), environment="staging")
    check(series, [shows("Requests", 220), shows("Requests", 20, environment="staging")], rules=None)


def test_latency_tells_successes_from_failures(check):
    name = 'http_server_request_duration_seconds_bucket{{job="shop",http_response_status_code="{}",le="{}"}}'
    counts = {(200, 1): 9, (200, 2): 9, (200, "+Inf"): 9, (504, 1): 0, (504, 2): 5, (504, "+Inf"): 5}
    series = [{"series": name.format(*key), "values": f"0+{n}x30"} for key, n in counts.items()]
    shown = f"round(100 * ({query(QUERIES['Latency of successes and failures, 95th percentile'])}))"
    check(series, [(30, shown, {'{outcome="successes"}': 95, '{outcome="5xx"}': 195})], rules=None)


def test_a_release_is_marked_once_and_a_restart_is_not(check):
    series = []
    for name, start, version in (("a", 0, "1.0"), ("b", 10, "1.0"), ("c", 20, "1.1"), ("d", 22, "1.1")):
        labels = f'job="shop",instance="{name}",service_version="{version}"'
        series += process((10, {}), name=name, start=start)
        series.append({"series": f"target_info{{{labels}}}", "values": "_ " * (start + 1) + "1x9"})
    (releases,) = DASHBOARDS["errtrace-overview"]["annotations"]["list"]
    marks = {11: {}, 21: {'{job="shop",service_version="1.1"}': 1}, 22: {}, 23: {}}
    check(series, [(minute, query(releases), found) for minute, found in marks.items()], rules=None)
