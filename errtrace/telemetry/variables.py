"""The standard OTEL_* variables, read as their specification says: none ever stops the service.

Fixed words ignore letter case, an empty value is unset, and an unusable one is reported and ignored.
The SDK raises on many of those, so it is shown corrected values while errtrace imports it or builds
with it. The service and its children keep the environment that they were given.
"""

import contextlib
import math
import os
import re
import threading
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from importlib import import_module
from typing import NamedTuple
from urllib.parse import urlsplit

from errtrace.settings.environment import unquoted
from errtrace.settings.errors import shown
from errtrace.telemetry import notices

#: Gives the value to use, "" for none, and what is wrong, if anything.
Rule = Callable[[str], tuple[str, str]]

#: By PID, as a fork may copy a lock that is held.
_correcting: dict[int, threading.RLock] = {}


class Reading(NamedTuple):
    #: Every variable's usable value; "" where it has none.
    values: dict[str, str]
    #: The variables whose usable value is not the one that is set.
    corrections: dict[str, str]
    complaints: list[str]


@cache
def installed(group: str) -> frozenset[str]:
    from importlib.metadata import entry_points

    return frozenset(entry_points(group=f"opentelemetry_{group}").names)


def _one_of(*words: str) -> Rule:
    return lambda text: (text.lower(), "") if text.lower() in words else ("", f"Allowed: {', '.join(words)}.")


def _number(least: float, most: float, allowed: str, kind: Callable[[str], float] = float) -> Rule:
    def rule(text: str) -> tuple[str, str]:
        with contextlib.suppress(ValueError):
            if least <= kind(text) <= most:
                return text, ""
        return "", f"Allowed: {allowed}."

    return rule


def _plugins(group: str, *always: str) -> Rule:
    def rule(text: str) -> tuple[str, str]:
        names = list(dict.fromkeys(re.findall(r"[^\s,;]+", text)))
        known = {*always} if {*names} <= {*always} else {*always, *installed(group)}
        names = [name if name in known else name.lower() for name in names]
        usable = [name for name in names if name in known]
        return ",".join(usable), "" if usable == names else f"Installed: {', '.join(sorted(known))}."

    return rule


def _endpoint(text: str) -> tuple[str, str]:
    """gRPC also takes "host:port" and its own schemes; `destinations` checks what HTTP needs."""
    try:
        urlsplit(text).port  # noqa: B018 (raises for a port that is no number)
    except ValueError:
        return "", "Allowed: a URL such as http://localhost:4318."
    return text, ""


_COUNT = _number(0, 2**31 - 1, "a whole number", int)
_POSITIVE = _number(1, 2**31 - 1, "a whole number above zero", int)
_SAMPLERS = [
    f"{parent}{name}"
    for parent in ("", "parentbased_")
    for name in ("always_on", "always_off", "traceidratio")
]
_OTLP = "EXPORTER_OTLP_(TRACES_|METRICS_|LOGS_)?"
#: By a pattern of the name after "OTEL_". The first that matches applies.
_RULES: dict[str, Rule] = {
    "SDK_DISABLED": _one_of("true", "false"),
    "PROPAGATORS": _plugins("propagator", "tracecontext", "baggage", "none"),
    "TRACES_EXPORTER": _plugins("traces_exporter", "otlp", "none"),
    "METRICS_EXPORTER": _plugins("metrics_exporter", "otlp", "none"),
    "LOGS_EXPORTER": _plugins("logs_exporter", "otlp", "none"),
    "EXPERIMENTAL_RESOURCE_DETECTORS": _plugins("resource_detector", "otel", "*"),
    "PYTHON_CONTEXT": _plugins("context", "contextvars_context"),
    "PYTHON_TRACER_PROVIDER": _plugins("tracer_provider"),
    "PYTHON_METER_PROVIDER": _plugins("meter_provider"),
    "TRACES_SAMPLER": _one_of(*_SAMPLERS),
    "TRACES_SAMPLER_ARG": _number(0, 1, "a number from 0 to 1"),
    "METRICS_EXEMPLAR_FILTER": _one_of("trace_based", "always_on", "always_off"),
    "METRIC_EXPORT_INTERVAL": _number(1, math.inf, "a number of milliseconds above zero"),
    "METRIC_EXPORT_TIMEOUT": _number(1, 2**31 - 1, "a number of milliseconds above zero"),
    "(BSP|BLRP)_(SCHEDULE_DELAY|EXPORT_TIMEOUT|MAX_QUEUE_SIZE|MAX_EXPORT_BATCH_SIZE)": _POSITIVE,
    "(SPAN_|EVENT_|LINK_|LOGRECORD_)?(ATTRIBUTE|EVENT|LINK)_(COUNT|VALUE_LENGTH)_LIMIT": _COUNT,
    "EXPORTER_PROMETHEUS_PORT": _number(0, 65535, "a port number", int),
    f"{_OTLP}ENDPOINT": _endpoint,
    f"{_OTLP}PROTOCOL": _one_of("http/protobuf", "grpc"),
    f"{_OTLP}COMPRESSION": _one_of("gzip", "deflate", "none"),
    f"{_OTLP}TIMEOUT": _number(0.001, 2**31 - 1, "a number above zero"),
    f"{_OTLP}INSECURE": _one_of("true", "false"),
    f"{_OTLP}TEMPORALITY_PREFERENCE": _one_of("cumulative", "delta", "lowmemory"),
    f"{_OTLP}DEFAULT_HISTOGRAM_AGGREGATION": _one_of(
        "explicit_bucket_histogram", "base2_exponential_bucket_histogram"
    ),
}


def read() -> Reading:
    return _read(tuple((name, os.environ.get(name, "")) for name in list(os.environ) if name[:5] == "OTEL_"))


@lru_cache(maxsize=4)
def _read(variables: tuple[tuple[str, str], ...]) -> Reading:
    reading = Reading({}, {}, [])
    for name, given in variables:
        text = unquoted(given)
        if text != given.strip():
            reading.complaints.append(f"{name} has quotes in its value. It is read without them.")
        rule = text and next(
            (rule for pattern, rule in _RULES.items() if re.fullmatch(pattern, name[5:])), None
        )
        usable, wrong = rule(text) if rule else (text, "")
        if wrong:
            result = f"only {usable} is used" if usable else "it is ignored"
            reading.complaints.append(f"{name} = {shown(text)} cannot be used, so {result}. {wrong}")
        reading.values[name] = usable
        if usable != given or not given:
            reading.corrections[name] = usable
    return reading


def value(name: str) -> str:
    return read().values.get(name, "")


@contextlib.contextmanager
def corrected(*unset: str) -> Iterator[None]:
    """Put the usable values in the environment for a moment. With nothing wrong, it is not touched."""
    with _correcting.setdefault(os.getpid(), threading.RLock()):
        changes = read().corrections | dict.fromkeys(unset, "")
        given = {name: os.environ[name] for name in changes if name in os.environ}
        try:
            for name in given:
                if changes[name]:
                    os.environ[name] = changes[name]
                else:
                    del os.environ[name]
            yield
        finally:
            os.environ.update(given)


def prepare() -> None:
    """Note what is wrong, and import safely the modules that read a wrong variable as they are imported."""
    reading = read()
    for complaint in reading.complaints:
        notices.note(complaint)
    if any(re.search("_(PROPAGATORS|CONTEXT|LIMIT)$", name) for name in reading.corrections):
        with corrected():
            for module in ("opentelemetry.propagate", "opentelemetry.sdk.trace"):
                import_module(module)
