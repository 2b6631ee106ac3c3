"""Reports and lists as terminal text. Control characters in recorded values are always spelled out."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

import click

from errtrace.reports import details, sentence
from errtrace.reports.formatting import duration, plural, printable, printable_lines, share, shorten
from errtrace.reports.operation import Operation
from errtrace.reports.span_tree import Row
from errtrace.reports.trace_report import Report
from errtrace.sources.period import local_time

_MOST_IN_FULL = 3
_MOST_ROWS = 60
_MOST_LINES = 40
_DEEPEST = 12

#: Text, and the arguments of `click.style` for it.
Cell = tuple[str, dict[str, Any]]
_DIM = {"dim": True}


def _paint(text: str, **style: Any) -> str:
    inert = printable(shorten(text, 2000))
    return click.style(inert, **style) if style and inert else inert


def _colour(op: Operation | None) -> dict[str, Any]:
    if op is None or op.fault is None:
        return {"fg": "red"} if op and op.span.error else {}
    return {"fg": "red" if op.fault.incident else "yellow"}


def _columns(rows: Sequence[Sequence[Cell]]) -> Iterator[str]:
    """Aligned lines. A column with nothing in it takes no room."""
    widths = [max(len(printable(text)) for text, _ in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, widths, strict=True)
        padded = (
            _paint(text, **style) + " " * (width - len(printable(text)))
            for (text, style), width in cells
            if width
        )
        yield "  ".join(padded).rstrip()


def _section(title: str, lines: Iterable[str]) -> list[str]:
    body = [f"  {line}" for line in lines]
    return ["", _paint(title, bold=True), *body] if body else []


def echo(text: str) -> None:
    """Print, in colour only on a terminal, whatever that terminal's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    colour = False if os.environ.get("NO_COLOR") else None
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), color=colour)


def matches(reports: Sequence[Report]) -> str:
    """The newest few in full, and a line for each of the rest."""
    if len(reports) == 1:
        return "\n".join(_report(reports[0]))
    lines = [_paint(f"{len(reports)} requests have this ID. Newest first:", bold=True)]
    for number, report in enumerate(reports[:_MOST_IN_FULL], 1):
        lines += ["", _paint(f"--- {number} of {len(reports)} ".ljust(72, "-"), dim=True), *_report(report)]
    rest = [
        [
            (local_time(report.subject.span.start), _DIM),
            (report.subject.span.trace_id, {}),
            (report.sentence, _colour(report.failed)),
        ]
        for report in reports[_MOST_IN_FULL:]
    ]
    return "\n".join(lines + _section("Older matches (open one by its trace ID)", _columns(rest)))


def _report(report: Report) -> list[str]:
    subject = report.subject
    about = [
        ("Request", f"{subject.title} on {subject.span.service}, {duration(subject.duration_ms)}"),
        ("Time", local_time(subject.span.start)),
        ("Request ID", subject.request_id),
        ("Trace ID", subject.span.trace_id),
        ("Whose problem", details.owner(report)),
    ]
    return [
        _paint(report.sentence, bold=True, **(_colour(report.failed or subject) or {"fg": "green"})),
        *map(_paint, details.notes(report)),
        "",
        *(f"  {line}" for line in _pairs(about)),
        *_section("What the client saw", _response(subject) if subject.is_request else ()),
        *_section("Evidence", _pairs(details.facts(report))),
        *_section("Path to the root cause", _trail(report) if report.root_cause else ()),
        *_exceptions(report),
        *_section("Trace", _tree(report)),
    ]


def _pairs(pairs: Iterable[tuple[str, str | None]]) -> Iterator[str]:
    return _columns([[(shorten(label, 40), _DIM), (value, {})] for label, value in pairs if value])


def _response(op: Operation) -> Iterator[str]:
    yield _paint(details.status_line(op), **_colour(op))
    yield from (_paint(header, dim=True) for header in details.response_headers(op))
    if body := details.response_body(op):
        yield from _block(body)
    if remark := details.response_remark(op):
        yield _paint(remark, dim=True)


def _block(text: str) -> list[str]:
    lines = [shorten(line, 500) for line in printable_lines(text)]
    hidden = len(lines) - _MOST_LINES
    return lines[:_MOST_LINES] + ([f"... {plural(hidden, 'more line')} in --json"] if hidden > 0 else [])


def _trail(report: Report) -> Iterator[str]:
    return _columns(
        [
            [
                (shorten(op.peer if op.is_call else op.span.service, 30), {}),
                (shorten(op.title, 60), _DIM),
                (details.result(op), _colour(op)),
                ("<- root cause" if op is report.root_cause else "", {"bold": True}),
            ]
            for op in report.path_to_root_cause[:_MOST_ROWS]
        ]
    )


def _exceptions(report: Report) -> Iterator[str]:
    for op in report.with_exceptions:
        lines = []
        for index, entry in enumerate(op.exceptions):
            first, *more = _block(entry)
            lines += [
                _paint("caused by " if index else "", dim=True) + first,
                *(f"    {line}" for line in more),
            ]
        where = " in background work" if op.is_background else ""
        yield from _section(f"Exception chain{where} ({op.span.service})", lines)


def _tree(report: Report) -> Iterator[str]:
    rows, hidden = report.rows(_MOST_ROWS)
    yield from _columns([_tree_line(row, report) for row in rows])
    if hidden:
        yield _paint(f"... {plural(hidden, 'more span')} in --json", dim=True)


def _tree_line(row: Row, report: Report) -> list[Cell]:
    op = row.op
    name = f"-> {op.peer}" + (f" {op.title}" if op.title != op.peer else "") if op.is_call else op.title
    attempt = f" (attempt {op.attempt})" if row.attempts or (op.is_call and op.attempt > 1) else ""
    label = shorten("  " * min(row.depth, _DEEPEST) + name, 64) + attempt
    timed = op.is_call and op.budget_ms
    return [
        (shorten(op.span.service, 24), _DIM),
        (label, {"bold": True} if op is report.subject else {}),
        (share(op.duration_ms, op.budget_ms or 0) if timed else duration(op.duration_ms), {}),
        (details.result(op, brief=True), _colour(op)),
    ]


def _listed_id(op: Operation) -> str:
    # A client chooses its request ID, and one long one would push every line's facts off the screen.
    return op.request_id if op.request_id and len(op.request_id) <= 48 else op.span.trace_id


def listing(ops: Sequence[Operation]) -> str:
    """One line a failure, with its whole ID so that it can be passed to `show`."""
    titles = ("TIME", "ID", "SERVICE", "REQUEST", "STATUS", "CLASS", "VERDICT", "WHAT")
    rows: list[list[Cell]] = [[(title, {"bold": True}) for title in titles]]
    today = {local_time(op.span.start, "%F") for op in ops} == {date.today().isoformat()}
    rows += [
        [
            (local_time(op.span.start, "%H:%M:%S" if today else "%m-%d %H:%M:%S"), _DIM),
            (_listed_id(op), {}),
            (shorten(op.span.service, 24), {}),
            (shorten(op.title, 40), {}),
            ("background" if op.is_background else str(op.status or "-"), {}),
            (shorten(op.fault.failure_class, 20), _colour(op)),
            (shorten(op.fault.verdict or "-", 20), {}),
            (shorten(sentence.happened(op), 80), {}),
        ]
        for op in ops
        if op.fault
    ]
    return "\n".join(_columns(rows))
