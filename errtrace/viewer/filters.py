"""What the overview shows, as it is written in its URL."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from errtrace.model.kinds import FailureClass
from errtrace.model.spans import SECOND
from errtrace.reports.formatting import known_name, timestamp
from errtrace.reports.operation import Operation
from errtrace.sources.period import Period
from errtrace.sources.protocol import Query
from errtrace.viewer import links

#: The periods that the page offers. A URL can give any other.
PERIODS = ("5m", "15m", "1h", "6h", "24h", "7d")
_NARROWING = ("class", "service", "route", "dependency", "code", "group")
_SCOPE = ("since", "until", "service", "environment")


class BadFilter(ValueError):
    """The text says what is allowed, ready to be shown."""


@dataclass(frozen=True, slots=True)
class Filters:
    values: Mapping[str, str]
    since: int
    until: int

    @classmethod
    def read(cls, parameters: Mapping[str, str]) -> "Filters":
        values = {name: parameters.get(name, "") for name in ("since", "until", "environment", *_NARROWING)}
        values["class"] = known_name(values["class"], FailureClass)
        if values["class"] not in ("", *FailureClass):
            raise BadFilter(f"class cannot be {values['class']!r}. Allowed: {', '.join(FailureClass)}.")
        values["group"] = values["group"].lower()
        values["since"] = values["since"] or "1h"
        until = _instant(values["until"]) if values["until"] else None
        try:
            period = Period.read(values["since"], until)
        except ValueError as error:
            raise BadFilter(f"since: {error}") from None
        if period.length is None:
            # So that the page's links mean the same tomorrow.
            values["since"] = timestamp(period.since)
        return cls(values, period.since, period.until)

    @classmethod
    def like(cls, op: Operation) -> "Filters":
        """The failures of the same kind as this one, over a day that includes it."""
        fault, soon_after = op.fault, op.span.start + 3600 * SECOND
        known = fault and fault.failure_class in list(FailureClass)
        values = {
            "since": "24h",
            "until": timestamp(soon_after) if soon_after < time.time_ns() else None,
            "class": fault.failure_class if fault and known else None,
            "service": op.span.service,
            "environment": op.span.environment,
            "route": op.route,
            "dependency": fault and fault.dependency,
            "code": fault and fault.code,
        }
        return cls.read({name: value for name, value in values.items() if isinstance(value, str)})

    @property
    def narrowed(self) -> list[str]:
        """The names of the filters that are in use."""
        return [name for name in _NARROWING if self.values[name]]

    def url(self, changes: Mapping[str, str | None] | None = None, path: str = "/") -> str:
        return links.page(path, {**self.values, **(changes or {})})

    def group_url(self, group: str) -> str:
        """A group's page is of the same period, service and environment."""
        return links.group(group, **{name: self.values[name] for name in _SCOPE})

    def cleared_url(self) -> str:
        return self.url(dict.fromkeys(_NARROWING))

    def pinned_url(self, until: int | None = None) -> str:
        """A link whose period ends at a fixed time, so that it shows the same tomorrow."""
        return self.url({"until": timestamp(until or self.until)})

    def query(self, limit: int = 50) -> Query:
        given = {name: self.values[name] or None for name in (*_NARROWING, "environment")}
        return Query(self.since, self.until, failure_class=given.pop("class"), limit=limit, **given)


def _instant(text: str) -> int:
    try:
        parsed = datetime.fromisoformat(text)
        if 1971 <= parsed.year <= 2200:
            seconds = (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()
            # To the end of that millisecond, so that paging back skips no failure.
            return (round(seconds * 1000) + 1) * 1_000_000 - 1
    except ValueError:
        pass
    raise BadFilter(f"until cannot be {text!r}. Allowed: a time such as 2026-03-01T09:30:00Z.")
