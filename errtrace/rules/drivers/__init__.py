"""Exceptions of database drivers and SDKs, known by class name and code so that none is imported."""

from collections.abc import Callable
from dataclasses import replace

from errtrace.model.diagnosis import Finding
from errtrace.rules.drivers import common as d
from errtrace.rules.drivers.amqp import read_amqp
from errtrace.rules.drivers.mysql import read_mysql
from errtrace.rules.drivers.postgres import read_postgres
from errtrace.rules.drivers.redis import read_redis
from errtrace.rules.drivers.sdks import read_botocore, read_grpc, read_stream_error
from errtrace.rules.drivers.smtp import read_smtp
from errtrace.rules.drivers.sqlite import read_sqlite
from errtrace.rules.transport import type_names
from errtrace.rules.vendors import meanings as m

#: By the top-level package of any class in an exception's MRO.
READERS: dict[str, Callable[[BaseException], Finding | None]] = {
    **dict.fromkeys(("psycopg", "psycopg2", "asyncpg"), read_postgres),
    **dict.fromkeys(("pymysql", "MySQLdb", "asyncmy", "mysql"), read_mysql),
    **dict.fromkeys(("redis", "valkey"), read_redis),
    "sqlite3": read_sqlite,
    "botocore": read_botocore,
    "grpc": read_grpc,
    "smtplib": read_smtp,
    "amqp": read_amqp,
    **dict.fromkeys(("openai", "anthropic"), read_stream_error),
}

#: What an ORM finds out by itself. It does not say which database it was talking to.
_ORM_ERRORS = {
    "sqlalchemy.TimeoutError": d.POOL_TIMEOUT,
    "sqlalchemy.DisconnectionError": d.CONNECTION_LOST,
    "sqlalchemy.StaleDataError": m.CONTENDED,
    "django.ProtectedError": m.CONFLICT,
    "django.RestrictedError": m.CONFLICT,
}
_WRAPPERS = frozenset({"sqlalchemy.StatementError", "sqlalchemy.Error", "django.Error"})
_MAX_WRAPPERS = 4


def read_driver_error(error: BaseException) -> Finding | None:
    """What one exception says, looking through SQLAlchemy's and Django's wrappers. None if unknown."""
    for _ in range(_MAX_WRAPPERS):
        names = type_names(error)
        if finding := d.by_type(error, _ORM_ERRORS):
            return replace(finding, dependency="database")
        if _WRAPPERS.isdisjoint(names):
            reader = next(filter(None, (READERS.get(name.partition(".")[0]) for name in names)), None)
            return reader(error) if reader else None
        inner = getattr(error, "orig", None) or error.__cause__
        if not isinstance(inner, BaseException):
            return None
        error = inner
    return None
