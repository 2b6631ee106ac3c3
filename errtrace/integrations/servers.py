"""Servers: they say when serving begins and ends, and hold the applications of unknown frameworks."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from errtrace.runtime import process, state
from errtrace.runtime.guard import guarded
from errtrace.runtime.patches import Function, patch


def uvicorn(module: ModuleType) -> None:
    patch(module.Server, "startup", _starting)
    patch(module.Server, "shutdown", _stopping)


def gunicorn(module: ModuleType) -> None:
    def loading(original: Function) -> Function:
        def wsgi(application: Any) -> Any:
            application.callable = _covered(original(application))
            return application.callable

        return wsgi

    patch(module.BaseApplication, "wsgi", loading)


def werkzeug(module: ModuleType) -> None:
    def making(original: Function) -> Function:
        def make_server(*args: Any, **options: Any) -> Any:
            server = original(*args, **options)
            server.app = _covered(server.app)
            return server

        return make_server

    patch(module, "make_server", making)


def watch_dispatchers(module: ModuleType) -> None:
    from errtrace.integrations.frameworks import dispatch  # imports OpenTelemetry

    dispatch.install(module)


def wsgiref(module: ModuleType) -> None:
    patch(module.WSGIServer, "set_app", _covering(1))


def hypercorn(module: ModuleType) -> None:
    patch(module.ASGIWrapper, "__init__", _covering(1))
    patch(module.WSGIWrapper, "__init__", _covering(1))


def waitress(module: ModuleType) -> None:
    patch(module.BaseWSGIServer, "__init__", _covering(1))


def granian(module: ModuleType) -> None:
    patch(module, "_asgi_call_wrap", _covering(0))
    patch(module, "_wsgi_call_wrap", _covering(0))


def _covering(position: int) -> Callable[[Function], Function]:
    """For a server's function that is given the application as that argument."""

    def wrap(original: Function) -> Function:
        def take(*args: Any, **options: Any) -> Any:
            given = [_covered(each) if index == position else each for index, each in enumerate(args)]
            return original(*given, **options)

        return take

    return wrap


def _covered(app: Any) -> Any:
    # A metrics endpoint on a port of its own is not the service.
    metrics = str(getattr(app, "__module__", "")).startswith("prometheus_client")
    if metrics or not (state.on and state.everywhere and callable(app)):
        return app
    # Imported late: it loads OpenTelemetry, which a process that only launches workers never needs.
    from errtrace.integrations.frameworks.apps import cover

    process.flush_on_sigterm()
    covered = guarded(cover)(app)
    return app if covered is None else covered


def _starting(original: Function) -> Function:
    async def startup(server: Any, *args: Any, **options: Any) -> None:
        config = server.config
        # The proxy headers must be applied before the request's client and scheme are read.
        outer = config.loaded_app
        holder, name = (
            (outer, "app") if type(outer).__name__ == "ProxyHeadersMiddleware" else (config, "loaded_app")
        )
        setattr(holder, name, _covered(getattr(holder, name)))
        await original(server, *args, **options)
        if state.on and not server.should_exit:
            _begin_serving()

    return startup


@guarded
def _begin_serving() -> None:
    """The application's start-up code has run, so it has set whatever providers it is going to."""
    from errtrace.telemetry import providers

    providers.for_request()


def _stopping(original: Function) -> Function:
    async def shutdown(server: Any, *args: Any, **options: Any) -> None:
        import asyncio

        try:
            await original(server, *args, **options)
        finally:
            # uvicorn raises the signal again when it is done, which skips atexit.
            await asyncio.to_thread(process.flush_at_exit)

    return shutdown
