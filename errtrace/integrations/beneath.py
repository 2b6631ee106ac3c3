"""Working inside contrib's instrumentation of a library, whichever of the two was turned on first."""

import sys
from collections.abc import Callable
from typing import Any

from errtrace.runtime.patches import Function, patch


def patch_beneath(owner: type, name: str, wrap: Callable[[Function], Function]) -> None:
    """Patch a method under its wrapt wrappers. Their span is then current, and they can still be removed."""
    outermost: Any = vars(owner)[name]
    wrapt = sys.modules.get("wrapt")  # never imported here: it brings asyncio and ssl with it
    wrapper: Any = getattr(wrapt, "FunctionWrapper", ())
    if not isinstance(outermost, wrapper):
        patch(owner, name, wrap)
        return
    innermost: Any = outermost
    while isinstance(innermost.__wrapped__, wrapper):
        innermost = innermost.__wrapped__
    setattr(owner, name, innermost.__wrapped__)
    try:
        patch(owner, name, wrap)
        innermost.__wrapped__ = vars(owner)[name]
    finally:
        setattr(owner, name, outermost)


def is_on(contrib_module: str, instrumentor: str) -> bool:
    kind = getattr(sys.modules.get(contrib_module), instrumentor, None)
    return kind is not None and bool(kind().is_instrumented_by_opentelemetry)
