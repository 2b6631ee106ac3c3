"""The latest log records of a request or job. They are kept as they are, and worded only if it fails."""

import json
import logging
import re
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from errtrace.model import attributes as names
from errtrace.redaction.attributes import redact_attributes
from errtrace.redaction.exceptions import type_name
from errtrace.redaction.scanning import without
from errtrace.redaction.text import redact

_LONGEST = 1000
#: No more of a line is looked at.
_READ = 16_384
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
#: The time and the level with which structlog's console lines begin.
_CONSOLE_PREFIX = re.compile(r"(?:\d{4}-\d\d-\d\d[ T][\d:.]+\S* +)?(?:\[[a-z]+ *\] +)?")
#: Where structlog's stack trace as a list begins, which has each frame's local variables.
_FRAMES_FIELD = re.compile(r"""['"]?\bexception['"]?(?:=|: ?)['"]?\[\{""")
#: Fields that the span event says by itself, or that may hold local variables.
_LEFT_OUT = frozenset({"event", "level", "timestamp", "logger", "exception", "exc_info", "stack"})

#: A record of `logging`, or the time in seconds, the level and the line that structlog wrote.
Record = logging.LogRecord | tuple[float, str, object]
Records = deque[Record]


def events(records: Records, secrets: tuple[str, ...]) -> Iterator[tuple[int, dict[str, str]]]:
    """The time in nanoseconds and the redacted attributes of each record, oldest first."""
    for record in records.copy():
        if isinstance(record, tuple):
            created, level, logger, text = record[0], record[1], "", _rendered(record[2])
        else:
            created, level, logger, text = record.created, record.levelname, record.name, _message(record)
        attributes = {names.LOG_LEVEL: level.lower(), names.LOG_LOGGER: logger}
        text = text[:_READ].encode(errors="replace").decode()  # OTLP cannot carry a lone surrogate
        attributes[names.LOG_MESSAGE] = redact(without(text, secrets), _LONGEST)
        yield int(created * 1e9), {name: value for name, value in attributes.items() if value}


def _message(record: logging.LogRecord) -> str:
    try:
        if isinstance(record.msg, Mapping):  # structlog's, on its way to a ProcessorFormatter
            return _fields(record.msg)
        # A handler has most likely formatted it already, while its arguments were as they were meant.
        text = _rendered(vars(record).get("message") or record.getMessage(), console=False)
        error = record.exc_info[1] if isinstance(record.exc_info, tuple) else None
        return text if error is None else f"{text} ({type_name(error)}: {error})"
    except Exception:
        return "(a record that cannot be formatted)"


def _rendered(line: object, *, console: bool = True) -> str:
    if isinstance(line, bytes):
        line = line[:_READ].decode(errors="replace")
    text = _COLOURS.sub("", str(line)[:_READ])
    if text.startswith("{"):
        with suppress(ValueError, RecursionError):
            return _fields(json.loads(text))
    # In a line that is no JSON, or too long to be read whole, the fields cannot be told apart.
    if (frames := _FRAMES_FIELD.search(text)) is not None:
        text = text[: frames.start()].rstrip(", ")
        if text.startswith("{"):
            with suppress(ValueError, RecursionError):
                return _fields(json.loads(text + "}"))
    # What follows a console line is a stack trace, which may show local variables.
    if console or "╭─" in text:
        text = text.partition("\n")[0]
    prefix = _CONSOLE_PREFIX.match(text) if console else None
    return " ".join(text[prefix.end() :].split()) if prefix else text


def _fields(event: Mapping[Any, Any]) -> str:
    shown = {str(name): value for name, value in list(event.items())[:32] if name not in _LEFT_OUT}
    plain = {
        name: value if isinstance(value, str | int | float) else str(value)[:_READ]
        for name, value in shown.items()
        if not name.startswith("_")
    }
    pairs = [f"{name}={value}" for name, value in redact_attributes(plain).items()]
    return " ".join([str(event.get("event", "")), *pairs]).strip()
