"""The one event of a failed request, written through whatever logging the application set up."""

import json
import logging
import sys
from functools import lru_cache
from typing import Any

from errtrace.runtime.guard import guarded
from errtrace.telemetry import log_export
from errtrace.telemetry.spans import Attributes

LOGGER = "errtrace.failures"

_stdlib = logging.getLogger(LOGGER)


@lru_cache(maxsize=256)
def _key(attribute: str) -> str:
    return attribute.removeprefix("errtrace.").replace(".", "_")


@guarded
def log_failure(event: str, attributes: Attributes, *, incident: bool) -> None:
    facts = {_key(name): value for name, value in attributes.items()}
    level = logging.ERROR if incident else logging.INFO
    structlog = _configured_structlog()
    if not (log_export.is_forwarded(_stdlib, level) and _reaches_logging(structlog)):
        log_export.export(LOGGER, event, attributes, incident=incident)
    if incident:
        _spare_sentry()
    if structlog:
        logger = structlog.get_logger(LOGGER)
        (logger.error if incident else logger.info)(event, **facts)
    elif _stdlib.hasHandlers():
        if _stdlib.isEnabledFor(level):
            # Not `log`, which searches the stack for a caller that is always this line.
            details = (event, json.dumps(facts))
            _stdlib.handle(
                _stdlib.makeRecord(
                    LOGGER, level, __file__, 0, "%s %s", details, None, event, {"errtrace": facts}
                )
            )
    elif sys.stderr is not None:
        # Unconfigured, structlog would write to standard output, and logging would drop the info events.
        line = {"event": event, "level": "error" if incident else "info", **facts}
        sys.stderr.write(json.dumps(line) + "\n")


def _configured_structlog() -> Any:
    """Never imported here: that is slow, and brings rich, whose import draws from a seeded `random`."""
    structlog = sys.modules.get("structlog")
    return structlog if getattr(structlog, "is_configured", bool)() else None


def _reaches_logging(structlog: Any) -> bool:
    return not structlog or isinstance(
        structlog.get_config()["logger_factory"], structlog.stdlib.LoggerFactory
    )


def _spare_sentry() -> None:
    """Sentry makes an issue of every error line, and it has the exception itself already."""
    if module := sys.modules.get("sentry_sdk.integrations.logging"):
        getattr(module, "ignore_logger_for_events", module.ignore_logger)(LOGGER)
