"""What the three drivers for PostgreSQL share."""

import os
from collections.abc import Mapping
from typing import Any

from errtrace.integrations.databases.sql.sessions import (
    CLOSED,
    FAILED,
    IDLE,
    OPEN,
    UNKNOWN,
    Database,
    Session,
)
from errtrace.integrations.databases.sql.statements import (
    COMMIT,
    ROLLBACK,
    UNREADABLE,
    Kind,
    Statement,
    Step,
)
from errtrace.integrations.databases.sql.timeouts import LOCK, STATEMENT, seconds
from errtrace.model.diagnosis import Finding

#: By libpq's transaction status.
STATUSES = (IDLE, UNKNOWN, OPEN, FAILED, CLOSED)


class PostgresSession(Session):
    is_postgres = True

    def which_limit(self, finding: Finding, error: BaseException) -> str | None:
        # One code is for a timeout and for a cancel, and another for a timeout and for NOWAIT.
        if finding.code == "57014" and "user request" not in str(error):
            return STATEMENT
        return LOCK if finding.code == "55P03" and "could not obtain" not in str(error) else None

    def second_phase(self, verb: str, *, own: bool, prepared: bool) -> Statement:
        """What tpc_commit() or tpc_rollback() does. Unless it is given an ID, it ends its `own`."""
        summary = f"{verb} PREPARED"
        if not own:
            return Statement(summary, Step(Kind.WRITE if verb == "COMMIT" else Kind.READ, summary))
        if prepared:
            return Statement(summary, Step(Kind[f"{verb}_PREPARED"]))
        return COMMIT if verb == "COMMIT" else ROLLBACK


def database_at(host: object, port: object, name: object) -> Database:
    """Of several hosts, the first."""
    host, port = (each[0] if isinstance(each, list | tuple) and each else each for each in (host, port))
    host = str(host or os.environ.get("PGHOST", "")).partition(",")[0]
    port = str(port or os.environ.get("PGPORT", "5432")).partition(",")[0]
    # A URL whose password is not escaped is split in the wrong place, and leaves some of it here.
    if "@" in f"{host}{port}{name}":
        return Database("postgresql")
    return Database("postgresql", host[:255], int(port) if port.isdecimal() else None, str(name or "")[:128])


def from_parameters(given: Mapping[str, Any]) -> tuple[Database, float | None]:
    """Where libpq's parameters lead, and their limit on connecting."""
    database = database_at(given.get("host") or given.get("hostaddr"), given.get("port"), given.get("dbname"))
    limit = seconds(given.get("connect_timeout", os.environ.get("PGCONNECT_TIMEOUT")))
    return database, limit and max(2.0, limit // 1)


def text_of(query: Any) -> str | Statement:
    """The SQL that psycopg 2 or 3 is given, without running the application's adapters a second time."""
    if type(query) is str:
        return query
    try:
        return _rendered(query)
    except (TypeError, RecursionError):
        return UNREADABLE


def _rendered(query: Any) -> str:
    if isinstance(query, str):
        return str.__str__(query)
    if isinstance(query, bytes):
        return query.decode(errors="replace")
    kinds = {each.__name__ for each in type(query).__mro__ if each.__module__.startswith("psycopg")}
    inner: Any = getattr(query, "_obj", getattr(query, "_wrapped", None)) if kinds else None
    if "Composed" in kinds:
        return "".join(map(_rendered, inner))
    if "SQL" in kinds:
        return _rendered(inner)
    if "Identifier" in kinds:
        return ".".join('"' + each.replace('"', "") + '"' for each in inner)
    if "Literal" in kinds:  # its value matters only as a time limit
        short = type(inner) is int or (type(inner) is str and len(inner) < 32 and "'" not in inner)
        return f"'{inner}'" if short and inner is not None else "''"
    if "Placeholder" in kinds:
        return f"%({inner})s" if inner else "%s"
    raise TypeError
