"""Which library gets which patch. Each is applied when, and only if, the service imports the library."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import ModuleType

from wrapt import register_post_import_hook

from errtrace.runtime import process, state
from errtrace.runtime.guard import guarded

#: A library's module, and the function of ours that is given it.
INTEGRATIONS = {
    "starlette.applications": "inbound.starlette:install",
    "fastapi.applications": "inbound.starlette:install_fastapi",
    "flask": "inbound.flask:install",
    "werkzeug.middleware.dispatcher": "inbound.dispatch:install",
    "django.core.handlers.base": "inbound.django:install",
    "django.core.handlers.wsgi": "inbound.django:install_wsgi",
    "django.core.handlers.asgi": "inbound.django:install_asgi",
    "rest_framework.views": "inbound.django:install_rest_framework",
    "httpx": "outbound.httpx:install",
    "httpx2": "outbound.httpx:install",
    "requests": "outbound.requests:install",
    "aiohttp": "outbound.aiohttp:install",
    "uvicorn.server": "startup.servers:install_uvicorn",
    "gunicorn.app.base": "startup.servers:install_gunicorn",
    "hypercorn.app_wrappers": "startup.servers:install_hypercorn",
    "granian.server.mp": "startup.servers:install_granian",
    "granian.server.mt": "startup.servers:install_granian",
    "waitress.server": "startup.servers:install_waitress",
    "werkzeug.serving": "startup.servers:install_werkzeug",
    "wsgiref.simple_server": "startup.servers:install_wsgiref",
}

_waiting: set[str] = set()
_pending: list[tuple[str, ModuleType]] = []


def install_all() -> None:
    for library in INTEGRATIONS:
        if library not in _waiting:
            _waiting.add(library)
            register_post_import_hook(partial(_imported, library), library)


def _imported(library: str, module: ModuleType) -> None:
    _waiting.discard(library)
    _pending.append((library, module))
    if len(_pending) > 1:
        return  # our own modules import libraries too, and cannot be used until they are complete
    while _pending:
        if state.on:
            _install(*_pending[0])
        del _pending[0]


@guarded
def _install(library: str, module: ModuleType) -> None:
    name, _, function = INTEGRATIONS[library].partition(":")
    install: Callable[[ModuleType], None] = getattr(import_module(f"errtrace.{name}"), function)
    install(sys.modules.get(library, module))
    if name.startswith("inbound."):
        prepare_process()
    elif name.startswith("outbound."):
        # A service's subprocess may import a client and never use it. SIGTERM waits for the first call.
        _watch_deadlines()


def prepare_process() -> None:
    """What a process needs once it has something to record. A launcher or a shell helper never does."""
    _watch_deadlines()
    process.flush_on_sigterm()


def _watch_deadlines() -> None:
    from errtrace.outbound import deadlines

    deadlines.install()
