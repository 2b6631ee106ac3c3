"""What the settings say about one request's route."""

import os
import re
from collections.abc import Callable
from fnmatch import fnmatchcase

from errtrace.model.settings import RouteSettings, Settings
from errtrace.runtime.guard import guarded

_PLAIN = RouteSettings()

# Each call of instrument() makes new settings, and so has the variables read again.
_excluded_urls: dict[str, tuple[Settings, re.Pattern[str] | None]] = {}


def _paths(path: str, root_path: str) -> tuple[str, ...]:
    """A pattern may be written with or without the prefix under which the application is served."""
    return (path, path.removeprefix(root_path)) if root_path else (path,)


def route_settings(
    settings: Settings, method: str, templates: tuple[str | None, ...], path: str, root_path: str
) -> RouteSettings:
    """The entry that fits best: a template before a pattern, one with a method before one without."""
    routes, paths = settings.routes, _paths(path, root_path)
    for template in filter(None, templates):
        if exact := routes.get(f"{method} {template}") or routes.get(template):
            return exact
    for spelling in (*(f"{method} {each}" for each in paths), *paths):
        for pattern, entry in routes.items():
            if fnmatchcase(spelling, pattern):
                return entry
    return _PLAIN


def _read_excluded_urls(framework: str) -> re.Pattern[str] | None:
    """The standard variables: regular expressions, separated by commas, searched for in the URL."""
    general = os.environ.get("OTEL_PYTHON_EXCLUDED_URLS", "")
    listed = os.environ.get(f"OTEL_PYTHON_{framework}_EXCLUDED_URLS", general)
    patterns = [pattern.strip() for pattern in listed.split(",") if pattern.strip()]
    return re.compile("|".join(patterns)) if patterns else None


@guarded
def is_excluded(
    settings: Settings, framework: str, path: str, root_path: str, url: Callable[[], str]
) -> bool:
    for pattern in settings.exclude:
        if any(fnmatchcase(each, pattern) for each in _paths(path, root_path)):
            return True
    known = _excluded_urls.get(framework)
    if known is None or known[0] is not settings:
        known = _excluded_urls[framework] = settings, _read_excluded_urls(framework)
    return known[1] is not None and known[1].search(url()) is not None
