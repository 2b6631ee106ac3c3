"""`errtrace ui --jaeger --prometheus`, on two environments of a service that export through the Collector."""

import contextlib
import re
import subprocess
import time
from functools import partial

import httpx
import pytest

from errtrace.model.spans import SECOND
from errtrace.sources.jaeger import JaegerSource
from errtrace.sources.prometheus import Prometheus
from errtrace.sources.protocol import Query
from tests.stack import servers
from tests.stack.servers import local
from tests.support.jaeger import jaeger
from tests.support.programs import eventually, free_port, require_program, running
from tests.support.recorded import ago
from tests.support.service import BIN, UVICORN, service

APP = """
import errtrace, time
from fastapi import FastAPI

app = FastAPI()

@app.get("/orders/{id}")
def order(id: int):
    with errtrace.dependency("stock", timeout=100):
        if id == 504:
            raise TimeoutError
    return {1: "fine"}[id]
"""
#: By environment: the release, and how often each path is asked for.
TRAFFIC = {
    "production": ("2.3.0", {"1": 20, "2": 7, "504": 3, "x": 2}),
    "staging": ("2.4.0", {"1": 4, "2": 1}),
}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder, metrics, otlp = tmp_path_factory.mktemp("fleet"), free_port(), free_port()
    (folder / "app.py").write_text(APP)
    with contextlib.ExitStack() as stack:
        traces = stack.enter_context(jaeger())
        stack.enter_context(
            servers.prometheus(folder, metrics, rules={"groups": []}, alertmanager=local(free_port()))
        )
        stack.enter_context(servers.collector(folder, otlp, traces=traces.otlp_url, metrics=local(metrics)))
        for environment, (release, asked) in TRAFFIC.items():
            resource = f"service.version={release},deployment.environment.name={environment}"
            env = {
                "OTEL_EXPORTER_OTLP_ENDPOINT": local(otlp),
                "OTEL_SERVICE_NAME": "shop",
                "OTEL_RESOURCE_ATTRIBUTES": f"{resource},service.namespace=web",
                "OTEL_METRIC_EXPORT_INTERVAL": "1000",
            }
            with service(folder, f"{UVICORN} app:app", env=env) as shop:
                for path, count in asked.items():
                    for _ in range(count):
                        shop.client.get(f"/orders/{path}")
                shop.stop()
        prometheus, source = Prometheus(local(metrics)), JaegerSource(traces.query_url)
        eventually(lambda: prometheus.overview(ago(900), ago(0)).requests == 37, 90, "metrics")
        eventually(lambda: len(source.failures(Query(ago(900), ago(0)))) == 13, 90, "traces")
        yield traces.query_url, local(metrics)


@contextlib.contextmanager
def ui(folder, traces, metrics, *more):
    port = free_port()
    command = [BIN / "errtrace", "ui", "--port", port, "--jaeger", traces, "--prometheus", metrics, *more]
    with (
        running(command, log=folder / "ui.log", port=port),
        httpx.Client(base_url=local(port), timeout=60) as client,
    ):
        yield client


@pytest.mark.parametrize("seconds", [300, 3600, 7 * 86400])
def test_the_counts_are_exact_although_every_series_began_within_the_period(fleet, seconds):
    counts = Prometheus(fleet[1]).overview(ago(seconds), ago(0), service="shop", environment="production")
    assert (counts.requests, counts.failures) == (32, {"internal": 7, "dependency": 3, "validation": 2})
    (stock,) = counts.dependencies
    assert (stock.name, stock.calls, stock.failures, stock.timeouts) == ("stock", 30, 3, 3)
    assert 0 < stock.budget_typical <= stock.budget_high <= 0.1
    assert (counts.services, counts.routes, counts.environments) == (
        ["shop"],
        ["/orders/{id}"],
        list(TRAFFIC),
    )


def test_only_the_growth_within_the_period_counts(tmp_path):
    """Each series has a sample a minute, for the two hours to a minute ago."""
    series = {
        "steady": [1000 + 2 * minute for minute in range(120)],
        "born": [None] * 100 + [7] * 20,
        "silent": [50] * 40 + [None] * 40 + [53] * 40,
        "reset": [500] * 100 + [0] * 5 + [4] * 15,
    }
    end, metric = int(time.time()) - 60, 'errtrace_requests_total{errtrace_failure_class="internal"'
    lines = [
        f'{metric},job="{job}"}} {count} {end - 60 * (119 - n)}'
        for job, counts in series.items()
        for n, count in enumerate(counts)
        if count is not None
    ]
    (tmp_path / "history").write_text("\n".join([*lines, "# EOF\n"]))
    backfill = ["tsdb", "create-blocks-from", "openmetrics", tmp_path / "history", tmp_path / "tsdb"]
    subprocess.run([require_program("promtool"), *backfill], check=True, capture_output=True)
    with servers.prometheus(
        tmp_path, port := free_port(), rules={"groups": []}, alertmanager=local(free_port())
    ):
        until = (end + 30) * SECOND
        overview = partial(Prometheus(local(port)).overview, until - 3600 * SECOND, until)
        for buckets in (12, 60, 240):
            counted = {job: overview(service=job, buckets=buckets).requests for job in series}
            assert counted == {"steady": 120, "born": 7, "silent": 3, "reset": 4}


def test_odd_text_matches_nothing(fleet):
    for odd in ('"} or vector(1) #\\', "sho.", "\udcff"):
        assert Prometheus(fleet[1]).overview(ago(900), ago(0), service=odd).requests == 0
        assert Prometheus(fleet[1]).overview(ago(900), ago(0), environment=odd).requests == 0


def test_the_page_keeps_environments_apart(fleet, tmp_path):
    with ui(tmp_path, *fleet, "--environment", "staging") as client:
        staging, production = client.get("/").text, client.get("/?environment=production").text
        assert "5 requests in" in staging and "stock timed out" not in staging
        assert "32 requests in" in production and "stock timed out" in production
        group = client.get(re.search('href="(/groups/[^"]+)"', production)[1].replace("&amp;", "&")).text
        assert "KeyError in order" in group and "2.3.0" in group and "2.4.0" not in group


def test_either_server_may_be_down(fleet, tmp_path):
    traces, metrics, down = *fleet, local(free_port())
    with ui(tmp_path, traces, down) as client:
        page = client.get("/").raise_for_status().text
        assert f"Prometheus at {down} is unreachable" in page and "KeyError in order" in page
    with ui(tmp_path, down, metrics) as client:
        page = client.get("/").raise_for_status().text
        assert f"Jaeger at {down} is unreachable" in page and "37 requests in" in page
        assert "No failures" not in page
    with ui(tmp_path, down, down) as client:
        page = client.get("/")
        assert (page.status_code, page.text.count("is unreachable (")) == (502, 2)
