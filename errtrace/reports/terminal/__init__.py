"""Reports as terminal text."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from errtrace.reports import details, response
from errtrace.reports.formatting import duration, plural, printable, printable_lines, shorten
from errtrace.reports.operation import Operation
from errtrace.reports.rows import LogRow, Row, with_logs
from errtrace.reports.terminal.layout import DIM, Cell, colour, columns, paint, section
from errtrace.reports.trace_report import Report
from errtrace.sources.period import local_time

_MOST_IN_FULL = 3
_MOST_ROWS = 60
_MOST_LINES = 40
_MOST_JOBS = 20
_DEEPEST = 12
_LEVELS = {"warning": {"fg": "yellow"}, "error": {"fg": "red"}, "critical": {"fg": "red"}}


def matches(reports: Sequence[Report], group: Callable[[Report], str | None] = lambda report: None) -> str:
    """The newest few in full, and a line for each of the rest. `group` words a failure's history."""
    if len(reports) == 1:
        return "\n".join(_report(reports[0], group(reports[0])))
    lines = [paint(f"{len(reports)} requests have this ID. Newest first:", bold=True)]
    for number, report in enumerate(reports[:_MOST_IN_FULL], 1):
        lines += [
            "",
            paint(f"--- {number} of {len(reports)} ".ljust(72, "-"), dim=True),
            *_report(report, group(report)),
        ]
    rest = [
        [
            (local_time(report.subject.span.start), DIM),
            (report.subject.span.trace_id, {}),
            (report.sentence, colour(report.failed)),
        ]
        for report in reports[_MOST_IN_FULL:]
    ]
    return "\n".join(lines + section("Older matches (open one by its trace ID)", columns(rest)))


def _report(report: Report, group: str | None) -> list[str]:
    subject = report.subject
    length = ("over " if subject.is_overdue else "") + duration(subject.duration_ms)
    name = subject.job_name if subject.is_job else subject.title
    about = [
        ("Job" if subject.is_job else "Request", f"{name} on {subject.span.service}, {length}"),
        ("Time", local_time(subject.span.start)),
        ("Request ID", subject.request_id),
        ("Trace ID", subject.span.trace_id),
        ("Whose problem", details.owner(report)),
        ("Group", group),
    ]
    effects = list(_effects(report.work))
    # One attempt at one job is all told above.
    jobs = report.jobs if [job.attempts for job in report.jobs] != [(subject,)] else []
    return [
        paint(report.sentence, bold=True, **(colour(report.failed or subject) or {"fg": "green"})),
        *effects,
        *([paint(details.effects_caveat(report.work), dim=True)] if effects else []),
        *map(paint, details.notes(report)),
        "",
        *(f"  {line}" for line in _pairs(about)),
        *section("What the client saw", _response(subject) if subject.is_request else ()),
        *section("Evidence", _pairs(details.facts(report))),
        *section("Path to the root cause", _trail(report) if report.root_cause else ()),
        *section("Jobs", _jobs(report) if jobs else ()),
        *_exceptions(report),
        *section("Where it waited (innermost last)", _stack(details.waiting_stack(report))),
        *section("Trace", _tree(report)),
    ]


def _effects(op: Operation, *, brief: bool = False) -> Iterator[str]:
    """`brief` is for one attempt at a job, and leaves the empty lists out."""
    for label, entries in details.effects(op, alone=brief):
        for index, entry in enumerate(entries or ([] if brief else ["nothing"])):
            yield ("" if index else f"{label}:").ljust(16) + paint(entry, **({} if entries else DIM))


def _jobs(report: Report) -> Iterator[str]:
    for job in report.jobs[:_MOST_JOBS]:
        name = paint(shorten(job.last.job_name, 80), bold=True)
        yield name + paint(f" on {shorten(job.last.span.service, 24)}: {job.standing}")
        shown = job.attempts[-_MOST_JOBS:]
        if earlier := len(job.attempts) - len(shown):
            yield paint(f"  ... {plural(earlier, 'earlier attempt')} in --json", dim=True)
        lines = columns(
            [
                [
                    (f"attempt {op.attempt}", {}),
                    (local_time(op.span.start, "%H:%M:%S"), DIM),
                    (job.sequel(op), colour(op)),
                    (shorten(op.fault.failure_class, 20) if op.fault else "", DIM),
                    (report.happened(op), {}),
                ]
                for op in shown
            ]
        )
        for op, line in zip(shown, lines, strict=True):
            yield f"  {line}"
            if op is not report.work or op.earlier:
                yield from (f"    {each}" for each in _effects(op, brief=True))
    if more := len(report.jobs[_MOST_JOBS:]):
        yield paint(f"... {plural(more, 'more job')} in --json", dim=True)


def _stack(lines: Sequence[str]) -> Iterator[str]:
    if hidden := len(lines[:-_MOST_LINES]):
        yield paint(f"... {plural(hidden, 'outer line')} in --json", dim=True)
    for line in lines[-_MOST_LINES:]:
        yield paint(shorten(line, 500), **(DIM if line.startswith("...") else {}))


def _pairs(pairs: Iterable[tuple[str, str | None]]) -> Iterator[str]:
    return columns([[(shorten(label, 40), DIM), (value, {})] for label, value in pairs if value])


def _response(op: Operation) -> Iterator[str]:
    yield paint(response.status_line(op), **colour(op))
    yield from (paint(header, dim=True) for header in response.headers(op))
    if body := response.body(op):
        yield from _block(body)
    if remark := response.remark(op):
        yield paint(remark, dim=True)


def _block(text: str) -> list[str]:
    lines = [shorten(line, 500) for line in printable_lines(text)]
    hidden = len(lines) - _MOST_LINES
    return lines[:_MOST_LINES] + ([f"... {plural(hidden, 'more line')} in --json"] if hidden > 0 else [])


def _trail(report: Report) -> Iterator[str]:
    return columns(
        [
            [
                (shorten(op.peer if op.is_call else op.span.service, 30), {}),
                (shorten(op.title, 60), DIM),
                (details.result(op), colour(op)),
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
                paint("caused by " if index else "", dim=True) + first,
                *(f"    {line}" for line in more),
            ]
        where = f" in {shorten(op.title, 80)}" if op.is_job or op.is_nested else ""
        where = " in background work" if op.is_background else where
        yield from section(f"Exception chain{where} ({op.span.service})", lines)


def _tree(report: Report) -> Iterator[str]:
    rows, hidden = report.rows(_MOST_ROWS)
    cells = [_tree_line(row, report) for row in rows]
    lines, margin = columns(cells), max((len(printable(line[0][0])) for line in cells), default=0)
    for row in with_logs(report.tree, rows):
        yield _log_line(row, margin) if isinstance(row, LogRow) else next(lines)
    if hidden:
        yield paint(f"... {plural(hidden, 'more span')} in --json", dim=True)


def _log_line(row: LogRow, margin: int) -> str:
    """It runs past the columns, so that a long message does not widen them."""
    log, indent = row.log, " " * (margin + 2 + 2 * min(row.depth, _DEEPEST))
    logger = f" {shorten(log.logger, 40)}" if log.logger else ""
    first, _, more = log.message.partition("\n")
    message = shorten(first + (" ..." if more else ""), 200)
    level = paint(f"[{shorten(log.level, 12)}]", **_LEVELS.get(log.level, DIM))
    return f"{indent}{level}{paint(logger + ':' * bool(logger), dim=True)} {paint(message)}"


def _tree_line(row: Row, report: Report) -> list[Cell]:
    op, name = row.op, details.row_title(row)
    if op.is_call:
        name = f"-> {op.peer} {name}".rstrip()
    count = f" ({plural(row.calls, 'call')})" if row.folded else ""
    if row.numbered:
        count = f" (attempt {op.attempt})"
    return [
        (shorten(op.span.service, 24), DIM),
        (
            shorten("  " * min(row.depth, _DEEPEST) + name, 64) + count,
            {"bold": True} if op is report.subject else {},
        ),
        (details.row_time(row), {}),
        (details.row_result(row), colour(op) or ({"fg": "yellow"} if row.omitted_failures else {})),
    ]
