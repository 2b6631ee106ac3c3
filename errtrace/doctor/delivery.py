"""Where spans and metrics go, and whether they get there."""

import os
import socket
import ssl
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlsplit

import httpx
from opentelemetry.util.re import parse_env_headers

from errtrace.doctor.notes import Note
from errtrace.model.settings import Settings
from errtrace.redaction.text import redact
from errtrace.sources.protocol import Query, SourceError
from errtrace.sources.store import StoreSource
from errtrace.telemetry import destinations, variables
from errtrace.telemetry.destinations import STORE, Signal, exporter_names, otlp_variable

_PATIENCE = 3.0


def check_variables() -> Iterator[Note]:
    """A service starts in spite of these, but does not do what was meant."""
    for complaint in (*variables.read().complaints, *destinations.obstacles()):
        yield Note(complaint, "problem")


def check_delivery(settings: Settings) -> Iterator[Note]:
    if destinations.is_disabled():
        yield Note(
            "OTEL_SDK_DISABLED is true, so no span or metric is recorded",
            "problem",
            "Unset OTEL_SDK_DISABLED.",
        )
        return
    for signal in destinations.SIGNALS:
        yield from _check_signal(signal, settings)
    yield Note("log events: through structlog if it is configured, else logging, else standard error")


def _check_signal(signal: Signal, settings: Settings) -> Iterator[Note]:
    names = exporter_names(signal)
    if not names and signal == "traces":
        yield Note(
            "traces: nowhere, so no request can be looked up", "warning", "Unset OTEL_TRACES_EXPORTER."
        )
    elif signal == "metrics" and settings.metrics_address:
        yield Note(f"metrics: to whoever scrapes {settings.metrics_address}")
    elif not names and signal == "metrics":
        yield Note("metrics: nowhere; alerts need ERRTRACE_METRICS_ADDRESS or OTEL_EXPORTER_OTLP_ENDPOINT")
    for name in names:
        if name == STORE:
            yield _check_store(settings.store)
            continue
        if name == "prometheus":
            yield Note(
                "metrics: only one process can hold the Prometheus port; with several workers, "
                "use metrics_address"
            )
        probe = {"otlp_proto_http": _probe_http, "otlp_proto_grpc": _probe_grpc}.get(name)
        yield probe(signal) if probe else Note(f"{signal}: the {name} exporter, which is not probed")


def _check_store(path: Path) -> Note:
    where = f"traces: the embedded store, {path}"
    existing = next(each for each in (path, *path.parents) if os.path.exists(each))
    folder = path.parent if existing == path else existing
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK) and os.access(existing, os.W_OK)):
        return Note(f"{where}, which cannot be written", "problem", "Set ERRTRACE_STORE to a writable path.")
    if existing != path:
        return Note(f"{where}, which the first request will create", "ok")
    try:
        StoreSource(path).failures(Query(0, time.time_ns(), limit=1))
    except SourceError as error:
        return Note(where, "problem", str(error))
    return Note(f"{where} ({path.stat().st_size / 2**20:.1f} MiB)", "ok")


def _probe_http(signal: Signal) -> Note:
    """Send an export with nothing in it, which proves the address, the path and the credentials."""
    variable, url = otlp_variable(signal, "ENDPOINT")
    if signal.upper() not in variable:
        url = f"{(url or 'http://localhost:4318').rstrip('/')}/v1/{signal}"
    where = f"{signal}: OTLP over HTTP to {redact(url)}"
    headers = {**parse_env_headers(otlp_variable(signal, "HEADERS")[1], liberal=True)}
    if not all(text.isascii() and text.isprintable() for text in (*headers, *headers.values())):
        fix = f"Correct {otlp_variable(signal, 'HEADERS')[0]}: look for a line break or a curly quote."
        return Note(f"{where}, with a header that is not one line of ASCII", "problem", fix)
    wrong_port = " Port 4317 is usually gRPC, and 4318 HTTP." if urlsplit(url).port == 4317 else ""
    try:
        trust = ssl.create_default_context(cafile=otlp_variable(signal, "CERTIFICATE")[1] or None)
        if certificate := otlp_variable(signal, "CLIENT_CERTIFICATE")[1]:
            trust.load_cert_chain(certificate, otlp_variable(signal, "CLIENT_KEY")[1] or None)
        headers["content-type"] = "application/x-protobuf"
        status = httpx.post(url, content=b"", headers=headers, timeout=_PATIENCE, verify=trust).status_code
    except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
        fix = f"Start the collector, or correct {variable}.{wrong_port}"
        return Note(f"{where}, which does not answer ({type(error).__name__})", "problem", fix)
    if status < 300:
        return Note(f"{where}, which answers", "ok")
    fixes = {
        **dict.fromkeys((401, 403), "Put valid credentials in OTEL_EXPORTER_OTLP_HEADERS."),
        404: f"Correct {variable}, or set OTEL_{signal.upper()}_EXPORTER=none if it takes no {signal}.",
    }
    fix = fixes.get(status, f"See the collector's own log.{wrong_port}")
    return Note(f"{where}, which refuses with {status}", "problem", fix)


def _probe_grpc(signal: Signal) -> Note:
    variable, endpoint = otlp_variable(signal, "ENDPOINT")
    endpoint = endpoint or "localhost:4317"
    where = f"{signal}: OTLP over gRPC to {redact(endpoint)}"
    try:
        url = urlsplit(endpoint if "//" in endpoint else f"//{endpoint}")
        socket.create_connection((url.hostname, url.port or 443), _PATIENCE).close()
    except (OSError, ValueError) as error:
        fix = f"Start the collector, or correct {variable}."
        return Note(f"{where}, which does not answer ({type(error).__name__})", "problem", fix)
    return Note(f"{where}, which accepts connections", "ok")
