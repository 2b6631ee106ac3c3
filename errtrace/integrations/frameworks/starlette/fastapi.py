"""FastAPI, beyond what it shares with Starlette.

Its native telemetry comes on as soon as there is a global provider, with four spans a request. Where the
only providers are errtrace's and the application has not asked for it, it stays off, as it would be
without errtrace.
"""

import sys
from types import ModuleType
from typing import Any

from errtrace.integrations.frameworks.starlette.openapi import documenting
from errtrace.runtime import state
from errtrace.runtime.patches import Function, patch
from errtrace.telemetry import providers

_DEFAULTS = dict.fromkeys(("tracing", "metrics", "logs", "operation_spans"), True)
_ASKED = "_errtrace_asked"


def install(applications: ModuleType) -> None:
    patch(applications.FastAPI, "openapi", documenting)
    if hasattr(applications, "NativeTelemetry"):
        patch(applications.FastAPI, "__init__", _constructing)
        patch(applications.NativeTelemetry, "enabled", _enabling)


def _constructing(original: Function) -> Function:
    def construct(app: Any, /, *args: Any, **options: Any) -> None:
        original(app, *args, **options)
        if options.get("telemetry") is not None and hasattr(app, "_native_telemetry"):
            setattr(app._native_telemetry, _ASKED, True)

    return construct


def _is_asked_for(native: Any) -> bool:
    """For an application that was made before errtrace came on, only its settings can tell."""
    if (asked := vars(native).get(_ASKED)) is None:
        config = dict(native.config)
        config["exclude"] = getattr(config["exclude"], "theirs", config["exclude"])
        asked = vars(native)[_ASKED] = {name: value for name, value in config.items() if value} != _DEFAULTS
    return bool(asked)


def _enabling(original: Function) -> Function:
    asgi = sys.modules["fastapi.telemetry._asgi"]

    def enabled(native: Any) -> Any:
        unwanted = state.on and providers.globals_are_errtraces() and not _is_asked_for(native)
        if unwanted and asgi._unconfigured(asgi.get_logger_provider()):
            return False
        return original(native)

    return enabled
