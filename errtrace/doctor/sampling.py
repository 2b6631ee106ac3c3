"""What sampling, and a provider of the application's own, leave out."""

import os
import sys
from collections.abc import Iterator
from importlib import import_module

from opentelemetry import trace

from errtrace.doctor.notes import Note
from errtrace.model.settings import Settings
from errtrace.redaction.exceptions import describe
from errtrace.telemetry import variables

_LOST = (
    "a failed request that it does not sample has no trace, so `errtrace show` cannot find it; "
    "its log event still holds everything, and metrics count it"
)


def import_application(name: str) -> Iterator[Note]:
    """Import the module of "module:app", so that whatever it sets up at import can be seen."""
    sys.path.insert(0, os.getcwd())
    try:
        import_module(name.partition(":")[0])
    except (Exception, SystemExit) as error:
        yield Note(
            f"{name} cannot be imported: {describe(error).chain[0]}",
            "problem",
            "Run this where the service runs.",
        )


def has_own_provider() -> bool:
    with variables.corrected():
        return not isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider)


def check_own_provider() -> Iterator[Note]:
    kind = type(trace.get_tracer_provider())
    yield Note(f"traces: wherever the application's own {kind.__module__}.{kind.__name__} sends them", "ok")
    yield Note(
        "errtrace redacts what it adds, but not other instrumentation's data in the application's exporters",
        "warning",
        "Redact in the Collector, and look requests up with --jaeger or --tempo.",
    )


def check_sampling(settings: Settings) -> Iterator[Note]:
    named = variables.value("OTEL_TRACES_SAMPLER")
    if has_own_provider():
        provider = trace.get_tracer_provider()
        sampler = getattr(getattr(provider, "provider", provider), "sampler", None)
        described = sampler.get_description() if sampler else "unknown"
        if described == "AlwaysOnSampler":
            yield Note("the application's sampler keeps every request", "ok")
        else:
            follows = described.startswith("ParentBased{root:AlwaysOnSampler")
            which = "follows the caller's decision" if follows else f"is {described.partition(',')[0]}"
            fix = "Sample everything, and let the Collector's tail sampling thin out the successes."
            yield Note(f"the application's sampler {which}: {_LOST}", "warning", fix)
        if settings.keep_successes < 1:
            yield Note("keep_successes has no effect on the application's own provider", "warning")
    elif named and named != "always_on":
        share = variables.value("OTEL_TRACES_SAMPLER_ARG")
        fix = f"Set ERRTRACE_KEEP_SUCCESSES={share or 0.1} in its place, which keeps every failure."
        yield Note(f"OTEL_TRACES_SAMPLER is {f'{named} {share}'.strip()}: {_LOST}", "warning", fix)
    else:
        yield Note(
            f"every failed request is kept, and {settings.keep_successes * 100:g}% of the successes", "ok"
        )
