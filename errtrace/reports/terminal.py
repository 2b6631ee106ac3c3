"""Reports and lists as terminal text. Every recorded value passes through `printable` on its way."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

import click

from errtrace.traces import evidence, sentence
from errtrace.traces.report import Report
from errtrace.traces.step import Step
from errtrace.traces.text import duration, moment, plural, printable, printable_lines, share, shorten
from errtrace.traces.tree import Row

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


def _tone(step: Step | None) -> dict[str, Any]:
    if step is None or step.fault is None:
        return {"fg": "red"} if step and step.span.error else {}
    return {"fg": "red" if step.fault.incident else "yellow"}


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


def _local(step: Step, form: str = "%Y-%m-%d %H:%M:%S %Z") -> str:
    return moment(step.span.start).astimezone().strftime(form)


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
            (_local(report.subject), _DIM),
            (report.subject.span.trace_id, {}),
            (report.sentence, _tone(report.failed)),
        ]
        for report in reports[_MOST_IN_FULL:]
    ]
    return "\n".join(lines + _section("Older matches (open one by its trace ID)", _columns(rest)))


def _report(report: Report) -> list[str]:
    subject = report.subject
    about = [
        ("Request", f"{subject.title} on {subject.span.service}, {duration(subject.duration_ms)}"),
        ("Time", _local(subject)),
        ("Request ID", subject.request_id),
        ("Trace ID", subject.span.trace_id),
        ("Whose problem", evidence.owner(report)),
    ]
    return [
        _paint(report.sentence, bold=True, **(_tone(report.failed or subject) or {"fg": "green"})),
        *map(_paint, evidence.notes(report)),
        "",
        *(f"  {line}" for line in _pairs(about)),
        *_section("What the client saw", _response(subject) if subject.is_request else ()),
        *_section("Evidence", _pairs(evidence.facts(report))),
        *_section("Path to the root cause", _trail(report) if report.root_cause else ()),
        *_exceptions(report),
        *_section("Trace", _tree(report)),
    ]


def _pairs(pairs: Iterable[tuple[str, str | None]]) -> Iterator[str]:
    return _columns([[(shorten(label, 40), _DIM), (value, {})] for label, value in pairs if value])


def _response(step: Step) -> Iterator[str]:
    yield _paint(evidence.status_line(step), **_tone(step))
    yield from (_paint(header, dim=True) for header in evidence.response_headers(step))
    if body := evidence.response_body(step):
        yield from _block(body)
    if remark := evidence.response_remark(step):
        yield _paint(remark, dim=True)


def _block(text: str) -> list[str]:
    lines = [shorten(line, 500) for line in printable_lines(text)]
    hidden = len(lines) - _MOST_LINES
    return lines[:_MOST_LINES] + ([f"... {plural(hidden, 'more line')} in --json"] if hidden > 0 else [])


def _trail(report: Report) -> Iterator[str]:
    return _columns(
        [
            [
                (shorten(step.peer if step.is_call else step.span.service, 30), {}),
                (shorten(step.title, 60), _DIM),
                (evidence.result(step), _tone(step)),
                ("<- root cause" if step is report.root_cause else "", {"bold": True}),
            ]
            for step in report.stations[:_MOST_ROWS]
        ]
    )


def _exceptions(report: Report) -> Iterator[str]:
    for step in report.raisers:
        lines = []
        for index, entry in enumerate(step.exceptions):
            first, *more = _block(entry)
            lines += [
                _paint("caused by " if index else "", dim=True) + first,
                *(f"    {line}" for line in more),
            ]
        where = " in background work" if step.is_background else ""
        yield from _section(f"Exception chain{where} ({step.span.service})", lines)


def _tree(report: Report) -> Iterator[str]:
    rows, hidden = report.rows(_MOST_ROWS)
    yield from _columns([_tree_line(row, report) for row in rows])
    if hidden:
        yield _paint(f"... {plural(hidden, 'more span')} in --json", dim=True)


def _tree_line(row: Row, report: Report) -> list[Cell]:
    step = row.step
    name = (
        f"-> {step.peer}" + (f" {step.title}" if step.title != step.peer else "")
        if step.is_call
        else step.title
    )
    attempt = f" (attempt {step.attempt})" if row.attempts or (step.is_call and step.attempt > 1) else ""
    label = shorten("  " * min(row.depth, _DEEPEST) + name, 64) + attempt
    timed = step.is_call and step.budget_ms
    return [
        (shorten(step.span.service, 24), _DIM),
        (label, {"bold": True} if step is report.subject else {}),
        (share(step.duration_ms, step.budget_ms or 0) if timed else duration(step.duration_ms), {}),
        (evidence.result(step, brief=True), _tone(step)),
    ]


def _handle(step: Step) -> str:
    # A client chooses its request ID, and one long one would push every line's facts off the screen.
    return step.request_id if step.request_id and len(step.request_id) <= 48 else step.span.trace_id


def listing(steps: Sequence[Step]) -> str:
    """One line a failure, with its whole ID so that it can be passed to `show`."""
    titles = ("TIME", "ID", "SERVICE", "REQUEST", "STATUS", "CLASS", "VERDICT", "WHAT")
    rows: list[list[Cell]] = [[(title, {"bold": True}) for title in titles]]
    days = {_local(step, "%F") for step in steps}
    rows += [
        [
            (_local(step, "%H:%M:%S" if days == {date.today().isoformat()} else "%m-%d %H:%M:%S"), _DIM),
            (_handle(step), {}),
            (shorten(step.span.service, 24), {}),
            (shorten(step.title, 40), {}),
            ("background" if step.is_background else str(step.status or "-"), {}),
            (shorten(step.fault.failure_class, 20), _tone(step)),
            (shorten(step.fault.verdict or "-", 20), {}),
            (shorten(sentence.happened(step), 80), {}),
        ]
        for step in steps
        if step.fault
    ]
    return "\n".join(_columns(rows))
