"""One real service, in one Prometheus by both ways: scraped, and through the shipped Collector."""

import time

import httpx
import pytest

from errtrace.monitoring.alerts import Policy, rule_file
from tests.monitoring.shipped import promql, targets
from tests.stack import servers
from tests.stack.servers import local
from tests.support.programs import eventually, free_port
from tests.support.service import GUNICORN, service

pytest.importorskip("prometheus_client")

APP = """
import contextlib, logging, time, errtrace, flask, requests
app = flask.Flask("shop")
app.logger.setLevel(logging.CRITICAL)

@app.get("/items/<int:number>")
def item(number):
    return str(1 // number)

@app.get("/call")
def call():
    return requests.get(flask.request.host_url + "items/1", timeout=30).text

@app.get("/slow")
def slow():
    time.sleep(2)
    return "late"

@app.get("/export")
def export():
    with contextlib.suppress(KeyError), errtrace.job("export"):
        {}["rows"]
    return "queued"
"""
#: The seconds in a minute of the rules.
MINUTE = 1
both_ways = pytest.mark.parametrize("job", ["scraped", "pushed"])


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """A client of the service, which is past its first half hour, and a function that asks Prometheus."""
    folder, port, otlp, metrics = tmp_path_factory.mktemp("scraping"), free_port(), free_port(), free_port()
    (folder / "shop.py").write_text(APP)
    (folder / "errtrace.toml").write_text('service = "pushed"\n[routes."/slow"]\noverdue_after = "200ms"')
    env = {
        "ERRTRACE_METRICS_ADDRESS": f"127.0.0.1:{metrics}",
        "OTEL_EXPORTER_OTLP_ENDPOINT": local(otlp),
        "OTEL_METRIC_EXPORT_INTERVAL": "400",
        "OTEL_RESOURCE_ATTRIBUTES": "deployment.environment.name=production,service.version=2.3.0",
        "TMPDIR": str(folder),
    }
    scrape = {
        "job_name": "scraped",
        "scrape_interval": "400ms",
        "static_configs": [{"targets": [f"127.0.0.1:{metrics}"]}],
    }
    rules = rule_file(Policy(minute_ms=MINUTE * 1000))

    def ask(query):
        response = httpx.post(f"{local(port)}/api/v1/query", data={"query": query}, timeout=60)
        return response.raise_for_status().json()["data"]["result"]

    with (
        servers.prometheus(folder, port, rules=rules, alertmanager=local(free_port()), scrapes=[scrape]),
        servers.collector(folder, otlp, traces=local(free_port()), metrics=local(port), sample_percent=0),
        service(folder, f"{GUNICORN} --threads 3 shop:app", env=env) as running,
    ):
        client = running.client
        client.get("/call")
        settled = f"job:errtrace_requests:increase5m offset {31 * MINUTE}s"
        eventually(lambda: len(ask(settled)) == 2, 120, "half an hour of both")
        for path in ("/export", "/slow", *["/items/0"] * 20):
            client.get(path)
        # Long enough for a page, at a pace that a loaded machine keeps up.
        for _ in range(8 * MINUTE):
            for _ in range(5):
                client.get("/items/0")
            time.sleep(1)
        yield ask


def value(ask, query):
    return sum(float(each["value"][1]) for each in ask(query))


@both_ways
def test_routes_are_counted_under_their_environment(shop, job):
    labels = f'job="{job}", deployment_environment_name="production"'
    query = f'errtrace_route_requests_total{{{labels}, http_route=~"/items/.+", http_request_method="GET"}}'
    eventually(lambda: value(shop, query) == 61, what="the last requests")
    assert shop(f'target_info{{{labels}, service_version="2.3.0"}}')


def test_both_ways_give_the_same_series(shop):
    def series(job):
        found = shop(f'{{job="{job}", __name__=~"errtrace_.+|http_server_.+"}}')
        return {
            frozenset((each["metric"] | {"job": "", "instance": ""}).items()): round(
                float(each["value"][1]), 6
            )
            for each in found
        }

    eventually(lambda: series("scraped") == series("pushed"), what="the same series")
    assert len({dict(labels)["__name__"] for labels in series("scraped")}) >= 12


@both_ways
@pytest.mark.parametrize(
    ("alert", "labels"),
    [
        ("ErrtraceInternalBurnRate", 'severity="page"'),
        ("ErrtraceInternalNewFailure", 'errtrace_failure_group!=""'),
        ("ErrtraceJobFailures", 'errtrace_job_name="export"'),
    ],
)
def test_alerts_fire(shop, job, alert, labels):
    labels += f', job="{job}", deployment_environment_name="production", alertstate="firing"'
    eventually(lambda: shop(f'last_over_time(ALERTS{{alertname="{alert}", {labels}}}[10m])'), what=alert)


@both_ways
def test_the_first_overdue_request_and_failed_job_are_not_lost(shop, job):
    for rule in ("job_dependency:errtrace_overdue:increase5m", "job_name:errtrace_jobs_failed:increase1h"):
        assert value(shop, f'max_over_time({rule}{{job="{job}"}}[10m])') == 1
    for title, label, expected in (
        ("Overdue requests: top routes", "http_route", "/slow"),
        ("Jobs: top final failures", "errtrace_job_name", "export"),
    ):
        target = dict(targets("prometheus"))[title]
        (row,) = shop(promql(target, job=job, step_seconds=600, range_seconds=600, environment="production"))
        assert (row["metric"][label], row["value"][1]) == (expected, "1")
