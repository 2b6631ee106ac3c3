import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from errtrace.reports.formatting import duration, printable, printable_lines, share, timestamp


@pytest.mark.parametrize(
    ("recorded", "shown"),
    [
        ("\x1b[2J", r"\x1b[2J"),
        ("\x9b31m", r"\x9b31m"),
        ("ok\rfailed\n", r"ok\rfailed\n"),
        ("a\u202egpj.exe", r"a\u202egpj.exe"),
        ("\u2066x\u2069", r"\u2066x\u2069"),
        ("\udc80", r"\udc80"),
        ("café 支払い שלום [bold]", "café 支払い שלום [bold]"),
    ],
)
def test_controls_are_spelled_out_and_the_rest_is_kept(recorded, shown):
    assert printable(recorded) == shown


@settings(derandomize=True, max_examples=100, database=None, deadline=None)
@given(st.text(st.characters(categories=["Cc", "Cf", "Cs", "Zl", "Zp", "Ll"])))
def test_nothing_active_is_left(recorded):
    shown = printable(recorded)
    assert not {unicodedata.category(each) for each in shown} & {"Cc", "Cs", "Zl", "Zp"}
    steering = {"LRO", "RLO", "LRE", "RLE", "PDF", "LRI", "RLI", "FSI", "PDI"}
    assert not set(map(unicodedata.bidirectional, shown)) & steering
    assert printable(shown) == shown


def test_a_block_keeps_its_lines():
    assert printable_lines("one\r\n\ttwo\x07\n") == ["one", r"    two\x07"]


@pytest.mark.parametrize(
    ("ms", "shown"),
    [
        (0, "0 ms"),
        (0.423, "0.42 ms"),
        (4.26, "4.3 ms"),
        (300.4, "300 ms"),
        (999.7, "1 s"),
        (1500, "1.5 s"),
        (30_000, "30 s"),
        (900_000, "15 min"),
        (86_400_000, "24 h"),
        (604_800_000, "7 d"),
    ],
)
def test_durations(ms, shown):
    assert duration(ms) == shown


def test_a_share_names_milliseconds_once():
    assert [share(300, 300), share(12, 5000), share(2010, 2000)] == [
        "300 of 300 ms",
        "12 ms of 5 s",
        "2.01 s of 2 s",
    ]


def test_timestamps_are_utc():
    assert timestamp(1_700_000_000_123_456_789) == "2023-11-14T22:13:20.123Z"
