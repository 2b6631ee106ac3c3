"""Which calls are left alone."""

from functools import cache
from typing import Any

from opentelemetry.instrumentation.utils import is_http_instrumentation_enabled, is_instrumentation_enabled
from opentelemetry.util.http import get_excluded_urls

from errtrace.runtime import state


@cache
def _excluded(library: str) -> Any:
    patterns = get_excluded_urls(library)
    return patterns if getattr(patterns, "_excluded_urls", True) else None


def wanted(library: str, url: object, *, inside_stock: bool = False) -> bool:
    """False for an exporter's own calls, and for URLs in OTEL_PYTHON_<library>_EXCLUDED_URLS.

    Stock instrumentation suppresses the HTTP layers beneath it, which is not meant for us.
    """
    if not state.on or not (
        is_instrumentation_enabled() if inside_stock else is_http_instrumentation_enabled()
    ):
        return False
    patterns = _excluded(library)
    return patterns is None or not patterns.url_disabled(str(url))
