"""The time limits of one connection, from its options and the statements that pass by."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from errtrace.model.kinds import Phase, TimeoutSource
from errtrace.outbound.target import Limits
from errtrace.redaction.scanning import pattern

#: What a limit is on: a statement, a wait for a lock, or the client's wait for the answer.
STATEMENT, LOCK, CLIENT = "statement", "lock", "client"
#: MySQL has a limit on SELECT alone, and one on a wait for a metadata lock.
SELECT, METADATA_LOCK = "select", "metadata lock"

#: For each setting, what it limits and the seconds in its unit.
_SETTINGS = {
    "statement_timeout": (STATEMENT, 0.001),
    "lock_timeout": (LOCK, 0.001),
    "max_execution_time": (SELECT, 0.001),
    "max_statement_time": (STATEMENT, 1.0),
    "innodb_lock_wait_timeout": (LOCK, 1.0),
    "lock_wait_timeout": (METADATA_LOCK, 1.0),
    "busy_timeout": (STATEMENT, 0.001),
}
_UNITS = {"us": 1e-6, "ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_NAMES = "|".join(_SETTINGS)
_VALUE = r"'[^']*+'|\"[^\"]*+\"|%\(\w+\)s|[\w.%$?]++"
_CHANGE = (
    r"(?i)--[^\n]*+|/\*.*?\*/"
    rf"|\b(?:reset|discard)\s++(?P<reset>all|{_NAMES})\b"
    rf"|\bset_config\s*+\(\s*+(?P<key>{_VALUE})[:\w]*+\s*+,\s*+(?P<given>{_VALUE})[:\w]*+\s*+,\s*+(?P<flag>{_VALUE})"
    r"|(?:\bset\s|\bpragma\s|,)\s*+(?:@@)?(?:(?P<scope>local|session)[\s.]++)?"
    rf"(?P<name>{_NAMES})\s*+(?:=|\(|to\b)\s*+(?P<value>{_VALUE})"
    r"|\b(?:alter|create|update)\b[^;]*+|'[^']*+'"
)
_PLACEHOLDER = r"%\((\w+)\)s|\$(\d+)|%s"

#: Seconds by what they limit. 0 is no limit, and None a value that could not be read.
Values = Mapping[str, float | None]


class Chosen(NamedTuple):
    """What statements have set: for the session, and until the transaction ends."""

    session: Values
    local: Values


class Timeouts:
    def __init__(self, initial: Values, *, default: bool = False) -> None:
        """`default` says that the library chose the `initial` values."""
        self._initial, self._default = initial, default
        self.restore(Chosen({}, {}))

    def restore(self, chosen: Chosen) -> None:
        self.chosen = chosen
        self.values = {**self._initial, **chosen.session, **chosen.local}
        self.limits = self.with_client(None)

    def with_client(self, seconds: float | None) -> Limits:
        """The limits of a query that may have a timeout of its own."""
        statement = self.values.get(STATEMENT)
        shortest = min(filter(None, (statement, seconds or self.values.get(CLIENT))), default=None)
        default = self._default and STATEMENT not in self.chosen.session
        return Limits.of({Phase.READ: shortest}, default=default, sole=statement == 0)

    def fired(self, which: str, elapsed: float) -> Limits:
        """The limit that stopped a statement. If it is none that was seen, the server has its own."""
        # MySQL has one error for both kinds of lock, so the time spent has to tell them apart.
        seen = map(self.values.get, (LOCK, METADATA_LOCK) if which == LOCK else (which,))
        reached = [seconds for seconds in seen if seconds and elapsed >= seconds * 0.9]
        return Limits.of({Phase.READ: max(reached)}) if reached else Limits(TimeoutSource.SERVER, {}, None)

    def overridden(self, settings: str, *, is_select: bool) -> "Timeouts":
        """The limits of one statement of MySQL's, which may carry `settings` of its own."""
        values = dict(self.values)
        for name, value in pattern(rf"\b({_NAMES})\s*+[=(]\s*+([\d.]++)").findall(settings.lower()):
            which, seconds = _SETTINGS[name][0], seconds_in(name, value)
            if seconds or which != SELECT:  # a hint of 0 leaves the session's limit in force
                values[which] = seconds
        if is_select and SELECT in values:
            values[STATEMENT] = values[SELECT]
        return _fixed(*values.items())

    def transaction_ended(self) -> None:
        if self.chosen.local:
            self.restore(Chosen(self.chosen.session, {}))

    def note(self, sql: str, parameters: object = None, *, has_local: bool = False) -> None:
        """Take in a statement that has succeeded. `has_local` is for PostgreSQL's SET LOCAL."""
        sql = sql[:4096]
        session, local = dict(self.chosen.session), dict(self.chosen.local)
        for change in pattern(_CHANGE).finditer(sql):
            if reset := (change["reset"] or "").lower():
                for which in (STATEMENT, LOCK) if reset == "all" else _SETTINGS[reset][:1]:
                    session.pop(which, None)
                    local.pop(which, None)
                continue
            groups = ("key", "given", "flag") if change["key"] else ("name", "value", "scope")
            name, value, scope = (_bound(change[g] or "", sql[: change.start(g)], parameters) for g in groups)
            if name in _SETTINGS:
                which = _SETTINGS[name][0]
                seconds = self._initial.get(which) if value == "default" else seconds_in(name, value)
                local.pop(which, None)
                (local if has_local and scope in ("local", "true", "t", "on") else session)[which] = seconds
        if (session, local) != self.chosen:
            self.restore(Chosen(session, local))


@lru_cache(maxsize=64)
def _fixed(*values: tuple[str, float | None]) -> Timeouts:
    return Timeouts(dict(values))


def _bound(token: str, before: str, parameters: object) -> str:
    """A token without its quotes, or the parameter that it stands for."""
    value: object = token.strip("'\"")
    if placeholder := pattern(_PLACEHOLDER).fullmatch(token):
        value = None
        if placeholder[1] and type(parameters) is dict:
            value = parameters.get(placeholder[1])
        elif isinstance(parameters, list | tuple):
            place = int(placeholder[2]) - 1 if placeholder[2] else before.count("%s")
            value = parameters[place] if 0 <= place < len(parameters) else None
    return str(value).lower() if type(value) in (str, int, float, bool) else ""


def seconds_in(name: str, value: str) -> float | None:
    found = pattern(r"\s*(\d{1,12}(?:\.\d*)?)\s*(us|ms|s|min|h|d|)\s*").fullmatch(value)
    return float(found[1]) * _UNITS.get(found[2], _SETTINGS[name][1]) if found else None


def postgres_options(options: str, settings: Mapping[str, str] | None = None) -> dict[str, float | None]:
    """The limits in libpq's `options`, such as "-c statement_timeout=2s", and in start-up settings."""
    given = pattern(r"(?:-c\s*|--)([\w-]+)=((?:\\.|\S)+)").findall(options)
    pairs = [(name.lower().replace("-", "_"), value) for name, value in (*given, *(settings or {}).items())]
    return {_SETTINGS[n][0]: seconds_in(n, str(v).replace("\\", "")) for n, v in pairs if n in _SETTINGS}


def seconds(value: object) -> float | None:
    """A timeout that the application passed, if it is one."""
    try:
        return float(value) if isinstance(value, int | float | str) and float(value) > 0 else None
    except (ValueError, OverflowError):
        return None
