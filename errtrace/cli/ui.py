"""`errtrace ui`"""

import os

import click

from errtrace.cli.sources import environment_option, lookback_option, read_headers, source_options
from errtrace.sources.protocol import Source
from errtrace.sources.store import StoreSource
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
@click.option(
    "--prometheus",
    metavar="URL",
    help="Beside Jaeger or Tempo, draw the charts from Prometheus.  [env: ERRTRACE_PROMETHEUS]",
)
@click.option(
    "--prometheus-header",
    "prometheus_headers",
    multiple=True,
    metavar="'NAME: VALUE'",
    help="Send this header to Prometheus. Repeatable.  [env: ERRTRACE_PROMETHEUS_HEADERS, one a line]",
)
@environment_option
def command(
    port: int,
    host: str,
    token: str | None,
    source: Source,
    prometheus: str | None,
    prometheus_headers: tuple[str, ...],
    environment: str | None,
) -> None:
    """Serve the web viewer, which only reads."""
    # Imported late, because `errtrace --help` loads every command.
    from errtrace.sources.prometheus import Prometheus
    from errtrace.viewer.server import CannotServe, serve

    metrics = None
    if isinstance(source, StoreSource):
        if prometheus:
            raise click.UsageError("--prometheus goes with --jaeger or --tempo. A store has its own counts.")
    elif url := prometheus or os.environ.get("ERRTRACE_PROMETHEUS"):
        try:
            headers = read_headers("--prometheus-header", "ERRTRACE_PROMETHEUS_HEADERS", prometheus_headers)
            metrics = Prometheus(url, headers)
        except ValueError as error:
            raise click.UsageError(str(error)) from None
    if prometheus_headers and metrics is None:
        raise click.UsageError("--prometheus-header goes with --prometheus.")
    try:
        serve(source, host=host, port=port, token=token, metrics=metrics, environment=environment)
    except CannotServe as error:
        raise click.ClickException(str(error)) from None
