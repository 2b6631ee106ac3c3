"""`errtrace demo`"""

import os
import shlex
import shutil
import signal
import socket
import sys
from pathlib import Path

import click

from errtrace.cli.options import load_settings
from errtrace.model.settings import Settings
from errtrace.viewer import DEFAULT_PORT

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@click.command("demo", short_help="Watch a small service fail in ten ways.")
@click.option("--once", is_flag=True, help="Exit after the ten failures, without the viewer.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help=f"The viewer's port.  [default: {DEFAULT_PORT}, or a free one when that is taken]",
)
def command(once: bool, port: int | None) -> None:
    """Start a course-review API and its dependency, make them fail in ten ways, and open the viewer.

    Everything listens on 127.0.0.1. The traces go to the store that `errtrace show` reads from this
    folder, and to no OTLP endpoint.
    """
    # Imported late, because `errtrace --help` loads every command.
    from errtrace.demo.services import DemoFailed
    from errtrace.sources.protocol import SourceError
    from errtrace.viewer.server import CannotServe

    settings = load_settings()
    before = {number: signal.signal(number, _interrupt) for number in _STOP_SIGNALS}
    try:
        _demonstrate(settings, once, port)
    except (DemoFailed, SourceError, CannotServe) as error:
        raise click.ClickException(str(error)) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _interrupt(number: int, frame: object) -> None:
    """Unwind, which stops the services. A second signal must not cut that short."""
    for each in _STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    raise KeyboardInterrupt


def _demonstrate(settings: Settings, once: bool, port: int | None) -> None:
    from errtrace.demo import services, tour, traffic
    from errtrace.reports.terminal import echo
    from errtrace.sources.store import StoreSource
    from errtrace.viewer.server import serve

    source = StoreSource(settings.store)
    echo("Starting a course-review API and its moderation service, each under `errtrace run` ...")
    with services.running(settings) as running:
        stops = tour.take_tour(running, source)
        echo("\n".join(tour.render(stops, min(shutil.get_terminal_size((110, 24)).columns, 130))))
        outage = next(stop.report for stop in reversed(stops) if stop.report.trail[1:])
        echo(f"\nThe code is in {services.example_folder()}.")
        echo("For the whole story of the outage, paste this in this folder, now or later:\n")
        echo(
            click.style(f"    {_show_command(outage.subject.request_id or '', settings.store)}\n", bold=True)
        )
        if not once:
            echo(f"About one request a second keeps coming, for {traffic.MINUTES} minutes.")
            with traffic.live_traffic(running):
                serve(source, port=_default_port() if port is None else port)


def _show_command(request_id: str, store: Path) -> str:
    """A command that works as printed, also where the virtual environment is not activated."""
    script, on_path = Path(sys.executable).with_name("errtrace"), shutil.which("errtrace")
    if on_path and any(own.exists() and own.samefile(on_path) for own in (script, Path(sys.argv[0]))):
        words = ["errtrace"]
    elif script.exists():
        words = [str(script.relative_to(Path.cwd()) if Path.cwd() in script.parents[1:] else script)]
    else:
        words = [sys.executable, "-m", "errtrace"]
    words += ["show", request_id]
    # These send `show` elsewhere, or may be missing from the terminal that the command is pasted into.
    if any(os.environ.get(f"ERRTRACE_{name}") for name in ("JAEGER", "TEMPO", "STORE", "CONFIG")):
        words += ["--store", str(store)]
    return shlex.join(words)


def _default_port() -> int:
    try:
        socket.create_server(("127.0.0.1", DEFAULT_PORT)).close()
    except OSError:
        return 0
    return DEFAULT_PORT
