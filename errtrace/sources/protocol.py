"""The questions that every source of traces answers, and its errors. Times are epoch nanoseconds."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from errtrace.model import attributes as names
from errtrace.model.spans import ROUTE, Span

#: A client that sends one ID with every request would otherwise match all that is recorded.
MAX_MATCHES = 100
#: Enough IDs to show that a prefix is ambiguous, and to choose from.
MAX_COMPLETIONS = 10


@dataclass(frozen=True, slots=True)
class Query:
    """Which failed requests to list."""

    since: int
    until: int
    failure_class: str | None = None
    service: str | None = None
    route: str | None = None
    dependency: str | None = None
    code: str | None = None
    limit: int = 50

    def attributes(self) -> dict[str, str]:
        """The attribute values that a span must have."""
        wanted = {
            names.FAILURE_CLASS: self.failure_class,
            ROUTE: self.route,
            names.DEPENDENCY_NAME: self.dependency,
            names.FAILURE_CODE: self.code,
        }
        return {name: value for name, value in wanted.items() if value}

    def variants(self) -> list["Query"]:
        """One query for each letter case of `code`: responses show it in upper case, spans as raised."""
        return [replace(self, code=code) for code in spellings(self.code)] if self.code else [self]

    def matches(self, span: Span) -> bool:
        return (
            span.is_failed_request
            and self.since <= span.start <= self.until
            and (not self.service or self.service == span.service)
            and any(variant.attributes().items() <= span.attributes.items() for variant in self.variants())
        )


class SourceError(Exception):
    """The source could not answer. The text says why and what to do, ready to be shown."""


class NoStore(SourceError):
    """Nothing has been recorded at the store's path yet."""


class Unreachable(SourceError):
    """Nothing answered."""


class Refused(SourceError):
    """The server answered, and would not let us read."""


class Incomplete(SourceError):
    """What was read is right, but there was more."""


#: Told the ID of each trace that is left out because the server will not send one so large.
OnSkip = Callable[[str], object] | None


class Source(Protocol):
    """The embedded store, Jaeger or Tempo."""

    #: For how many seconds a new trace may be hidden from `failures` and `traces`.
    search_lag: int

    def describe(self) -> str:
        """Where this is, for people, with no credentials."""

    def scope(self) -> str:
        """What a look-up covers, such as a time window, to be stated when nothing is found."""

    def find(self, identifier: str) -> list[list[Span]]:
        """Every whole trace with this request ID or trace ID, newest first; none when not found."""

    def complete(self, prefixes: Sequence[str]) -> list[str]:
        """Some request IDs and trace IDs that begin with one of these, in any letter case."""

    def failures(self, query: Query, on_skip: OnSkip = None) -> list[Span]:
        """The SERVER spans of failed requests, and the spans of background failures, newest first."""

    def traces(self, since: int, until: int, on_skip: OnSkip = None) -> Iterator[list[Span]]:
        """The traces of a period, failed or not. Ends with `Incomplete` when some were out of reach."""


def as_trace_id(identifier: str) -> str | None:
    """The trace ID that this could be, at full width: some systems drop leading zeros."""
    is_hex = re.fullmatch(r"[0-9a-fA-F]{16,32}", identifier) and int(identifier, 16)
    return identifier.lower().zfill(32) if is_hex else None


def spellings(text: str) -> list[str]:
    """What to try where a search compares letter case."""
    return list(dict.fromkeys((text, text.lower(), text.upper())))


def newest_first(traces: list[list[Span]]) -> list[list[Span]]:
    return sorted(traces, key=lambda trace: min(span.start for span in trace), reverse=True)
