"""What reaches a real Prometheus through the shipped Collector, and what the dashboards make of it."""

import math
import sys
import time
from collections import Counter

import httpx
import pytest

from tests.monitoring.shipped import promql, targets
from tests.stack import servers
from tests.stack.servers import local
from tests.stack.test_collector import pairs
from tests.support.programs import eventually, free_port, running

ENVIRONMENT = "deployment_environment_name"
APP = """
import logging
from flask import Flask

app = Flask(__name__)
app.logger.setLevel(logging.CRITICAL)

@app.get("/items/<int:number>")
def item(number):
    return str(1 // (number % 10))
"""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """The Collector's address, and a function that gives the results of a query."""
    folder, port, otlp = tmp_path_factory.mktemp("series"), free_port(), free_port()

    def ask(query):
        response = httpx.post(f"{local(port)}/api/v1/query", data={"query": query}, timeout=60)
        return response.raise_for_status().json()["data"]["result"]

    with (
        servers.prometheus(folder, port, rules={"groups": []}, alertmanager=local(free_port())),
        servers.collector(folder, otlp, traces=local(free_port()), metrics=local(port), sample_percent=0),
    ):
        yield local(otlp), ask


@pytest.mark.parametrize(
    ("job", "resource", "point", "expected"),
    [
        ("new", {"deployment.environment.name": "production"}, {}, "production"),
        ("old", {"deployment.environment": "production"}, {}, "production"),
        ("both", {"deployment.environment.name": "eu", "deployment.environment": "us"}, {}, "eu"),
        ("twice", {"deployment.environment.name": "eu"}, {"deployment.environment.name": "eu"}, "eu"),
        ("spelled", {"deployment.environment.name": "eu"}, {ENVIRONMENT: "eu"}, "eu"),
        ("neither", {}, {}, None),
    ],
)
def test_the_environment_becomes_one_label(stack, job, resource, point, expected):
    otlp, ask = stack
    points = [{"asInt": 1, "timeUnixNano": time.time_ns(), "attributes": pairs(point)}]
    metric = {"name": "any", "sum": {"aggregationTemporality": 2, "isMonotonic": True, "dataPoints": points}}
    batch = {
        "resource": {"attributes": pairs({"service.name": job, **resource})},
        "scopeMetrics": [{"metrics": [metric]}],
    }
    httpx.post(f"{otlp}/v1/metrics", json={"resourceMetrics": [batch]}, timeout=30).raise_for_status()
    (found,) = eventually(lambda: ask(f'any_total{{job="{job}"}}'), what="the series")
    assert found["metric"].get(ENVIRONMENT) == expected


@pytest.mark.parametrize(
    ("job", "export_ms", "flags"),
    [("often", 300, []), ("at-exit", 60_000, []), ("preloaded", 300, ["--preload"])],
)
def test_counts_are_right_when_gunicorn_recycles_its_workers(stack, tmp_path, job, export_ms, flags):
    pytest.importorskip("gunicorn")
    (otlp, ask), port, began = stack, free_port(), time.time()
    (tmp_path / "shop.py").write_text(APP)
    env = {
        "OTEL_EXPORTER_OTLP_ENDPOINT": otlp,
        "OTEL_METRIC_EXPORT_INTERVAL": str(export_ms),
        "OTEL_RESOURCE_ATTRIBUTES": "deployment.environment=production,service.version=2.3.0",
    }
    command = [sys.executable, "-m", "errtrace", "run", "--service", job, "--", sys.executable, "-m"]
    command += [
        "gunicorn",
        "shop:app",
        f"--bind=127.0.0.1:{port}",
        "--workers=2",
        "--max-requests=100",
        *flags,
    ]
    statuses = Counter()
    with (
        running(command, log=tmp_path / "log", port=port, env=env, cwd=tmp_path),
        httpx.Client(base_url=local(port), timeout=60) as client,
    ):
        for number in range(650):
            statuses[client.get(f"/items/{number}").status_code] += 1
            time.sleep(0.004)
    assert statuses == {200: 585, 500: 65}

    def shown(title):
        seconds = math.ceil(time.time() - began) + 5
        target = dict(targets("prometheus"))[title]
        query = promql(target, job=job, step_seconds=seconds, range_seconds=seconds, environment="production")
        return sum(float(one["value"][1]) for one in ask(query))

    eventually(lambda: shown("Requests") >= 650, what="the last export")
    assert (shown("Requests"), shown("Top routes")) == (650, 65)
    assert shown("Latency of successes and failures, 95th percentile") > 0
    assert len(ask(f'group by (instance) (errtrace_requests_total{{job="{job}"}} > 0)')) >= 7
    assert ask(f'target_info{{job="{job}", service_version="2.3.0", {ENVIRONMENT}="production"}}')
