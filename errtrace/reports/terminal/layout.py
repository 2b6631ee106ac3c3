"""Terminal text in colours and columns. Control characters in recorded values are always spelled out."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import click

from errtrace.reports.formatting import printable, shorten
from errtrace.reports.operation import Operation

#: Text, and the arguments of `click.style` for it.
Cell = tuple[str, dict[str, Any]]
DIM = {"dim": True}


def paint(text: str, **style: Any) -> str:
    inert = printable(shorten(text, 2000))
    return click.style(inert, **style) if style and inert else inert


def colour(op: Operation | None) -> dict[str, Any]:
    if op is not None and (op.is_overdue or op.handled):
        return DIM if op.handled else {"fg": "red"}
    if op is None or op.fault is None:
        return {"fg": "red"} if op and op.span.error else {}
    return {"fg": "red" if op.fault.incident else "yellow"}


def columns(rows: Sequence[Sequence[Cell]]) -> Iterator[str]:
    """Aligned lines. A column with nothing in it takes no room."""
    widths = [max(len(printable(text)) for text, _ in column) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, widths, strict=True)
        padded = (
            paint(text, **style) + " " * (width - len(printable(text)))
            for (text, style), width in cells
            if width
        )
        yield "  ".join(padded).rstrip()


def section(title: str, lines: Iterable[str]) -> list[str]:
    body = [f"  {line}" for line in lines]
    return ["", paint(title, bold=True), *body] if body else []


def echo(text: str) -> None:
    """Print, in colour only on a terminal, whatever that terminal's encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    coloured = False if os.environ.get("NO_COLOR") else None
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding), color=coloured)
