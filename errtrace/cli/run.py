"""`errtrace run`."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import click

from errtrace.settings import SettingsError, load


@click.command(context_settings={"allow_interspersed_args": False}, options_metavar="[OPTIONS] --")
@click.option("--service", metavar="NAME", help="The service's name in traces and metrics.")
@click.argument("words", metavar="COMMAND...", nargs=-1, required=True)
def command(service: str | None, words: tuple[str, ...]) -> None:
    """Run a service, instrumented, without touching its code.

    Example: errtrace run -- uvicorn app:app
    """
    from errtrace.startup import lineage
    from errtrace.startup.launch import NOT_STARTED, environment

    try:
        settings = load(service=service or None)
        env = environment(os.environ) | lineage.marks()
    except SettingsError as error:
        raise click.ClickException(f"{error}\n{NOT_STARTED}") from None
    if service:
        env["ERRTRACE_SERVICE"] = service
    # A worker that changes its directory must still write to the same store.
    env["ERRTRACE_STORE"] = str(settings.store)

    # As a last resort, look beside errtrace itself: its environment may not be activated.
    program = shutil.which(words[0]) or shutil.which(words[0], path=Path(sys.executable).parent)
    if program is None:
        click.echo(f"errtrace: {words[0]}: command not found", err=True)
        sys.exit(127)
    if os.name == "nt":
        sys.exit(subprocess.call([program, *words[1:]], env=env))
    # The service takes this process's place, so its signals and exit status need no passing on.
    for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(ignored_by_python, signal.SIG_DFL)
    try:
        os.execve(program, [program, *words[1:]], env)
    except OSError as error:
        click.echo(f"errtrace: {words[0]}: {error.strerror}", err=True)
        sys.exit(126)
