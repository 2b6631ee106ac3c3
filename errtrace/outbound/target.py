"""A call as plain facts: where it goes, what it asks for, and how long it may take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any, Self

from errtrace.model.kinds import Phase, TimeoutSource
from errtrace.model.settings import DependencySettings, Settings


@dataclass(slots=True)
class Limits:
    """Seconds for each phase. A phase that is absent or None has no limit."""

    source: TimeoutSource
    by_phase: Mapping[str, float | None]
    #: The limit on waiting for an answer.
    usual: float | None

    @classmethod
    def of(cls, by_phase: Mapping[str, float | None], *, default: bool = False, sole: bool = True) -> Self:
        """`default` says that the library chose them. Unless they are `sole`, the server may have its own."""
        read, total = by_phase.get("read"), by_phase.get("deadline")
        usual = total if read is None else read if total is None else min(read, total)
        if usual is None or usual == math.inf:
            return cls(TimeoutSource.UNBOUNDED if sole else TimeoutSource.UNKNOWN, by_phase, None)
        return cls(TimeoutSource.LIBRARY_DEFAULT if default else TimeoutSource.SET, by_phase, usual)

    @classmethod
    def on(cls, phase: Phase, seconds: float | None, *, default: bool) -> Self:
        """The limit of a call that has one phase only, such as connecting."""
        if seconds is None:
            return cls(TimeoutSource.UNKNOWN, {}, None)  # an option file or a service file may have one
        return cls(TimeoutSource.LIBRARY_DEFAULT if default else TimeoutSource.SET, {phase: seconds}, seconds)


class Target:
    """Each protocol has a subclass. One is made for every call, so it works nothing out until asked."""

    host = ""
    port: int | None = None
    #: A query or a cache command, which come in thousands. Outside a trace, only a failure gets a span.
    frequent = False

    def default_name(self) -> str:
        """What to call the dependency when no setting names it."""
        return self.host

    def fingerprint(self) -> int:
        """The same for a repeat of this call, and different for any other call to the dependency."""
        raise NotImplementedError

    def repeatable(self, settings: Settings, rules: DependencySettings) -> bool:
        """Whether making the call twice is harmless."""
        return "*" in rules.repeatable

    def writes(self) -> bool:
        """Whether the call is listed among the effects. Whatever is not known to be a read is a write."""
        return True

    def operation(self) -> str:
        """What the call does, with no values: "POST /charges"."""
        return "call"

    def shape(self) -> object:
        """Hashable, and the same for calls that differ only in their values."""
        return self.operation()

    def span_name(self, dependency: str) -> str:
        return dependency

    def span_attributes(self, dependency: str) -> dict[str, Any]:
        """The attributes of OpenTelemetry's conventions, with no secrets."""
        return {"service.peer.name": dependency}

    def dependency(self, settings: Settings) -> str:
        if settings.dependencies and self.host:
            hosts = tuple([(name, rules.hosts) for name, rules in settings.dependencies.items()])
            if name := _configured_name(hosts, self.host, self.port):
                return name
        return self.default_name()[:255] or "unknown"


@lru_cache(maxsize=256)
def _configured_name(
    hosts: tuple[tuple[str, tuple[str, ...]], ...], host: str, port: int | None
) -> str | None:
    """A pattern that names the port wins over one that does not."""
    with_port = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    for spelling in (with_port, host):
        for name, patterns in hosts:
            usable = [each for each in patterns if spelling == host or ":" in each]
            # Compared as text too, as the brackets of an IPv6 address are no pattern.
            if any(spelling == each or fnmatchcase(spelling, each) for each in usable):
                return name
    return None
