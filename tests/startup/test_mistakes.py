"""A wrong setting stops the first process and no other. A standard variable stops none."""

import json
import sys

import pytest

from tests.startup.test_ways_in import run
from tests.support.otlp import Receiver
from tests.support.programs import eventually
from tests.support.service import BIN, GUNICORN, RUN, service

launchers = pytest.mark.parametrize(
    "launcher", [RUN, (BIN / "opentelemetry-instrument",)], ids=["run", "entry-point"]
)
#: Stock instrumentation is slow to load, and is not what is tested.
ONLY_OURS = {
    "OTEL_PYTHON_DISABLED_INSTRUMENTATIONS": "aiohttp-client,asyncpg,botocore,celery,django,fastapi,"
    "flask,grpc_client,grpc_server,grpc_aio_client,grpc_aio_server,httpx,httpx2,psycopg,psycopg2,pymysql,"
    "redis,requests,starlette"
}


@launchers
def test_a_wrong_setting_stops_the_first_process(tmp_path, launcher):
    env = ONLY_OURS | {"ERRTRACE_RESPONSES": "shield"}
    result = run(tmp_path, sys.executable, "-c", "print('started')", env=env, launcher=launcher)
    assert (result.returncode, result.stdout) == (1, "")
    assert all(part in result.stderr for part in ("ERRTRACE_RESPONSES", "shield", "protect", "not started"))
    assert "Traceback" not in result.stderr


@launchers
def test_a_later_child_keeps_the_settings_that_the_service_started_with(tmp_path, launcher):
    (tmp_path / "errtrace.toml").write_text('responses = "observe"\nuser_hash_key = "hunter2"')
    code = """
import os, pathlib, subprocess, sys
assert "hunter2" not in str(os.environ)
child = "import errtrace; errtrace.instrument(); from errtrace.runtime import state; "
child += "print(state.settings.responses, state.settings.deadline)"
for text in ('respones = "observe"\\ndeadline = 2', "responses = observe"):
    pathlib.Path("errtrace.toml").write_text(text)
    subprocess.run([sys.executable, "-c", child], check=True, env=os.environ | {"ERRTRACE_FORMAT": "?"})
"""
    result = run(tmp_path, sys.executable, "-c", code, env=ONLY_OURS, launcher=launcher)
    assert (result.returncode, result.stdout) == (0, "observe 2.0\nobserve None\n"), result.stderr
    assert "errtrace" not in result.stderr


def test_a_recycled_worker_outlives_a_typo_with_instrument_in_code(tmp_path):
    (tmp_path / "recycled.py").write_text(
        "import errtrace\n"
        "def plain(environ, start):\n    start('200 OK', [])\n    return [b'fine']\n"
        "app = errtrace.instrument(plain)\n"
    )
    with service(tmp_path, f"{GUNICORN} --max-requests 2 recycled:app", launcher=()) as running:
        assert running.client.get("/").text == "fine"
        (tmp_path / "errtrace.toml").write_text('responses = "protcet"')
        assert [running.client.get("/").text for _ in range(2)] == ["fine"] * 2
        eventually(lambda: "protcet" in running.log.read_text())


SERVE_ONE = """
import json, os, errtrace
given = dict(os.environ)
def plain(environ, start):
    start("500 Oops", [])
    return [b"no"]
app = errtrace.instrument(plain)
import httpx
response = httpx.Client(transport=httpx.WSGITransport(app)).get("http://shop/")
print(json.dumps([response.headers["x-request-id"], all(os.environ[n] == given[n] for n in given)]))
"""
UNUSABLE = [
    f"OTEL_{name}"
    for names in (
        "SDK_DISABLED PROPAGATORS TRACES_EXPORTER METRICS_EXPORTER LOGS_EXPORTER TRACES_SAMPLER",
        "TRACES_SAMPLER_ARG EXPERIMENTAL_RESOURCE_DETECTORS PYTHON_CONTEXT PYTHON_TRACER_PROVIDER",
        "PYTHON_METER_PROVIDER METRICS_EXEMPLAR_FILTER METRIC_EXPORT_INTERVAL METRIC_EXPORT_TIMEOUT",
        "BSP_SCHEDULE_DELAY BSP_MAX_QUEUE_SIZE ATTRIBUTE_COUNT_LIMIT ATTRIBUTE_VALUE_LENGTH_LIMIT",
        "SPAN_ATTRIBUTE_COUNT_LIMIT SPAN_EVENT_COUNT_LIMIT SPAN_LINK_COUNT_LIMIT LINK_ATTRIBUTE_COUNT_LIMIT",
        "EXPORTER_OTLP_PROTOCOL EXPORTER_OTLP_COMPRESSION EXPORTER_OTLP_TRACES_COMPRESSION",
        "EXPORTER_OTLP_TIMEOUT EXPORTER_OTLP_METRICS_TIMEOUT EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE",
    )
    for name in names.split()
]


def serve_one(folder, env):
    result = run(folder, sys.executable, "-c", SERVE_ONE, env=env, launcher=())
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    request_id, environment_is_unchanged = json.loads(result.stdout)
    assert environment_is_unchanged
    return request_id, result.stderr


def test_every_unusable_variable_is_reported_once_and_ignored(tmp_path):
    with Receiver() as receiver:
        env = dict.fromkeys(UNUSABLE, "-5x") | {"OTEL_EXPORTER_OTLP_ENDPOINT": f'"{receiver.url}"'}
        request_id, log = serve_one(tmp_path, env | {"OTEL_EXPORTER_OTLP_HEADERS": "no equals sign"})
    assert receiver.request(request_id) and sum(receiver.totals("errtrace.requests").values()) == 1
    assert {name: log.count(f"errtrace: {name} ") for name in env} == dict.fromkeys(env, 1)


def test_words_ignore_letter_case_and_log_events_are_exported(tmp_path):
    from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest

    env = {
        "OTEL_EXPORTER_OTLP_PROTOCOL": "HTTP/PROTOBUF",
        "OTEL_EXPORTER_OTLP_COMPRESSION": "None",
        "OTEL_PROPAGATORS": "TraceContext, Baggage",
        "OTEL_TRACES_SAMPLER": "ALWAYS_ON",
        "OTEL_LOGS_EXPORTER": "OTLP",
        "OTEL_EXPORTER_OTLP_TIMEOUT": "",
        "ERRTRACE_REDACT": r"ACME-\d{2,8}",
    }
    with Receiver() as receiver:
        code = SERVE_ONE.replace("http://shop/", "http://shop/ACME-1234")
        result = run(tmp_path, sys.executable, "-c", code, env=receiver.env | env, launcher=())
    assert "errtrace" not in result.stderr.replace("errtrace.", "")
    (span,) = receiver.request(json.loads(result.stdout)[0])
    (body,) = [body for path, _, body in receiver.exports if path == "/v1/logs"]
    (record,) = ExportLogsServiceRequest.FromString(body).resource_logs[0].scope_logs[0].log_records
    assert (record.body.string_value, record.severity_text) == ("request_failed", "ERROR")
    assert (record.trace_id.hex(), record.span_id.hex()) == (span.trace_id, span.span_id)
    assert b"errtrace.failure.class" in body
    assert not any(b"ACME-1234" in body for _, _, body in receiver.exports)


@pytest.mark.parametrize(
    ("env", "stored"),
    [
        ({"OTEL_EXPORTER_OTLP_ENDPOINT": "127.0.0.1:4318"}, True),
        ({"OTEL_TRACES_EXPORTER": "pigeon", "OTEL_SDK_DISABLED": "TRUE"}, False),
    ],
)
def test_with_no_usable_exporter_spans_go_to_the_store_unless_the_sdk_is_off(tmp_path, env, stored):
    _, log = serve_one(tmp_path, env)
    assert next(iter(env)) in log
    assert (tmp_path / ".errtrace" / "traces.db").exists() == stored
