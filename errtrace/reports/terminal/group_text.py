"""Groups of failures as terminal text."""

from collections.abc import Mapping, Sequence
from typing import Any

from errtrace.reports import groups
from errtrace.reports.formatting import printable_lines, shorten
from errtrace.reports.operation import Operation
from errtrace.reports.terminal import listing
from errtrace.reports.terminal.layout import DIM, Cell, columns, paint, section
from errtrace.sources.groups import RECENT, Group
from errtrace.sources.period import local_time

_BARS = "▁▂▃▄▅▆▇█"
_MOST_NAMES, _MOST_LINES = 8, 30


def _colour(group: Group) -> dict[str, Any]:
    return {"fg": "red" if group.incident else "yellow"}


def _trend(group: Group, unicode: bool) -> str:
    bars, peak = _BARS if unicode else ":-=+*#", max(group.trend)
    return "".join(bars[(count * len(bars) - 1) // peak] if count else "." for count in group.trend)


def table(found: Sequence[Group], *, unicode: bool) -> str:
    titles = ("GROUP", "CLASS", "COUNT", "TREND", "FIRST SEEN", "LAST SEEN", "WHAT", "WHERE")
    width = max(len(titles[2]), *(len(f"{group.count:,}") for group in found))
    lines: list[list[Cell]] = [[(title, {"bold": True}) for title in titles]]
    for group in found:
        mark = groups.mark(group)
        lines.append(
            [
                (shorten(group.id, 32), {}),
                (shorten(group.failure_class, 20), _colour(group)),
                (f"{group.count:,}".rjust(width), {}),
                (_trend(group, unicode), _colour(group)),
                (groups.age(group.first_seen), DIM),
                (groups.age(group.last_seen), DIM),
                (shorten(groups.title(group), 70) + (f"  [{mark}]" if mark else ""), {"bold": bool(mark)}),
                (groups.places(group), DIM),
            ]
        )
    return "\n".join(columns(lines))


def _counted(counts: Mapping[str, int], *, last: bool = False) -> str:
    named = [f"{shorten(name, 60)} ({count:,})" for name, count in counts.items()]
    shown, hidden = named[-_MOST_NAMES:] if last else named[:_MOST_NAMES], len(named) - _MOST_NAMES
    return ", ".join(shown) + (f" and {hidden} more" if hidden > 0 else "")


def page(detail: groups.Detail, period: str, *, unicode: bool) -> str:
    """`period` is such as "in the last 24 h"."""
    group, mark = detail.group, groups.mark(detail.group)
    facts = [
        ("Group", f"{group.id}, {group.failure_class}"),
        ("Count", f"{group.count:,} {period}  {_trend(group, unicode)}"),
        ("First seen", local_time(group.first_seen)),
        ("Last seen", local_time(group.last_seen)),
        ("Releases", _counted(group.releases, last=True)),
        ("Services", _counted(group.services)),
        ("Routes", _counted(group.routes)),
        ("Jobs", _counted(group.jobs)),
    ]
    shared = (f"{trait.name} {shorten(trait.value, 80)}: {groups.share(trait)}" for trait in detail.shared)
    stack = next(filter(None, (Operation(span).stack_trace for span in detail.recent)), "")
    recent = [listing.Row.failed(span) for span in detail.recent[:RECENT]]
    heading = f"{groups.title(group)}: {groups.history(group, detail.found)}" + (
        f"; {mark}." if mark else "."
    )
    return "\n".join(
        [
            paint(heading, bold=True, **_colour(group)),
            "",
            *(
                f"  {line}"
                for line in columns([[(name, DIM), (value, {})] for name, value in facts if value])
            ),
            *section("What its failures share", map(paint, shared)),
            *section("Stack of the latest", _last_lines(stack)),
            *section("Recent", listing.table(recent).split("\n") if recent else ()),
        ]
    )


def _last_lines(stack: str) -> list[str]:
    lines = [shorten(line, 500) for line in printable_lines(stack)] if stack else []
    return lines if len(lines) <= _MOST_LINES else ["...", *lines[-_MOST_LINES:]]
