"""Readers of single values. Each takes what people write, or says what is allowed."""

import math
import os
import re
from collections.abc import Callable, Iterable
from datetime import timedelta
from pathlib import Path
from typing import TypeVar

from errtrace.model.settings import Address
from errtrace.settings.errors import Unusable, suggestion

T = TypeVar("T")
Word = TypeVar("Word", bound=str)

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_SECONDS = {
    unit: seconds
    for units, seconds in (
        ("ms msec millisecond milliseconds", 0.001),
        ("s sec secs second seconds", 1),
        ("m min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86400),
        ("w week weeks", 7 * 86400),
        ("mo month months", 30 * 86400),
        ("y year years", 365 * 86400),
    )
    for unit in units.split()
}
_BYTES = {"": 1, "b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1000), ("b", 1000), ("i", 1024), ("ib", 1024))
}
#: Less than this holds no trace, and is more likely a size whose unit was forgotten.
_SMALLEST_STORE = 64 * 1024
#: Seconds. A trace that is kept for less is gone before anybody can look it up.
_SHORTEST_RETENTION = 300
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "on", "enable", "enabled", "1"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "off", "disable", "disabled", "0"), False)
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "CONNECT", "QUERY", "PURGE"}
_METHODS |= {"COPY", "LOCK", "MKCOL", "MOVE", "PROPFIND", "PROPPATCH", "REPORT", "SEARCH", "UNLOCK"}
_TOKEN = r"[A-Za-z0-9!#$%&'*+.^_`|~-]+"
#: A semicolon before "name=" is part of a path. Spaces divide only paths: elsewhere they are a slip.
_SEPARATOR = r"\s*(?:[,\n]|;(?!\w+=))\s*|\s+(?=/)|^\s+$"


def spelling(word: object) -> str:
    """One spelling for "Not-Found", "not found" and "not_found"."""
    return "_".join(str(word).lower().replace("-", " ").split())


def _plain(value: object) -> str:
    """Text or a number as trimmed text; anything else as the empty text, which no reader takes."""
    return str(value).strip() if isinstance(value, str | int | float) and not isinstance(value, bool) else ""


def matching(pattern: str, allowed: str) -> Callable[[object], str]:
    def read(value: object) -> str:
        plain = _plain(value)
        if not (plain.isprintable() and re.fullmatch(pattern, plain)):
            raise Unusable(allowed)
        return plain

    return read


text = matching(".+", "one line of text, not empty and with no invisible character.")
uri = matching(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]+", 'an absolute URI such as "https://example.com/problems/".')
challenge = matching(_TOKEN + r"(?:[ ,][ -~]*)?", "a challenge in ASCII such as 'Bearer realm=\"api\"'.")
path_pattern = matching(r"[/*][^ ]*", 'paths or shell patterns that begin with / or *, such as "/health*".')
field_path = matching(r"[^.]+(?:\.[^.]+)*", 'a dotted path such as "result.code".')
_header = matching(_TOKEN, 'a header name such as "X-Dedupe-Key".')
_status = matching(r"[1-5][0-9][0-9]", "HTTP statuses from 100 to 599.")


def header(value: object) -> str:
    return _header(value).lower()


def scalar(value: object) -> str:
    """Text, a number or a switch, spelled as in JSON."""
    return str(value).lower() if isinstance(value, bool) else text(value)


def status(value: object) -> int:
    return int(_status(value))


def choice(options: Iterable[Word]) -> Callable[[object], Word]:
    known = {str(option): option for option in options}

    def read(value: object) -> Word:
        word = spelling(_plain(value))
        if word not in known:
            raise Unusable(f"{', '.join(known)}.{suggestion(word, known)}")
        return known[word]

    return read


def flag(value: object) -> bool:
    if isinstance(value, bool):
        return value
    if (word := _plain(value).lower()) not in _FLAGS:
        raise Unusable("true, false.")
    return _FLAGS[word]


def duration(value: object) -> float:
    """Seconds."""
    plain = _plain(value.total_seconds() if isinstance(value, timedelta) else value).lower()
    seconds = 0.0
    if re.fullmatch(_NUMBER, plain):
        seconds = float(plain)
    else:
        part = re.compile(rf"({_NUMBER})\s*([a-z]+)\s*")
        if not part.sub("", plain):
            seconds = sum(float(n) * _SECONDS.get(unit, math.nan) for n, unit in part.findall(plain))
    if not 0 < (seconds := round(seconds, 9)) < math.inf:
        raise Unusable('a time above zero such as "500ms", "2s", "1h30m" or "7d", or a number of seconds.')
    return seconds


def time_limit(value: object) -> float | None:
    """Seconds, or None for no limit."""
    word = _plain(value).lower()
    nothing = value is False or value == timedelta(0) or word in ("none", "null", "never", "unlimited")
    zero = re.fullmatch(r"0+(?:\.0*)?\s*([a-z]*)", word)
    if nothing or _FLAGS.get(word) is False or (zero and zero[1] in ("", *_SECONDS)):
        return None
    try:
        return duration(value)
    except Unusable as allowed:
        raise Unusable(f'{allowed} For no limit, "off".') from None


def retention(value: object) -> float:
    """Seconds. A misreading would erase the store, so nothing is guessed."""
    seconds, plain = duration(value), _plain(value)
    if re.fullmatch(_NUMBER, plain) and seconds < 3600:
        raise Unusable(f'a time with its unit, such as "{plain}d". This could mean days, hours or seconds.')
    found = re.fullmatch(rf"({_NUMBER})\s*([mM])", plain)
    if found and (found[2] == "M" or float(found[1]) <= 12):
        raise Unusable(f'"{found[1]}mo" or "{found[1]}min". "{found[2]}" could mean months or minutes.')
    if seconds < _SHORTEST_RETENTION:
        raise Unusable('at least "5min", such as "7d". So short a time would erase the store.')
    return seconds


def size(value: object) -> int:
    """Bytes."""
    found = re.fullmatch(rf"({_NUMBER})\s*([a-z]*)", _plain(value).lower())
    count = float(found[1]) * _BYTES.get(found[2], 0) if found else 0
    if not _SMALLEST_STORE <= count < math.inf:
        raise Unusable('a size of at least 64KiB such as "200MB" or "2GiB", or a number of bytes.')
    return round(count)


def share(value: object) -> float:
    found = re.fullmatch(rf"({_NUMBER})\s*(%?)", _plain(value).lower())
    fraction = float(found[1]) / (100 if found[2] else 1) if found else -1
    if not 0 <= fraction <= 1:
        raise Unusable('a number from 0 to 1 such as 0.1, or a percentage such as "10%".')
    return fraction


def file_path(value: object) -> Path:
    plain = _plain(os.fspath(value) if isinstance(value, os.PathLike) else value)
    if not plain or "://" in plain:
        raise Unusable('the path of a file, such as ".errtrace/traces.db".')
    if any(character < " " for character in plain):
        # TOML reads the \t of "C:\traces" as a tab.
        raise Unusable(
            "a path with no control character. In TOML, put one with backslashes in 'single quotes'."
        )
    return Path(os.path.expanduser(plain))


def host(value: object) -> str:
    # A base URL is what people have at hand. One with a path would promise more than is matched.
    found = re.fullmatch(r"(?:(https?)://)?([^\s/@]+)/?", _plain(value).lower())
    if not found:
        raise Unusable('hosts with no path or user, such as "api.example.com", "*.internal" or "db:8080".')
    return found[2].removesuffix({"http": ":80", "https": ":443"}.get(found[1], ""))


def address(value: object) -> Address | None:
    """Where to listen, or None for nowhere. Nothing is opened to a network unless a host says so."""
    word = _plain(str(value) if isinstance(value, Address) else value).lower()
    if value is False or _FLAGS.get(word) is False or word in ("none", "null"):
        return None
    if value is True or _FLAGS.get(word):
        word = "9464"  # the port that is registered for OpenTelemetry's Prometheus exporters
    found = re.fullmatch(
        r"(?:http://)?(?:(?:\[([0-9a-f:.]+(?:%\w+)?)\]|([a-z0-9_.-]*|\*|::1?)):)?([0-9]{1,5})(?:/metrics)?/?",
        word,
    )
    if not found or not 0 < int(found[3]) < 65536:
        raise Unusable('a host and port such as "127.0.0.1:9464", "0.0.0.0:9464" or "[::1]:9464", or "off".')
    name = found[1] or found[2] or "127.0.0.1"
    return Address("0.0.0.0" if name == "*" else name, int(found[3]))


def method(value: object) -> str:
    word = _plain(value).upper()
    if word != "*" and word not in _METHODS:
        hint = suggestion(word, _METHODS)
        raise Unusable(f'HTTP methods such as ["PUT", "POST"], or true for every method.{hint}')
    return word


def methods(value: object) -> frozenset[str]:
    try:
        return frozenset("*" if flag(value) else "")
    except Unusable:
        return frozenset(several(method)(value))


def route(value: object) -> str:
    found = re.fullmatch(r"(?:([A-Za-z]+)\s+)?([/*]\S*)", _plain(value))
    if not found or (found[1] and found[1].upper() not in _METHODS):
        raise Unusable('a route such as "/orders/{id}", "POST /orders" or "/reports/*".')
    return f"{found[1].upper()} {found[2]}" if found[1] else found[2]


def several(read_one: Callable[[object], T]) -> Callable[[object], tuple[T, ...]]:
    """A list, one value alone, or text with commas, semicolons or spaces between the values."""

    def read(value: object) -> tuple[T, ...]:
        items: Iterable[object] = [value]
        if isinstance(value, str):
            items = [item for item in re.split(_SEPARATOR, value) if item]
        elif isinstance(value, list | tuple | set | frozenset):
            items = value
        return tuple(dict.fromkeys(read_one(item) for item in items))

    return read


def count(value: object) -> int:
    text = str(value).strip().lower()
    if text in ("off", "none", "false"):
        return 0
    if not (text.isdecimal() and len(text) < 4 and int(text) <= 100):
        raise Unusable("a whole number from 0 to 100.")
    return int(text)
