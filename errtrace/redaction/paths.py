"""A request's path, less what its route calls a secret: the `{token}` of `/reset-password/{token}`.

Only a request's own span has the route that shows `abc` to be a token. An exception's message, or a call
that passes the token on, does not, so the secrets of recent requests are remembered by trace.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from errtrace.redaction.credentials import is_secret_name
from errtrace.redaction.scanning import MASK, TextRange, masked, pattern
from errtrace.redaction.segments import SECRET_PLACE
from errtrace.redaction.text import redact

_LIMIT = 8192
#: Starlette's and aiohttp's {name:kind}, Flask's and Django's <kind:name>, a named group, and :name.
_PARAMETER = (
    r"\{(?P<braces>[A-Za-z_]\w*+)(?:[^{}]|\{[^{}]*+\})*+\}"
    r"|\(\?P<(?P<group>\w++)>(?:\\.|\[(?:\\.|[^\]\\])*+\]|\([^()]*+\)|[^()])*+\)"
    r"|<(?:[^<>]*:)?(?P<angles>\w++)>|(?<=/):(?P<colon>[A-Za-z_]\w*+)"
)
_TAKES_SLASHES = r":path\}|<path:|(?<!\\)\.[*+]"
#: A secret in /verify/{code} or as {invite_code}, but not in /countries/{code}.
_VAGUE_NAME = r"(?:code|key|hash|nonce|ticket|link)\Z"

#: Secrets are kept by trace ID, in two generations of this many traces: enough for a full export queue.
_TRACES = 4096
_PER_TRACE = 8
_LONGEST_SECRET = 1024

_newer: dict[int, tuple[str, ...]] = {}
_older: dict[int, tuple[str, ...]] = {}


class _Segment(NamedTuple):
    #: None where it varies.
    text: str | None
    is_secret: bool
    takes_slashes: bool


def redact_path(path: str, route: str | None) -> str:
    """`path` without its secret-named parameters, its tokens, and whatever else `redact` finds."""
    if route and names_a_secret(route):
        path = masked(path, secret_parameters(path, route))
    return redact(path, _LIMIT)


def path_secrets(path: str, route: str | None) -> tuple[str, ...]:
    """The values of the secret-named parameters, for `scanning.without` to take out of other text."""
    if not (route and names_a_secret(route)):
        return ()
    return tuple(path[start:end] for start, end in secret_parameters(path, route) if path[start:end] != MASK)


def names_a_secret(route: str) -> bool:
    return bool(_secret_route(route[:1024]))


def secret_parameters(path: str, route: str | None) -> Iterator[TextRange]:
    """`path` may be a whole URL, up to its query."""
    if not route or not (segments := _secret_route(route[:1024])):
        return
    origin = pattern(r"\w++://[^/]*+").match(path)
    parts = list(pattern(r"[^/]+").finditer(path, origin.end() if origin else 0, 4 * _LIMIT))
    places = _aligned([part[0] for part in parts], segments)
    if places is None:  # Optional groups, say. Only the route's own words are known to be safe.
        words = set(pattern(r"[\w-]+").findall(route))
        if not segments[0].text or any(part[0] in words for part in parts):
            yield from (part.span() for part in parts if part[0] not in words)
        return
    for segment, place in zip(segments, places, strict=True):
        if segment.is_secret and place:
            yield parts[place[0]].start(), parts[place[-1]].end()


def _aligned(parts: list[str], segments: tuple[_Segment, ...]) -> list[range] | None:
    """Which parts each segment matched. A mounted application's route lacks the path's prefix."""
    wide = [index for index, segment in enumerate(segments) if segment.takes_slashes]
    spare = len(parts) - len(segments)
    if len(wide) > 1:
        return None
    for prefix in range(min(spare + 2, 16)) if wide else range(max(spare, 0), spare + 1):
        places, position = [], prefix
        for segment in segments:
            width = 1 + spare - prefix if segment.takes_slashes else 1
            if segment.text is not None and parts[position] != segment.text:
                break
            places.append(range(position, position + width))
            position += width
        else:
            # With no fixed word before the wide parameter, nothing shows where a prefix ends.
            is_anchored = not wide or any(segment.text for segment in segments[: wide[0]])
            return places if is_anchored or not any(s.is_secret for s in segments[: wide[0]]) else None
    return None


@lru_cache(maxsize=1024)
def _secret_route(route: str) -> tuple[_Segment, ...]:
    """The route's segments, or none if it names no secret."""
    parameters = pattern(_PARAMETER)
    in_secret_place = pattern(SECRET_PLACE).search(parameters.sub("", route).lower())
    found = parameters.finditer(route)
    segments = []
    for text in filter(None, parameters.sub("\0", route.replace("\0", "")).split("/")):
        own = [next(found) for _ in range(text.count("\0"))]
        names = [each[each.lastgroup or 0].lower() for each in own]
        is_secret = any(
            is_secret_name(name)
            or (
                pattern(_VAGUE_NAME).search(name)
                and (in_secret_place or pattern(SECRET_PLACE).match(name[:-1]))
            )
            for name in names
        )
        takes_slashes = any(pattern(_TAKES_SLASHES).search(each[0]) for each in own)
        segments.append(
            _Segment(text if pattern(r"[\w.~@-]+").fullmatch(text) else None, is_secret, takes_slashes)
        )
    return tuple(segments) if any(segment.is_secret for segment in segments) else ()


def note_path(trace_id: int, path: str, route: str | None) -> tuple[str, ...]:
    """The secrets that `route` names in `path`, which `secrets_of` will give for this trace too."""
    global _newer, _older
    secrets = path_secrets(path, route)
    if secrets and trace_id:
        if len(_newer) >= _TRACES:
            _newer, _older = {}, _newer
        # A longer one is hardly a token, and thousands of them would add up.
        both = dict.fromkeys(each for each in secrets_of(trace_id) + secrets if len(each) <= _LONGEST_SECRET)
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
