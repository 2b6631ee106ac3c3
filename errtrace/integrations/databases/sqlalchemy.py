"""The wait for SQLAlchemy's pool. Its queries are recorded by the drivers beneath it."""

from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from errtrace.integrations.databases.sql.calls import PoolWait
from errtrace.integrations.databases.sql.patching import Arguments, Options, record
from errtrace.integrations.databases.sql.sessions import Database, sessions
from errtrace.integrations.databases.sql.timeouts import seconds
from errtrace.runtime.guard import guarded

_DEFAULT_TIMEOUT = 30.0
#: A pool does not know its address, so that is taken from the connections that it gives out.
_databases: WeakKeyDictionary[object, Database] = WeakKeyDictionary()


def install(pool: ModuleType) -> None:
    record(pool.QueuePool, _Wait, "_do_get")


class _Wait(PoolWait):
    def __init__(self, args: Arguments, options: Options) -> None:
        self._pool = pool = args[0]
        self._known = _databases.get(pool)
        system = getattr(pool._dialect, "name", "database").replace("mariadb", "mysql")
        limit = pool.timeout()
        super().__init__(self._known or Database(system), seconds(limit), default=limit == _DEFAULT_TIMEOUT)

    @guarded
    def returned(self, result: Any) -> None:
        self.drop()
        if self._known is None:
            connection = result.driver_connection
            if session := sessions.get(id(getattr(connection, "__wrapped__", connection))):
                _databases[self._pool] = session.database
