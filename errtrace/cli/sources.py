"""The options that say where traces are read from."""

import functools
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from errtrace.cli.options import load_settings
from errtrace.model.kinds import FailureClass
from errtrace.model.spans import SECOND
from errtrace.reports.formatting import known_name, printable
from errtrace.sources.period import Period
from errtrace.sources.protocol import Source, SourceError
from errtrace.sources.store import StoreSource

_HEADER = re.compile(r"\s*([A-Za-z0-9!#$%&'*+.^_`|~-]+)\s*[:=]\s*([!-~](?:[ -~]*[!-~])?)\s*")


class SourceFailed(click.ClickException):
    # 1 is an answer ("not found", "there are findings") and 2 is click's, for a wrong command line.
    exit_code = 3


def _period(ctx: click.Context, param: click.Parameter, value: str | None) -> Period | None:
    try:
        return None if value is None else Period.read(value)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def since_option(default: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`--since`, passed to the command as `period`."""
    return click.option(
        "--since",
        "period",
        callback=_period,
        metavar="WHEN",
        default=default,
        show_default=True,
        help="How far back to look: 15m, '2 hours ago', yesterday, 09:30, 2026-03-01.",
    )


class Name(click.Choice):  # type: ignore[type-arg, unused-ignore]
    """One of some names such as not_found, which may be typed as not-found or NotFound too."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(known_name(value, self.choices), param, ctx)


class_option = click.option(
    "--class",
    "failure_class",
    type=Name([name.value for name in FailureClass]),
    metavar="CLASS",
    help=f"Only failures of this class: {', '.join(FailureClass)}.",
)
environment_option = click.option(
    "--environment", metavar="NAME", help="Only this deployment.environment.name, in Jaeger or Tempo."
)


def group_id(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    return value and value.strip().lower()


_OPTIONS = (
    click.option(
        "--store",
        type=click.Path(path_type=Path),
        metavar="PATH",
        help="Read this embedded store, or the one in this folder.  [default: the `store` setting]",
    ),
    click.option("--jaeger", metavar="URL", help="Read from Jaeger's query API.  [env: ERRTRACE_JAEGER]"),
    click.option("--tempo", metavar="URL", help="Read from Tempo.  [env: ERRTRACE_TEMPO]"),
    click.option(
        "--header",
        "headers",
        multiple=True,
        metavar="'NAME: VALUE'",
        help="Send this header to Jaeger or Tempo. Repeatable.  [env: ERRTRACE_QUERY_HEADERS, one a line]",
    ),
    click.option("--tenant", metavar="NAME", help="The tenant in Jaeger or Tempo.  [env: ERRTRACE_TENANT]"),
)

#: For the commands that look up an ID. `source_options` takes its value too.
lookback_option = click.option(
    "--lookback",
    callback=_period,
    metavar="WHEN",
    envvar="ERRTRACE_LOOKBACK",
    help="How far back Jaeger or Tempo is searched for an ID.  [default: 24h; env: ERRTRACE_LOOKBACK]",
)


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options above, and pass it `source` in their place."""

    @functools.wraps(command)
    def with_source(*args: Any, **given: Any) -> Any:
        names = ("store", "jaeger", "tempo", "headers", "tenant", "lookback")
        try:
            source = _choose(*[given.pop(name, None) for name in names])
            if given.get("environment") and isinstance(source, StoreSource):
                raise click.UsageError("--environment goes with --jaeger or --tempo.")
            return command(*args, source=source, **given)
        except SourceError as error:
            raise SourceFailed(printable(str(error))) from None

    for option in reversed(_OPTIONS):
        option(with_source)
    return with_source


def _choose(
    store: Path | None,
    jaeger: str | None,
    tempo: str | None,
    headers: tuple[str, ...],
    tenant: str | None,
    lookback: Period | None,
) -> Source:
    chosen = [place for place in (store, jaeger, tempo) if place is not None]
    if len(chosen) > 1:
        raise click.UsageError("Give only one of --store, --jaeger and --tempo.")
    if not chosen:
        jaeger, tempo = (os.environ.get(f"ERRTRACE_{name}") or None for name in ("JAEGER", "TEMPO"))
        if jaeger and tempo:
            raise click.UsageError(
                "Both ERRTRACE_JAEGER and ERRTRACE_TEMPO are set. Unset one, or give an option."
            )
    if jaeger is None and tempo is None:
        if headers or tenant:
            raise click.UsageError("--header and --tenant go with --jaeger or --tempo.")
        return StoreSource(_store_file(store))

    from errtrace.sources.jaeger import JaegerSource
    from errtrace.sources.tempo import TempoSource

    try:
        return (TempoSource if jaeger is None else JaegerSource)(
            jaeger or tempo or "",
            headers=read_headers("--header", "ERRTRACE_QUERY_HEADERS", headers),
            tenant=tenant or os.environ.get("ERRTRACE_TENANT"),
            lookback=(lookback.until - lookback.since) / SECOND if lookback else None,
        )
    except ValueError as error:
        raise click.UsageError(str(error)) from None


def _store_file(store: Path | None) -> Path:
    if store is not None:
        store = Path(os.path.expanduser(store))
        if not os.path.isdir(store):
            return store
        return store / ("traces.db" if os.path.isfile(store / "traces.db") else ".errtrace/traces.db")
    try:
        return load_settings().store
    except click.ClickException as error:
        raise SourceFailed(error.message) from None


def read_headers(option: str, variable: str, given: tuple[str, ...]) -> dict[str, str]:
    headers = {}
    for line in filter(str.strip, [*os.environ.get(variable, "").splitlines(), *given]):
        if not (found := _HEADER.fullmatch(line)):
            # The line is not quoted, because it probably holds a token.
            raise ValueError(f"A header in {option} or {variable} is not 'Name: value' in ASCII.")
        headers[found[1].lower()] = found[2]
    return headers
