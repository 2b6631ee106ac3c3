"""Which of the installed libraries errtrace instruments, and whose requests it will not see."""

import re
import sys
from collections.abc import Iterator
from importlib import metadata

from errtrace.doctor.notes import Note
from errtrace.settings import load_despite_mistakes
from errtrace.startup.integrations import INTEGRATIONS, Integration

_TITLES = {
    "framework": "requests served",
    "graphql": "GraphQL",
    "server": "servers",
    "reloader": "reloaders",
    "jobs": "jobs",
    "http": "calls made",
    "database": "databases",
    "sdk": "SDKs",
}
_NEIGHBOURS = ("logfire", "sentry-sdk", "asgi-correlation-id")
_CONTRIB = "opentelemetry-instrumentation-"
#: Other distributions that provide the library of a row.
_ALSO_AS = {"aiohttp.web": "aiohttp", "psycopg2": "psycopg2-binary"}

_AS_A_JOB = "To record a handler's failures and calls, put it inside `with errtrace.job(NAME):`."
#: Servers and frameworks that speak neither ASGI nor WSGI: what is not seen, and what can be done.
_UNSEEN = {
    "tornado": ("requests to Tornado's own handlers", _AS_A_JOB),
    "sanic": ("requests to Sanic's own server", "Serve the application with uvicorn or Hypercorn."),
    "twisted": ("requests to twisted.web's own resources", _AS_A_JOB),
    "robyn": ("requests to Robyn", _AS_A_JOB),
    "socketify": ("requests to socketify's own handlers", _AS_A_JOB),
    "emmett": ("requests that Granian serves by RSGI", "Start Granian with `--interface asgi`."),
    "grpclib": ("calls that a grpclib server receives", _AS_A_JOB),
    "thrift": ("calls that a Thrift server receives", _AS_A_JOB),
}
#: ASGI and WSGI servers that errtrace does not ask for their application.
_OTHER_SERVERS = ("uwsgi", "pyuwsgi", "daphne", "mod-wsgi", "cheroot", "bjoern", "meinheld", "fastwsgi")
#: ASGI and WSGI frameworks that are found only through their server.
_OTHER_FRAMEWORKS = (
    *("litestar", "quart", "falcon", "pyramid", "bottle", "cherrypy", "blacksheep", "web.py"),
    *("ariadne", "strawberry-graphql", "channels"),
)


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _installed(row: Integration) -> str | None:
    """Its version, which is empty for a part of the standard library."""
    if row.trigger.partition(".")[0] in sys.stdlib_module_names:
        return ""
    return _version(row.name) or _version(_ALSO_AS.get(row.name, row.name))


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def check_libraries() -> Iterator[Note]:
    found = {row: version for row in INTEGRATIONS if (version := _installed(row)) is not None}
    off = {name.lower() for name in load_despite_mistakes()[0].disabled_integrations}
    for role in dict.fromkeys(row.role for row in INTEGRATIONS):
        listed = [
            f"{row.name} {version}".strip() + " (off: disabled_integrations)" * (row.name in off)
            for row, version in found.items()
            if row.role == role
        ]
        if listed or role in ("framework", "http"):
            yield Note(f"{_TITLES.get(role, role)}: {', '.join(listed) or 'none'}", "ok")
    yield Note("any other ASGI or WSGI application, when one of those servers serves it", "ok")
    for row, version in found.items():
        if row.oldest and version and row.name not in off and _numbers(version) < _numbers(row.oldest):
            text = f"{row.name} {version} is older than {row.oldest}, the oldest that is tested"
            yield Note(text, "warning", f"pip install '{row.name}>={row.oldest}'")
    yield from _unseen()
    contrib = {name for each in metadata.distributions() if (name := each.name or "").startswith(_CONTRIB)}
    if beside := [*filter(_version, _NEIGHBOURS), *sorted(name.removeprefix(_CONTRIB) for name in contrib)]:
        yield Note(
            f"other instrumentation that is installed, and shares its spans when on: {', '.join(beside)}"
        )


def _unseen() -> Iterator[Note]:
    for name, (what, fix) in _UNSEEN.items():
        if version := _version(name):
            yield Note(f"{name} {version} is installed, and errtrace will not see {what}", "warning", fix)
    if version := _version("grpcio"):  # no warning, as it mostly comes for a client or an exporter
        yield Note(
            f"grpcio {version} is installed, and errtrace will not see calls that a gRPC server receives"
        )
    frameworks = ", ".join(filter(_version, _OTHER_FRAMEWORKS))
    for name in _OTHER_SERVERS:
        if version := _version(name):
            yield Note(
                f"under {name} {version}, errtrace will not see requests unless the application is "
                f"Starlette, FastAPI, Flask or Django{f' (also installed: {frameworks})' * bool(frameworks)}",
                "warning" if frameworks else "info",
                "For any other, serve `app = errtrace.instrument(app)`.",
            )
