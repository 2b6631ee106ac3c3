"""The rows of `errtrace list` and of the viewer's lists."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from errtrace.model.spans import Span
from errtrace.reports import json_output, sentence
from errtrace.reports.formatting import duration, shorten
from errtrace.reports.operation import Operation
from errtrace.reports.span_tree import Tree
from errtrace.reports.terminal.layout import DIM, Cell, colour, columns
from errtrace.sources.period import local_time
from errtrace.sources.problems import Problem, problems
from errtrace.sources.protocol import OnSkip, Query, Source


@dataclass(frozen=True, slots=True)
class Row:
    kind: str
    #: The request or job, or the report on a request that has no span of its own.
    subject: Operation
    #: What put it in the list, which for a failure is the subject.
    reason: Operation

    @classmethod
    def of(cls, problem: Problem) -> "Row":
        subject = Operation(problem.subject)
        if problem.span is problem.subject:
            return cls(problem.kind, subject, subject)
        nested = problem.kind == "nested"
        reason = Tree(problem.trace).ops[problem.span.span_id] if nested else Operation(problem.span)
        return cls(problem.kind, subject, reason)

    @classmethod
    def failed(cls, span: Span) -> "Row":
        return cls.of(Problem("failed", span, span))

    @property
    def unended(self) -> bool:
        """Whether it is still running, or its process died first."""
        return self.subject.span.is_overdue_report

    @property
    def label(self) -> str:
        """The failure's class, or else the kind of row."""
        fault = self.reason.fault
        return fault.failure_class if fault and self.kind in ("failed", "nested") else self.kind

    @property
    def status(self) -> str:
        if self.unended:
            return "no answer"
        if self.subject.span.is_job:
            return "job"
        return "background" if self.subject.is_background else str(self.subject.status or "-")

    @property
    def verdict(self) -> str | None:
        fault = (self.reason if self.kind == "nested" else self.subject).fault
        return fault.verdict if fault else None

    @property
    def what(self) -> str:
        happened = sentence.happened(self.reason)
        if self.kind == "nested":
            name = shorten(self.reason.span.name, 60)
            fault = self.reason.fault
            if fault and fault.dependency:
                return f"{name} failed: {sentence.happened(self.reason.last_failed_call or self.reason)}"
            return f"{name} failed" + (f": {happened}" if fault and (fault.exceptions or fault.code) else "")
        if self.kind == "overdue" and not self.unended:
            return f"ended after {duration(self.subject.duration_ms)}; was {happened}"
        if (
            self.kind == "failed"
            and self.subject.is_job
            and (self.subject.will_be_retried or self.subject.attempt > 1)
        ):
            last = "" if self.subject.will_be_retried else ", the last"
            return f"attempt {self.subject.attempt}{last}: {happened}"
        return happened

    def to_json(self) -> dict[str, Any]:
        """For a failure, the keys that `show` begins with."""
        if self.kind == "failed":
            return json_output.request(self.subject, sentence.diagnosis(self.subject), self.subject)
        summary = f"{self.kind.capitalize()}: {self.what}."
        if self.unended:
            summary = sentence.diagnosis(self.reason)
        elif self.kind == "nested":
            summary = f"Failed inside a {self.subject.status or 'request'}: {self.what}."
        failed = self.reason if self.kind == "nested" else self.subject
        more: dict[str, Any] = {"listed_as": self.kind}
        if self.kind == "overdue":
            more["overdue"] = json_output.overdue(self.reason, ended=not self.unended)
        return json_output.request(self.subject, summary, failed) | more


def rows(source: Source, query: Query, on_skip: OnSkip = None) -> list[Row]:
    def wanted(nested: Problem) -> bool:
        fault = Row.of(nested).reason.fault
        return fault is not None and (
            (query.failure_class or fault.failure_class) == fault.failure_class
            and (query.dependency or fault.dependency) == fault.dependency
            and (not query.code or query.code.lower() == (fault.code or "").lower())
        )

    return [Row.of(problem) for problem in problems(source, query, on_skip, wanted)]


def listed_id(op: Operation) -> str:
    # A client chooses its request ID, and one long one would push every line's facts off the screen.
    return op.request_id if op.request_id and len(op.request_id) <= 48 else op.span.trace_id


def table(rows: Sequence[Row]) -> str:
    """One line a row, with its whole ID so that it can be passed to `show`."""
    titles = ("TIME", "ID", "SERVICE", "REQUEST", "STATUS", "CLASS", "VERDICT", "WHAT")
    lines: list[list[Cell]] = [[(title, {"bold": True}) for title in titles]]
    today = {local_time(row.subject.span.start, "%F") for row in rows} == {date.today().isoformat()}
    styles: dict[str, dict[str, Any]] = {"overdue": {"fg": "red"}, "recovered": {}}
    lines += [
        [
            (local_time(row.subject.span.start, "%H:%M:%S" if today else "%m-%d %H:%M:%S"), DIM),
            (listed_id(row.subject), {}),
            (shorten(row.subject.span.service, 24), {}),
            (shorten(row.subject.title, 40), {}),
            (row.status, {}),
            (shorten(row.label, 20), styles.get(row.kind, colour(row.reason))),
            (shorten(row.verdict or "-", 20), {}),
            (shorten(row.what, 80 if row.kind == "failed" else 140), {}),
        ]
        for row in rows
    ]
    return "\n".join(columns(lines))
