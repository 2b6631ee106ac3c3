"""The geometry of a trace's waterfall. Positions are percentages of the time axis."""

import math
from dataclasses import dataclass, field

from errtrace.reports.formatting import duration
from errtrace.reports.operation import Operation
from errtrace.reports.records import Log
from errtrace.reports.rows import LogRow, Row, with_logs
from errtrace.reports.trace_report import Report

_MOST_ROWS = 300
_DEEPEST = 10


@dataclass(frozen=True, slots=True)
class Bar:
    row: Row
    #: The depth, counting the heading of each group of attempts as a level.
    indent: int
    start: float
    width: float
    #: The width of the call's time limit, cut off at the end of the axis.
    budget: float | None
    #: Whether the limit reaches past the end of the axis.
    overflows: bool
    #: On the first attempt of a retried call: the start and width of all attempts together.
    group: tuple[float, float] | None
    #: The log records that come between this bar and the next.
    marks: list["Mark"] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Mark:
    """A log record."""

    log: Log
    indent: int
    #: Milliseconds since its request or job began.
    offset_ms: float


@dataclass(frozen=True, slots=True)
class Waterfall:
    bars: list[Bar]
    ticks: list[tuple[float, str]]
    hidden: int


def round_step(extent: float, most: int) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that divides `extent` into at most `most` parts."""
    power = 10.0 ** math.floor(math.log10(extent / most))
    return next(power * factor for factor in (1, 2, 5, 10, 20) if extent / (power * factor) <= most)


def draw(report: Report) -> Waterfall:
    rows, hidden = report.rows(_MOST_ROWS)
    origin = min(row.op.span.start for row in rows)

    def offset(op: Operation) -> float:
        return (op.span.start - origin) / 1e6

    extent = max(0.01, *(offset(row.op) + row.extent_ms for row in rows))
    # A limit that nearly fits is worth the room; a far one would squeeze the trace into a sliver.
    limits = [offset(row.op) + (row.op.budget_ms or 0) for row in rows if row.op.is_call and not row.folded]
    extent = 1.02 * max([extent, *(limit for limit in limits if limit <= 1.6 * extent)])
    scale = 100 / extent

    indents = {-1: -1}

    def bar(row: Row) -> Bar:
        indents[row.depth] = indents[row.depth - 1] + (2 if row.attempts else 1)
        op, start = row.op, offset(row.op) * scale
        budget = (
            op.budget_ms * scale
            if op.is_call and not row.folded and op.budget_ms and op.budget_ms > 0
            else None
        )
        first = row.attempts[:1] == (op,)
        end = max(offset(attempt) + attempt.duration_ms for attempt in row.attempts) * scale if first else 0
        return Bar(
            row,
            min(indents[row.depth], _DEEPEST),
            start,
            max(0.4, row.extent_ms * scale),
            budget and min(budget, 100 - start),
            bool(budget and start + budget > 100),
            (start, max(0.4, end - start)) if first else None,
        )

    bars: list[Bar] = []
    for row in with_logs(report.tree, rows):
        if isinstance(row, LogRow):
            indent = min(indents[row.depth - 1] + 1, _DEEPEST)
            bars[-1].marks.append(Mark(row.log, indent, max(0, row.log.time - row.work.span.start) / 1e6))
        else:
            bars.append(bar(row))

    tick = round_step(extent, 6)
    ticks = [(n * tick * scale, duration(n * tick) if n else "0") for n in range(7) if n * tick * scale < 88]
    return Waterfall(bars, ticks, hidden)
