"""The Collector, Prometheus and Alertmanager on loopback, each run from its file in collectors/.

Only addresses, folders and waits are changed.
"""

import contextlib
import json

import httpx

from tests.monitoring.loopback import serving
from tests.monitoring.shipped import COLLECTORS, config
from tests.support.programs import eventually, free_port, require_program, running


def local(port):
    return f"http://127.0.0.1:{port}"


def _written(path, document):
    # JSON is YAML.
    path.write_text(json.dumps(document))
    return path


def collector(folder, port, *, traces, metrics, sample_percent=5, overlays=(), changes=None):
    """Take OTLP/HTTP on `port`. The queue is in `folder`, where the next run finds it."""
    protocols = {"http": {"endpoint": f"127.0.0.1:{port}"}, "grpc": {"endpoint": f"127.0.0.1:{free_port()}"}}
    own = {"pull": {"exporter": {"prometheus": {"host": "127.0.0.1", "port": free_port()}}}}
    addresses = {
        "receivers": {"otlp": {"protocols": protocols}},
        "service": {"telemetry": {"metrics": {"readers": [own]}}},
    }
    files = [
        COLLECTORS / "collector.yaml",
        *overlays,
        _written(folder / "addresses.yaml", addresses | (changes or {})),
    ]
    return running(
        [require_program("otelcol-errtrace"), *(f"--config={file}" for file in files)],
        log=folder / "collector.log",
        port=port,
        env={
            "TRACES_URL": traces,
            "METRICS_URL": f"{metrics}/api/v1/write",
            "QUEUE_DIR": str(folder / "queue"),
            "SAMPLE_PERCENT": str(sample_percent),
        },
    )


def queued(folder):
    """The bytes of the Collector's queue, in which a span's strings stand as they are."""
    return b"".join(file.read_bytes() for file in (folder / "queue").glob("exporter_*"))


@contextlib.contextmanager
def prometheus(folder, port, *, rules, alertmanager, scrapes=()):
    settings = config("prometheus.yaml") | {"scrape_configs": list(scrapes)}
    settings["alerting"]["alertmanagers"][0]["static_configs"] = [
        {"targets": [alertmanager.removeprefix("http://")]}
    ]
    _written(folder / settings["rule_files"][0], rules)
    # The compose file's flags, so that one which it lacks is missed here too.
    flags = config("compose.yaml")["services"]["prometheus"]["command"]
    command = [
        require_program("prometheus"),
        *(flag for flag in flags if "enable" in flag),
        f"--config.file={_written(folder / 'prometheus.yaml', settings)}",
        f"--storage.tsdb.path={folder / 'tsdb'}",
        f"--web.listen-address=127.0.0.1:{port}",
        "--rules.alert.resend-delay=2s",
    ]
    with running(command, log=folder / "prometheus.log", port=port):
        eventually(lambda: httpx.get(f"{local(port)}/-/ready", timeout=30).is_success, 60, "Prometheus")
        yield


@contextlib.contextmanager
def alertmanager(folder):
    """Yield its address, and a growing list of (receiver, alerts): one for each notification."""
    program, port, heard = require_program("prometheus-alertmanager"), free_port(), []

    def webhook(request, body):
        if firing := [alert["labels"] for alert in body["alerts"] if alert["status"] == "firing"]:
            heard.append((body["receiver"], firing))
        return 200, {}

    with serving(webhook) as url:
        settings = config("alertmanager.yaml")
        settings["route"] |= {"group_wait": "2s", "group_interval": "1s"}
        for receiver in settings["receivers"]:
            receiver["webhook_configs"] = [{"url": url}]
        command = [
            program,
            f"--config.file={_written(folder / 'alertmanager.yaml', settings)}",
            f"--storage.path={folder / 'alertmanager'}",
            f"--web.listen-address=127.0.0.1:{port}",
            "--cluster.listen-address=",
        ]
        with running(command, log=folder / "alertmanager.log", port=port):
            yield local(port), heard


def jaeger_spans(query_url, service):
    """Every span that Jaeger holds of one service, with its attributes as a plain dictionary."""
    query = {
        "query.service_name": service,
        "query.start_time_min": "2020-01-01T00:00:00Z",
        "query.start_time_max": "2100-01-01T00:00:00Z",
        "query.search_depth": 100_000,
        "query.num_traces": 100_000,
    }
    response = httpx.get(f"{query_url}/api/v3/traces", params=query, timeout=60)
    if response.status_code == 404:
        return []
    return [
        span
        | {
            "attributes": {
                pair["key"]: next(iter(pair["value"].values())) for pair in span.get("attributes", [])
            }
        }
        for resource in response.raise_for_status().json()["result"].get("resourceSpans", [])
        for scope in resource["scopeSpans"]
        for span in scope["spans"]
    ]
