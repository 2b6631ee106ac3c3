"""The secrets in recent requests' paths, by trace, for the spans and events that repeat them.

Only a request's own span has the route that shows `abc` to be a token. An exception's message, or a call
that passes the token on, does not.
"""

from collections.abc import Mapping
from typing import Any

from errtrace.redaction.paths import path_secrets

#: Traces in each of two generations: enough for a full export queue.
_TRACES = 4096
_PER_TRACE = 8
_LONGEST = 1024

_newer: dict[int, tuple[str, ...]] = {}
_older: dict[int, tuple[str, ...]] = {}


def note_path(trace_id: int, path: str, route: str | None) -> tuple[str, ...]:
    """The secrets that `route` names in `path`, which `secrets_of` will give for this trace too."""
    global _newer, _older
    secrets = path_secrets(path, route)
    if secrets and trace_id:
        if len(_newer) >= _TRACES:
            _newer, _older = {}, _newer
        # A longer one is hardly a token, and thousands of them would add up.
        both = dict.fromkeys(each for each in secrets_of(trace_id) + secrets if len(each) <= _LONGEST)
        _newer[trace_id] = tuple(both)[-_PER_TRACE:]
    return secrets


def note_span(trace_id: int, attributes: Mapping[str, Any] | None) -> None:
    """`note_path` for a span that anybody may have made."""
    if attributes and isinstance(route := attributes.get("http.route"), str):
        path = attributes.get("url.path") or attributes.get("http.target") or attributes.get("http.url")
        if isinstance(path, str):
            note_path(trace_id, path if "url.path" in attributes else path.partition("?")[0], route)


def secrets_of(trace_id: int) -> tuple[str, ...]:
    return _newer.get(trace_id) or _older.get(trace_id, ())
