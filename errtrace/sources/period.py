"""The period to read, from what people type for its start: "15m", "yesterday" or "2026-12-20 09:30"."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from email.utils import parsedate_to_datetime

from errtrace.model.spans import SECOND
from errtrace.settings import values
from errtrace.settings.errors import Unusable

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = re.compile(r"(.*?) ?(?:\bat )?\b(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?= ?[ap]m)) ?([ap]m)?")
#: Day before month is taken only with the month's name, as 03/04 means two different days.
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y %b %d", "%Y %B %d", "%Y %d %b", "%Y %d %B", "%Y %m-%d")


@dataclass(frozen=True, slots=True)
class Period:
    #: Epoch nanoseconds.
    since: int
    until: int
    #: In seconds, when the period was given by its length and not by its start.
    length: float | None = None

    @classmethod
    def read(cls, since: str, until: int | None = None) -> "Period":
        """A time with no zone is local. Raises ValueError, whose text says what is allowed."""
        until = until or time.time_ns()
        text = " ".join(since.lower().strip("\"' []").split())
        if length := _length(text):
            # Capped at a century, so that arithmetic on it stays within what dates can hold.
            length = min(length, 100 * 365 * 86400.0)
            return cls(max(0, until - int(length * SECOND)), until, length)
        try:
            start = max(0, round(_start(text, moment(until)).timestamp() * 1000) * 1_000_000)
        except (ValueError, OverflowError, OSError):
            raise ValueError(
                f"{since!r} is not a time. Allowed: a length of time such as 90s, 15m, 7d or '1 hour ago', "
                "or a start such as yesterday, 09:30, 2026-03-01 or 2026-03-01T09:30:00Z."
            ) from None
        if start > until:
            raise ValueError(f"{since!r} is too late. Allowed: a time before {local_time(until)}.")
        return cls(start, until)


def moment(nanoseconds: int) -> datetime:
    return datetime.fromtimestamp(nanoseconds / 1e9, UTC)


def utc_time(nanoseconds: int) -> str:
    return f"{moment(nanoseconds):%Y-%m-%d %H:%M:%S} UTC"


def local_time(nanoseconds: int, form: str = "%Y-%m-%d %H:%M:%S %Z") -> str:
    return moment(nanoseconds).astimezone().strftime(form)


def _length(text: str) -> float | None:
    # Git writes "2.hours.ago", and Grafana "now-2h".
    text = re.sub(r"(?<=[a-z])\.|\.(?=[a-z])|,| and\b", " ", text)
    text = re.sub(r"^(now ?)?- ?|^(the )?(last|past) (?=\d)|\bago$", "", text)
    text = re.sub(r"^half an? hour", "30m", text)
    text = re.sub(r"^(the )?(last|past|an?|one) ", "1 ", text)
    for unit, days in (("mo|months?", 30), ("y|years?", 365)):
        if found := re.fullmatch(rf"(\d{{1,9}}) ?(?:{unit}) ?", text):
            text = f"{int(found[1]) * days}d"
    try:
        return values.duration(text.strip())
    except Unusable:
        return None


def _start(text: str, now: datetime) -> datetime:
    if re.fullmatch(r"@\d+", text):
        return datetime.fromtimestamp(int(text[1:]), UTC)
    with suppress(ValueError):
        return datetime.fromisoformat(re.sub(r" (?=[+-]\d)", "", text).upper())
    if re.search(r"[a-z]{3} \d{4} [\d:]+ (gmt|[+-]\d{4})$", text):
        return parsedate_to_datetime(text)

    rest, _, last = text.rpartition(" ")
    zone = UTC if last in ("utc", "gmt", "z") else None
    if zone or last.upper() in time.tzname:
        text = rest
    # Without an offset, so that a day on the other side of a change of the clocks gets its own.
    now = now.astimezone(zone).replace(tzinfo=zone)
    text = re.sub(r"\bnoon$", "12:00", re.sub(r"\bmidnight$", "0:00", text))
    if not (clock := _CLOCK.fullmatch(text)):
        return datetime.combine(_day(text, now.date()), datetime.min.time(), zone)
    day, half = clock[1], clock[5]
    hour, minute, second = (int(part or 0) for part in clock.group(2, 3, 4))
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "pm" else 0)
    start = datetime(*_day(day or "today", now.date()).timetuple()[:3], hour, minute, second, tzinfo=zone)
    return start - timedelta(days=1) if not day and start > now else start


def _day(text: str, today: date) -> date:
    """A weekday, or a date with no year, is the latest one."""
    if text in ("today", "yesterday"):
        return today - timedelta(days=text == "yesterday")
    for number, name in enumerate(_WEEKDAYS):
        if text.removeprefix("last ") in (name, name[:3]):
            return today - timedelta(days=(today.weekday() - number) % 7 or 7 * text.startswith("last "))
    text = re.sub(r"(.+) (\d{4})$", r"\2 \1", text.replace(",", ""))
    for year in ("", f"{today.year} ", f"{today.year - 1} "):
        for form in _DATES:
            with suppress(ValueError):
                if (day := datetime.strptime(year + text, form).date()) <= today or not year:
                    return day
    raise ValueError(text)
