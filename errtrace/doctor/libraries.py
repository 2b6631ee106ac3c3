"""Which of the installed libraries errtrace instruments."""

import re
from collections.abc import Iterator
from importlib import metadata

from errtrace.doctor.notes import Note
from errtrace.startup.integrations import INTEGRATIONS

_ROLES = {"requests served": ("framework",), "calls made": ("http",)}
_NEIGHBOURS = ("logfire", "sentry-sdk", "asgi-correlation-id")
_CONTRIB = "opentelemetry-instrumentation-"


def _version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def check_libraries() -> Iterator[Note]:
    found = {each: version for each in INTEGRATIONS if (version := _version(each.name))}
    for title, roles in _ROLES.items():
        listed = [f"{each.name} {version}" for each, version in found.items() if each.role in roles]
        yield Note(f"{title}: {', '.join(listed) or 'none'}", "ok")
    for each, version in found.items():
        if each.oldest and _numbers(version) < _numbers(each.oldest):
            text = f"{each.name} {version} is older than {each.oldest}, the oldest that is tested"
            yield Note(text, "warning", f"pip install '{each.name}>={each.oldest}'")
    servers = " or ".join([*(each.name for each in found if each.role == "server"), "wsgiref"])
    yield Note(f"any other ASGI or WSGI application, when served by {servers}", "ok")
    contrib = {name for each in metadata.distributions() if (name := each.name or "").startswith(_CONTRIB)}
    if beside := [*filter(_version, _NEIGHBOURS), *sorted(name.removeprefix(_CONTRIB) for name in contrib)]:
        yield Note(
            f"other instrumentation that is installed, and shares its spans when on: {', '.join(beside)}"
        )
