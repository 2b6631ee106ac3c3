"""Which failures are asked for. Times are epoch nanoseconds."""

from dataclasses import dataclass, replace

from errtrace.model import attributes as names
from errtrace.model.spans import ROUTE, Span
from errtrace.store.grouping import group_id


@dataclass(frozen=True, slots=True)
class Query:
    since: int
    until: int
    failure_class: str | None = None
    service: str | None = None
    route: str | None = None
    dependency: str | None = None
    code: str | None = None
    limit: int = 50
    group: str | None = None
    #: A store holds one environment, and ignores this.
    environment: str | None = None

    def attributes(self) -> dict[str, str]:
        """The attribute values that a span must have. Not the group, which older spans do not state."""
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

    def covers(self, span: Span) -> bool:
        """Whether the span is of the period, the service and the environment."""
        return (
            self.since <= span.start <= self.until
            and (not self.service or self.service == span.service)
            and (not self.environment or self.environment == span.environment)
        )

    def describes(self, span: Span) -> bool:
        return any(variant.attributes().items() <= span.attributes.items() for variant in self.variants())

    def matches(self, span: Span) -> bool:
        return (
            span.is_failed_work
            and self.covers(span)
            and self.describes(span)
            and (not self.group or self.group == group_id(span))
        )


def spellings(text: str) -> list[str]:
    """What to try where a search compares letter case."""
    return list(dict.fromkeys((text, text.lower(), text.upper())))
