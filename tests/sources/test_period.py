import time
from datetime import datetime

import pytest

from errtrace.sources.period import Period


def at(text):
    return int(datetime.fromisoformat(text).timestamp()) * 10**9


#: A Monday, the day after the clocks went forward in the zone below.
NOW = at("2026-03-30T12:00+02:00")


@pytest.fixture(autouse=True)
def central_europe():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    ("seconds", "typed"),
    [
        (3600, ["1h", "3600", "1 hour ago", "An hour ago", "last hour", "-1h", "now-1h", "1.hour.ago"]),
        (5400, ["1.5h", "1h30m ago", "1 hour and 30 minutes ago", "the past 90 minutes"]),
        (1800, ["half an hour ago"]),
        (60 * 86400, ["2 months ago"]),
    ],
)
def test_lengths(seconds, typed):
    assert {Period.read(each, NOW) for each in typed} == {Period(NOW - seconds * 10**9, NOW, seconds)}


@pytest.mark.parametrize(
    ("start", "typed"),
    [
        ("2026-03-30T00:00+02:00", ["today", "midnight", "Monday", "2026-03-30"]),
        ("2026-03-29T00:00+01:00", ["Yesterday", "sun", "2026/3/29", "29 March", "Mar 29, 2026"]),
        ("2026-03-23T00:00+01:00", ["last monday"]),
        ("2025-12-20T00:00+01:00", ["Dec 20", "20 december 2025"]),
        ("2026-03-29T14:00+02:00", ["yesterday 14:00", "yesterday at 2pm", "14:00", "03-29 14:00:00"]),
        ("2026-03-30T09:30+02:00", ["9:30", "9:30 AM", "2026-03-30 09:30", "2026-03-30 09:30:00 CEST"]),
        ("2026-03-30T09:30Z", ["2026-03-30T09:30:00.000Z", "2026-03-30 09:30:00 UTC", "09:30 utc"]),
        ("2026-03-30T09:30Z", ["2026-03-30 10:30 +0100", "Mon, 30 Mar 2026 09:30:00 GMT", "@1774863000"]),
    ],
)
def test_starts(start, typed):
    assert {each: Period.read(each, NOW).since for each in typed} == dict.fromkeys(typed, at(start))


@pytest.mark.parametrize(
    "typed", ["", "0", "soon", "03/04/2026", "2026-02-30", "25:00", "2026-04-01", "9:30 PST", "@" + "9" * 30]
)
def test_what_is_unclear_or_still_to_come_is_refused(typed):
    with pytest.raises(ValueError, match="Allowed: "):
        Period.read(typed, NOW)
