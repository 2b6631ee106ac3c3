"""`errtrace demo`"""

import os
import shlex
import shutil
import signal
import socket
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import click

from errtrace.cli.options import load_settings
from errtrace.model.settings import Settings
from errtrace.viewer import DEFAULT_PORT

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@click.command("demo", short_help="Watch a small service fail in thirteen ways.")
@click.option("--once", is_flag=True, help="Exit after the failures, without the viewer.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    help=f"The viewer's port.  [default: {DEFAULT_PORT}, or a free one when that is taken]",
)
def command(once: bool, port: int | None) -> None:
    """Start a course-review API and its dependencies, ship a release, make it fail, and open the viewer.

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
    from errtrace.demo.cases import HALF_DONE
    from errtrace.reports import groups
    from errtrace.reports.formatting import printable
    from errtrace.reports.terminal.layout import echo
    from errtrace.sources.protocol import Query
    from errtrace.sources.store import StoreSource
    from errtrace.viewer.server import serve

    source = StoreSource(settings.store)
    width, began = min(shutil.get_terminal_size((110, 24)).columns, 130), time.time_ns()
    echo("Starting release 2.2.0 of a course-review API, and its dependencies, under `errtrace run` ...")
    with services.running(settings) as release, ExitStack() as stack:
        with release("2.2.0") as running:
            tour.before_the_release(running)
        echo("It had an ordinary day. Now release 2.3.0 goes out ...")
        running = stack.enter_context(release("2.3.0"))
        stops = tour.take_tour(running, source)
        echo("\n".join(tour.render(stops, width)))
        found = source.groups(Query(began, time.time_ns(), service="reviews"), buckets=12)
        echo(click.style("\nWhat is broken, and how often (`errtrace groups` has more):\n", bold=True))
        for group in (each for each in found.groups if each.incident):
            mark = f"  [{mark}]" if (mark := groups.mark(group)) else ""
            echo(f"   {group.count:>3}  {printable(groups.title(group))}{mark}")
        half_done = next(stop.report for stop in stops if stop.case is HALF_DONE)
        echo(f"\nThe code is in {services.example_folder()}.")
        echo("For the whole story of the payment timeout, paste this in this folder, now or later:\n")
        command = _show_command(half_done.subject.request_id or "", settings.store)
        echo(click.style(f"    {command}\n", bold=True))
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
