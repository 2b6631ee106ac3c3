"""`errtrace ui`"""

import click

from errtrace.cli.sources import lookback_option, source_options
from errtrace.sources.protocol import Source
from errtrace.viewer import DEFAULT_PORT


@click.command("ui")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    default=DEFAULT_PORT,
    show_default=True,
    help="0 takes a free one.",
)
@click.option(
    "--host",
    metavar="ADDRESS",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on. Beyond loopback, it needs a token.",
)
@click.option(
    "--token",
    envvar="ERRTRACE_UI_TOKEN",
    help="Ask every visitor for this password.  [env: ERRTRACE_UI_TOKEN, which `ps` does not show]",
)
@source_options
@lookback_option
def command(port: int, host: str, token: str | None, source: Source) -> None:
    """Serve the web viewer, which only reads."""
    # Imported late, because `errtrace --help` loads every command.
    from errtrace.viewer.server import CannotServe, serve

    try:
        serve(source, host=host, port=port, token=token)
    except CannotServe as error:
        raise click.ClickException(str(error)) from None
