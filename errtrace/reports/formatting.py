"""Recorded values as text for people."""

import re
from collections.abc import Iterable, Iterator, Sequence
from http import HTTPStatus

from errtrace.model.spans import SECOND
from errtrace.sources.period import Period, local_time, moment
from errtrace.sources.protocol import Source

STATUS_PHRASES = {status.value: status.phrase for status in HTTPStatus}

# C0, DEL and C1; the marks and overrides that reorder text; line separators; invisible characters
# that can hide one value inside another; and lone surrogates, which no encoder accepts.
_ACTIVE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u206f\ufeff\ufff9-\ufffb"
    "\ud800-\udfff\U000e0000-\U000e007f]"
)


def printable(text: str) -> str:
    """`text` on one line, with whatever a terminal would act on spelled out, as in `\\x1b`."""
    return _ACTIVE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def printable_lines(text: str) -> list[str]:
    """The lines of a stack trace or a body, each of them inert."""
    return [printable(line.expandtabs(4)) for line in re.split(r"\r?\n", text.rstrip("\r\n"))]


def known_name(typed: str, names: Iterable[str]) -> str:
    """The name that differs from `typed` only in letter case and separators, or else `typed`."""
    letters = re.sub(r"[\s_.-]", "", typed.lower())
    return next((str(name) for name in names if name.replace("_", "") == letters), typed)


def shorten(text: str, limit: int) -> str:
    return text if len(text) <= limit else text[: limit - 3] + "..."


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _unit(ms: float) -> tuple[float, str]:
    for limit, size, name in ((1e3, 1.0, "ms"), (120e3, 1e3, "s"), (7200e3, 60e3, "min")):
        if round(abs(ms)) < limit:
            return size, name
    return (3600e3, "h") if abs(ms) < 48 * 3600e3 else (86400e3, "d")


def _amount(ms: float, size: float) -> str:
    value = ms / size
    if abs(value) >= 100 or (size == 1 and abs(value) >= 10):
        return f"{value:.0f}"
    return f"{round(value, 2 if abs(value) < 1 or (size > 1 and abs(value) < 10) else 1):g}"


def duration(ms: float) -> str:
    """Such as "0.42 ms", "300 ms" or "1.5 s"."""
    size, name = _unit(ms)
    return f"{_amount(ms, size)} {name}"


def share(elapsed_ms: float, budget_ms: float) -> str:
    """Time spent against its limit, such as "300 of 300 ms" or "12 ms of 5 s"."""
    spent, limit = duration(elapsed_ms), duration(budget_ms)
    return f"{spent.removesuffix(' ms') if limit.endswith(' ms') else spent} of {limit}"


def timestamp(nanoseconds: int) -> str:
    """RFC 3339, in UTC, to the millisecond."""
    return moment(nanoseconds).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def during(period: Period) -> str:
    """Such as "in the last 15 min" or "since 2026-03-01 00:00:00 CET"."""
    if period.length:
        return f"in the last {duration(period.length * 1000)}"
    return f"since {local_time(period.since)}"


def omissions(source: Source, period: Period, skipped: Sequence[str], *, empty: bool) -> Iterator[str]:
    """What a search of the period left out. `skipped` are trace IDs; `empty` is whether it found nothing."""
    if skipped:
        named = ", ".join(skipped[:3]) + (", ..." if skipped[3:] else "")
        yield f"Skipped {plural(len(skipped), 'trace')}, too large to read from {source.describe()}: {named}."
    # In a long period that has results, the newest seconds are not worth a remark.
    if source.search_lag and (empty or period.until - period.since <= 10 * source.search_lag * SECOND):
        yield f"{source.describe()} may hide the newest {source.search_lag} seconds from search."
