"""Turning errtrace on and off."""

from typing import TYPE_CHECKING, Any, TypeVar, overload

from errtrace import settings as configuration
from errtrace.redaction.text import use_patterns
from errtrace.runtime import fork_hooks, patches, process, state
from errtrace.runtime.guard import guarded
from errtrace.startup import integrations, lineage, reloaders
from errtrace.telemetry import destinations, endpoint, notices, variables

if TYPE_CHECKING:
    from opentelemetry.metrics import MeterProvider
    from opentelemetry.trace import TracerProvider

App = TypeVar("App")

_arguments: dict[str, Any] = {}


@overload
def instrument(
    app: None = None,
    *,
    tracer_provider: "TracerProvider | None" = None,
    meter_provider: "MeterProvider | None" = None,
    **settings: Any,
) -> None: ...
@overload
def instrument(
    app: App,
    *,
    tracer_provider: "TracerProvider | None" = None,
    meter_provider: "MeterProvider | None" = None,
    **settings: Any,
) -> App: ...
def instrument(
    app: Any = None,
    *,
    tracer_provider: "TracerProvider | None" = None,
    meter_provider: "MeterProvider | None" = None,
    **settings: Any,
) -> Any:
    """Instrument an application and the process's outbound calls; with no `app`, every application.

    A Starlette, FastAPI, Flask or Django application is instrumented in place and returned. For any
    other ASGI or WSGI application, serve the one that is returned. Settings hold for the whole process,
    and a later call adds to an earlier one's. A wrong setting raises SettingsError.
    """
    later = lineage.is_later()
    turn_on(everywhere=app is None, forgiving=later, settings=settings)
    # Only now can OpenTelemetry be imported whatever the OTEL_* variables hold.
    from errtrace.integrations.frameworks.apps import cover
    from errtrace.telemetry import providers

    destinations.preload()
    try:
        configuration.check_classifiers(state.settings)
    except configuration.SettingsError as error:
        if not later:
            raise
        notices.note(str(error))
    providers.use(tracer_provider, meter_provider)
    providers.follow_settings()
    process.flush_on_sigterm()
    return None if app is None else cover(app)


def turn_on(*, everywhere: bool, forgiving: bool = False, settings: dict[str, Any] | None = None) -> None:
    """The light part of instrument(), which imports nothing of OpenTelemetry until a library needs it."""
    disabled = state.settings.disabled_integrations
    arguments = _arguments | (settings or {})
    if forgiving:
        state.settings, mistakes = configuration.load_despite_mistakes(**arguments)
        for mistake in mistakes:
            notices.note(
                f"{mistake} This process goes on, but the service will not start again until it is right."
            )
    else:
        state.settings = configuration.load(**arguments)
    _arguments.update(arguments)
    use_patterns(state.settings.redact)
    guarded(variables.prepare)()
    for message in (
        *configuration.misspelt_variables(),
        *destinations.obstacles(),
        *integrations.unknown_names(),
    ):
        notices.note(message)
    state.on, state.everywhere = True, state.everywhere or everywhere
    fork_hooks.keep_pools_usable()
    endpoint.follow_settings()
    reloaders.warn_if_out_of_reach()
    if not lineage.is_later():
        notices.tell()
    if state.settings.disabled_integrations != disabled:
        patches.undo()  # those that are still wanted come back now
        process.restore_sigterm()
    integrations.install_all()


def uninstrument() -> None:
    """Undo instrument(), after delivering what errtrace's own exporters hold."""
    from errtrace.telemetry import providers

    state.on = state.everywhere = False
    state.apps.clear()
    _arguments.clear()
    patches.undo()
    process.restore_sigterm()
    process.flush()
    providers.forget()
    notices.forget()
    use_patterns(())
