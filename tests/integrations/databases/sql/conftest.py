from tests.support.callers import service  # noqa: F401
from tests.support.databases import mysql_fixture, postgres_fixture  # noqa: F401
