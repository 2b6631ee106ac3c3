"""The questions that every source of traces answers, and its errors. Times are epoch nanoseconds."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Literal, Protocol

from errtrace.model.spans import Span
from errtrace.sources.groups import Groups
from errtrace.sources.query import Query as Query

#: A client that sends one ID with every request would otherwise match all that is recorded.
MAX_MATCHES = 100
#: Enough IDs to show that a prefix is ambiguous, and to choose from.
MAX_COMPLETIONS = 10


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
#: Told, now and then, what share of the work is done.
Progress = Callable[[float], object] | None
#: Trouble that is not a failed request or job. See `Problem`.
Sign = Literal["overdue", "nested", "recovered"]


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
        """The spans of failed requests, background work and attempts at jobs, newest first."""

    def suspects(self, sign: Sign, query: Query) -> Iterator[list[Span]]:
        """A bounded number of traces that may show a sign, newest first. Not all of them do."""

    def groups(self, query: Query, *, buckets: int = 24, quick: bool = False) -> Groups:
        """Failures by group, with trends of about `buckets` steps. `quick` sooner settles for a part."""

    def sample(self, query: Query) -> list[Span]:
        """Some hundred of the period's requests and jobs, failed or not."""

    def traces(self, since: int, until: int, on_skip: OnSkip = None) -> Iterator[list[Span]]:
        """The traces of a period, failed or not. Ends with `Incomplete` when some were out of reach."""

    def distinct_traces(
        self,
        since: int,
        until: int,
        attributes: Collection[str],
        progress: Progress = None,
        on_skip: OnSkip = None,
    ) -> Iterator[tuple[list[Span], int]]:
        """As `traces`, each with the number of traces for which it stands.

        The newest may stand for all those in which nothing failed, and whose spans agree in their
        service, kind and name and in `attributes`.
        """


def as_trace_id(identifier: str) -> str | None:
    """The trace ID that this could be, at full width: some systems drop leading zeros."""
    is_hex = re.fullmatch(r"[0-9a-fA-F]{16,32}", identifier) and int(identifier, 16)
    return identifier.lower().zfill(32) if is_hex else None


def newest_first(traces: list[list[Span]]) -> list[list[Span]]:
    return sorted(traces, key=lambda trace: min(span.start for span in trace), reverse=True)
