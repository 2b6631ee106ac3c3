import socket
import sys

import pytest

from tests.support.cli import invoke
from tests.support.otlp import Receiver
from tests.support.programs import free_port
from tests.support.telemetry import forget_global_providers


@pytest.fixture
def doctor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    forget_global_providers()
    yield lambda *words, **env: invoke("doctor", *words, env=env)
    forget_global_providers()


def line(result, word):
    return next(each for each in result.output.splitlines() if word in each)


def test_a_healthy_folder(doctor, tmp_path):
    (tmp_path / "errtrace.toml").write_text('format = "envelope"\nuser_hash_key = "hunter2hunter2hunter2"\n')
    result = doctor(ERRTRACE_RESPONSES="uniform")
    assert result.exit_code == 0
    assert "fastapi" in line(result, "requests served")
    assert "errtrace.toml:1" in line(result, "envelope")
    assert "ERRTRACE_RESPONSES" in line(result, "uniform")
    assert str(tmp_path / ".errtrace" / "traces.db") in line(result, "embedded store")
    assert "hunter2" not in result.output
    assert not (tmp_path / ".errtrace").exists()


@pytest.mark.parametrize(("status", "code", "words"), [(200, 0, "which answers"), (401, 1, "OTLP_HEADERS")])
def test_the_endpoint_is_asked(doctor, status, code, words):
    with Receiver() as receiver:
        receiver.status = status
        url = receiver.url.replace("//", "//user:hunter2@")
        result = doctor(OTEL_EXPORTER_OTLP_ENDPOINT=url, OTEL_EXPORTER_OTLP_HEADERS="x-key=hunter2")
    assert (result.exit_code, words in result.output, "hunter2" in result.output) == (code, True, False)
    if status == 200:
        sent = [(path, headers["x-key"]) for path, headers, _ in receiver.exports]
        assert sent == [("/v1/traces", "hunter2"), ("/v1/metrics", "hunter2")]


@pytest.mark.parametrize(
    ("env", "words"),
    [
        ({"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{free_port()}"}, "does not answer"),
        ({"ERRTRACE_FORMAT": "yaml"}, "salesforce"),
        ({"ERRTRACE_STORE": "junk/traces.db"}, "cannot be written"),
        ({"ERRTRACE_STORE": "junk"}, "fix"),
        ({"OTEL_SDK_DISABLED": "true"}, "Unset OTEL_SDK_DISABLED"),
        ({"OTEL_EXPORTER_OTLP_ENDPOINT": "127.0.0.1:1"}, "1 problem,"),
        (
            {
                "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://127.0.0.1:{free_port()}",
                "OTEL_EXPORTER_OTLP_HEADERS": "a=%C3%A9",
            },
            "Correct OTEL_EXPORTER_OTLP_HEADERS",
        ),
    ],
)
def test_a_problem_is_named(doctor, tmp_path, env, words):
    (tmp_path / "junk").write_text("not a database, " * 100)
    result = doctor(**env)
    assert (result.exit_code, words in result.output) == (1, True), result.output


@pytest.mark.parametrize("code", ["raise KeyError('DATABASE_URL')", "raise SystemExit(0)"])
def test_an_application_that_stops_at_import_is_a_problem(doctor, tmp_path, code):
    (tmp_path / "stopping_service.py").write_text(code)
    result = doctor("stopping_service:app")
    assert (result.exit_code, "cannot be imported" in result.output) == (1, True)


def test_integrations_by_role_and_what_will_not_be_seen(doctor, tmp_path):
    for name in ("tornado", "daphne", "falcon"):
        (folder := tmp_path / f"{name}-6.5.dist-info").mkdir()
        (folder / "METADATA").write_text(f"Name: {name}\nVersion: 6.5\n")
    sys.path.append(str(tmp_path))
    result = doctor(ERRTRACE_DISABLED_INTEGRATIONS="Flask,asyncio")
    assert "aiohttp.web 3." in line(result, "requests served")
    assert line(result, "requests served").count("(off") == 1
    assert "asyncio (off: disabled_integrations)" in line(result, "concurrency:")
    assert "wsgiref" in line(result, "servers:")
    assert all(line(result, name).split()[0] == "warning" for name in ("tornado 6.5", "daphne 6.5"))
    assert (result.exit_code, "falcon" in line(result, "daphne")) == (0, True)


def test_the_metrics_address(doctor):
    pytest.importorskip("prometheus_client")
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        port = str(taken.getsockname()[1])
        refused = doctor(ERRTRACE_METRICS_ADDRESS=port)
    assert (refused.exit_code, "already in use" in line(refused, "/metrics")) == (1, True)
    free = doctor(ERRTRACE_METRICS_ADDRESS=port)
    assert (free.exit_code, "this machine alone" in line(free, "/metrics")) == (0, True)
    assert f"127.0.0.1:{port}" in line(free, "metrics_address")


def test_the_release(doctor):
    assert "OTEL_RESOURCE_ATTRIBUTES=service.version=" in doctor().output
    result = doctor(OTEL_RESOURCE_ATTRIBUTES="service.version=2.3.0")
    assert line(result, "service.version").split() == ["service.version", "2.3.0"]


def test_a_sampler_in_the_environment(doctor):
    result = doctor(OTEL_TRACES_SAMPLER="traceidratio", OTEL_TRACES_SAMPLER_ARG="0.05")
    assert "has no trace" in line(result, "traceidratio")
    assert "ERRTRACE_KEEP_SUCCESSES=0.05" in result.output


def test_the_applications_own_provider_and_sampler(doctor, tmp_path):
    (tmp_path / "sampled_service.py").write_text(
        "from opentelemetry import trace\n"
        "from opentelemetry.sdk.trace import TracerProvider, sampling\n"
        "trace.set_tracer_provider(TracerProvider(sampling.TraceIdRatioBased(0.1)))\n"
    )
    result = doctor("sampled_service:app")
    assert "has no trace" in line(result, "TraceIdRatioBased{0.1}")
    assert "embedded store" not in result.output
