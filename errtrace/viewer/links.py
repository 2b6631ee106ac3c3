"""The viewer's own URLs."""

from urllib.parse import quote, urlencode

from errtrace.reports.lookup.pasted_ids import ID
from errtrace.reports.operation import Operation


def request(identifier: str, **parameters: str | None) -> str:
    return page(f"/requests/{quote(identifier, safe='', errors='replace')}", parameters)


def operation(subject: Operation, identifier: str | None = None) -> str:
    """One request, even where many share its ID."""
    span, name = subject.span, identifier or subject.request_id or ""
    return request(name if fits_a_path(name) else span.trace_id, at=f"{span.trace_id}-{span.span_id}")


def fits_a_path(identifier: str) -> bool:
    # A browser would take an ID of dots for a relative path.
    return bool(ID.fullmatch(identifier) and identifier.strip("."))


def group(identifier: str, **parameters: str | None) -> str:
    return page(f"/groups/{quote(identifier, safe='', errors='replace')}", parameters)


def page(path: str, parameters: dict[str, str | None]) -> str:
    query = urlencode({name: value for name, value in parameters.items() if value}, errors="replace")
    return f"{path}?{query}" if query else path
