"""The one table of integrations. Start-up, `doctor` and the conformance and differential tests read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Literal

from errtrace.runtime import process, state
from errtrace.runtime.imports import when_imported

Role = Literal[
    "framework", "server", "reloader", "http", "database", "sdk", "jobs", "graphql", "logs", "concurrency"
]


@dataclass(frozen=True, eq=False)
class Integration:
    #: The name of the library's distribution, or of the standard module.
    name: str
    role: Role
    #: The library's module whose import sets the integration off.
    trigger: str
    #: Our module, under errtrace.integrations, and its function that is given the library's: `install`.
    code: str
    #: The oldest release that is tested, where that matters.
    oldest: str | None = None
    #: More of the library's modules, each with the name of its function.
    also: Mapping[str, str] = field(default_factory=dict)

    def install(self, trigger: str, module: ModuleType) -> None:
        if self.name in _disabled():
            return
        path, _, function = self.code.partition(":")
        ours = import_module(f"errtrace.integrations.{path}")
        getattr(ours, self.also.get(trigger) or function or "install")(module)
        if self.role == "framework":  # a process that only imports a client may never record anything
            process.flush_on_sigterm()


_MOUNTS = {"werkzeug.middleware.dispatcher": "watch_dispatchers"}
_PSYCOPG = {"psycopg_pool": "install_pool"}
_DJANGO = {"django.core.handlers.wsgi": "install_wsgi", "django.core.handlers.asgi": "install_asgi"}
_CELERY = {
    "celery.app.base": "application",
    "kombu.messaging": "producer",
    "celery.app.trace": "tracer",
    "celery.worker.request": "requests",
    "celery.worker.consumer.consumer": "consumer",
    "celery.worker.worker": "worker",
    "celery.backends.base": "backend",
    "celery.backends.redis": "redis_backend",
    "celery.events.dispatcher": "events",
}

# fmt: off
INTEGRATIONS = (
    Integration("starlette", "framework", "starlette.applications", "frameworks.starlette", "0.36.3"),
    Integration("fastapi", "framework", "fastapi.applications", "frameworks.starlette.fastapi", "0.110"),
    Integration("flask", "framework", "flask", "frameworks.flask", "2.3"),
    Integration("django", "framework", "django.core.handlers.base", "frameworks.django", "4.2", _DJANGO),
    Integration("djangorestframework", "framework", "rest_framework.views", "frameworks.django:drf", "3.14"),
    Integration("aiohttp.web", "framework", "aiohttp.web", "frameworks.aiohttp", "3.10"),
    Integration("litestar", "framework", "litestar.app", "frameworks.litestar", "2.25"),
    Integration("quart", "framework", "quart", "frameworks.quart", "0.22"),
    Integration("graphql-core", "graphql", "graphql", "graphql", "3.2"),

    Integration("uvicorn", "server", "uvicorn.server", "servers:uvicorn"),
    Integration("gunicorn", "server", "gunicorn.app.base", "servers:gunicorn"),
    Integration("hypercorn", "server", "hypercorn.app_wrappers", "servers:hypercorn"),
    Integration("granian", "server", "granian.server.mp", "servers:granian", also={"granian.server.mt": ""}),
    Integration("waitress", "server", "waitress.server", "servers:waitress"),
    Integration("werkzeug", "server", "werkzeug.serving", "servers:werkzeug", also=_MOUNTS),
    Integration("wsgiref", "server", "wsgiref.simple_server", "servers:wsgiref"),
    Integration("watchfiles", "reloader", "watchfiles.main", "watchfiles"),

    Integration("psycopg", "database", "psycopg", "databases.psycopg", "3.3", _PSYCOPG),
    Integration("psycopg2", "database", "psycopg2", "databases.psycopg2", "2.9"),
    Integration("asyncpg", "database", "asyncpg", "databases.asyncpg", "0.32"),
    Integration("pymysql", "database", "pymysql", "databases.mysql:pymysql", "1.2"),
    Integration("mysqlclient", "database", "MySQLdb.connections", "databases.mysql:mysqlclient", "2.3"),
    Integration("sqlite3", "database", "sqlite3", "databases.sqlite"),
    Integration("sqlalchemy", "database", "sqlalchemy.pool", "databases.sqlalchemy", "2.1"),

    Integration("httpx", "http", "httpx", "http.httpx", "0.27"),
    Integration("httpx2", "http", "httpx2", "http.httpx", "2.18"),
    Integration("requests", "http", "requests", "http.requests", "2.31"),
    Integration("aiohttp", "http", "aiohttp", "http.aiohttp", "3.10"),
    Integration("urllib3", "http", "urllib3", "http.urllib3", "2.8"),
    Integration("urllib", "http", "urllib.request", "http.urllib"),

    Integration("redis", "database", "redis", "databases.redis", "8.2", {"redis.asyncio": "install_async"}),
    Integration("botocore", "sdk", "botocore.client", "sdks.botocore", "1.45"),
    Integration("grpcio", "sdk", "grpc", "sdks.grpc", "1.86"),
    Integration("smtplib", "sdk", "smtplib", "sdks.smtplib"),

    Integration("logging", "logs", "logging", "logging"),
    Integration("structlog", "logs", "structlog", "logging:structlog", "23.1"),

    Integration("asyncio", "concurrency", "asyncio", "concurrency.asyncio"),
    Integration("anyio", "concurrency", "anyio", "concurrency.cancel_scopes"),
    Integration("trio", "concurrency", "trio", "concurrency.cancel_scopes"),
    Integration("concurrent.futures", "concurrency", "concurrent.futures.thread", "concurrency.thread_pools"),
    Integration("multiprocessing", "concurrency", "multiprocessing.pool", "concurrency.thread_pools:pools"),

    Integration("celery", "jobs", "celery.signals", "jobs.celery", "5.6", _CELERY),
)
# fmt: on


def _disabled() -> set[str]:
    return {name.lower() for name in state.settings.disabled_integrations}


def unknown_names() -> list[str]:
    """A warning for each name in the setting that is in no row."""
    known = [each.name for each in INTEGRATIONS]
    return [
        f"disabled_integrations has {name!r}, which is none of: {', '.join(known)}."
        for name in sorted(_disabled().difference(known))
    ]


def install_all() -> None:
    for integration in INTEGRATIONS:
        for trigger in (integration.trigger, *integration.also):
            when_imported(trigger, integration.install)
