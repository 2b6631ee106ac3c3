"""Where the standard OTEL_* variables say that spans, metrics and log events should go."""

import contextlib
from typing import Any, Literal
from urllib.parse import urlsplit

from errtrace.settings.errors import shown
from errtrace.telemetry import variables

Signal = Literal["traces", "metrics", "logs"]

SIGNALS: tuple[Signal, ...] = ("traces", "metrics", "logs")
STORE = "store"
HTTP = "otlp_proto_http"
GRPC = "otlp_proto_grpc"


def otlp_variable(signal: Signal, suffix: str) -> tuple[str, str]:
    """The name and value of the signal's own OTLP variable, else of the general one."""
    for name in (f"OTEL_EXPORTER_OTLP_{signal.upper()}_{suffix}", f"OTEL_EXPORTER_OTLP_{suffix}"):
        if value := variables.value(name):
            return name, value
    return name, ""


def is_disabled() -> bool:
    return variables.value("OTEL_SDK_DISABLED") == "true"


def exporter_names(signal: Signal) -> list[str]:
    """The entry-point names of the signal's exporters, or STORE."""
    listed = _listed(signal)
    if "otlp" in listed and _obstacle(signal):
        listed.remove("otlp")
    if not listed and not is_disabled():
        return [STORE] if signal == "traces" else []
    otlp = GRPC if otlp_variable(signal, "PROTOCOL")[1] == "grpc" else HTTP
    return [otlp if name == "otlp" else name for name in listed if name != "none"]


def _listed(signal: Signal) -> list[str]:
    if is_disabled():
        return []
    if named := variables.value(f"OTEL_{signal.upper()}_EXPORTER"):
        return named.split(",")
    # Log events are exported only on request: they reach the service's own log in any case.
    return ["otlp"] if signal != "logs" and otlp_variable(signal, "ENDPOINT")[1] else []


def _obstacle(signal: Signal) -> str | None:
    """Why OTLP cannot be used."""
    variable, protocol = otlp_variable(signal, "PROTOCOL")
    if protocol == "grpc":
        if GRPC in variables.installed(f"{signal}_exporter"):
            return None
        return f"{variable} is grpc, so nothing is sent over OTLP until errtrace[all] is installed."
    variable, endpoint = otlp_variable(signal, "ENDPOINT")
    if endpoint and not _is_http_url(endpoint):
        allowed = "Allowed: an http:// or https:// URL."
        return f"{variable} = {shown(endpoint)} cannot be used, so it is ignored. {allowed}"
    return None


def obstacles() -> list[str]:
    found = (_obstacle(signal) for signal in SIGNALS if "otlp" in _listed(signal))
    return list(dict.fromkeys(filter(None, found)))


def _is_http_url(text: str) -> bool:
    try:
        url = urlsplit(text)
        return url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        return False


def exporter_class(signal: Signal, name: str) -> Any:
    from importlib.metadata import entry_points

    return entry_points(group=f"opentelemetry_{signal}_exporter")[name].load()


def preload() -> None:
    """Do the slow imports now, not in the middle of the first request. A failure is reported on use."""
    for signal in SIGNALS:
        for name in exporter_names(signal):
            if name != STORE:
                with contextlib.suppress(Exception):
                    exporter_class(signal, name)
