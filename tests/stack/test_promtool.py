"""Every alert both ways: each case names all that may fire, so it is a quiet case for the others."""

import functools
import subprocess

import pytest

from tests.monitoring.shipped import ALERTS, COLLECTORS
from tests.stack import promtool
from tests.stack.fleet import process
from tests.stack.promtool import ever_fired, exactly, firing
from tests.stack.situations import CALM, DOWN, OK, REFUSED, STEADY, TROUBLE
from tests.support.cli import invoke
from tests.support.programs import require_program

SPIKES = {
    "validation": "ValidationSpike",
    "authentication": "DenialSpike",
    "authorization": "DenialSpike",
    "not_found": "NotFoundSpike",
    "conflict": "ConflictSpike",
    "domain": "DomainSpike",
    "rate_limited": "RateLimitSpike",
}
HEALTHY = {"none": 600, OK: 600, ("db", 0.1): 600}


@pytest.fixture
def check(tmp_path):
    return functools.partial(promtool.check, tmp_path)


@pytest.mark.parametrize(
    "arguments",
    [("rules", "--lint-fatal", ALERTS), ("config", "--syntax-only", COLLECTORS / "prometheus.yaml")],
    ids=["rules", "config"],
)
def test_promtool_accepts_the_files(arguments):
    subprocess.run([require_program("promtool"), "check", *arguments], check=True)


PAGES = 'ALERTS{alertstate="firing", severity="page"}'


@pytest.mark.parametrize("name", TROUBLE)
def test_trouble_fires_its_own_alerts_in_time_and_no_page_outlasts_it(check, name):
    case = TROUBLE[name]
    due, end = case.onset + case.within, case.onset + (case.fixed + 20 if case.fixed else case.within)
    pages = [alert for alert in case.alerts if " page" in alert]
    expectations = [
        exactly(case.onset, f"last_over_time({PAGES}[1y])", []),
        exactly(due, 'ALERTS{alertstate="firing"}', case.alerts),
    ]
    if case.fixed:
        expectations += [(case.onset + case.fixed, f"count({PAGES}) >= bool {len(pages)}", {"{}": 1})]
        expectations += [exactly(end, PAGES, [])]
    if not pages:
        expectations += [exactly(end + 10, f"last_over_time({PAGES}[1y])", [])]
    check(case.series, expectations)


@pytest.mark.parametrize("name", CALM)
def test_nobody_hears_of(check, name):
    check(CALM[name], [ever_fired(120)])


@pytest.mark.parametrize("kind", SPIKES)
@pytest.mark.parametrize(
    ("before", "during"),
    [((600, 0), (570, 30)), ((510, 90), (510, 500)), ((510, 90), (300, 300)), ((10, 0), (0, 10))],
    ids=["from zero", "on top of the traffic", "in place of the traffic", "in a small service"],
)
def test_a_spike_opens_its_own_ticket_after_an_hour_of_history(check, kind, before, during):
    usual, spike = ({"none": good, kind: bad} for good, bad in (before, during))
    ticket = f"{SPIKES[kind]} ticket"
    fired = [ticket, "DenialSpike page"] if "Denial" in ticket and not spike["none"] else [ticket]
    check(
        process((60, usual), (40, spike), (10, usual)),
        [ever_fired(60), firing(70, *fired), firing(90, *fired), firing(110), ever_fired(110, *fired)],
    )


def test_a_spike_shows_above_a_level_that_cannot_triple(check):
    series = process((60, {"none": 300, "not_found": 300}), (30, {"none": 300, "not_found": 1500}))
    check(series, [firing(90, "NotFoundSpike ticket")])


def test_a_spike_outlives_a_restart(check):
    spike = {"none": 400, "conflict": 200}
    series = process((60, HEALTHY), (15, spike)) + process((20, spike), name="b", start=75)
    check(series, [firing(minute, "ConflictSpike ticket") for minute in range(70, 95)])


def test_each_service_is_measured_against_itself(check):
    series = process((90, STEADY)) + process((60, HEALTHY), (30, STEADY), job="billing")
    check(series, [(90, 'group by (job) (ALERTS{alertstate="firing"})', {'{job="billing"}': 1})])


def night(kind):
    calls = {REFUSED: 1} if kind == "dependency" else {}
    return process((120, {}), (3, {kind: 1, **calls}), (2, {"none": 1, OK: 1}), (55, {}))


QUIET = {
    "a steady 15% of validation errors": process((180, STEADY)),
    "the same when traffic grows tenfold": process((90, STEADY), (90, {"none": 5100, "validation": 900})),
    "the same after an idle night": process((100, {}), (80, STEADY)),
    "the same after a night of a few good requests": process((100, {"none": 1}), (80, STEADY)),
    "a scanner that stays when users leave": process(
        (90, {"none": 900, "not_found": 30}), (90, {"none": 30, "not_found": 30})
    ),
    "one bad minute": process((90, HEALTHY), (1, {"none": 600, "validation": 600}), (89, HEALTHY)),
    **{
        f"three {kind} errors in five requests at night": night(kind)
        for kind in (*SPIKES, "dependency", "internal")
    },
    "client disconnects": process(
        (90, HEALTHY), (90, {"none": 100, "cancelled": 500, OK: 100, ("db", "cancelled", ""): 500})
    ),
    "restarts": [
        one for n in range(9) for one in process((17, STEADY | {OK: 600}), name=f"p{n}", start=n * 20)
    ],
    "a restart that keeps the instance's name": [
        {**old, "values": f"{old['values']} {old['values']}"} for old in process((90, STEADY))
    ],
    "errors within the objective": process(
        (180, {"none": 9990, "internal": 5, "dependency": 5, OK: 9995, REFUSED: 5})
    ),
    "a dependency's ordinary answers": process(
        (
            180,
            {
                "none": 600,
                OK: 100,
                ("db", "not_found", "status"): 300,
                ("db", "conflict", "status"): 200,
                ("db", "authentication", "status"): 30,
            },
        )
    ),
    "calls at 70% of their budget": process((180, {"none": 600, OK: 600, ("db", 0.7): 590, ("db", 0.9): 10})),
}


@pytest.mark.parametrize("case", QUIET)
def test_nothing_fires_on(check, case):
    check(QUIET[case], [ever_fired(180)])


@pytest.mark.parametrize("kind", ["dependency", "internal"])
def test_a_fast_burn_pages_under_its_own_name_until_it_ends(check, kind):
    page, ticket = (f"{kind.title()}BurnRate {severity}" for severity in ("page", "ticket"))
    series = process((120, HEALTHY), (10, {"none": 450, kind: 150}), (20, HEALTHY))
    check(series, [ever_fired(120), firing(128, page), firing(141, ticket), ever_fired(150, page, ticket)])


@pytest.mark.parametrize("kind", ["dependency", "internal"])
@pytest.mark.parametrize(("bad", "severities"), [(8, ["page", "ticket"]), (4, ["ticket"]), (1.5, ["ticket"])])
def test_a_slower_burn_is_as_urgent_as_its_rate(check, kind, bad, severities):
    series = process((120, {"none": 1000 - bad, kind: bad}))
    check(series, [ever_fired(120, *(f"{kind.title()}BurnRate {severity}" for severity in severities))])


@pytest.mark.parametrize(
    ("calls", "alert"),
    [
        ({REFUSED: 600}, "DependencyOutage ticket"),
        ({OK: 540, ("db", "dependency", "timeout"): 60}, "DependencyTimeouts ticket"),
        ({OK: 540, ("db", "rate_limited", "status"): 60}, "DependencyThrottling ticket"),
        ({("db", "authentication", "status"): 600}, "DependencyCredentialsRejected ticket"),
        ({("db", "authorization", "status"): 600}, "DependencyCredentialsRejected ticket"),
        ({OK: 600, ("db", 0.1): 500, ("db", 0.9): 100}, "DependencyBudgetNearlyUsed ticket"),
    ],
)
def test_trouble_with_a_dependency_names_it_even_behind_a_fallback(check, calls, alert):
    busier = {"none": 600, ("cache", "none", ""): 60_000}
    series = process((20, HEALTHY | busier), (15, calls | busier), (15, HEALTHY | busier))
    named = (30, "group by (errtrace_dependency_name) (ALERTS)", {'{errtrace_dependency_name="db"}': 1})
    check(series, [ever_fired(20), firing(30, alert), named, firing(48), ever_fired(50, alert)])


@pytest.mark.parametrize(("history", "bad"), [(5, 600), (70, 600), (70, 300)])
def test_an_outage_fires_before_its_echoes_and_outlasts_them(check, history, bad):
    calls = {OK: 600 - bad, ("db", "dependency", "timeout"): bad, ("db", 1.0): bad}
    series = process((history, HEALTHY), (20, {"none": 600 - bad, "dependency": bad, **calls}), (30, HEALTHY))
    # The ticket for the spent budget is meant to outlive the outage.
    echoes = 'ALERTS{alertstate="firing"} unless ALERTS{alertname=~".+BurnRate", severity="ticket"}'
    alone = f'({echoes}) unless on () ALERTS{{alertstate="firing", alertname=~".+Outage", severity="page"}}'
    fired = ["Outage page", "Outage ticket", "BurnRate page", "BurnRate ticket", "Timeouts ticket"]
    fired.append("BudgetNearlyUsed ticket")
    end = history + 50
    check(
        series,
        [
            (end, f"last_over_time(({alone})[1h:30s])", {}),
            ever_fired(end, *(f"Dependency{name}" for name in fired)),
        ],
        every="30s",
    )


def test_an_outage_that_fits_in_one_export_is_seen(check):
    series = process((20, {"none": 5, OK: 5}), (1, {"dependency": 50, REFUSED: 50}), (10, {"none": 5}))
    check(series, [firing(23, "DependencyOutage page")])


@pytest.mark.parametrize("minutes", [4, 7, 90])
@pytest.mark.parametrize("began", [0, 41], ids=["before it", "within it"])
def test_a_gap_in_the_pipeline_does_not_replay_an_old_outage(check, began, minutes):
    series = process((began, HEALTHY), (2, DOWN | {"internal": 600}), (150, HEALTHY), gap=(41, 41 + minutes))
    back = 41 + minutes
    pages = f"last_over_time({PAGES}[20m]) unless last_over_time(ALERTS{{kind='silence'}}[20m])"
    check(series, [exactly(back + 19, pages, [])])


def test_a_service_that_stops_reporting_pages_once_and_until_it_is_back(check):
    series = (
        process((30, STEADY)) + process((30, STEADY), name="b") + process((20, STEADY), name="c", start=60)
    )
    once = (50, "count(ALERTS)", {"{}": 1})
    check(series, [ever_fired(38), firing(42, "ServiceSilent page"), once, firing(62)])


def test_the_objective_and_the_jobs_can_be_chosen(check, tmp_path):
    rules = tmp_path / "rules.yaml"
    rules.write_text(invoke("alerts", "--objective", "99", "--job", "shop|pay").stdout)
    traffic = {"shop": 5, "pay": 200, "other": 200}
    series = [
        one for job, bad in traffic.items() for one in process((30, {"none": 1000, "internal": bad}), job=job)
    ]
    check(series, [(30, "group by (job) (ALERTS)", {'{job="pay"}': 1})], rules=rules)


def test_an_alert_says_what_happened_and_where_to_look(check):
    annotations = {
        "summary": "db is down for shop/api in eu",
        "description": "100% of the last five minutes' calls got no answer or a server error."
        " Most failures: /items",
        "dashboard_url": "http://localhost:3000/d/errtrace-dependencies?var-job=shop%2Fapi"
        "&var-environment=eu&var-dependency=db",
        "runbook_url": "docs/runbooks.md#errtracedependencyoutage",
    }
    labels = {"job": "shop/api", "errtrace_dependency_name": "db", "severity": "page", "kind": "dependency"}
    labels["deployment_environment_name"] = "eu"
    alert = {"eval_time": "4m", "alertname": "ErrtraceDependencyOutage"}
    alert["exp_alerts"] = [{"exp_labels": labels, "exp_annotations": annotations}]
    check(process((10, DOWN), job="shop/api", environment="eu"), [], alerts=[alert])
