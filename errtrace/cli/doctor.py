"""`errtrace doctor`."""

import sys
from collections.abc import Iterable

import click

from errtrace.doctor.notes import Note
from errtrace.model.settings import Settings
from errtrace.reports.formatting import plural, printable
from errtrace.settings import SettingsError, load_with_origins

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


@click.command()
@click.argument("app", required=False)
def command(app: str | None) -> None:
    """Say what is instrumented, where data goes and what is wrong.

    Run it in the service's folder and environment. With APP, such as app:app, the service is imported
    first, so that a provider or sampler of its own is seen. Exits with 1 when there is a problem.
    """
    from errtrace.telemetry import variables

    variables.prepare()
    from errtrace.doctor import delivery, libraries, sampling
    from errtrace.doctor.settings import check_settings

    notes = _section(
        "Instrumented", [*libraries.check_libraries(), *(sampling.import_application(app) if app else ())]
    )
    try:
        settings, origins = load_with_origins()
    except SettingsError as error:
        settings = Settings()
        notes += _section(
            "Settings", [Note(str(error), "problem", "A service will not start until this is right.")]
        )
    else:
        notes += _section("Settings", check_settings(settings, origins))
    if wrong := list(delivery.check_variables()):
        notes += _section("OTEL_* variables", wrong)
    own = sampling.has_own_provider()
    notes += _section(
        "Where data goes", sampling.check_own_provider() if own else delivery.check_delivery(settings)
    )
    notes += _section("Sampling", sampling.check_sampling(settings))
    if app is None:
        click.echo(
            "A service that sets up OpenTelemetry itself keeps its own set-up. `errtrace doctor APP` looks."
        )
    problems, warnings = (sum(note.level == level for note in notes) for level in ("problem", "warning"))
    click.echo(f"{plural(problems, 'problem')}, {plural(warnings, 'warning')}.")
    sys.exit(1 if problems else 0)


def _section(title: str, notes: Iterable[Note]) -> list[Note]:
    click.secho(title, bold=True)
    # One wrong variable can be the problem of both traces and metrics.
    notes = list({note.text: note for note in notes}.values())
    for note in notes:
        label = click.style(f"{'' if note.level == 'info' else note.level:<8}", fg=_COLOURS.get(note.level))
        click.echo(f"  {label} {printable(note.text)}")
        if note.fix:
            click.echo(f"  {'fix':<8} {printable(note.fix)}")
    click.echo()
    return notes
