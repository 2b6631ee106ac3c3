"""The settings as values. `errtrace.settings` reads and checks them. Times are in seconds."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from errtrace.model.diagnosis import Reply
from errtrace.model.kinds import FailureClass, Verdict


@dataclass(frozen=True, slots=True)
class Meaning:
    """What a user says that a code or status means. With no verdict, the class's usual one applies."""

    failure_class: FailureClass
    verdict: Verdict | None = None


#: A user's own reader of a dependency's replies. It returns an errtrace failure (not raised), or
#: None to leave the reply to the other rules.
Classifier = Callable[[Reply], BaseException | None]


@dataclass(frozen=True, slots=True)
class DependencySettings:
    #: Lower-case shell patterns, matched against "host" and "host:port".
    hosts: tuple[str, ...] = ()
    #: Upper-case methods that are safe to repeat here; "*" stands for all.
    repeatable: frozenset[str] = frozenset()
    #: In lower case.
    idempotency_header: str | None = None
    #: Statuses that are answers, not failures.
    expected: frozenset[int] = frozenset()
    statuses: Mapping[int, Meaning] = field(default_factory=dict)
    codes: Mapping[str, Meaning] = field(default_factory=dict)
    #: A dotted path to the code in a JSON body of no known format, such as "result.code".
    code_field: str | None = None
    classifier: Classifier | None = None
    forward_request_id: bool = False
    #: A dotted path in a JSON or XML body. A 2xx whose value there is not in `success_values` is a failure.
    success_field: str | None = None
    #: As text: "0", "true", "OK".
    success_values: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class RouteSettings:
    deadline: float | None = None
    repeatable: bool = False
    graphql: bool = False
    #: Infinite for "off".
    overdue_after: float | None = None
    effects_tracked: bool = False


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True, slots=True)
class Settings:
    service: str | None = None
    responses: Literal["observe", "protect", "uniform"] = "protect"
    format: Literal["problem", "envelope", "salesforce"] = "problem"
    #: The URI under which problem types are named.
    problem_base: str | None = None
    #: The challenge of a 401 that errtrace writes.
    www_authenticate: str = "Bearer"
    deadline: float | None = None
    #: In lower case, beside Idempotency-Key and X-Idempotency-Key.
    idempotency_headers: tuple[str, ...] = ()
    forward_request_id: bool = False
    #: Shell patterns of request paths that are neither traced nor counted.
    exclude: tuple[str, ...] = ()
    #: errtrace sees every write, so a request that has made none is repeatable.
    effects_tracked: bool = False
    #: Names in the table of integrations.
    disabled_integrations: tuple[str, ...] = ()
    #: A request that has begun no response by then is reported. Infinite for "off".
    overdue_after: float = 25.0
    #: How many of its own log records a failed request keeps.
    request_logs: int = 50
    #: The share, 0 to 1, of successful requests whose traces are kept.
    keep_successes: float = 1.0
    #: Where /metrics is served for the whole service.
    metrics_address: Address | None = None
    user_hash_key: str | None = field(default=None, repr=False)
    #: The user's own patterns of text that must not be recorded.
    redact: tuple[re.Pattern[str], ...] = field(default=(), repr=False)
    store: Path = Path(".errtrace/traces.db")
    store_max_age: float = 7 * 86400.0
    #: Bytes.
    store_max_size: int = 512 * 1024 * 1024
    #: By "/template", "METHOD /template", or a shell pattern of the path in place of the template.
    routes: Mapping[str, RouteSettings] = field(default_factory=dict)
    dependencies: Mapping[str, DependencySettings] = field(default_factory=dict)
